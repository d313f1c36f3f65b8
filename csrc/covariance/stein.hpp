// Stein's equation S = N' S N + Q, by doubling, and the stationary variance with a bound on its error.
#pragma once

#include "core/sheet.hpp"

namespace pk {

// 2^46 periods: a root within about 1e-12 of the unit circle counts as on it.
constexpr int MAX_DOUBLINGS = 46;

// S <- the sum of N'^j S N^j over j >= 0, in the lanes that are wanted. Says where the sum converged.
// With `peak`, S is a variance, and each element of the peak becomes the largest that N^t sqrt(t) has had, for t = 1, 2, 4...
template <class E>
Flag<E> sum_congruences(Desk<E>&, Sheet<E> N, Sheet<E> S, Flag<E> wanted, Sheet<E> peak = {});

// P = A P A' + B cov B'.
template <class E>
class Stationary {
    Desk<E>& desk;
    const Sheet<E> A, B, cov, At, Bt, peak;

    void bound(Sheet<E> Q, Sheet<E> S, double least, Flag<E> wanted);

   public:
    const Sheet<E> P;
    E* const size;   // of each state, before its terms cancel
    E* const error;  // P(i, j) is off by less than about error(i) error(j)
    Flag<E> converged;

    Stationary(Desk<E>&, Sheet<E> A, Sheet<E> B, Sheet<E> cov, Flag<E> wanted);
    // Solves for P's error, from a residual that is free of rounding.
    void refine(Flag<E> wanted);
};

}  // namespace pk
