// Derivatives of the block-Toeplitz likelihood in the autocovariances.
#pragma once

#include "likelihood/likelihood.hpp"

namespace pk {

struct ToeplitzAdjointProblem {
    ToeplitzProblem likelihood;
    double* acov;          // (T, p, p); symmetric at lag 0
    double* coefficients;  // (p, terms)
};
// The values of `toeplitz_loglike` and their derivatives, which are NaN for a member that fails. O(T^2 p^3) time.
void toeplitz_adjoint(const ToeplitzAdjointProblem&, const Run&);

}  // namespace pk
