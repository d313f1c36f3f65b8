// The few operations of the smoother, on sheets of doubles or of any of the precise types.
#pragma once

#include "core/sheet.hpp"
#include "precise/matrix.hpp"

namespace pk::smoothing {

template <class R>
constexpr bool FAST = std::is_same_v<R, double>;

template <class R>
constexpr double unit() {
    if constexpr (FAST<R>) return EPS;
    else return R::UNIT;
}

using precise::magnitude, precise::square, precise::worse;
PK_INLINE double reciprocal(double x) { return 1 / x; }
PK_INLINE double multiply_add(double a, double b, double c) { return a * b + c; }

// Hands out sheets of zeros, and keeps their memory from one member to the next.
template <class R>
class Arena {
    static constexpr Size BLOCK = 1 << 13;
    std::vector<std::vector<R>> blocks;
    std::size_t block = 0;
    Size used = 0;
    double total = 0;

   public:
    void reset() { block = 0, used = 0, total = 0; }
    Sheet<R> zeros(Size rows, Size columns) {
        const Size stride = (columns + PER_VECTOR<R> - 1) / PER_VECTOR<R> * PER_VECTOR<R>;
        if ((total += double(rows) * double(stride) * sizeof(R)) > 4294967296.0)
            throw std::length_error("the problem needs over 4 GiB of working memory, which is the limit");
        const Size size = rows * stride;
        if (block == blocks.size() || used + size + W > Size(blocks[block].size())) {
            if (used > 0) ++block, used = 0;
            if (block == blocks.size()) blocks.emplace_back();
            if (Size(blocks[block].size()) < size + W) blocks[block].resize(std::size_t(std::max(size + W, BLOCK)));
        }
        R* const at = blocks[block].data() + std::exchange(used, used + size);
        std::fill_n(at, size, R());
        return {at, rows, columns, stride};
    }
    R* list(Size count) { return zeros(1, count).data; }
};

// y += a x, for rows of sheets.
template <class R>
PK_INLINE void add_row(R* y, const R a, const R* x, Size n) {
    if constexpr (FAST<R>)
        for (Size j = 0; j < n; j += W) put_vector(fma(V(a), vector_at(x + j), vector_at(y + j)), y + j);
    else precise::add_multiple(y, a, x, n);
}

template <class R>
PK_INLINE R dotted(const R* a, const R* b, Size n) {
    if constexpr (FAST<R>) {
        V lanes(0.0);
        Size j = 0;
        for (; j + W <= n; j += W) lanes = fma(vector_at(a + j), vector_at(b + j), lanes);
        double sum = xsimd::reduce_add(lanes);
        for (; j < n; ++j) sum += a[j] * b[j];
        return sum;
    } else {
        return precise::inner(a, b, n);
    }
}

template <class R>
void assign(const Sheet<R>& to, const Sheet<R>& from) {
    for (Size i = 0; i < to.rows; ++i) std::copy_n(from[i], to.columns, to[i]);
}

template <class R>
void transpose(const Sheet<R>& to, const Sheet<R>& from) {
    for (Size i = 0; i < to.rows; ++i)
        for (Size j = 0; j < to.columns; ++j) to[i][j] = from[j][i];
}

// c is set to, raised by or lowered by a b. If `sparse`, the zeros of `a` cost nothing.
template <class R>
void product(Update how, const Sheet<R>& c, const Factor<R>& a, const Sheet<R>& b, Pulse& pulse, bool sparse = false, bool symmetric = false) {
    if constexpr (FAST<R>)
        if (!sparse) return symmetric ? multiply_symmetric(how, c, a, b, pulse) : multiply(how, c, a, b, pulse);
    for (Size i = 0; i < c.rows; ++i) {
        const Size width = symmetric ? i + 1 : c.columns;
        if (how == SET) std::fill_n(c[i], width, R());
        for (Size k = 0; k < a.columns; ++k)
            if (const R x = a(i, k); double(x) != 0) add_row(c[i], how == SUBTRACT ? -x : x, b[k], width);
        pulse.spend(FAST<R> ? 4 * width : precise::effort<R>(a.columns * width));
    }
    if (symmetric)
        for (Size i = 1; i < c.rows; ++i)
            for (Size j = 0; j < i; ++j) c[j][i] = c[i][j];
}

}  // namespace pk::smoothing
