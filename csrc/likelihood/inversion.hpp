// The exact likelihood of complete data on as many series as shocks, with no measurement error.
#pragma once

#include "likelihood/likelihood.hpp"

namespace pk {

// Whether the problem has sizes that `inversion_loglike` takes.
bool can_invert(const FilterProblem&);
// O(T n^2 + n^3 log T) time. A member that it cannot vouch for, for any reason, gets the status IMPRECISE
// and no other output.
void inversion_loglike(const FilterProblem&, const Run&);
// For each member the cheaper of that route and the low-rank recursions, and the other if the first is imprecise.
void complete_loglike(const FilterProblem&, const Run&);

}  // namespace pk
