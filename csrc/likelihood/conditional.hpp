// The Gaussian density of forecast errors that come from a recursion which starts at zero.
#pragma once

#include "likelihood/likelihood.hpp"

namespace pk {

struct ConditionalProblem {
    Observations data;
    Size skipped;  // the first rows, which are not scored
    // With no states, e(t) = y(t) - ar[0] y(t - 1) - ... - ma[0] e(t - 1) - ..., and skipped errors are zero.
    // Otherwise e(t) = y(t) - Z x(t), where x(t + 1) = A x(t) + K y(t) and x(0) = 0.
    Size lags, q, n;
    Input ar, ma;   // (lags, p, p), (q, p, p)
    Input A, K, Z;  // (n, n), (n, p), (p, n)
    Input cov;      // (p, p), of the errors. Without data, each member takes the one that fits them best.
    Size count;
    const double* terms;  // (T - skipped, count): orthonormal columns, of which the errors are cleared
    Scores out;
    double* used_cov;  // (p, p)
    double* errors;    // (T - skipped, p), or null
    // Derivatives, for a recursion with no states; null to skip them.
    double *in_ar, *in_ma, *in_cov, *in_coefficients;
};
// The status is IMPRECISE where the errors are so far from the size of the data that their recursion lost digits.
void conditional_loglike(const ConditionalProblem&, const Run&);

}  // namespace pk
