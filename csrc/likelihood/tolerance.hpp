#pragma once

#include "likelihood/density.hpp"

namespace pk {

// The share of its tolerance that a likelihood may use. Data that fit meet the average error of the prediction
// variances. Data that do not can put all their squares where that error is largest, and get as little as `least`.
inline V allowance(const Density& density, V count, double least) {
    const V excess = xsimd::max(density.sum_of_squares() - V(1.5) * count, V(30.0));
    return xsimd::max(V(30.0) / excess, V(least));
}

// The same for a filter. Data that are tens of standard errors off also magnify the rounding of its gains.
inline V filter_allowance(const Density& density, V count) {
    const V wild = xsimd::max(density.sum_of_squares(), V(300.0) * count + V(1.0));
    return allowance(density, count, 0.03) * xsimd::max((V(300.0) * count + V(1.0)) / wild, V(0.1));
}

}  // namespace pk
