// Autocovariances of A(B) x = C(B) w, with scalar A, after each series is filtered by its own
// weights and read every `step` periods: (21)-(26) of Christiano (1985), for any weights.
#pragma once

#include "core/parallel.hpp"

namespace pk {

enum class RationalPath { CHEAPEST, PARTIAL_FRACTIONS, RECURSION };

struct RationalProblem {
    Size m, q, p, shocks, window, step, lags;
    RationalPath path;
    Input a;                // (m + 1)
    Input C;                // (q + 1, p, shocks)
    Input cov;              // (shocks, shocks)
    const double* weights;  // (p, window), the latest period first
    double* acov;           // (lags, p, p)
    std::int32_t* status;
    double* cancellation;  // the size of a variance's terms over its own, at the most; 0 for a member that failed
};
void rational_autocov(const RationalProblem&, const Run&);

}  // namespace pk
