#include "precise/precise.hpp"

#include "python/call.hpp"

namespace pk::python {
namespace {

py::tuple lyapunov(Size members, Size threads, const Array& A, const Array& Q) {
    const Call call(members, threads);
    const Size n = extent(A, -1, "A");
    auto P = call.output({n, n});
    auto status = call.output<std::int32_t>();
    call(precise::lyapunov, {n, call.input(A, {n, n}, "A"), call.input(Q, {n, n}, "Q"), P.mutable_data(), status.mutable_data()});
    return py::make_tuple(P, status);
}

}  // namespace

void bind_precise(py::module_& module) { module.def("precise_lyapunov", lyapunov); }

}  // namespace pk::python
