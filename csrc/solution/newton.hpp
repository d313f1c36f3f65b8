// The root x of static equations f(theta, x) = 0, block by block, and its gradient in theta.
//
// Each value carries a size: the sum of the terms that made it, each weighted by its effect. Its rounding
// is at most EPS times that. Residuals and pivots are judged against their sizes, so units do not matter.
#pragma once

#include "solution/solution.hpp"

namespace pk {

// Its steps up to `moving` do not depend on its own unknowns. Equations are numbered as the unknowns are.
struct StaticBlock {
    Size first_step, moving, end_step, first, n, first_entry, end_entry;
};

// The program's inputs are theta and x. Its outputs are f, and then the entries of each block's Jacobian.
struct StaticEquations {
    Program program;
    Size n, blocks;
    const Size* block;     // (blocks, 4): `moving`, and the ends of its steps, unknowns and entries
    const Size* position;  // (entries, 2): row and column within the block, sorted by row

    Size parameters() const { return program.inputs - n; }
    StaticBlock at(Size b) const {
        static constexpr Size NOTHING[4] = {};
        const Size *end = block + 4 * b, *before = b ? end - 4 : NOTHING;
        return {before[1], end[0], end[1], before[2], end[2] - before[2], before[3], end[3]};
    }
};

struct ResidualProblem {
    Program program;
    Input input;     // (inputs)
    double floor;    // no input's size is below this share of the largest
    double* values;  // (outputs)
    double* sizes;   // (outputs)
};
void measure_residuals(const ResidualProblem&, const Run&);

struct RootProblem {
    StaticEquations equations;
    Input theta;            // (parameters)
    Input start;            // (n)
    Input held;             // (n): not zero for an unknown that stays at its start
    Input origin;           // (parameters), at which `start` is a root
    bool follows;           // whether there is an origin. The root is then followed from it. Only if that
                            // fails is there a search, which holds nothing.
    Size attempts;          // starts that a search may try in each block
    double slack;           // the residual, for its size, that is allowed where Newton's method ends
    double* root;           // (n); after a failure, the best point
    bool* open;             // (n), without an origin: the unknowns that the equations do not determine
    std::int32_t* attempt;  // the latest start that any block needed, from 0
    std::int32_t* status;   // NO_CONVERGENCE, with the block in the bits above 8
};
void find_root(const RootProblem&, const Run&);

struct RootAdjointProblem {
    StaticEquations equations;
    Input input;      // (parameters + n): theta and its root
    Input held;       // (n): the unknowns that stay where they are if the equations leave them open
    Input d_root;     // (n)
    double slack;     // as the root was found with
    double* d_theta;  // (parameters); NaN if any other unknown is open
};
void root_adjoint(const RootAdjointProblem&, const Run&);

}  // namespace pk
