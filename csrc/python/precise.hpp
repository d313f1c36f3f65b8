#pragma once

#include "precise/precise.hpp"
#include "python/call.hpp"

namespace pk::python {

// From (arrays, stages). The arrays are a state space's five, or a ratio's (a, C, cov). A stage is
// (weights, noise, step, noisy).
precise::Source source_of(Call& call, const py::tuple& given);

}  // namespace pk::python
