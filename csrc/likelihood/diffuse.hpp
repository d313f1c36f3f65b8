// The exact likelihood from a diffuse start, and with error variances or steps that differ by row.
#pragma once

#include "likelihood/likelihood.hpp"

namespace pk::diffuse {

constexpr std::int32_t NO_TRENDS = 10;  // a status: the member has no unit root, and was left for a faster route

// WIDE gives each state of the first row the variance HARVEY_SCALE, whatever the roots.
enum Start { STATIONARY, DIFFUSE, DIFFUSE_ONLY, WIDE };
constexpr double HARVEY_SCALE = 10;

struct Problem {
    // Among its innovations, a value that only locates a trend has no error, and the variance that a unit
    // variance of the trend's anchors gives it.
    FilterProblem filter;
    Start start;
    const double* variances;  // (T, p), added to the noise; or null
    // Null, or which of the `kinds` of step leads to each row. The system's own step is then that before the data.
    const std::int64_t* steps;
    Size kinds;
    Input A, Q;       // (kinds, n, n)
    double* growth;   // by what factor the filter magnifies a rounding error
};
void loglike(const Problem&, const Run&);

}  // namespace pk::diffuse
