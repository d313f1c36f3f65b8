// GMM's conditions that a model's autocovariances are the data's. Each member names one of several data sets.
#pragma once

#include "core/parallel.hpp"

namespace pk::squares {

// The means of the conditions: the sample's r moments, the first `chosen` of them less the model's.
struct GapsProblem {
    Size r, chosen;
    const double* sample;  // (sets, r)
    const Size* sets;      // (members)
    const Size* places;    // (chosen): in a member's autocovariances
    Input acov;
    double* out;  // (r)
};
void gaps(const GapsProblem&, const Run&);

// The conditions in each of N rows: weight (y[first] y[second] - expected), where a missing product is as expected.
// The places move on by p from one row to the next.
struct ProductsProblem {
    Size T, N, p, chosen;
    const double* y;             // (sets, T, p)
    const double* weights;       // (sets, chosen)
    const Size* sets;            // (members)
    const Size *first, *second;  // (chosen)
    Input expected;              // (chosen)
    double* out;                 // (N, chosen)
};
void products(const ProductsProblem&, const Run&);

}  // namespace pk::squares
