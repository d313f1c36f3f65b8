// Factors of the small matrices that a sum of squares has near its minimum, where a call to LAPACK is mostly overhead.
#pragma once

#include "core/parallel.hpp"

namespace pk::squares {

// The singular values, largest first, and the left singular vectors. A matrix that is not finite gets NaN.
struct SingularProblem {
    Size k, r;        // k <= r
    Input matrix;     // (k, r)
    double* vectors;  // (k, k): one a row
    double* values;   // (k)
};
void singular(const SingularProblem&, const Run&);

// T and Q = T A, whose rows are orthonormal, from the kept rows of A. The others' rows and columns are zero.
struct OrthonormalProblem {
    Size k, r;
    Input A;           // (k, r)
    const bool* kept;  // (members, k)
    double* T;         // (k, k): NaN if the kept rows are dependent
    double* Q;         // (k, r)
};
void orthonormal(const OrthonormalProblem&, const Run&);

// L^-1 x for a lower triangular L; NaN if its diagonal has a zero.
struct SubstituteProblem {
    Size r, columns;
    Input L;      // (r, r)
    Input x;      // (r, columns)
    double* out;  // (r, columns)
};
void substitute(const SubstituteProblem&, const Run&);

}  // namespace pk::squares
