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
    const Size* block;     // (2, n), or null: of each equation and each variable. No equation holds a later block's.

    Size row(Size entry) const { return position[2 * entry]; }
    Size column(Size entry) const { return position[2 * entry + 1]; }
    bool of_shock(Size entry) const { return column(entry) >= n + lagged && column(entry) < n + lagged + shocks; }
    // Of an entry that is no shock's.
    Size variable(Size entry) const {
        const Size j = column(entry);
        return j < n ? j : j < n + lagged ? j - lagged : forward[j - n - lagged - shocks];
    }
};

struct SolutionProblem {
    Layout layout;
    Input values;          // (entries)
    Input guess;           // (leads, lagged): the X of f(t) = X s(t - 1). If null, it is found by doubling.
                           // Where there are blocks, it need only be right within each.
    double radius;         // roots inside it are stable
    double tolerance;      // on the residual, relative to the terms that make it
    Size idle;             // columns of zeros
    double* transition;    // (kept, idle + lagged): those, and the rules in s
    double* impact;        // (kept, shocks): the rules in e
    double* slopes;        // (leads, lagged): X
    std::int32_t* status;  // NONSTATIONARY where there is no unique solution; NO_CONVERGENCE leaves it open
};
// Takes one of the two routes below, by the sizes alone.
void solve_expectations(const SolutionProblem&, const Run&);
void solve_in_lanes(const SolutionProblem&, const Run&);
void solve_by_blocks(const SolutionProblem&, const Run&);

constexpr int MAX_DOUBLINGS = 50;
constexpr double SMALLEST_PIVOT = 1e-11;  // as a share of its column, in rows of size one

// Doubling that ends on f = 0 keeps the zeros of X exact. It fails where B is singular, or where f must
// move to hold down a state that no other equation holds. These elements of X serve there.
inline double arbitrary_slope(Size i) { return double((i % 1009 + 1) * (i % 1009 + 7) * 7919 % 1009) / 1009 - 0.4; }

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
    V spoilt(0.0);
    for (; count >= W; count -= W, x += W) spoilt += V(0.0) * V::load_unaligned(x);
    for (; count > 0; --count) spoilt += V(0.0 * *x++);
    return all(finite(spoilt));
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
