#include "solution/rows.hpp"

namespace pk::rows {
namespace {

constexpr Size TILE_ROWS = 4, TILE_COLUMNS = 3 * W;  // twelve sums fill the registers
constexpr Size DEPTH = 192, HEIGHT = 128;            // a strip of b stays in the first cache, and a's block in the second
constexpr Size PANEL = 48;                           // beyond it, elimination and substitution go by products

template <Size R, Size C>
PK_INLINE void tile(Effect effect, Rows c, Factor a, Rows b, Size k) {
    V sum[R][C];
    for (Size i = 0; i < R; ++i)
        for (Size j = 0; j < C; ++j) sum[i][j] = V(0.0);
    for (Size l = 0; l < k; ++l) {
        V row[C];
        for (Size j = 0; j < C; ++j) row[j] = load(b[l] + j * W);
        for (Size i = 0; i < R; ++i)
            for (Size j = 0; j < C; ++j) sum[i][j] = fma(V(a(i, l)), row[j], sum[i][j]);
    }
    const V sign(effect == SUBTRACT ? -1.0 : 1.0);
    for (Size i = 0; i < R; ++i)
        for (Size j = 0; j < C; ++j)
            (effect == SET ? sum[i][j] : fma(sign, sum[i][j], load(c[i] + j * W))).store_unaligned(c[i] + j * W);
}

template <Size R>
void strip(Effect effect, Rows c, Factor a, Rows b, Size k, Size n) {
    Size j = 0;
    for (; j + 2 * W < n; j += 3 * W) tile<R, 3>(effect, c.from(0, j), a, b.from(0, j), k);
    if (j + W < n) return tile<R, 2>(effect, c.from(0, j), a, b.from(0, j), k);
    if (j < n) tile<R, 1>(effect, c.from(0, j), a, b.from(0, j), k);
}

PK_INLINE void tiled(Effect effect, Rows c, Factor a, Rows b, Size m, Size k, Size n) {
    Size i = 0;
    for (; i + 4 <= m; i += 4) strip<4>(effect, c.from(i, 0), a.from(i, 0), b, k, n);
    if (m - i == 3) strip<3>(effect, c.from(i, 0), a.from(i, 0), b, k, n);
    if (m - i == 2) strip<2>(effect, c.from(i, 0), a.from(i, 0), b, k, n);
    if (m - i == 1) strip<1>(effect, c.from(i, 0), a.from(i, 0), b, k, n);
}

// For m up to HEIGHT and k up to DEPTH. Sparse rows of a go term by term, and the rest on packed copies.
void add_block(Effect effect, Rows c, Factor a, Rows b, Size m, Size k, Size n, Matrix& left, Matrix& right) {
    std::array<Size, HEIGHT / TILE_ROWS> dense;
    Size count = 0;
    for (Size top = 0; top < m; top += TILE_ROWS) {
        const Size height = std::min(TILE_ROWS, m - top);
        Size terms = 0;
        for (Size i = 0; i < height; ++i)
            for (Size l = 0; l < k; ++l) terms += (left[count][l * TILE_ROWS + i] = a(top + i, l)) != 0;
        if (6 * terms > height * k) {
            dense[count++] = top;
            continue;
        }
        for (Size i = top; terms && i < top + height; ++i)
            for (Size l = 0; l < k; ++l)
                if (a(i, l) != 0) add_row(c[i], effect == SUBTRACT ? -a(i, l) : a(i, l), b[l], n);
    }
    for (Size j = 0; count && j < n; j += TILE_COLUMNS) {
        const Size columns = std::min(TILE_COLUMNS, n - j);
        Mask present(false);
        for (Size l = 0; l < k; ++l)
            for (Size q = 0; q < columns; q += W) {
                const V x = load(b[l] + j + q);
                x.store_unaligned(right[l] + q);
                present = present | (x != V(0.0));
            }
        for (Size s = 0; any(present) && s < count; ++s)
            tiled(effect, c.from(dense[s], j), {left[s], 1, TILE_ROWS}, right, std::min(TILE_ROWS, m - dense[s]), k, columns);
    }
}

template <Size C>
PK_INLINE void substitute_strip(Factor t, bool unit, Rows x, Size n) {
    for (Size i = 0; i < n; ++i) {
        V sum[C];
        for (Size j = 0; j < C; ++j) sum[j] = load(x[i] + j * W);
        for (Size k = 0; k < i; ++k)
            if (const double factor = t(i, k); factor != 0)
                for (Size j = 0; j < C; ++j) sum[j] = fnma(V(factor), load(x[k] + j * W), sum[j]);
        const V inverse(unit ? 1.0 : 1 / t(i, i));
        for (Size j = 0; j < C; ++j) (sum[j] * inverse).store_unaligned(x[i] + j * W);
    }
}

// x <- t^-1 x, for the lower triangle of t, with ones on the diagonal if it is `unit`.
void substitute(Factor t, bool unit, Rows x, Size n, Size columns, Pulse& pulse) {
    if (n > PANEL) {
        const Size half = padded(n / 2);
        substitute(t, unit, x, half, columns, pulse);
        multiply(SUBTRACT, x.from(half, 0), t.from(half, 0), x, n - half, half, columns, pulse);
        return substitute(t.from(half, half), unit, x.from(half, 0), n - half, columns, pulse);
    }
    Size j = 0;
    for (; j + 7 * W < columns; j += 8 * W) substitute_strip<8>(t, unit, x.from(0, j), n);
    switch ((columns - j + W - 1) / W) {
        case 7: substitute_strip<7>(t, unit, x.from(0, j), n); break;
        case 6: substitute_strip<6>(t, unit, x.from(0, j), n); break;
        case 5: substitute_strip<5>(t, unit, x.from(0, j), n); break;
        case 4: substitute_strip<4>(t, unit, x.from(0, j), n); break;
        case 3: substitute_strip<3>(t, unit, x.from(0, j), n); break;
        case 2: substitute_strip<2>(t, unit, x.from(0, j), n); break;
        case 1: substitute_strip<1>(t, unit, x.from(0, j), n); break;
        default: break;
    }
}

// The same for the upper triangle, which is the lower one when read from the far corner.
void substitute_back(Factor t, bool unit, Rows x, Size n, Size columns, Pulse& pulse) {
    if (n > 0) substitute({t.from(n - 1, n - 1).data, -t.row, -t.column}, unit, {x[n - 1], -x.width}, n, columns, pulse);
}

PK_INLINE void swap_rows(Rows x, Size a, Size b, Size columns) {
    for (Size j = 0; a != b && j < columns; j += W) {
        const V first = load(x[a] + j);
        load(x[b] + j).store_unaligned(x[a] + j), first.store_unaligned(x[b] + j);
    }
}

// Which lanes come before lane `count`.
PK_INLINE Mask before(Size count) {
    static constexpr double INDEX[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(INDEX) < V(double(count));
}

}  // namespace

Matrix& Matrix::blank(Size rows, Size columns) {
    width = padded(columns);
    // The spare row and vector keep a part's corner, and the padding after any column, inside the memory.
    if (const Size vectors = (rows + 1) * (width / W) + 1; Size(memory.size()) < vectors) {
        memory = Vec();
        memory = scratch(vectors);
    }
    data = reinterpret_cast<double*>(memory.data());
    return *this;
}

Matrix& Matrix::zeros(Size rows, Size columns) {
    std::fill_n(blank(rows, columns).data, rows * padded(columns), 0.0);
    return *this;
}

Matrix& Matrix::copy(Rows other, Size rows, Size columns) {
    blank(rows, columns);
    for (Size i = 0; i < rows; ++i)
        for (Size j = 0; j < columns; j += W)
            select(before(columns - j), load(other[i] + j), V(0.0)).store_unaligned((*this)[i] + j);
    return *this;
}

double size_of(Rows a, Size rows, Size columns) {
    V total(0.0);
    for (Size i = 0; i < rows; ++i) {
        V sum(0.0);
        for (Size j = 0; j < columns; j += W) sum += abs(load(a[i] + j));
        total += sum;
    }
    return xsimd::reduce_add(total);
}

void multiply(Effect effect, Rows c, Factor a, Rows b, Size m, Size k, Size n, Pulse& pulse) {
    if (k * n < 3000 && m < 1000) {
        pulse.spend(m * k * n);
        return tiled(effect, c, a, b, m, k, n);
    }
    for (Size i = 0; effect == SET && i < m; ++i) std::fill_n(c[i], padded(n), 0.0);
    if (effect == SET) effect = ADD;
    if (m < 2 * TILE_ROWS) {  // too few rows to repay the packing
        for (Size l = 0; l < k; ++l)
            for (Size i = 0; i < m; ++i)
                if (a(i, l) != 0) add_row(c[i], effect == SUBTRACT ? -a(i, l) : a(i, l), b[l], n);
        return pulse.spend(m * k * n);
    }
    Matrix left, right;
    left.blank(std::min(m, HEIGHT) / TILE_ROWS + 1, std::min(k, DEPTH) * TILE_ROWS);
    right.blank(std::min(k, DEPTH), TILE_COLUMNS);
    for (Size l = 0; l < k; l += DEPTH)
        for (Size i = 0; i < m; i += HEIGHT) {
            const Size height = std::min(HEIGHT, m - i), depth = std::min(DEPTH, k - l);
            add_block(effect, c.from(i, 0), a.from(i, l), b.from(l, 0), height, depth, n, left, right);
            pulse.spend(height * depth * n);
        }
}

// The columns from `first` to `last`, below the rows that are done.
void Lu::eliminate(Size first, Size last) {
    if (last - first > PANEL) {
        const Size half = padded((last - first) / 2), middle = first + half;
        eliminate(first, middle);
        substitute(m.from(first, first), true, m.from(first, middle), half, last - middle, pulse);
        const Rows below = m.from(middle, first), beside = m.from(first, middle);
        multiply(SUBTRACT, m.from(middle, middle), below, beside, n - middle, half, last - middle, pulse);
        return eliminate(middle, last);
    }
    for (Size k = first; k < last; ++k) {
        Size at = k;
        double largest = std::abs(m[k][k]);
        for (Size i = k + 1; i < n; ++i)
            at = std::abs(m[i][k]) > largest ? i : at, largest = std::max(largest, std::abs(m[i][k]));
        swap_rows(m, k, swapped[k] = at, n);
        // The vector that holds column k keeps what is before it, and takes the multiplier in its place.
        const Size start = k / W * W, rest = start + W;
        const double inverse = 1 / m[k][k];
        const Mask done = before(k - start), own = before(k - start + 1) & ~done;
        const V head = select(done, V(0.0), load(m[k] + start));
        for (Size i = k + 1; i < n; ++i) {
            if (m[i][k] == 0) continue;
            const double factor = m[i][k] * inverse;
            select(own, V(factor), fnma(V(factor), head, load(m[i] + start))).store_unaligned(m[i] + start);
            add_row(m[i] + rest, -factor, m[k] + rest, last - rest);
        }
    }
    pulse.spend(n * PANEL * (last - first));
}

void Lu::factor(Rows matrix, Size size) {
    m = matrix, n = size;
    swapped.resize(n);
    if (n == 1) swapped[0] = 0;
    if (n > 1) eliminate(0, n);
}

void Lu::solve(Rows x, Size columns) const {
    if (n == 1) return copy_row(x[0], x[0], columns, 1 / m[0][0]);
    for (Size k = 0; k < n; ++k) swap_rows(x, k, swapped[k], columns);
    substitute(m, true, x, n, columns, pulse);
    substitute_back(m, false, x, n, columns, pulse);
}

void Lu::solve_transposed(Rows x, Size columns) const {
    substitute(m.transposed(), false, x, n, columns, pulse);
    substitute_back(m.transposed(), true, x, n, columns, pulse);
    for (Size k = n - 1; k >= 0; --k) swap_rows(x, k, swapped[k], columns);
}

void Powers::reset(Rows matrix, Size size) {
    if (powers.empty()) powers.reserve(12), sizes.reserve(12), powers.emplace_back();
    n = size;
    sizes.assign(1, size_of(powers[0].copy(matrix, n, n), n, n));
}

Rows Powers::at(Size doublings, Pulse& pulse) {
    for (Size k = Size(sizes.size()); k <= doublings; ++k) {
        if (k == Size(powers.size())) powers.emplace_back();
        multiply(SET, powers[k].blank(n, n), powers[k - 1], powers[k - 1], n, n, n, pulse);
        sizes.push_back(size_of(powers[k], n, n));
    }
    return powers[doublings];
}

bool Stein::solve(Powers& L, Rows X, Powers& R, Pulse& pulse) {
    const Size m = L.n, n = R.n;
    half.blank(m, n), change.blank(m, n);
    for (Size k = 0; k < 50; ++k) {
        multiply(SET, half, X, R.at(k, pulse), m, n, n, pulse);
        multiply(SET, change, L.at(k, pulse), half, m, m, n, pulse);
        bool settled = true;
        for (Size i = 0; i < m; ++i) settled &= add_change(X[i], change[i], X[i], n);
        const double shrinkage = L.size_at(k) * R.size_at(k);
        if (!(shrinkage < INF)) return false;
        if (settled && shrinkage < 1e-4) return true;
    }
    return false;
}

}  // namespace pk::rows
