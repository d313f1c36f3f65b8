// Why a member failed. Kernels report; Python decides what to raise (pykernel/_kernels/status.py).
#pragma once

#include "core/simd.hpp"

namespace pk {

enum Code : std::int32_t {
    OK = 0,
    NOT_FINITE = 1,
    NONSTATIONARY = 2,
    BAD_COVARIANCE = 3,  // the shocks' covariance is not symmetric positive semidefinite
    SINGULAR = 4,        // a series has no prediction error left; its index is in the bits above 8
    NO_FACTOR = 5,
    NO_CONVERGENCE = 6,
    IMPRECISE = 7,         // a fast route failed its check of accuracy, so the member is for a safer one
    BEYOND_PRECISION = 8,  // so did the safest
};

// The first failure of each lane.
struct Status {
    V code{0.0};

    PK_INLINE Mask ok() const { return code == V(0.0); }
    PK_INLINE void require(Mask condition, Code otherwise, Size series = 0) {
        code = select(condition | ~ok(), code, V(double(otherwise + 256 * series)));
    }
    Mask usable() const { return ok() | (code == V(double(IMPRECISE))); }
    void write(Group group, std::int32_t* out) const { scatter(code, group, out); }
};

}  // namespace pk
