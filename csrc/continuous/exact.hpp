// The safe route for a diffusion, in as many digits as each member needs. Its matrices are never rounded between
// the exponential and the result: for a smooth process, that alone would decide the likelihood.
//
// The inputs are taken as exact, and as already found finite. A member that fails leaves its outputs untouched.
#pragma once

#include "continuous/continuous.hpp"
#include "precise/precise.hpp"

namespace pk::precise {

struct Timeline {
    Schedule schedule;
    Input slip;  // (core, core): what rounding took from the drift
    // The last `marks` steps end at these times, and last their exact differences. Earlier steps are like the second.
    Size marks;
    const double* times;
};

enum Moment : int {
    COVARIOGRAM,     // (steps, p, p), at the lag of each gap
    RESPONSES,       // (steps, p, shocks), after each gap
    FORECAST_ERROR,  // (steps, p, p): its variance, over each gap
    TRANSITION,      // (steps, 2 n, n): that over each gap, above the variance of its shocks
    AUTOCOVARIANCE,  // (steps - lead, p, p): between each row and the one that follows `lead` others
};
struct MomentsProblem {
    Timeline line;
    Moment kind;
    Size lead, size;  // size: of one member's result
    double* out;
    std::int32_t* status;
};
void diffusion_moments(const MomentsProblem&, const Run&);

// The filter, and with any targets the smoother.
struct TimelineProblem {
    Timeline line;
    IrregularProblem task;
};
void diffusion_filter(const TimelineProblem&, const Run&);

struct TimelineWalk {
    Timeline line;
    Input draws;   // (steps + 1, n)
    double* path;  // (steps, p)
    std::int32_t* status;
};
void diffusion_walk(const TimelineWalk&, const Run&);

// A process at even times: a discrete one, or where `line` is not null the rows of a diffusion, as long as its first gap.
struct Even {
    Source discrete;
    const Timeline* line;
};

// S = G cov G* + noise, for G = Z (z I - A)^-1 B + direct(z), at each of some complex points z.
struct SpectrumProblem {
    Even source;
    Size count, terms;
    const double* points;  // (count) complex
    Input direct;          // (terms, p, shocks), for a plain state space only
    bool factored;         // whether to give S = L D L* as L with D on its diagonal, and to name a redundant series
    double* out;           // (count, p, p) complex
    std::int32_t* status;
};
void spectrum(const SpectrumProblem&, const Run&);

// x(t + 1) = A x(t) + K e(t) and y(t) = Z x(t) + e(t), for forecasts from the last 2^doublings periods.
struct WoldProblem {
    Even source;
    Size doublings, T;
    Input y;         // (T, p)
    double* gain;    // (n, p)
    double* cov;     // (p, p)
    double* errors;  // (T, p), from x = 0
    std::int32_t* status;
};
void wold(const WoldProblem&, const Run&);

// e(t) = y(t) - the sum of ar[j] y(t - 1 - j) - the sum of ma[j] e(t - 1 - j), from earlier errors of zero.
struct ResidualsProblem {
    Size p, lags, q, T;
    Input ar, ma;    // (lags, p, p) and (q, p, p)
    Input y;         // (lags + T, p)
    double* errors;  // (T, p)
    std::int32_t* status;
};
void varma_residuals(const ResidualsProblem&, const Run&);

}  // namespace pk::precise
