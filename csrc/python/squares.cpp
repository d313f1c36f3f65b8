#include "squares/squares.hpp"

#include "python/call.hpp"

namespace pk::python {
namespace for_squares {

const Size* one_each(const ArrayOf<Size>& rows, Size members) {
    require(rows.size() == members, "rows");
    return rows.data();
}

const double* all_of(const Array& a, Size members, Shape shape, const char* name) {
    require(count_of(a, shape, name) == members, name);
    return a.data();
}

py::array weigh(Size members, Size threads, const Array& roots, const ArrayOf<Size>& rows, const Array& values) {
    const Call call(members, threads);
    const Size r = extent(values, -1, "values"), points = extent(values, -2, "values", 0), cases = count_of(roots, {r, r}, "roots");
    const Size* first = one_each(rows, members);
    if (std::any_of(first, first + members, [&](Size row) { return row < 0 || row >= cases; })) throw py::value_error("a row is out of range");
    auto out = call.output({points, r});
    call(squares::weigh, {points, r, roots.data(), first, all_of(values, members, {points, r}, "values"), out.mutable_data()});
    return out;
}

py::tuple step(Size members, Size threads, double nudge, const Array& nudged, const Array& residuals, const Array& gaps,
               const Array& dampings) {
    const Call call(members, threads);
    const Size k = extent(nudged, -2, "nudged"), r = extent(nudged, -1, "nudged"), trials = extent(dampings, -1, "dampings");
    auto slopes = call.output({k, r}), factors = call.output({trials, k, k}), moves = call.output({trials, k}), promised = call.output();
    auto flags = call.output<std::int32_t>();
    call(squares::step, {k, r, trials, nudge, call.input(nudged, {k, r}, "nudged"), call.input(residuals, {r}, "residuals"),
                         call.input(gaps, {k}, "gaps"), call.input(dampings, {trials}, "dampings"), slopes.mutable_data(),
                         factors.mutable_data(), moves.mutable_data(), promised.mutable_data(), flags.mutable_data()});
    return py::make_tuple(slopes, factors, moves, promised, flags);
}

py::array bend(Size members, Size threads, const Array& slopes, const Array& factors, const Array& moves, const Array& residuals,
               const Array& found) {
    const Call call(members, threads);
    const Size k = extent(slopes, -2, "slopes"), r = extent(slopes, -1, "slopes"), trials = extent(moves, -2, "moves");
    auto bent = call.output({trials, k});
    call(squares::bend, {k, r, trials, call.input(slopes, {k, r}, "slopes"), call.input(factors, {trials, k, k}, "factors"),
                         call.input(moves, {trials, k}, "moves"), call.input(residuals, {r}, "residuals"),
                         call.input(found, {trials, r}, "found"), bent.mutable_data()});
    return bent;
}

py::array meet(Size members, Size threads, double reach, double residual_reach, const ArrayOf<Size>& rows, const ArrayOf<bool>& going,
               const Array& z, const Array& residuals, const Array& costs) {
    const Call call(members, threads);
    const Size k = extent(z, -1, "z"), r = extent(residuals, -1, "residuals");
    require(going.size() == members, "going");
    auto leader = call.output<Size>();
    call(squares::meet, {members, k, r, reach, residual_reach, one_each(rows, members), going.data(), all_of(z, members, {k}, "z"),
                         all_of(residuals, members, {r}, "residuals"), all_of(costs, members, {}, "costs"), leader.mutable_data()});
    return leader;
}

}  // namespace for_squares

void bind_squares(py::module_& module) {
    using namespace for_squares;
    module.def("weigh", weigh);
    module.def("marquardt_step", step);
    module.def("marquardt_bend", bend);
    module.def("meet", meet);
}

}  // namespace pk::python
