// Linear systems on blocks of larger row-major matrices, with pivots chosen lane by lane.
#pragma once

#include "core/tiles.hpp"

namespace pk {

// Gaussian elimination on [M R], of n rows and `columns` columns. From row `first` on, it leaves M^-1 R
// in R's place, and the pivots on M's diagonal. Zeros cost nothing, so sparse equations go quickly.
inline void eliminate(Block m, Size n, Size columns, Size first, Pulse& pulse) {
    const auto subtract = [&](Size i, V factor, Size k, Size from) {
        V* row = m[i];
        const V* pivot_row = m[k];
        for (Size j = from; j < columns; ++j) row[j] = fnma(factor, pivot_row[j], row[j]);
    };
    for (Size k = 0; k < n; ++k) {
        V largest = abs(m[k][k]), at(0.0);
        for (Size i = k + 1; i < n; ++i) {
            const Mask larger = abs(m[i][k]) > largest;
            largest = select(larger, abs(m[i][k]), largest), at = select(larger, V(double(i)), at);
        }
        for (Size lane = 0; any(at != V(0.0)); ++lane) {
            const Size i = Size(unpack(at)[lane]);
            if (i == 0) continue;
            const Mask chosen = at == V(double(i));
            for (Size j = k; j < columns; ++j) {
                const V upper = m[k][j], lower = m[i][j];
                m[k][j] = select(chosen, lower, upper), m[i][j] = select(chosen, upper, lower);
            }
            at = select(chosen, V(0.0), at);
        }
        const V inverse = V(1.0) / m[k][k];
        for (Size j = k + 1; j < columns; ++j) m[k][j] *= inverse;
        for (Size i = k + 1; i < n; ++i)
            if (!all(m[i][k] == V(0.0))) subtract(i, m[i][k], k, k + 1);
        pulse.spend((n - k) * columns);
    }
    for (Size i = n - 2; i >= first; --i) {
        for (Size k = i + 1; k < n; ++k)
            if (!all(m[i][k] == V(0.0))) subtract(i, m[i][k], k, n);
        pulse.spend((n - i) * columns);
    }
}

}  // namespace pk
