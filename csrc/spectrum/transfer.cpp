// Here the lanes are frequencies, so a lone process fills them as well as a batch does.
#include "core/complex.hpp"
#include "spectrum/spectrum.hpp"

namespace pk {
namespace {

PK_INLINE V size_of(Complex a) { return abs(a.re) + abs(a.im); }
PK_INLINE Complex scaled(Complex a, V factor) { return {a.re * factor, a.im * factor}; }
PK_INLINE Complex add_scaled(Complex sum, Complex a, double factor) { return {fma(a.re, V(factor), sum.re), fma(a.im, V(factor), sum.im)}; }

// 1 / a, even if the square of a is out of range.
PK_INLINE Complex inverse_of(Complex a) {
    const V unit = V(1.0) / size_of(a);
    return scaled(reciprocal(scaled(a, unit)), unit);
}

// out (count) = the sum of c[j] z^j, for c (terms, count).
PK_INLINE void horner(const double* c, Size terms, Size count, Complex z, Complex* out) {
    for (Size e = 0; e < count; ++e) out[e] = Complex(c[(terms - 1) * count + e]);
    for (Size j = terms - 2; j >= 0; --j)
        for (Size e = 0; e < count; ++e) {
            const Complex a = out[e];
            out[e] = {fnma(a.im, z.im, fma(a.re, z.re, V(c[j * count + e]))), fma(a.im, z.re, a.re * z.im)};
        }
}

// X (m, s) <- M^-1 X by elimination, each lane with pivots of its own.
PK_INLINE void eliminate(Complex* M, Complex* X, Size m, Size s) {
    for (Size k = 0; k < m; ++k) {
        for (Size i = k + 1; i < m; ++i) {
            const Mask larger = size_of(M[i * m + k]) > size_of(M[k * m + k]);
            if (none(larger)) continue;
            const auto exchange = [&](Complex& a, Complex& b) { b = choose(larger, std::exchange(a, choose(larger, b, a)), b); };
            for (Size j = k; j < m; ++j) exchange(M[k * m + j], M[i * m + j]);
            for (Size j = 0; j < s; ++j) exchange(X[k * s + j], X[i * s + j]);
        }
        const Complex inverse = inverse_of(M[k * m + k]);
        for (Size j = k + 1; j < m; ++j) M[k * m + j] = M[k * m + j] * inverse;
        for (Size j = 0; j < s; ++j) X[k * s + j] = X[k * s + j] * inverse;
        for (Size i = k + 1; i < m; ++i) {
            const Complex ratio = Complex() - M[i * m + k];
            if (all(size_of(ratio) == V(0.0))) continue;
            for (Size j = k + 1; j < m; ++j) M[i * m + j] = multiply_add(ratio, M[k * m + j], M[i * m + j]);
            for (Size j = 0; j < s; ++j) X[i * s + j] = multiply_add(ratio, X[k * s + j], X[i * s + j]);
        }
    }
    for (Size i = m - 2; i >= 0; --i)
        for (Size k = i + 1; k < m; ++k) {
            const Complex ratio = Complex() - M[i * m + k];
            for (Size j = 0; j < s; ++j) X[i * s + j] = multiply_add(ratio, X[k * s + j], X[i * s + j]);
        }
}

// The first `count` lanes, as pairs of a real and an imaginary part.
PK_INLINE void store(Complex a, Size count, double* out) {
    if (count == W) return xsimd::zip_lo(a.re, a.im).store_unaligned(out), xsimd::zip_hi(a.re, a.im).store_unaligned(out + W);
    const auto re = unpack(a.re), im = unpack(a.im);
    for (Size l = 0; l < count; ++l) out[2 * l] = re[l], out[2 * l + 1] = im[l];
}

// N is m, p and the number of shocks, or 0.
template <Size N>
struct Transfer {
    const TransferProblem& problem;
    Pulse& pulse;
    std::vector<Complex> points, M, X, ZX, row;

    Transfer(const TransferProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), M(scratch<Complex>(pr.scalar ? 1 : pr.m, pr.m)), X(scratch<Complex>(pr.m, pr.shocks)),
          ZX(scratch<Complex>(pr.p, pr.shocks)), row(scratch<Complex>(pr.shocks)) {
        for (Size first = 0; first < pr.count; first += W) {
            const Lanes z({pr.points, 2}, {first, std::min(W, pr.count - first)});
            points.emplace_back(z[0], z[1]);
        }
    }

