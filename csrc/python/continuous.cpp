#include "continuous/continuous.hpp"

#include <pybind11/complex.h>

#include "python/scoring.hpp"

namespace pk::python {
namespace {

// From (drift, impact, cov, core).
Diffusion diffusion(Call& call, const py::tuple& arrays) {
    const Array A = call.element(arrays, 0), B = call.element(arrays, 1), cov = call.element(arrays, 2);
    const Size n = extent(A, -1, "drift"), s = extent(B, -1, "impact"), core = arrays[3].cast<Size>();
    require(core >= 1 && core <= n, "core");
    return {n, s, core, call.input(A, {n, n}, "drift"), call.input(B, {n, s}, "impact"), call.input(cov, {s, s}, "cov")};
}

const double* durations(const Array& a, Size count, const char* name) {
    const double* data = stack(a, 1, {count}, name).data;
    if (!std::all_of(data, data + count, [](double gap) { return gap >= 0 && gap < INF; }))
        throw py::value_error(std::string(name) + " must be finite and not negative");
    return data;
}

// From a diffusion and (design, jump, noise, averaged, gaps, lengths).
struct Timetable : Schedule {
    ArrayOf<bool> flags;

    Timetable(Call& call, const py::tuple& process, const py::tuple& arrays) : flags(arrays[3].cast<ArrayOf<bool>>()) {
        system = diffusion(call, process);
        const Size n = system.n;
        const Array design = call.element(arrays, 0), waits = call.element(arrays, 4);
        p = extent(design, -2, "design"), steps = extent(waits, -1, "gaps");
        Z = call.input(design, {p, n}, "design");
        J = call.input(call.element(arrays, 1), {n, n}, "jump");
        noise = call.input(call.element(arrays, 2), {p}, "noise");
        require(count_of(flags, {n}, "averaged") == 1, "averaged");
        averaged = flags.data();
        gaps = durations(waits, steps, "gaps"), lengths = durations(call.element(arrays, 5), steps, "lengths");
    }
};

py::tuple exact_steps(Size members, Size threads, const py::tuple& process, const Array& gaps) {
    Call call(members, threads);
    const Diffusion system = diffusion(call, process);
    const Size count = extent(gaps, -1, "gaps", 0), n = system.n;
    auto transition = call.output({count, n, n}), variance = call.output({count, n, n});
    auto stationary = call.output({system.core, system.core});
    auto status = call.output<std::int32_t>();
    call(discretize, {system, count, durations(gaps, count, "gaps"), transition.mutable_data(), variance.mutable_data(),
                      stationary.mutable_data(), status.mutable_data()});
    return py::make_tuple(transition, variance, stationary, status);
}

py::tuple filter(Size members, Size threads, const py::tuple& process, const py::tuple& arrays, const py::tuple& data,
                 bool whiten) {
    Scoring call(members, threads, data, whiten);
    const Timetable schedule(call, process, arrays);
    require(schedule.p == call.data.p && schedule.steps >= call.data.T, "data");
    call(irregular_loglike, {schedule, call.data, call.out, 0, {}, nullptr, nullptr});
    return call.result();
}

py::tuple smooth(Size members, Size threads, const py::tuple& process, const py::tuple& arrays, const py::tuple& data,
                 const Array& loadings) {
    Scoring call(members, threads, data, false);
    const Timetable schedule(call, process, arrays);
    require(schedule.p == call.data.p && schedule.steps == call.data.T, "data");
    const Size targets = extent(loadings, -2, "loadings");
    auto mean = call.output({schedule.steps, targets}), variance = call.output({schedule.steps, targets});
    call(irregular_smooth, {schedule, call.data, call.out, targets,
                            call.input(loadings, {targets, schedule.system.n}, "loadings"),
                            mean.mutable_data(), variance.mutable_data()});
    return py::make_tuple(mean, variance, call.status);
}

py::array walk(Size members, Size threads, const py::tuple& process, const py::tuple& arrays, const Array& draws) {
    Call call(members, threads);
    const Timetable schedule(call, process, arrays);
    auto path = call.output({schedule.steps, schedule.p});
    call(irregular_walk, {schedule, call.input(draws, {schedule.steps + 1, schedule.system.n}, "draws"), path.mutable_data()});
    return path;
}

py::tuple by_residues(Size members, Size threads, const Array& theta, const Array& psi, const Array& cov,
                      const ArrayOf<bool>& averaged, Size lags, bool wrapped) {
    const Call call(members, threads);
    const Size m = extent(theta, -1, "denominator", 2) - 1, q = extent(psi, -3, "numerator") - 1;
    const Size p = extent(psi, -2, "numerator"), s = extent(psi, -1, "numerator");
    require(q < m, "numerator");
    require(count_of(averaged, {p}, "averaged") == 1, "averaged");
    if (lags < 1) throw py::value_error("lags must be positive");
    auto acov = call.output({lags, p, p});
    auto roots = call.output<std::complex<double>>({m}), residues = call.output<std::complex<double>>({m, p, p});
    auto status = call.output<std::int32_t>();
    call(residue_autocov, {m, q, p, s, lags, wrapped, call.input(theta, {m + 1}, "denominator"),
                           call.input(psi, {q + 1, p, s}, "numerator"),
                           call.input(cov, {s, s}, "cov"), averaged.data(), reinterpret_cast<double*>(roots.mutable_data()),
                           reinterpret_cast<double*>(residues.mutable_data()), acov.mutable_data(), status.mutable_data()});
    return py::make_tuple(acov, status, roots, residues);
}

}  // namespace

void bind_continuous(py::module_& module) {
    module.def("discretize", exact_steps);
    module.def("irregular_filter", filter);
    module.def("irregular_smooth", smooth);
    module.def("irregular_walk", walk);
    module.def("residue_autocov", by_residues);
}

}  // namespace pk::python
