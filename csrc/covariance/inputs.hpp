// The checks that every kernel makes of a state-space system's arrays.
#pragma once

#include "covariance/system.hpp"

namespace pk {

// Fills A, B, cov, Z and noise for a group of members. `work` has room for the shocks' covariance.
inline Status load_checked(const StateSpace& system, Group group, Vec& A, Vec& B, Vec& cov, Vec& Z, Vec& noise, Vec& work, Pulse& pulse) {
    Status status;
    status.require(gather(system.A, group, A) & gather(system.B, group, B) & gather(system.cov, group, cov) &
                       gather(system.Z, group, Z) & gather(system.noise, group, noise),
                   NOT_FINITE);
    status.require(is_covariance(cov.data(), system.shocks, work.data(), pulse), BAD_COVARIANCE);
    for (const V variance : noise) status.require(variance >= V(0.0), BAD_COVARIANCE);
    return status;
}

}  // namespace pk
