// The symmetric polynomial equation a(z) x(1/z) + a(1/z) x(z) = b(z), in O(m^2) time without roots.
// It is both Newton's step for a spectral factor and the autocovariance of an autoregression.
#pragma once

#include "core/parallel.hpp"

namespace pk {

// u[j] <- u[j] - k u[n - j], for all j in 0..n at once.
PK_INLINE void reflect(V* u, Size n, V k) {
    for (Size i = 0, j = n; i <= j; ++i, --j) {
        const V low = u[i], high = u[j];
        u[i] = fnma(k, high, low);
        u[j] = fnma(k, low, high);
    }
}

// On entry `a` and `b` hold the coefficients of z^0..z^m. On return `b` holds x, and `a` is spent.
// Each Schur-Cohn step lowers a's degree by one. The mask says where a has no zero in the closed
// unit disc; elsewhere x means nothing.
inline Mask solve_symmetric(V* a, V* b, Size m, Pulse& pulse) {
    Mask stable(true);
    V inverse_lead = V(1.0) / a[0];
    for (Size n = m; n > 0; --n) {
        const V lead = a[0], k = a[n] * inverse_lead;
        stable = stable & (abs(k) < V(1.0));
        reflect(a, n, k);
        a[0] = lead * ((V(1.0) - k) * (V(1.0) + k));  // near a unit root, 1 - k^2 would cancel
        inverse_lead = V(1.0) / a[0];
        const V top = b[n] *= inverse_lead;
        for (Size j = 1; j < n; ++j) b[j] = fnma(top, a[n - j], b[j]);
        a[n] = k;
        pulse.spend(3 * n);
    }
    b[0] *= V(0.5) * inverse_lead;
    for (Size n = 1; n <= m; ++n) reflect(b, n, a[n]), pulse.spend(n);
    return stable;
}

}  // namespace pk
