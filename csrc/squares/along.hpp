// Arithmetic along one member's rows of numbers.
#pragma once

#include "core/simd.hpp"

namespace pk::squares {

PK_INLINE double dot(const double* a, const double* b, Size n) {
    V lanes(0.0);
    Size i = 0;
    for (; i + W <= n; i += W) lanes = fma(V::load_unaligned(a + i), V::load_unaligned(b + i), lanes);
    double sum = xsimd::reduce_add(lanes);
    for (; i < n; ++i) sum += a[i] * b[i];
    return sum;
}

PK_INLINE void subtract(double* from, double times, const double* row, Size n) {
    Size i = 0;
    for (; i + W <= n; i += W) (V::load_unaligned(from + i) - V(times) * V::load_unaligned(row + i)).store_unaligned(from + i);
    for (; i < n; ++i) from[i] -= times * row[i];
}

}  // namespace pk::squares
