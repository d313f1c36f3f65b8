// Explosive roots of a filter x(t) = M x(t - 1) + ..., whose errors are C x and a white noise.
#pragma once

#include "core/sheet.hpp"

namespace pk {

// L', for the variance L L' of x that the filter keeps steady along M's largest root, or pair of roots. The filter with
// that variance has their reciprocals in their place. An empty sheet if no root makes itself felt within so many periods.
Sheet<double> reflecting_variance(Desk<double>&, const Sheet<double>& M, const Sheet<double>& C, Size periods);

}  // namespace pk
