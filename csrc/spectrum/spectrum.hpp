// Spectra from transfer functions, and the test of stationarity that they need. None takes a variance.
#pragma once

#include "covariance/system.hpp"

namespace pk {

// G cov G* + diag(noise), where G = design left(z)^-1 right(z), at some points z.
struct TransferProblem {
    Size m, p, shocks, left_terms, right_terms, count;
    bool scalar;           // left(z) is a number, and not a matrix
    Input left;            // (left_terms, m, m), or (left_terms), from the power zero up
    Input right;           // (right_terms, m, shocks)
    Input cov;             // (shocks, shocks)
    Input design;          // (p, m), or null for the identity
    Input noise;           // (p), or null
    const double* points;  // (count) complex
    double* S;             // (p, p, members, count) complex
    Size members;
};
void transfer_spectrum(const TransferProblem&, const Run&);

// S = L D L* in place, at every frequency. Only the lower triangle is read, and L replaces what is below the diagonal.
struct FactorSpectrumProblem {
    Size p, members, count;
    double* S;            // (p, p, members, count) complex
    const double* floor;  // (p, members): a pivot that is no larger counts as zero
    double* D;            // (p, members, count)
};
void factor_spectrum(const FactorSpectrumProblem&, const Run&);

// The status is IMPRECISE where rounding leaves the answer open, or where no shock reaches the root that lasts.
struct StationarityProblem {
    StateSpace system;
    std::int32_t* status;
};
void stationarity(const StationarityProblem&, const Run&);

}  // namespace pk
