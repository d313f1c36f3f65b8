#pragma once

#include "likelihood/density.hpp"

namespace pk {

// The share of its tolerance that a likelihood may use. Data that fit meet the average error of the prediction
// variances. Data that do not can put all their squares where that error is largest, and get as little as `least`.
inline V allowance(const Density& density, V count, double least) {
    const V excess = xsimd::max(density.sum_of_squares() - V(1.5) * count, V(30.0));
    return xsimd::max(V(30.0) / excess, V(least));
}

}  // namespace pk
