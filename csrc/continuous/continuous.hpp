// Kernels for processes in continuous time, after Hansen and Sargent (1981).
#pragma once

#include "likelihood/likelihood.hpp"

namespace pk {

// dx = A x dt + B dW, with Var dW = cov dt. The first `core` states must be stationary. The others
// accumulate them, and do not feed back.
struct Diffusion {
    Size n, shocks, core;
    Input A;    // (n, n)
    Input B;    // (n, shocks)
    Input cov;  // (shocks, shocks)
};

// A diffusion that is read at given times. It starts from the core's stationary distribution, with the
// other states at zero. Step t lasts gaps[t]. If it ends a row of the data, the `averaged` states are
// divided by that row's length, y = Z x + e is read, and the state jumps to J x.
struct Schedule {
    Diffusion system;
    Size p, steps;
    Input Z;                // (p, n)
    Input J;                // (n, n); not used if the core is the whole state
    Input noise;            // (p): Var e
    const bool* averaged;   // (n)
    const double* gaps;     // (steps)
    const double* lengths;  // (steps), zero for a step that ends no row
};

// The fast kernels estimate their own errors. A member that fails is IMPRECISE, and is for continuous/exact.hpp.
struct DiscretizeProblem {
    Schedule schedule;
    double* transition;  // (steps, n, n): exp(A gap)
    double* variance;    // (steps, n, n): that of the shocks within a gap
    double* stationary;  // (core, core)
    // (2): the relative error in those, and what it comes to in the series' forecast errors, if rows of the last gap's
    // length are filtered with them. The second is infinite for an IMPRECISE member, and zero after any other failure.
    double* doubt;
    std::int32_t* status;
};
void discretize(const DiscretizeProblem&, const Run&);

struct IrregularProblem {
    Schedule schedule;
    Observations data;  // of the last data.T steps
    Scores out;
    bool tracked;  // whether to carry the rounding errors through the filter: slower, but fewer members fail
    // For the smoother, and else unused.
    Size targets;
    Input loadings;           // (targets, n): the combinations of the state to estimate
    double *mean, *variance;  // (steps, targets): given all the data, and before any jump
};
// The Kalman filter, in O(T n^3) time and no memory that grows with T.
void irregular_loglike(const IrregularProblem&, const Run&);
void irregular_smooth(const IrregularProblem&, const Run&);

struct WalkProblem {
    Schedule schedule;
    Input draws;   // (steps + 1, n), of variance one
    double* path;  // (steps, p), without measurement error; NaN for a member that fails
};
void irregular_walk(const WalkProblem&, const Run&);

// theta(D) y = psi(D) w, with scalar theta, read once a unit of time at a point or as a unit average.
// The status is IMPRECISE, and the results are NaN, where roots are too close for partial fractions.
struct ResidueProblem {
    Size m, q, p, shocks, lags;
    bool wrapped;          // as in StateAutocovProblem
    Input theta;           // (m + 1), from the constant up
    Input psi;             // (q + 1, p, shocks), with q < m
    Input cov;             // (shocks, shocks)
    const bool* averaged;  // (p)
    double* roots;         // (m) complex
    double* residues;      // (m, p, p) complex: the W of (19)
    double* acov;          // (lags, p, p)
    std::int32_t* status;
};
void residue_autocov(const ResidueProblem&, const Run&);

}  // namespace pk
