// Roots and spectral factors of batches of real polynomials.
#pragma once

#include "core/parallel.hpp"

namespace pk {

struct RootsProblem {
    Size m;
    Input coefficients;    // (m + 1): c[0] z^m + ... + c[m]
    double* roots;         // (m) complex
    std::int32_t* status;
};
void polynomial_roots(const RootsProblem&, const Run&);

struct FactorProblem {
    Size m;
    Input c;               // (m + 1): c[0] + the sum of c[j] (z^j + z^-j)
    double* theta;         // (m + 1): theta(z) theta(1/z) = c(z), with no zero inside the unit circle
    std::int32_t* status;
};
void spectral_factor(const FactorProblem&, const Run&);

// Both kernels end with these, which redo the members that they left IMPRECISE in more digits.
namespace precise {
void sharpen_roots(const RootsProblem&, const Run&);
void sharpen_factor(const FactorProblem&, const Run&);
}  // namespace precise

}  // namespace pk
