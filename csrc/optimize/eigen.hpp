// The eigenvalues and eigenvectors of one small symmetric matrix.
#pragma once

#include "core/simd.hpp"

namespace pk::optimize {

using Numbers = std::vector<double>;

inline double dot(const double* a, const double* b, Size n) {
    double sum = 0;
    for (Size i = 0; i < n; ++i) sum += a[i] * b[i];
    return sum;
}

inline void add(double* to, double times, const double* from, Size n) {
    for (Size i = 0; i < n; ++i) to[i] += times * from[i];
}

// `a` (n, n) is finite, and is destroyed. The values (n) rise, and `vectors` (n, n) has one a row.
void symmetric_eigen(Size n, double* a, double* values, double* vectors);

}  // namespace pk::optimize