    PK_INLINE const Complex* transfer(Size member, Complex z, Size m, Size p, Size s) {
        horner(problem.right[member], problem.right_terms, m * s, z, X.data());
        if (problem.scalar) {
            horner(problem.left[member], problem.left_terms, 1, z, M.data());
            const Complex inverse = inverse_of(M[0]);
            for (Size e = 0; e < m * s; ++e) X[e] = X[e] * inverse;
        } else {
            horner(problem.left[member], problem.left_terms, m * m, z, M.data());
            eliminate(M.data(), X.data(), m, s);
        }
        if (!problem.design.data) return X.data();
        std::fill(ZX.begin(), ZX.end(), Complex());
        for (Size e = 0; e < p * m; ++e)
            if (const double loading = problem.design[member][e]; loading != 0)
                for (Size j = 0; j < s; ++j) ZX[e / m * s + j] = add_scaled(ZX[e / m * s + j], X[e % m * s + j], loading);
        return ZX.data();
    }

    void operator()(Group group) {
        const Size m = N ? N : problem.m, p = N ? N : problem.p, s = N ? N : problem.shocks;
        const Size member = group.first, count = problem.count, plane = 2 * problem.members * count;
        const double* cov = problem.cov[member];
        for (Size first = 0; first < count; first += W) {
            const Complex* G = transfer(member, points[first / W], m, p, s);
            double* out = problem.S + 2 * (member * count + first);
            for (Size i = 0; i < p; ++i) {
                for (Size k = 0; k < s; ++k) {
                    Complex sum;
                    for (Size l = 0; l < s; ++l) sum = add_scaled(sum, G[i * s + l], cov[l * s + k]);
                    row[k] = sum;
                }
                for (Size j = 0; j <= i; ++j) {
                    Complex sum(i == j && problem.noise.data ? problem.noise[member][i] : 0.0);
                    for (Size k = 0; k < s; ++k) sum = multiply_add(row[k], {G[j * s + k].re, -G[j * s + k].im}, sum);
                    store({sum.re, i == j ? V(0.0) : sum.im}, std::min(W, count - first), out + (i * p + j) * plane);
                    if (j < i) store({sum.re, -sum.im}, std::min(W, count - first), out + (j * p + i) * plane);
                }
            }
            pulse.spend(4 * m * (m + s) * m + problem.left_terms + problem.right_terms * m * s);
        }
    }
};

struct FactorSpectrum {
    const FactorSpectrumProblem& problem;
    Pulse& pulse;
    std::vector<double> column, inverse;

    FactorSpectrum(const FactorSpectrumProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), column(scratch<double>(pr.p, 2 * pr.count)), inverse(scratch<double>(pr.count)) {}

    void operator()(Group group) {
        const Size p = problem.p, count = problem.count;
        const auto S = [&](Size i, Size j) { return problem.S + 2 * ((i * p + j) * problem.members + group.first) * count; };
        for (Size k = 0; k < p; ++k) {
            const double floor = problem.floor[k * problem.members + group.first], *own = S(k, k);
            double* D = problem.D + (k * problem.members + group.first) * count;
            for (Size f = 0; f < count; ++f) D[f] = own[2 * f] > floor ? own[2 * f] : 0;
            if (k + 1 < p)
                for (Size f = 0; f < count; ++f) inverse[f] = 1 / (D[f] > 0 ? D[f] : INF);
            for (Size i = k + 1; i < p; ++i) {
                double* L = S(i, k);
                std::copy_n(L, 2 * count, &column[2 * i * count]);
                for (Size f = 0; f < count; ++f) L[2 * f] *= inverse[f], L[2 * f + 1] *= inverse[f];
                for (Size j = k + 1; j <= i; ++j) {
                    double *rest = S(i, j), *c = &column[2 * j * count];
                    for (Size f = 0; f < 2 * count; f += 2) {
                        const double re = L[f] * c[f] + L[f + 1] * c[f + 1], im = L[f + 1] * c[f] - L[f] * c[f + 1];
                        rest[f] -= re, rest[f + 1] -= im;
                    }
                }
                pulse.spend(4 * p * count);
            }
        }
    }
};

}  // namespace

void transfer_spectrum(const TransferProblem& problem, const Run& run) {
    const double m = double(problem.m), terms = double(problem.left_terms + problem.right_terms);
    const double work = double(problem.count) * m * (m + double(problem.shocks)) * (m + terms);
    const bool square = problem.m == problem.p && problem.m == problem.shocks;
    with_small_size(square ? problem.m : 0, [&](auto N) { for_each_group<Transfer<N>>(problem, run, work, 1); });
}

void factor_spectrum(const FactorSpectrumProblem& problem, const Run& run) {
    for_each_group<FactorSpectrum>(problem, run, double(problem.count) * std::pow(double(problem.p), 3), 1);
}

}  // namespace pk
