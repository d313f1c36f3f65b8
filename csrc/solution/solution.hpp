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
struct Program {
    Size inputs, constants, steps, outputs;
    const double* constant;  // (constants)
    const Size* step;        // (steps, 3): an Operation, and the slots of its two arguments
    const Size* output;      // (outputs): slots
};

struct FormulaProblem {
    Program program;
    Input input;     // (inputs)
    Input d_values;  // (outputs), or null
    double* out;     // the values (outputs); or given a gradient in those, the gradient in the inputs (inputs)
};
void evaluate_formulas(const FormulaProblem&, const Run&);

// B y(t) + C s(t - 1) + D e(t) + A E f(t + 1) = 0, where s is the last `lagged` of the n variables y,
// and f those that `forward` lists. The solution is y(t) = rules [s(t - 1); e(t)], of which the last
// `kept` rows are wanted.
struct Layout {
    Size n, lagged, shocks, kept, leads, entries;
    const Size* forward;   // (leads)
    const Size* position;  // (entries, 2): row and column in [B C D A], sorted by row

    Size row(Size entry) const { return position[2 * entry]; }
    Size column(Size entry) const { return position[2 * entry + 1]; }
    bool of_shock(Size entry) const { return column(entry) >= n + lagged && column(entry) < n + lagged + shocks; }
};

struct SolutionProblem {
    Layout layout;
    Input values;          // (entries)
    Input guess;           // (leads, lagged): the X of f(t) = X s(t - 1). If null, it is found by doubling.
    double radius;         // roots inside it are stable
    double tolerance;      // on the residual, relative to the terms that make it
    double* rules;         // (kept, lagged + shocks)
    double* slopes;        // (leads, lagged): X
    std::int32_t* status;  // NONSTATIONARY where there is no unique solution; NO_CONVERGENCE leaves it open
};
void solve_expectations(const SolutionProblem&, const Run&);

struct SolutionAdjointProblem {
    Layout layout;
    Input values;          // (entries)
    Input slopes;          // (leads, lagged), of the solution
    Input d_rules;         // (kept, lagged + shocks): a gradient in the rules
    double* d_values;      // (entries): the same in the coefficients
    std::int32_t* status;  // NO_CONVERGENCE where the multipliers do not satisfy their equations
};
void solution_adjoint(const SolutionAdjointProblem&, const Run&);

inline bool all_finite(const double* x, Size count) {
    return std::all_of(x, x + count, [](double value) { return std::abs(value) < INF; });
}

// Gives every equation a largest coefficient of one, by its weight.
inline void equilibrate(const Layout& layout, const double* given, double* weights, double* values) {
    std::fill_n(weights, layout.n, 0.0);
    for (Size e = 0; e < layout.entries; ++e)
        if (!layout.of_shock(e)) weights[layout.row(e)] = std::max(weights[layout.row(e)], std::abs(given[e]));
    for (Size i = 0; i < layout.n; ++i) weights[i] = 1 / weights[i];
    for (Size e = 0; e < layout.entries; ++e) values[e] = given[e] * weights[layout.row(e)];
}

}  // namespace pk
