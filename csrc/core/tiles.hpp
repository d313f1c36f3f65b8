// Products of blocks of row-major matrices, in tiles that fill the registers. Past a few rows they are
// several times as fast as `product`, and they sum each element in the same order.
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

}  // namespace pk
