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
    using Cell = std::conditional_t<FAST<R>, V, R>;  // so that rows of doubles are aligned
    static constexpr Size BLOCK = 1 << 12;
    std::vector<std::pair<std::unique_ptr<Cell[]>, Size>> blocks;
    std::size_t block = 0;
    Size used = 0;
    double total = 0;

   public:
    void reset() { block = 0, used = 0, total = 0; }
    Sheet<R> zeros(Size rows, Size columns);
    R* list(Size count) { return zeros(1, count).data; }
};

template <class R>
PK_APART Sheet<R> Arena<R>::zeros(Size rows, Size columns) {
    const Size width = (columns + PER_VECTOR<R> - 1) / PER_VECTOR<R>;
    if ((total += double(rows) * double(width) * sizeof(Cell)) > 4294967296.0)
        throw std::length_error("the problem needs over 4 GiB of working memory, which is the limit");
    const Size size = rows * width;
    if (block == blocks.size() || used + size >= blocks[block].second) {
        if (used > 0) ++block, used = 0;
        if (block == blocks.size()) blocks.emplace_back(nullptr, 0);
        auto& [memory, capacity] = blocks[block];
        if (capacity <= size) capacity = std::max(size + 1, BLOCK), memory.reset(new Cell[std::size_t(capacity)]);
    }
    Cell* const at = blocks[block].first.get() + std::exchange(used, used + size);
    std::fill_n(at, size, Cell(0.0));
    return {reinterpret_cast<R*>(at), rows, columns, width * PER_VECTOR<R>};
}

// Operations on rows of sheets, each for any type and then for doubles.

// y += a x
template <class R>
PK_APART void add_row(R* y, const R& a, const R* x, Size n) {
    precise::add_multiple(y, a, x, n);
}
PK_INLINE void add_row(double* y, double a, const double* x, Size n) {
    for (Size j = 0; j < n; j += W) put_vector(fma(V(a), vector_at(x + j), vector_at(y + j)), y + j);
}

// y += sign a b, element by element.
template <class R>
PK_APART void add_products(R* y, int sign, const R* a, const R* b, Size n) {
    for (Size j = 0; j < n; ++j) y[j] = multiply_add(sign < 0 ? -a[j] : a[j], b[j], y[j]);
}
PK_INLINE void add_products(double* y, int sign, const double* a, const double* b, Size n) {
    for (Size j = 0; j < n; j += W) put_vector(fma(V(sign) * vector_at(a + j), vector_at(b + j), vector_at(y + j)), y + j);
}

// y += weight x^2, likewise.
template <class R>
PK_APART void add_squares(double* y, double weight, const R* x, Size n) {
    for (Size j = 0; j < n; ++j) y[j] += double(x[j]) * weight * double(x[j]);
}
PK_INLINE void add_squares(double* y, double weight, const double* x, Size n) {
    for (Size j = 0; j < n; j += W) put_vector(fma(V(weight) * vector_at(x + j), vector_at(x + j), vector_at(y + j)), y + j);
}

template <class R>
PK_APART R dotted(const R* a, const R* b, Size n) {
    return precise::inner(a, b, n);
}
PK_INLINE double dotted(const double* a, const double* b, Size n) {
    V lanes(0.0);
    Size j = 0;
    for (; j + W <= n; j += W) lanes = fma(vector_at(a + j), vector_at(b + j), lanes);
    double sum = xsimd::reduce_add(lanes);
    for (; j < n; ++j) sum += a[j] * b[j];
    return sum;
}

// Unlike the others, it leaves what follows the row alone.
template <class R>
PK_APART void copy_row(R* to, const R* from, Size n) {
    std::copy_n(from, n, to);
}
PK_INLINE void copy_row(double* to, const double* from, Size n) {
    if (n >= W) {
        for (Size j = 0; j < n - W; j += W) put_vector(vector_at(from + j), to + j);
        return put_vector(vector_at(from + n - W), to + n - W);
    }
    for (Size j = 0; j < W - 1; ++j)
        if (j < n) to[j] = from[j];
}

template <class R>
PK_APART void assign(const Sheet<R>& to, const Sheet<R>& from) {
    for (Size i = 0; i < to.rows; ++i) copy_row(to[i], from[i], to.columns);
}

template <class R>
PK_APART void transpose(const Sheet<R>& to, const Sheet<R>& from) {
    for (Size i = 0; i < to.rows; ++i)
        for (Size j = 0; j < to.columns; ++j) to[i][j] = from[j][i];
}

// out = x b for a row x, and c += u z for a column u.
void row_product(double* out, const double* x, const Sheet<double>& b);
void add_outer(const Sheet<double>& c, const double* u, const double* z);

// c is set to, raised by or lowered by a b. If `sparse`, the zeros of `a` cost nothing.
template <class R>
PK_APART void product(Update how, const Sheet<R>& c, const Factor<R>& a, const Sheet<R>& b, Pulse& pulse, bool sparse = false, bool symmetric = false) {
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

// c = a b, where `a` is often one row.
template <class R>
PK_INLINE void map_rows(const Sheet<R>& c, const Sheet<R>& a, const Sheet<R>& b, Pulse& pulse) {
    if constexpr (FAST<R>)
        if (a.rows == 1) return row_product(c.data, a.data, b), pulse.spend(b.rows * b.columns + 10);
    product(SET, c, a.plain(), b, pulse);
}

}  // namespace pk::smoothing
