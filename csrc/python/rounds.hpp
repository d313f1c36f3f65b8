#pragma once

#include "python/call.hpp"

namespace pk::python {

void bind_rounds(py::module_&);

}  // namespace pk::python
