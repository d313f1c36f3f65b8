// A stationary state-space system in lanes:
//     x(t) = A x(t - 1) + B w(t),  Var w = cov;      y(t) = Z x(t) + e(t),  Var e = diag(noise).
#pragma once

#include "core/matrix.hpp"
#include "core/parallel.hpp"
#include "core/status.hpp"

namespace pk {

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

   public:
    Pulse& pulse;
    const Size n, p;
    Vec dense_A, dense_Z, noise;
    Vec Q;    // (n, n): B cov B'
    Vec P;    // (n, n): Var x
    Vec PZt;  // (n, p): Cov(x, y)
    Vec R0;   // (p, p): Var y
    Sparse A, Z;

    System(const StateSpace&, Pulse&);
    Status load(Group);

    // S <- the sum of M^j S M'^j over j >= 0, by doubling. Says where the sum converged.
    Mask sum_congruences(View M, Vec& S, Mask wanted);
    // X (n, p) <- (I - A^period)^-1 X
    void wrap(Vec& X, Size period, Mask wanted);

   private:
    void multiply(Vec& left, Vec& right);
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
