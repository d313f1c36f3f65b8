// Autocovariances of a ratio of lag polynomials, by the recursion of covariance/rational.cpp in any precision.
#pragma once

#include "precise/density.hpp"
#include "precise/system.hpp"

namespace pk::precise {

// The autocovariances r(0..count - 1) of 1 / a(B).
template <class R>
class Autoregression {
    const Size m;
    Pulse& pulse;

    void reflect(R* u, Size n, const R& k) const {
        for (Size i = 0, j = n; i <= j; ++i, --j) {
            const R low = u[i], high = u[j];
            u[i] = multiply_add(-k, high, low), u[j] = multiply_add(-k, low, high);
        }
        pulse.spend(effort<R>(2 * n));
    }

    // Solves c(z) x(1/z) + c(1/z) x(z) = 1 by Schur and Cohn's steps, as in polynomial/symmetric.hpp.
    Code solve(Matrix<R> c, R* x) {
        double growth = 0;
        for (Size j = 0; j <= m; ++j) growth += square(double(c[0][j]));
        for (Size n = m; n > 0; --n) {
            const R k = c[0][n] * reciprocal(c[0][0]), shrink = (R(1.0) - k) * (R(1.0) + k), lead = c[0][0] * shrink;
            if (!(double(shrink) > 0)) return R::UNIT * growth * growth <= -1e-6 * double(shrink) ? NONSTATIONARY : IMPRECISE;
            growth /= double(shrink);
            reflect(c[0], n, k);
            c[0][0] = lead, c[0][n] = k;
        }
        x[0] = reciprocal(c[0][0]) * 0.5;
        for (Size n = 1; n <= m; ++n) reflect(x, n, c[0][n]);
        error = R::UNIT * growth * double(m + 1);
        return OK;
    }

   public:
    Code code;
    R inverse_lead;
    Matrix<R> a, r;    // a is scaled to start with 1
    double error = 0;  // relative, in the spectrum

    Autoregression(const double* given, Size degree, Size count, Pulse& beat)
        : m(degree), pulse(beat), inverse_lead(reciprocal(R(given[0]))), a(1, m + 1, given), r(1, std::max(count, m + 1)) {
        for (R& coefficient : a.data) coefficient = coefficient * inverse_lead;
        code = solve(a, r[0]);
        if (code == IMPRECISE || (code == OK && double(r[0][0]) > 1e14)) {
            // As for a state space, a root within about 1e-12 of the unit circle counts as on it.
            Matrix<R> widened = a, unused(1, m + 1);
            R power = 1.0;
            for (R& coefficient : widened.data) coefficient = coefficient * power, power = power * (1 + 0x1p-42);
            const double own = error;
            if (const Code verdict = solve(widened, unused[0])) code = verdict;
            error = own;
        }
        if (code == OK && !(error <= TOLERANCE)) code = IMPRECISE;
        if (code != OK) return;
        for (Size h = 1; h < r.columns; ++h) extend(r[0], h);
        r[0][0] = r[0][0] * 2.0;
    }

    // u(t) <- u(t) - a[1] u(t - 1) - ... - a[m] u(t - m), as far as u goes back.
    void extend(R* u, Size t) const {
        for (Size j = 1; j <= std::min(t, m); ++j) u[t] = multiply_add(-a[0][j], u[t - j], u[t]);
        pulse.spend(effort<R>(m + 1));
    }
    const R& operator()(Size h) const { return r[0][std::abs(h)]; }
};

template <class R>
class RatioCovariances {
    const Ratio& ratio;
    const Stage stage;
    const Size member, p, s, Q;  // Q is the order of the filtered numerator
    Pulse& pulse;
    const Autoregression<R> r;
    Matrix<R> filtered, weighted;  // (p, (Q + 1) s): the numerator, and the same times the shocks' covariance

    double weight(Size i, Size lag) const { return stage.weights ? stage.weights[i * stage.window + lag] : 1; }
    double noise(Size i) const { return stage.weights ? stage.noise[member][i] : 0; }

   public:
    Code code;
    Matrix<R> acov;             // (lags, p p)
    std::vector<double> terms;  // the size of each series, before its terms cancel

    RatioCovariances(const Source& source, Size k, Size lags, Pulse& beat)
        : ratio(*source.ratio), stage(source.stages.empty() ? Stage{1, 1, nullptr, {}, false} : source.stages[0]), member(k),
          p(ratio.p), s(ratio.shocks), Q(ratio.q + stage.window - 1), pulse(beat),
          r(ratio.a[k], ratio.m, (lags - 1) * stage.step + Q + 1, beat), filtered(p, (Q + 1) * s), weighted(filtered),
          code(r.code), acov(lags, p * p) {
        if (code != OK) return;
        const Matrix<R> C(ratio.q + 1, p * s, ratio.C[member]), cov = Form<R>::covariance(ratio.cov[member], s);
        for (Size i = 0; i < p; ++i) {
            for (Size l = 0; l < stage.window; ++l) {
                const R w = r.inverse_lead * weight(i, l);
                for (Size j = 0; j <= ratio.q; ++j) add_multiple(filtered[i] + (j + l) * s, w, C[j] + i * s, s);
                pulse.spend(effort<R>((ratio.q + 1) * s));
            }
            for (Size e = 0; e < (Q + 1) * s; ++e) add_multiple(weighted[i] + e / s * s, filtered[i][e], cov[e % s], s);
        }
        terms.resize(p);
        for (Size i = 0; i < p; ++i)
            for (Size j = 0; j < p; ++j)
                for (Size lag = -Q; lag <= Q; ++lag) {
                    const Size ahead = std::max<Size>(lag, 0) * s, behind = std::max<Size>(-lag, 0) * s;
                    const R G = inner(weighted[i] + ahead, filtered[j] + behind, (Q + 1) * s - ahead - behind);
                    for (Size h = 0; h < lags; ++h) acov[h][i * p + j] = multiply_add(G, r(h * stage.step - lag), acov[h][i * p + j]);
                    if (i == j) terms[i] += magnitude(G) * double(r(0));
                    pulse.spend(effort<R>((Q + 1) * s + lags));
                }
        for (Size i = 0; i < p; ++i) {
            R& variance = acov[0][i * p + i];
            variance = variance + noise(i), terms[i] += noise(i);
            for (Size j = 0; j < i; ++j) acov[0][j * p + i] = acov[0][i * p + j];
            if (!(terms[i] < INF)) code = R::LEAST > 0 ? IMPRECISE : NOT_FINITE;
            else if (terms[i] > 0 && terms[i] < R::LEAST) code = IMPRECISE;
            else if (!(R::UNIT * terms[i] <= TOLERANCE * (magnitude(variance) + square(EPS * EPS) * terms[i]))) code = IMPRECISE;
            terms[i] = std::sqrt(terms[i]);
        }
    }

    double fresh_variance_of(Size i) const {
        const Size count = (Q / stage.step + 1) * stage.step;
        std::vector<double> horizons(count / stage.step, noise(i));
        for (Size e = 0; e < s; ++e) {
            Matrix<R> responses(2, count);
            double sum = 0;
            for (Size j = 0; j < count; ++j) {
                if (j <= Q) responses[0][j] = filtered[i][j * s + e], responses[1][j] = weighted[i][j * s + e];
                r.extend(responses[0], j), r.extend(responses[1], j);
                sum += double(responses[0][j] * responses[1][j]);
                if ((j + 1) % stage.step == 0) horizons[j / stage.step] += sum;
            }
        }
        return fresh_variance(horizons);
    }
};

}  // namespace pk::precise
