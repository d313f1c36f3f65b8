// A stationary state-space system in lanes:
//     x(t) = A x(t - 1) + B w(t),  Var w = cov;      y(t) = Z x(t) + e(t),  Var e = diag(noise).
#pragma once

#include "core/matrix.hpp"
#include "core/parallel.hpp"
#include "core/status.hpp"

namespace pk {

// The relative error that a fast route may estimate for itself. The estimates overstate it.
constexpr double FAST_TOLERANCE = 1e-9;

struct StateSpace {
    Size n, p, shocks;
    Input A;      // (n, n)
    Input B;      // (n, shocks)
    Input cov;    // (shocks, shocks)
    Input Z;      // (p, n)
    Input noise;  // (p)
};

class System {
    const StateSpace& input;
    Vec B, cov, power, work, next;
    Vec root;  // (n): working space
    Vec peak;  // (n, n): the largest that each element of A^t sqrt(t) has been, for t = 1, 2, 4...

   public:
    Pulse& pulse;
    const Size n, p;
    Vec dense_A, dense_Z, noise;
    Vec Q;    // (n, n): B cov B'
    Vec P;    // (n, n): Var x
    Vec PZt;  // (n, p): Cov(x, y)
    Vec R0;   // (p, p): Var y
    Sparse A, Z;
    // P's rounding, fresh and then built up by A: as the root of an error in its diagonal (2, n), and as an error in R0's (2, p).
    Vec state_rounding, series_rounding;

    System(const StateSpace&, Pulse&);
    // The status is IMPRECISE where P fails its check, or where it is unclear whether there is one.
    Status load(Group);

    // S <- the sum of M^j S M'^j over j >= 0, by doubling. Says where the sum converged.
    // For a `variance`, S is positive semidefinite and the powers' peaks are kept.
    Mask sum_congruences(View M, Vec& S, Mask wanted, bool variance = false);
    // X (n, p) <- (I - A^period)^-1 X
    void wrap(Vec& X, Size period, Mask wanted);

   private:
    void multiply(Vec& left, Vec& right);
    Mask explosive(Mask wanted);
    Mask accurate();
};

struct StateAutocovProblem {
    StateSpace system;
    Size lags;
    // With `wrapped`, lag h holds R(h) + R(h + lags) + ..., less R(0) / 2 at h = 0. Its discrete Fourier
    // transform D gives the exact spectrum at the Fourier frequencies, as D + D*.
    bool wrapped;
    double* acov;  // (lags, p, p)
    std::int32_t* status;
};
void state_autocov(const StateAutocovProblem&, const Run&);

}  // namespace pk
