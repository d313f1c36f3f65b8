// With G(z) = C(z) V C(1/z)' after filtering, and r the autocovariance of 1 / A(B),
//     R(h) = the sum over k = -Q..Q of G[k] r(h step - k).
// Partial fractions give r(h) = the sum of c[j] rho[j]^|h|, and so R(h) = the sum of W[j] rho[j]^(h step)
// past the numerator's reach. The recursion gets r from A's coefficients, and is exact at any roots.
#include "covariance/rational.hpp"

#include "core/blockwise.hpp"
#include "covariance/system.hpp"
#include "polynomial/aberth.hpp"
#include "polynomial/symmetric.hpp"

namespace pk {
namespace {

// Residues that sum to r(0) with more cancellation than this belong to close or repeated roots.
constexpr double MAX_CANCELLATION = 30;
// A numerator that undoes the denominator by more than this leaves too much rounding in the autocovariances.
constexpr double MAX_NUMERATOR_CANCELLATION = 1e4;

struct Plan : RationalProblem {
    Size Q;     // the order of the filtered numerator
    Size head;  // the lags that are within its reach
    bool partial_fractions;
    double work;

    explicit Plan(const RationalProblem& problem)
        : RationalProblem(problem), Q(q + window - 1), head(std::min(lags, (Q + step - 1) / step)) {
        const double M = double(m), width = double((2 * Q + 1) * p * p), T = double(lags);
        const double by_recursion = 2 * M * M + T * (double(step) * M + width);
        const double by_roots = 200 * M * M + M * (4 * width + 12 * double(Q)) + T * M * double(2 * p * p + 4);
        partial_fractions = path == RationalPath::CHEAPEST ? by_roots < by_recursion : path == RationalPath::PARTIAL_FRACTIONS;
        work = (partial_fractions ? by_roots : by_recursion) + width * double(Q * shocks) / 4;
    }
};

class Rational {
    const Plan& plan;
    Pulse& pulse;
    const Size m, Q, p, s;
    Vec a, C, cov, work, x, filtered, weighted, G, r, R;
    Aberth aberth;
    std::vector<Complex> residue, term, stride;
    Vec powers;  // of the roots, real and imaginary parts in turn

    // `filtered` (Q + 1, shocks, p) is the numerator of the series as they are recorded, and `weighted` is that times cov.
    void filter(bool independent) {
        V *const F = filtered.data(), *const out = weighted.data();
        const Size n = p, shocks = s, row = p * s, end = (Q + 1) * row;
        clear(filtered);
        for (Size i = 0; i < n; ++i)
            for (Size l = 0; l < plan.window; ++l) {
                const double w = plan.weights[i * plan.window + l];
                if (w == 0) continue;
                const V* from = &C[i * s];
                for (V *to = F + l * row + i, *last = to + plan.q * row; to <= last; to += row, from += row)
                    for (Size e = 0; e < shocks; ++e) to[e * n] = fma(V(w), from[e], to[e * n]);
                pulse.spend(plan.q * s);
            }
        for (Size e = 0; independent && e < shocks; ++e) {
            const V variance = cov[e * (shocks + 1)];
            for (Size i = e * n; i < (e + 1) * n; ++i)
                for (Size at = i; at < end; at += row) out[at] = F[at] * variance;
        }
        for (Size at = 0; !independent && at < end; at += row)
            product<SET>(out + at, transposed(cov.data(), s), plain(F + at, n), s, s, n), pulse.spend(row * s);
    }

    // G (2Q + 1, p, p), with the lag running from Q down to -Q, in tiles of T x T series. The last may overlap the others.
    template <Size T>
    void numerator() {
        for (Size k = 0; k <= Q; ++k)
            for (Size rows = 0; rows < p; rows += T)
                for (Size columns = 0; columns < p; columns += T) {
                    const Size i = std::min(rows, p - T), j = std::min(columns, p - T), length = (Q + 1 - k) * s;
                    const V *const left = &weighted[k * s * p + i], *const right = &filtered[j];
                    Small<T * T> sum(T * T);
                    if constexpr (T == 1) sum[0] = dot(left, right, length);
                    for (Size l = 0; T > 1 && l < length * p; l += p)
                        for (Size e = 0; e < T * T; ++e) sum[e] = fma(left[l + e / T], right[l + e % T], sum[e]);
                    V *const ahead = &G[((Q - k) * p + i) * p + j], *const behind = &G[((Q + k) * p + j) * p + i];
                    for (Size e = 0; e < T * T; ++e) ahead[e / T * p + e % T] = behind[e % T * p + e / T] = sum[e];
                    pulse.spend(T * T * length);
                }
    }

