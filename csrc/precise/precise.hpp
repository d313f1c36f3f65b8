// The safe route, for the members that fail a fast kernel's check of its own accuracy.
//
// It takes its inputs as exact, and as already found finite and valid. Each member is worked in about 31
// digits, then 67, then 298, until an estimate of the error passes. If none does, it is BEYOND_PRECISION.
#pragma once

#include "core/parallel.hpp"

namespace pk::precise {

struct LyapunovProblem {
    Size n;
    Input A, Q;  // (n, n)
    double* P;   // (n, n): P = A P A' + Q, or NaN
    std::int32_t* status;
};
void lyapunov(const LyapunovProblem&, const Run&);

}  // namespace pk::precise
