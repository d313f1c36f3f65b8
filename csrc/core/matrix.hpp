// Small row-major matrices whose elements are lanes.
#pragma once

#include <type_traits>

#include "core/parallel.hpp"

namespace pk {

// N values in registers or on the stack; N = 0 takes the size at run time.
template <Size N>
struct Small : std::array<V, N> {
    explicit Small(Size) { this->fill(V(0.0)); }
};
template <>
struct Small<0> : Vec {
    explicit Small(Size n) : Vec(scratch(n)) {}
};

// Calls f with the number of series as a compile-time constant where it is small, and else with 0.
template <class F>
void with_small_size(Size p, F&& f) {
    if (p == 1) return f(std::integral_constant<Size, 1>());
    if (p == 2) return f(std::integral_constant<Size, 2>());
    if (p == 3) return f(std::integral_constant<Size, 3>());
    f(std::integral_constant<Size, 0>());
}

// A matrix as it is read: element (i, j) is at data[i * row + j * column].
struct View {
    const V* data;
    Size row, column;
    PK_INLINE V operator()(Size i, Size j) const { return data[i * row + j * column]; }
};
PK_INLINE View plain(const V* a, Size columns) { return {a, columns, 1}; }
PK_INLINE View transposed(const V* a, Size columns) { return {a, 1, columns}; }

enum Update { SET, ADD, SUBTRACT };

// c (m, n) is set to, raised by or lowered by a (m, k) times b (k, n).
template <Update U>
PK_INLINE void product(V* c, View a, View b, Size m, Size k, Size n) {
    const auto columns = [&](auto count, Size i, Size j) {
        std::array<V, count> sum;
        for (Size q = 0; q < count; ++q) sum[q] = U == SET ? V(0.0) : c[i * n + j + q];
        for (Size l = 0; l < k; ++l)
            for (Size q = 0; q < count; ++q)
                sum[q] = U == SUBTRACT ? fnma(a(i, l), b(l, j + q), sum[q]) : fma(a(i, l), b(l, j + q), sum[q]);
        for (Size q = 0; q < count; ++q) c[i * n + j + q] = sum[q];
    };
    for (Size i = 0; i < m; ++i) {
        Size j = 0;
        for (; j + 3 <= n; j += 3) columns(std::integral_constant<Size, 3>(), i, j);
        if (n - j == 2) columns(std::integral_constant<Size, 2>(), i, j);
        if (n - j == 1) columns(std::integral_constant<Size, 1>(), i, j);
    }
}

// c (m, n) = a (m, k) b (k, n), a row at a time, for matrices that may be large.
PK_APART inline void long_product(V* c, const V* a, const V* b, Size m, Size k, Size n, Pulse& pulse) {
    for (Size i = 0; i < m; ++i) {
        product<SET>(c + i * n, plain(a + i * k, k), plain(b, n), 1, k, n);
        pulse.spend(k * n);
    }
}

// init + the sum of a[i] * b[i * step], in four chains so that the additions overlap.
PK_INLINE V dot(const V* a, const V* b, Size n, Size step = 1, V init = V(0.0)) {
    Size i = 0;
    if (n >= 8) {
        std::array<V, 4> sum{init, V(0.0), V(0.0), V(0.0)};
        for (; i + 4 <= n; i += 4)
            for (Size q = 0; q < 4; ++q) sum[q] = fma(a[i + q], b[(i + q) * step], sum[q]);
        init = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
    for (; i < n; ++i) init = fma(a[i], b[i * step], init);
    return init;
}

PK_INLINE void symmetrize(V* a, Size n) {
    for (Size i = 0; i < n; ++i)
        for (Size j = 0; j < i; ++j) a[i * n + j] = a[j * n + i] = V(0.5) * (a[i * n + j] + a[j * n + i]);
}

// S = L D L', with L unit lower triangular. Only the lower triangle of S is read.
template <Size P>
struct Ldl {
    Small<P * P> L;  // above the diagonal, the transpose of L D
    Small<P> d, inverse_d;

    explicit Ldl(Size p) : L(p * p), d(p), inverse_d(p) {}
    PK_INLINE Size size() const { return Size(d.size()); }

    PK_INLINE void factor(const V* S) {
        const Size p = size();
        for (Size j = 0; j < p; ++j)
            for (Size i = j; i < p; ++i) {
                V s = S[i * p + j];
                for (Size k = 0; k < j; ++k) s = fnma(L[i * p + k], L[k * p + j], s);
                if (i == j) {
                    d[j] = s;
                    inverse_d[j] = V(1.0) / s;
                } else {
                    L[j * p + i] = s;
                    L[i * p + j] = s * inverse_d[j];
                }
            }
    }
    // x <- L^-1 x, where x's elements lie `step` apart.
    PK_INLINE void forward(V* x, Size step = 1) const {
        const Size p = size();
        for (Size i = 1; i < p; ++i)
            for (Size k = 0; k < i; ++k) x[i * step] = fnma(L[i * p + k], x[k * step], x[i * step]);
    }
    // x <- (D L')^-1 x
    PK_INLINE void backward(V* x, Size step = 1) const {
        const Size p = size();
        for (Size i = p - 1; i >= 0; --i) {
            V s = x[i * step] * inverse_d[i];
            for (Size k = p - 1; k > i; --k) s = fnma(L[k * p + i], x[k * step], s);
            x[i * step] = s;
        }
    }
    // X (p, columns) <- S^-1 X
    PK_INLINE void solve(V* X, Size columns) const {
        // Row by row, so that the columns' chains overlap.
        const Size p = size();
        const auto subtract = [&](Size i, V factor, Size k) {
            for (Size c = 0; c < columns; ++c) X[i * columns + c] = fnma(factor, X[k * columns + c], X[i * columns + c]);
        };
        for (Size i = 1; i < p; ++i)
            for (Size k = 0; k < i; ++k) subtract(i, L[i * p + k], k);
        for (Size i = p - 1; i >= 0; --i) {
            for (Size c = 0; c < columns; ++c) X[i * columns + c] *= inverse_d[i];
            for (Size k = p - 1; k > i; --k) subtract(i, L[k * p + i], k);
        }
    }
};

// Whether S (n, n) is symmetric to the rounding of single precision, in which users may have made it.
PK_APART inline Mask symmetric(const V* S, Size n) {
    Mask ok(true);
    for (Size i = 0; i < n; ++i)
        for (Size j = 0; j < i; ++j) {
            const V gap = abs(S[i * n + j] - S[j * n + i]);
            if (any(gap > V(0.0))) ok = ok & ~(gap > V(1e-6) * xsimd::sqrt(abs(S[i * n + i])) * xsimd::sqrt(abs(S[j * n + j])));
        }
    return ok;
}

// Whether S (n, n) is a covariance matrix, to rounding. It may be singular.
PK_APART inline Mask is_covariance(const V* S, Size n, V* work, Pulse& pulse) {
    Mask ok = symmetric(S, n);
    std::copy(S, S + n * n, work);
    for (Size j = 0; j < n; ++j) work[j * n + j] *= V(1 + 1e-12);
    for (Size j = 0; j < n; ++j) {
        const V pivot = work[j * n + j];
        const Mask positive = pivot > V(0.0);
        const V inverse = select(positive, V(1.0) / pivot, V(0.0));
        ok = ok & (pivot >= V(0.0));
        for (Size i = j + 1; i < n; ++i) {
            ok = ok & (positive | (work[i * n + j] == V(0.0)));
            const V ratio = work[i * n + j] * inverse;
            for (Size k = j + 1; k <= i; ++k) work[i * n + k] = fnma(ratio, work[k * n + j], work[i * n + k]);
        }
        pulse.spend((n - j) * (n - j));
    }
    return ok;
}

// A matrix without the elements that are zero in every lane. Companion forms, lags and selections
// thus cost only what they hold, and no kernel needs to know of them.
class Sparse {
    std::vector<Size> start_, column_;
    Vec value_;

    // Row i times the first COUNT of X's m columns.
    template <Size COUNT, Update U>
    PK_INLINE void row_into(Size i, const V* X, Size m, V* out) const {
        std::array<V, COUNT> sum;
        for (Size q = 0; q < COUNT; ++q) sum[q] = U == SET ? V(0.0) : out[q];
        along(i, [&](Size j, V a) {
            for (Size q = 0; q < COUNT; ++q) sum[q] = fma(a, X[j * m + q], sum[q]);
        });
        for (Size q = 0; q < COUNT; ++q) out[q] = sum[q];
    }
    template <Update U>
    PK_APART void any_times(const V* X, Size m, V* out) const {
        rows_times<0, U>(0, rows(), X, m, out);
    }

   public:
    PK_APART void assign(View a, Size rows, Size columns) {
        start_.assign(1, 0), column_.clear(), value_.clear();
        for (Size i = 0; i < rows; ++i) {
            for (Size j = 0; j < columns; ++j)
                if (!all(a(i, j) == V(0.0))) column_.push_back(j), value_.push_back(a(i, j));
            start_.push_back(Size(column_.size()));
        }
    }
    PK_INLINE Size rows() const { return Size(start_.size()) - 1; }

    // Calls f(j, element) along row i.
    template <class F>
    PK_INLINE void along(Size i, F&& f) const {
        for (Size e = start_[i], end = start_[i + 1]; e < end; ++e) f(column_[e], value_[e]);
    }
    // init + row i times x
    PK_INLINE V row_times(Size i, const V* x, V init = V(0.0)) const {
        along(i, [&](Size j, V a) { init = fma(a, x[j], init); });
        return init;
    }
    // out (rows, m) is set to, or raised by, this matrix times X (columns, m). M is m, or 0.
    template <Size M = 0, Update U = SET>
    PK_INLINE void times(const V* X, Size m, V* out) const {
        if constexpr (M > 0) rows_times<M, U>(0, rows(), X, m, out);
        else any_times<U>(X, m, out);
    }
    template <Size M = 0, Update U = SET>
    PK_INLINE void rows_times(Size first, Size last, const V* X, Size m, V* out) const {
        for (Size i = first; i < last; ++i) {
            if constexpr (M > 0) {
                row_into<M, U>(i, X, m, out + i * m);
            } else {
                Size c = 0;
                for (; c + 8 <= m; c += 8) row_into<8, U>(i, X + c, m, out + i * m + c);
                if (m - c == 7) row_into<7, U>(i, X + c, m, out + i * m + c);
                if (m - c == 6) row_into<6, U>(i, X + c, m, out + i * m + c);
                if (m - c == 5) row_into<5, U>(i, X + c, m, out + i * m + c);
                if (m - c == 4) row_into<4, U>(i, X + c, m, out + i * m + c);
                if (m - c == 3) row_into<3, U>(i, X + c, m, out + i * m + c);
                if (m - c == 2) row_into<2, U>(i, X + c, m, out + i * m + c);
                if (m - c == 1) row_into<1, U>(i, X + c, m, out + i * m + c);
            }
        }
    }
    // S (n, n) <- A S A' + Q for this square matrix A. Q may be null; `AS` is left holding A S.
    PK_INLINE void congruence(V* S, const V* Q, V* AS, Pulse& pulse) const {
        constexpr Size BAND = 16;  // rows from one pulse to the next
        const Size n = rows();
        for (Size first = 0; first < n; first += BAND) {
            rows_times(first, std::min(first + BAND, n), S, n, AS);
            pulse.spend(BAND * n * n);
        }
        for (Size i = 0; i < n; ++i) {
            for (Size j = 0; j <= i; ++j) S[i * n + j] = S[j * n + i] = row_times(i, AS + j * n, Q ? Q[i * n + j] : V(0.0));
            if (i % BAND == BAND - 1) pulse.spend(BAND * n * n);
        }
    }
};

}  // namespace pk
