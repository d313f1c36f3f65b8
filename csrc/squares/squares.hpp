// The arithmetic of a sum of squares and of Levenberg and Marquardt's rounds, for k coordinates and r residuals.
// The lanes lie along the residuals or the trials, so a lone problem costs no more than a member of a batch.
#pragma once

#include "core/parallel.hpp"

namespace pk::squares {

// out = root[row] times each point's values.
struct WeighProblem {
    Size points, r;
    const double* roots;   // (cases, r, r)
    const Size* rows;      // (members)
    const double* values;  // (members, points, r)
    double* out;           // (members, points, r)
};
void weigh(const WeighProblem&, const Run&);

enum Flag : std::int32_t {
    BLIND = 1,   // a slope has no value, or there is no slope at all
    CURVED = 2,  // the sum curves clearly in every direction
};

// Forward differences, and the step at each damping.
struct StepProblem {
    Size k, r, trials;
    double nudge;
    Input nudged;     // (k, r): the residuals with each coordinate nudged
    Input residuals;  // (r)
    Input gaps;       // (k): from the coordinate at which the map turns back, or NaN
    Input dampings;   // (trials)
    double* slopes;   // (k, r)
    double* factors;  // (trials, k, k): of the damped Hessians
    double* moves;    // (trials, k)
    double* promised;
    std::int32_t* flags;
};
void step(const StepProblem&, const Run&);

// Each move, corrected for the bend that the residuals at its end reveal.
struct BendProblem {
    Size k, r, trials;
    Input slopes, factors, moves, residuals;
    Input found;   // (trials, r)
    double* bent;  // (trials, k)
};
void bend(const BendProblem&, const Run&);

// For each member that is going, the lowest one of its row that has been within both reaches of where it is, or else itself.
struct MeetProblem {
    Size members, k, r, rounds, now;
    double reach, residual_reach;
    const Size* rows;  // equal ones lie together
    const bool* going;
    const double* z;          // (members, rounds, k): up to the round `now`, and NaN once a member has stopped
    const double* residuals;  // (members, rounds, r)
    const double* costs;      // (members)
    Size* leader;
};
void meet(const MeetProblem&, const Run&);

}  // namespace pk::squares
