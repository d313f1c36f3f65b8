// From parameters to coefficients, and from coefficients to the stable solution of a linear model.
#pragma once

#include "core/parallel.hpp"
#include "core/status.hpp"

namespace pk {

// In the order of OPERATIONS in pykernel/solver/formulas.py.
enum class Operation : Size {
    ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAX, MIN, LESS, EQUAL,
    SQRT, ABS, EXP, LOG, CBRT, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ERF, ERFC,
    COUNT
};

// Slots hold the inputs, then the constants, then the result of each step.
struct FormulaProblem {
    Size inputs, constants, steps, outputs;
    Input input;             // (inputs)
    const double* constant;  // (constants)
    const Size* step;        // (steps, 3): an Operation, and the slots of its two arguments
    const Size* output;      // (outputs): slots
    double* values;          // (outputs)
};
void evaluate_formulas(const FormulaProblem&, const Run&);

// B y(t) + C s(t - 1) + D e(t) + A E f(t + 1) = 0, where s is the last `lagged` of the n variables y,
// and f those that `forward` lists. The solution is y(t) = rules [s(t - 1); e(t)].
struct SolutionProblem {
    Size n, lagged, shocks, leads, entries, kept;
    const Size* forward;   // (leads)
    const Size* position;  // (entries, 2): row and column in [B C D A], sorted by row
    Input values;          // (entries)
    Input guess;           // (leads, lagged): the X of f(t) = X s(t - 1). If null, it is found by doubling.
    double radius;         // roots inside it are stable
    double tolerance;      // on the residual, relative to the terms that make it
    double* rules;         // (kept, lagged + shocks), for the last `kept` variables
    std::int32_t* status;  // NONSTATIONARY where there is no unique solution; NO_CONVERGENCE leaves it open
};
void solve_expectations(const SolutionProblem&, const Run&);

}  // namespace pk
