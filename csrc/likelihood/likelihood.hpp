// The exact Gaussian log-likelihood of a stationary process, by three algorithms.
#pragma once

#include "covariance/system.hpp"

namespace pk {

// What each member is scored on: y(t, i) less the sum over j of regressors(t, i, j) coefficients(i, j).
struct Observations {
    Size T, p, terms;
    Input y;                     // (T, p) for each data set; NaN marks a gap, for the Kalman filter only
    const std::int64_t* choice;  // each member's data set; null for the one with its own number
    Input regressors;            // (p, terms) for each period
    Input coefficients;          // (p, terms) for each member
};

struct Scores {
    double* loglike;  // -inf for a member that failed
    std::int32_t* status;
    // (2, T, p), or null: each value's prediction error, given the past and the period's earlier
    // series, over its standard deviation; then the variances.
    double* innovations;
};

struct ToeplitzProblem {
    Observations data;
    Input acov;  // (T, p, p), E y(t) y(t - h)' at h
    Scores out;
};
// The generalised Schur algorithm: O(T^2 p^3) time, O(T p^2) memory.
void toeplitz_loglike(const ToeplitzProblem&, const Run&);

// Derivatives of the log-likelihood. Those in A and Z are zero where they are not wanted.
struct Derivatives {
    const bool* wanted_A;  // (n, n), for all members
    const bool* wanted_Z;  // (p, n)
    double *A, *Q, *Z, *noise, *coefficients;  // Q stands for B cov B'
    // A member is IMPRECISE if its estimate of their error passes this. A root near the unit circle builds up
    // the rounding of the first state's derivative, so they can lose many more digits than the value does.
    double tolerance = INF;
};

struct FilterProblem {
    Observations data;
    StateSpace system;
    Scores out;
    const Derivatives* derivatives;  // null to skip the adjoint pass
};
// Chandrasekhar-type recursions for complete data: O(T n^2 p) time, and no memory that grows with T.
void lowrank_loglike(const FilterProblem&, const Run&);
// The Kalman filter, one value at a time, so any pattern of gaps: O(T n^3) time.
void kalman_loglike(const FilterProblem&, const Run&);

}  // namespace pk
