// What data say about a linear Gaussian chain. Each step carries m states on, and is moved by s news:
//     (states(t), series(t), targets(t)) = link (states(t - 1), news(t)),   Var news = cov.
// The series are seen with independent errors. A step's kind picks its link and its cov.
#pragma once

#include "core/parallel.hpp"

namespace pk::smoothing {

struct Chain {
    Size kinds, steps, m, s, p, q;
    Input links;               // (kinds, m + p + q, m + s)
    const std::int64_t* kind;  // (steps)
};

// The states before the first step: stationary under x = A x + B w, plus anything in the diffuse directions.
struct Start {
    Size shocks, d;
    Input A, B, cov;   // (m, m), (m, shocks), (shocks, shocks)
    Input directions;  // (d, m); a row of zeros counts for nothing
};

// The data that a step's targets are given: those of earlier steps, its own as well, or all.
enum Horizon { PREDICTED, FILTERED, SMOOTHED };

struct Problem {
    Chain chain;
    Input cov;  // (kinds, s, s)
    Start start;
    Size sets, rows, noise_rows;
    Input y;                  // (sets, rows, p), with the first set's NaN as the gaps of all
    Input noise;              // (noise_rows, p): the errors' variances, for all rows or for each
    const std::int64_t* row;  // (steps): the row that a step ends, or -1
    const bool* shown;        // (steps): where the targets are wanted
    Size shown_count;
    Size period;  // the steps after which kinds and gaps tend to repeat
    Horizon horizon;
    double* mean;      // (sets, shown_count, q); NaN for a member that fails
    double* variance;  // (shown_count, q), or null; infinite where a diffuse direction is still open
    std::int32_t* status;
};
// O(steps m^3) time, and O(steps m (p + q)) memory. A member that fails the check of its accuracy is IMPRECISE.
void condition(const Problem&, const Run&);
// The same in as many digits as the check needs.
void condition_precisely(const Problem&, const Run&);

struct WalkProblem {
    Chain chain;
    Size sets;
    Input first;  // (sets, m)
    Input news;   // (sets, steps, s)
    double* out;  // (sets, steps, p + q)
};
void walk(const WalkProblem&, const Run&);

}  // namespace pk::smoothing
