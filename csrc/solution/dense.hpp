// Products and linear systems on blocks of larger row-major matrices, with pivots chosen lane by lane.
#pragma once

#include "core/matrix.hpp"
#include "core/parallel.hpp"

namespace pk {

struct Block {
    V* data;
    Size width;  // of the matrix that it lies in
    PK_INLINE V* operator[](Size row) const { return data + row * width; }
    Block from(Size row, Size column) const { return {data + row * width + column, width}; }
};

template <Size R, Size C>
PK_INLINE void add_tile(Block c, Block a, Block b, Size k) {
    V sum[R][C];
    for (Size i = 0; i < R; ++i)
        for (Size j = 0; j < C; ++j) sum[i][j] = c[i][j];
    for (Size l = 0; l < k; ++l)
        for (Size i = 0; i < R; ++i)
            for (Size j = 0; j < C; ++j) sum[i][j] = fma(a[i][l], b[l][j], sum[i][j]);
    for (Size i = 0; i < R; ++i)
        for (Size j = 0; j < C; ++j) c[i][j] = sum[i][j];
}

template <Size R>
PK_INLINE void add_rows(Block c, Block a, Block b, Size k, Size n) {
    Size j = 0;
    for (; j + 3 <= n; j += 3) add_tile<R, 3>(c.from(0, j), a, b.from(0, j), k);
    if (n - j == 2) add_tile<R, 2>(c.from(0, j), a, b.from(0, j), k);
    if (n - j == 1) add_tile<R, 1>(c.from(0, j), a, b.from(0, j), k);
}

// c (m, n) += a (m, k) b (k, n)
inline void add_product(Block c, Block a, Block b, Size m, Size k, Size n, Pulse& pulse) {
    Size i = 0;
    for (; i + 4 <= m; i += 4) {
        add_rows<4>(c.from(i, 0), a.from(i, 0), b, k, n);
        pulse.spend(4 * k * n);
    }
    if (m - i >= 2) add_rows<2>(c.from(i, 0), a.from(i, 0), b, k, n), i += 2;
    if (m > i) add_rows<1>(c.from(i, 0), a.from(i, 0), b, k, n);
}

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
