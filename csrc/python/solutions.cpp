#include <pybind11/stl.h>

#include <optional>

#include "python/call.hpp"
#include "solution/solution.hpp"

namespace pk::python {
namespace {

using Indices = ArrayOf<Size>;

bool within(Size index, Size end) { return index >= 0 && index < end; }

Program program_of(Size inputs, const Array& constants, const Indices& steps, const Indices& outputs) {
    const Size count = extent(steps, -2, "steps", 0), first = inputs + constants.size();
    require(steps.ndim() == 2 && steps.shape(1) == 3, "steps");
    for (Size i = 0; i < count; ++i) {
        const Size* step = steps.data() + 3 * i;
        if (!within(step[0], Size(Operation::COUNT)) || !within(step[1], first + i) || !within(step[2], first + i))
            throw py::value_error("a step is out of range");
    }
    for (Size i = 0; i < outputs.size(); ++i)
        if (!within(outputs.data()[i], first + count)) throw py::value_error("an output is out of range");
    return {inputs, constants.size(), count, outputs.size(), constants.data(), steps.data(), outputs.data()};
}

Layout layout_of(const std::array<Size, 4>& sizes, const Indices& forward, const Indices& positions) {
    const auto [n, lagged, shocks, kept] = sizes;
    const Size leads = forward.size(), entries = extent(positions, -2, "positions", 0);
    require(positions.ndim() == 2 && positions.shape(1) == 2, "positions");
    bool ok = n > 0 && within(n, 1 << 20) && within(shocks, 1 << 20);
    ok = ok && within(lagged, n + 1) && within(kept, n + 1) && leads <= n;
    for (Size i = 0; ok && i < leads; ++i) ok = within(forward.data()[i], n);
    for (const Size* at = positions.data(); ok && at < positions.data() + 2 * entries; at += 2)
        ok = within(at[0], n) && within(at[1], n + lagged + shocks + leads);
    if (!ok) throw py::value_error("a size or a position is out of range");
    return {n, lagged, shocks, kept, leads, entries, forward.data(), positions.data()};
}

py::array_t<double> formulas(Size members, Size threads, const Array& inputs, const Array& constants, const Indices& steps,
                             const Indices& outputs, const std::optional<Array>& d_values) {
    const Call call(members, threads);
    const Program program = program_of(extent(inputs, -1, "inputs", 0), constants, steps, outputs);
    auto out = call.output({d_values ? program.inputs : program.outputs});
    call(evaluate_formulas, {program, call.input(inputs, {program.inputs}, "inputs"),
                             d_values ? call.input(*d_values, {program.outputs}, "d_values") : Input{}, out.mutable_data()});
    return out;
}

py::tuple solve(Size members, Size threads, const std::array<Size, 4>& sizes, const Indices& forward,
                const Indices& positions, const Array& values, const std::optional<Array>& guess, double radius,
                double tolerance) {
    const Call call(members, threads);
    const Layout layout = layout_of(sizes, forward, positions);
    auto rules = call.output({layout.kept, layout.lagged + layout.shocks}), slopes = call.output({layout.leads, layout.lagged});
    auto status = call.output<std::int32_t>();
    call(solve_expectations, {layout, call.input(values, {layout.entries}, "values"),
                              guess ? call.input(*guess, {layout.leads, layout.lagged}, "guess") : Input{}, radius, tolerance,
                              rules.mutable_data(), slopes.mutable_data(), status.mutable_data()});
    return py::make_tuple(rules, status, slopes);
}

py::tuple adjoint(Size members, Size threads, const std::array<Size, 4>& sizes, const Indices& forward,
                  const Indices& positions, const Array& values, const Array& slopes, const Array& d_rules) {
    const Call call(members, threads);
    const Layout layout = layout_of(sizes, forward, positions);
    auto d_values = call.output({layout.entries});
    auto status = call.output<std::int32_t>();
    call(solution_adjoint,
         {layout, call.input(values, {layout.entries}, "values"), call.input(slopes, {layout.leads, layout.lagged}, "slopes"),
          call.input(d_rules, {layout.kept, layout.lagged + layout.shocks}, "d_rules"), d_values.mutable_data(),
          status.mutable_data()});
    return py::make_tuple(d_values, status);
}

}  // namespace

void bind_solutions(py::module_& module) {
    module.def("formulas", formulas);
    module.def("solve_expectations", solve);
    module.def("solution_adjoint", adjoint);
}

}  // namespace pk::python