    // In tiles of H lags and N pairs of series, which may overlap likewise.
    template <Size H, Size N>
    void convolve(Size count, Mask mask) {
        const Size pp = p * p, width = 2 * Q + 1;
        for (Size h = 0; h < count; h += H)
            for (Size pairs = 0; pairs < pp; pairs += N) {
                const Size first = std::min(pairs, pp - N);
                const V *near[H], *g = &G[first];
                for (Size t = 0; t < H; ++t) near[t] = &r[std::min(h + t, count - 1) * plan.step];
                Small<H * N> sum(H * N);
                for (Size k = 0; k < width; ++k, g += pp)
                    for (Size e = 0; e < H * N; ++e) sum[e] = fma(g[e % N], near[e / N][k], sum[e]);
                for (Size t = 0; t < H; ++t) {
                    V* const out = &R[std::min(h + t, count - 1) * pp + first];
                    for (Size e = 0; e < N; ++e) out[e] = select(mask, sum[t * N + e], out[e]);
                }
                pulse.spend(H * N * width);
            }
    }

    // R(0..count - 1) in the lanes of `mask`, from r(0..). r(h) is stored at r[Q + h].
    void convolve(Size count, Mask mask) {
        for (Size k = 1; k <= Q; ++k) r[Q - k] = r[Q + k];
        p == 1 ? convolve<6, 1>(count, mask) : p % 2 ? convolve<3, 3>(count, mask) : convolve<2, 4>(count, mask);
    }

    // 1 / (a(z) a(1/z)) = x(z) / a(z) + x(1/z) / a(1/z), so r is the power series of x / a.
    void by_recursion(Mask mask) {
        V* series = &r[Q];
        const V inverse_lead = V(1.0) / a[0];
        for (Size j = 1; j <= m; ++j) work[m - j] = -a[j] * inverse_lead;
        for (Size h = 0, last = (plan.lags - 1) * plan.step + Q; h <= last; ++h) {
            const Size n = std::min(h, m);
            series[h] = dot(&work[m - n], series + h - n, n, 1, h <= m ? x[h] * inverse_lead : V(0.0));
            pulse.spend(m);
        }
        series[0] *= V(2.0);
        convolve(plan.lags, mask);
    }

    // Returns the lanes in which the expansion can be trusted.
    Mask by_partial_fractions(Mask wanted) {
        Mask ok = aberth.solve(a.data(), wanted);
        const auto& rho = aberth.roots;
        V variance(0.0), magnitude(0.0);
        for (Size j = 0; j < m; ++j) {
            Complex denominator = Complex(a[0] * a[0]) * (Complex(1.0) - rho[j] * rho[j]);
            const Complex inverse = reciprocal(rho[j]);
            for (Size i = 0; i < m; ++i)  // the denominator of (23d)
                if (i != j) denominator = denominator * ((Complex(1.0) - rho[i] * inverse) * (Complex(1.0) - rho[i] * rho[j]));
            residue[j] = reciprocal(denominator);
            variance += residue[j].re, magnitude += modulus(residue[j]);
            pulse.spend(20 * m);
        }
        ok = ok & (magnitude < V(MAX_CANCELLATION) * variance);
        if (none(ok)) return ok;

        // The first lags, which carry the paper's polynomial terms K and K~.
        std::copy(residue.begin(), residue.end(), term.begin());
        for (Size h = 0; h <= 2 * Q; ++h) {
            V sum(0.0);
            for (Size j = 0; j < m; ++j) sum += term[j].re, term[j] = term[j] * rho[j];
            r[Q + h] = sum;
            pulse.spend(5 * m);
        }
        convolve(plan.head, Mask(true));

        // The rest is (26c). Each W~ of (26d) is held times rho^Q, so that no root is inverted.
        const Size pp = p * p, width = 2 * Q + 1;
        for (Size j = 0; j < m; ++j) {
            for (Size e = 0; e < pp; ++e) {
                Complex sum;
                for (Size k = width - 1; k >= 0; --k) sum = multiply_add(sum, rho[j], G[k * pp + e]);
                sum = sum * residue[j];
                work[(e * m + j) * 2] = sum.re, work[(e * m + j) * 2 + 1] = -sum.im;
            }
            const Complex first = power(rho[j], std::max<Size>(plan.head * plan.step - Q, 0));
            powers[2 * j] = first.re, powers[2 * j + 1] = first.im;
            stride[j] = power(rho[j], plan.step);
            pulse.spend(4 * width * pp);
        }
        for (Size h = plan.head; h < plan.lags; ++h) {
            for (Size e = 0; e < pp; ++e) R[h * pp + e] = dot(&work[e * m * 2], powers.data(), 2 * m);
            for (Size j = 0; j < m; ++j) {
                const Complex next = Complex(powers[2 * j], powers[2 * j + 1]) * stride[j];
                powers[2 * j] = next.re, powers[2 * j + 1] = next.im;
            }
            pulse.spend(m * (2 * pp + 4));
        }
        return ok;
    }

