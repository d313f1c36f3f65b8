// The stationary variance P = A P A' + Q by doubling, in any precision, with an estimate of its error.
//
// The computed P is exact for a Q that is off by the residual. So its error is the residual carried through
// every power of A, which the largest elements of the powers A^(2^k) measure.
#pragma once

#include "precise/matrix.hpp"

namespace pk::precise {

// The relative error that an attempt may estimate for itself. It is far below what is needed, since the
// estimates are rough and a higher rung costs only time.
constexpr double TOLERANCE = 1e-12;

// For each row of M, the size of the terms in that element of M x + e, for x and e of these sizes.
template <class R>
std::vector<double> spread(const Matrix<R>& M, const std::vector<double>& x, std::vector<double> e) {
    for (Size i = 0; i < M.rows; ++i) {
        double sum = square(e[i]);
        for (Size j = 0; j < M.columns; ++j)
            if (!M[i][j].zero()) sum += square(double(M[i][j]) * x[j]);
        e[i] = std::sqrt(sum);
    }
    return e;
}

template <class R>
std::vector<double> deviations(const Matrix<R>& P) {
    std::vector<double> out;
    for (Size i = 0; i < P.rows; ++i) out.push_back(std::sqrt(magnitude(P[i][i])));
    return out;
}

template <class R>
struct Stationary {
    Code code = IMPRECISE;
    Matrix<R> P;
    std::vector<Matrix<R>> powers;  // A^(2^k)
    std::vector<double> size;       // of each state, before its terms cancel
    double residual = 0;            // relative to `size`
    std::vector<double> error;      // the root of the error in each state's variance

    // `rounding` is the relative error that A and Q already have.
    Stationary(const Matrix<R>& A, const Matrix<R>& Q, Pulse& pulse, double rounding = 0) : P(Q) {
        const Size n = A.rows;
        Matrix<double> peak(n, n);
        if ((code = sum(A, peak, pulse)) != OK) return;

        size = spread(A, deviations(P), deviations(P));
        for (const double own : size) {
            if (!(square(own) < INF)) code = R::LEAST > 0 ? IMPRECISE : NOT_FINITE;
            if (own > 0 && square(own) < R::LEAST) code = IMPRECISE;
        }
        // Close roots spoil the powers, but not so far that they cannot sum the residual too.
        if (Matrix<R> left = measure(A, Q, pulse); residual > 1e4 * R::UNIT) {
            for (const Matrix<R>& power : powers) left += congruence(power, left, pulse);
            P += left;
            measure(A, Q, pulse);
        }
        residual = worse(residual, rounding);
        for (Size i = 0; i < n; ++i) {
            double reach = size[i];
            for (Size j = 0; j < n; ++j) reach += peak[i][j] * size[j];
            error.push_back(std::sqrt(residual) * reach);
        }
    }

   private:
    // A P A' + Q - P, whose size goes to `residual`.
    Matrix<R> measure(const Matrix<R>& A, const Matrix<R>& Q, Pulse& pulse) {
        Matrix<R> left = congruence(A, P, pulse);
        left += Q;
        add_multiple(left[0], R(-1.0), P[0], P.rows * P.rows);
        residual = R::UNIT;
        for (Size i = 0; i < P.rows; ++i)
            for (Size j = 0; j <= i; ++j)
                if (size[i] > 0 && size[j] > 0) residual = worse(residual, magnitude(left[i][j]) / size[i] / size[j]);
        return left;
    }

    Code sum(Matrix<R> power, Matrix<double>& peak, Pulse& pulse) {
        const Size n = power.rows;
        // 2^46 periods, and more as there are more digits to settle: a root within about 1e-12 of the
        // unit circle counts as on it.
        const int doublings = 46 + std::ilogb(std::log(R::UNIT) / std::log(EPS));
        double periods = 1, cancelled = 1;
        for (int k = 0; k < doublings; ++k, periods *= 2) {
            R trace;
            for (Size i = 0; i < n; ++i) trace = trace + power[i][i];
            if (!(magnitude(trace) < double(n + 1)))
                return R::UNIT * periods * cancelled * cancelled < 1e-6 && !std::isnan(double(trace)) ? NONSTATIONARY : IMPRECISE;
            cancelled = worse(cancelled, cancellation(power));
            for (Size e = 0; e < n * n; ++e) peak.data[e] = worse(peak.data[e], std::sqrt(periods) * magnitude(power.data[e]));
            if (double(k + 1) * double(n * n) * sizeof(R) > 4294967296.0) return BEYOND_PRECISION;
            powers.push_back(power);

            const Matrix<R> term = congruence(power, P, pulse);
            P += term;
            bool small = true;
            for (Size i = 0; i < n; ++i)
                small = small && (term[i][i].zero() || magnitude(term[i][i] * reciprocal(P[i][i])) <= R::UNIT);
            if (small) return OK;
            power = times(power, power, pulse);
        }
        // Rounding does not hold a root on the circle for so long, but it can overflow a sum that converges.
        for (Size i = 0; i < n; ++i)
            if (R::LEAST > 0 && !(magnitude(P[i][i]) < INF)) return IMPRECISE;
        return NONSTATIONARY;
    }
};

}  // namespace pk::precise
