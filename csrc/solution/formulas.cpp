// Runs a straight-line program of arithmetic, one member in each lane.
#include "solution/solution.hpp"

namespace pk {
namespace {

double scalar(Operation operation, double a, double b) {
    switch (operation) {
        case Operation::POWER: return std::pow(a, b);
        case Operation::MAX: return std::max(a, b);
        case Operation::MIN: return std::min(a, b);
        case Operation::LESS: return a < b;
        case Operation::EQUAL: return a == b;
        case Operation::EXP: return std::exp(a);
        case Operation::LOG: return std::log(a);
        case Operation::CBRT: return std::cbrt(a);
        case Operation::SIN: return std::sin(a);
        case Operation::COS: return std::cos(a);
        case Operation::TAN: return std::tan(a);
        case Operation::ASIN: return std::asin(a);
        case Operation::ACOS: return std::acos(a);
        case Operation::ATAN: return std::atan(a);
        case Operation::SINH: return std::sinh(a);
        case Operation::COSH: return std::cosh(a);
        case Operation::TANH: return std::tanh(a);
        case Operation::ERF: return std::erf(a);
        case Operation::ERFC: return std::erfc(a);
        default: return NOT_A_NUMBER;
    }
}

PK_INLINE V apply(Operation operation, V a, V b, Size lanes) {
    switch (operation) {
        case Operation::ADD: return a + b;
        case Operation::SUBTRACT: return a - b;
        case Operation::MULTIPLY: return a * b;
        case Operation::DIVIDE: return a / b;
        case Operation::SQRT: return xsimd::sqrt(a);
        case Operation::ABS: return abs(a);
        default: break;
    }
    auto x = unpack(a);
    const auto y = unpack(b);
    for (Size l = 0; l < lanes; ++l)
        x[l] = std::isnan(x[l]) || std::isnan(y[l]) ? NOT_A_NUMBER : scalar(operation, x[l], y[l]);
    return V::load_unaligned(x.data());
}

struct Formulas {
    const FormulaProblem& problem;
    Vec slots;

    Formulas(const FormulaProblem& pr, Pulse&) : problem(pr), slots(scratch(pr.inputs + pr.constants + pr.steps)) {
        for (Size i = 0; i < pr.constants; ++i) slots[pr.inputs + i] = V(pr.constant[i]);
    }

    void operator()(Group group) {
        const Lanes inputs(problem.input, group);
        for (Size i = 0; i < problem.inputs; ++i) slots[i] = inputs[i];
        V* result = slots.data() + problem.inputs + problem.constants;
        for (const Size* step = problem.step; step < problem.step + 3 * problem.steps; step += 3)
            *result++ = apply(Operation(step[0]), slots[step[1]], slots[step[2]], group.count);
        for (Size i = 0; i < problem.outputs; ++i)
            scatter(slots[problem.output[i]], group, problem.values, problem.outputs, i);
    }
};

}  // namespace

void evaluate_formulas(const FormulaProblem& problem, const Run& run) {
    for_each_group<Formulas>(problem, run, 8.0 * double(problem.steps + problem.outputs));
}

}  // namespace pk