    // After Schur and Cohn's steps, whose ratios k are left in `work`. Each step magnifies rounding by up to
    // 1 / (1 - k^2), and so does the variance grow. A ratio of 1 or more counts only if it is beyond that doubt.
    void judge_roots(Status& status) const {
        V growth(0.0);
        for (const V coefficient : a) growth = fma(coefficient / a[0], coefficient / a[0], growth);
        Mask inside(true), outside(false);
        for (Size n = m; n > 0; --n) {
            const V shrink = (V(1.0) - work[n]) * (V(1.0) + work[n]);
            outside = outside | (inside & (V(EPS) * growth * growth <= V(-1e-4) * shrink));
            inside = inside & (shrink > V(0.0));
            growth /= shrink;
        }
        status.require(~outside, NONSTATIONARY);
        status.require(finite(V(1.0) / a[0]), NOT_FINITE);
        status.require(inside & (V(EPS) * growth <= V(0.1 * FAST_TOLERANCE)), IMPRECISE);
    }

   public:
    Rational(const Plan& pl, Pulse& beat)
        : plan(pl), pulse(beat), m(pl.m), Q(pl.Q), p(pl.p), s(pl.shocks),
          a(scratch(m + 1)), C(scratch(pl.q + 1, p * s)), cov(scratch(s, s)),
          work(scratch(std::max({m + 1, s * s, pl.partial_fractions ? 2 * m * p * p : 0}))), x(a),
          filtered(scratch(Q + 1, p * s)), weighted(filtered), G(scratch(2 * Q + 1, p * p)),
          r(scratch(3 * Q + 1)), R(scratch(pl.lags, p * p)), aberth(pl.partial_fractions ? m : 0, beat),
          residue(aberth.roots), term(residue), stride(residue), powers(scratch(2 * m)) {}

    void operator()(Group group) {
        Status status;
        status.require(gather_all(plan.a, group, a) & gather_all(plan.C, group, C) & gather_all(plan.cov, group, cov), NOT_FINITE);
        Mask apart(true);  // whether the shocks are independent
        for (Size i = 0; i < s; ++i)
            for (Size j = 0; j < i; ++j) apart = apart & (cov[i * s + j] == V(0.0)) & (cov[j * s + i] == V(0.0));
        for (Size i = 0; i < s; ++i) apart = apart & (cov[i * s + i] >= V(0.0));
        if (!all(apart)) status.require(is_covariance(cov.data(), s, work.data(), pulse), BAD_COVARIANCE);
        std::copy(a.begin(), a.end(), work.begin());
        clear(x), x[0] = V(1.0);
        solve_symmetric(work.data(), x.data(), m, pulse);
        judge_roots(status);
        filter(all(apart));
        p == 1 ? numerator<1>() : p % 2 ? numerator<3>() : numerator<2>();

        Mask left = status.ok();
        if (plan.partial_fractions) left = left & ~by_partial_fractions(left);
        if (any(left)) {
            if (Size(r.size()) < plan.lags * plan.step + 3 * Q + 1) r = scratch(plan.lags * plan.step + 3 * Q + 1);
            by_recursion(left);
        }
        symmetrize(R.data(), p);
        V cancellation(0.0);
        for (Size i = 0, width = 2 * Q + 1; i < p; ++i) {
            V terms(0.0);  // of the variance, before they cancel
            for (Size k = 0; k < width; ++k) terms += abs(G[(k * p + i) * p + i]);
            terms *= V(2.0) * x[0] / a[0];
            status.require(finite(terms) & (terms <= V(MAX_NUMERATOR_CANCELLATION) * R[i * p + i]), IMPRECISE);
            cancellation = select(terms > cancellation * R[i * p + i], terms / R[i * p + i], cancellation);
        }
        scatter(select(status.ok(), cancellation, V(0.0)), group, plan.cancellation);
        if (!all(status.ok()))
            for (V& value : R) value = select(status.ok(), value, V(NOT_A_NUMBER));
        scatter_all([at = R.data()](Size e) { return at[e]; }, Size(R.size()), group, plan.acov);
        status.write(group, plan.status);
    }
};

}  // namespace

void rational_autocov(const RationalProblem& problem, const Run& run) {
    const Plan plan(problem);
    for_each_group<Rational>(plan, run, plan.work);
}

}  // namespace pk
