// Gives the module a function. pybind11's `def` makes a dozen templates for each signature, which takes longer than the
// bindings themselves. Here all functions share one signature, and each type's conversion is compiled once.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <string>

#include "core/simd.hpp"

namespace pk::python {

namespace py = pybind11;
using AnyFunction = void (*)();
using Caller = py::object (*)(AnyFunction, PyObject* arguments);

// Whether a value is such an array as it stands. pybind11's own way to take one costs more than a small kernel.
template <class Typed>
bool ready(py::handle value) {
    return Typed::check_(value) && py::detail::check_flags(value.ptr(), py::detail::npy_api::NPY_ARRAY_ALIGNED_);
}

template <class T>
PK_APART T argument(PyObject* arguments, std::size_t place) {
    const py::handle value = PyTuple_GetItem(arguments, Size(place));
    if constexpr (std::is_base_of_v<py::array, T>)
        if (ready<T>(value)) return py::reinterpret_borrow<T>(value);
    py::detail::make_caster<T> caster;
    if (!caster.load(value, true)) throw py::type_error("argument " + std::to_string(place) + " has the wrong type");
    return py::detail::cast_op<T>(std::move(caster));
}

template <class Function, class Places>
struct Signature;
template <class Result, class... Arguments, std::size_t... PLACES>
struct Signature<Result(Arguments...), std::index_sequence<PLACES...>> {
    static py::object call(AnyFunction function, PyObject* arguments) {
        return reinterpret_cast<Result (*)(Arguments...)>(function)(argument<std::decay_t<Arguments>>(arguments, PLACES)...);
    }
};

PK_APART inline void define(py::module_& module, const char* name, AnyFunction function, std::size_t count, Caller caller) {
    module.def(name, [=](const py::args& arguments) {
        if (arguments.size() != count) throw py::type_error(std::string(name) + " takes " + std::to_string(count) + " arguments");
        return caller(function, arguments.ptr());
    });
}

// The function takes its arguments by position, and returns a Python object.
template <class Result, class... Arguments>
void define(py::module_& module, const char* name, Result (*function)(Arguments...)) {
    const Caller caller = Signature<Result(Arguments...), std::index_sequence_for<Arguments...>>::call;
    define(module, name, reinterpret_cast<AnyFunction>(function), sizeof...(Arguments), caller);
}

}  // namespace pk::python
