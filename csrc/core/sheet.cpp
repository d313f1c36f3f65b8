#include "core/sheet.hpp"

namespace pk {
namespace {

// R rows of C vectors, in registers.
template <Size R, Size C, class E>
PK_INLINE void tile(Update how, E* c, Size c_stride, const E* a, Size down, Size across, const E* b, Size b_stride, Size depth) {
    constexpr Size STEP = PER_VECTOR<E>;
    V sum[R][C];
    const V sign(how == SUBTRACT ? -1.0 : 1.0);
    if (how == SET) {
        for (Size i = 0; i < R; ++i)
            for (Size j = 0; j < C; ++j) sum[i][j] = V(0.0);
    } else {
        for (Size i = 0; i < R; ++i)
            for (Size j = 0; j < C; ++j) sum[i][j] = sign * vector_at(c + i * c_stride + j * STEP);
    }
    do {
        V row[C];
        for (Size j = 0; j < C; ++j) row[j] = vector_at(b + j * STEP);
        for (Size i = 0; i < R; ++i) {
            const V x(a[i * down]);
            for (Size j = 0; j < C; ++j) sum[i][j] = fma(x, row[j], sum[i][j]);
        }
        a += across, b += b_stride;
    } while (--depth > 0);
    if (how == SUBTRACT)
        for (Size i = 0; i < R; ++i)
            for (Size j = 0; j < C; ++j) sum[i][j] = -sum[i][j];
    for (Size i = 0; i < R; ++i)
        for (Size j = 0; j < C; ++j) put_vector(sum[i][j], c + i * c_stride + j * STEP);
}

// The rows of c from `i` on, in the C vectors that start at c and b.
template <Size C, class E>
void panel(Update how, Size i, E* c, Size c_stride, const Factor<E>& left, const E* b, Size b_stride) {
    constexpr Size R = C == 3 ? 4 : 6;
    const Factor<E> a{left.data, left.rows, left.columns, left.down, left.across};
    const auto rows = [&](auto count) {
        tile<count, C>(how, c + i * c_stride, c_stride, a.data + i * a.down, a.down, a.across, b, b_stride, a.columns);
        i += count;
    };
    // Fewer than three rows would wait on their own sums, so the last tiles share the rows evenly.
    for (Size left_over; (left_over = a.rows - i) > 0;) {
        if (left_over >= R + 3 || left_over == R) rows(std::integral_constant<Size, R>());
        else if (left_over == 4 || left_over > 6) rows(std::integral_constant<Size, 4>());
        else if (left_over >= 3) rows(std::integral_constant<Size, 3>());
        else if (left_over == 2) rows(std::integral_constant<Size, 2>());
        else rows(std::integral_constant<Size, 1>());
    }
}

// Leaves out the tiles that lie over `above` columns to the right of the diagonal.
template <class E>
PK_INLINE void panels(Update how, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b, Size above) {
    constexpr Size STEP = PER_VECTOR<E>;
    for (Size j = 0, left = (c.columns + STEP - 1) / STEP; left > 0;) {
        const Size count = left == 4 ? 2 : std::min<Size>(left, 3), first = std::max<Size>(j - above, 0);
        (count == 3 ? panel<3, E> : count == 2 ? panel<2, E> : panel<1, E>)(how, first, c.data + j, c.stride, a, b.data + j, b.stride);
        j += count * STEP, left -= count;
    }
}

// Copies of a block of a and a strip of b stay in the second and first caches while they are used.
template <class E>
void blocked(Update how, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b, Size above, Pulse& pulse) {
    constexpr Size STEP = PER_VECTOR<E>, HEIGHT = 36 * STEP, DEPTH = 192, WIDTH = 3 * STEP;
    Desk<E> desk(pulse);
    const Sheet<E> block = desk.blank(HEIGHT, DEPTH + 2 * STEP), strip = desk.blank(DEPTH, WIDTH);
    for (Size l = 0; l < a.columns; l += DEPTH, how = how == SET ? ADD : how)
        for (Size i = 0; i < c.rows; i += HEIGHT) {
            const Size depth = std::min(DEPTH, a.columns - l), height = std::min(HEIGHT, c.rows - i);
            const Sheet<E> left = block.part(0, 0, height, depth);
            left.copy({a.data + i * a.down + l * a.across, height, depth, a.down, a.across});
            for (Size j = 0; j < c.columns && j - above < i + height; j += WIDTH) {
                const Size width = std::min(WIDTH, c.columns - j);
                const Sheet<E> right = strip.part(0, 0, depth, width);
                right.update([](V, V x) { return x; }, b.part(l, j, depth, width));
                panels(how, c.part(i, j, height, width), left.plain(), right, above + i - j);
            }
            pulse.spend(height * depth * c.columns);
        }
}

// A product over DEPTH terms into rows of C vectors, both so few that choosing tiles would cost more than it saves.
template <Size DEPTH, Size C, class E>
void tiny(Update how, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b) {
    constexpr Size STEP = PER_VECTOR<E>;
    const Size c_stride = c.stride, b_stride = b.stride, down = a.down, across = a.across;
    const E *left = a.data, *const right = b.data;
    E* out = c.data;
    for (Size i = c.rows; i > 0; --i, out += c_stride, left += down) {
        V sum[C];
        for (Size j = 0; j < C; ++j) sum[j] = how == SET ? V(0.0) : how == ADD ? vector_at(out + j * STEP) : -vector_at(out + j * STEP);
        for (Size l = 0; l < DEPTH; ++l)
            for (Size j = 0; j < C; ++j) sum[j] = fma(V(left[l * across]), vector_at(right + l * b_stride + j * STEP), sum[j]);
        for (Size j = 0; j < C; ++j) put_vector(how == SUBTRACT ? -sum[j] : sum[j], out + j * STEP);
    }
}

constexpr Size TINY = 4;  // rows or columns

template <class E, std::size_t... I>
constexpr auto tiny_products(std::index_sequence<I...>) {
    return std::array{tiny<Size(I) % TINY + 1, Size(I) / TINY + 1, E>...};
}

template <class E>
PK_INLINE void any_product(Update how, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b, Size above, Pulse& pulse) {
    static constexpr auto BY_SIZE = tiny_products<E>(std::make_index_sequence<TINY * TINY / PER_VECTOR<E>>());
    if (a.columns == 0 || c.columns == 0) {
        if (how == SET) c.clear();
    } else if (a.columns <= TINY && c.columns <= TINY) {
        BY_SIZE[std::size_t((c.columns - 1) / PER_VECTOR<E> * TINY + a.columns - 1)](how, c, a, b);
    } else if (a.columns * c.columns > 128 * 128 && c.rows > 32 && c.columns > 32) {
        blocked(how, c, a, b, above, pulse);
    } else {
        panels(how, c, a, b, above);
        pulse.spend(c.rows * c.columns * a.columns);
    }
}

// The recursion's C vectors from column j, for the rows from `first` to `last`.
template <Size C, class E>
void recur_columns(Sheet<E> map, Sheet<E> in, Sheet<E> out, Size j, Size first, Size last) {
    constexpr Size STEP = PER_VECTOR<E>;
    const Size carried = map.rows - in.columns;
    for (Size t = first; t < last; ++t) {
        V sum[C];
        for (Size q = 0; q < C; ++q) sum[q] = V(0.0);
        const auto add = [&](const E* x, Size count, const E* row) {
            do {
                const V element(*x++);
                for (Size q = 0; q < C; ++q) sum[q] = fma(element, vector_at(row + q * STEP), sum[q]);
                row += map.stride;
            } while (--count > 0);
        };
        add(in[t], in.columns, map[carried] + j);  // first, since it need not wait for the row before
        add(out[t - 1], carried, map.data + j);
        for (Size q = 0; q < C; ++q) put_vector(sum[q], out[t] + j + q * STEP);
    }
}

// The same in lanes, with N elements carried in registers, P inputs, and C columns.
template <Size N, Size P, Size C>
void recur_tiny(Sheet<V> map, Sheet<V> in, Sheet<V> out) {
    V x[N];
    for (Size l = 0; l < N; ++l) x[l] = out[-1][l];
    const V* const m = map.data;
    for (Size t = 0; t < out.rows; ++t) {
        V sum[C];
        for (Size q = 0; q < C; ++q) sum[q] = V(0.0);
        for (Size l = 0; l < P; ++l)
            for (Size q = 0; q < C; ++q) sum[q] = fma(in[t][l], m[(N + l) * (N + P) + q], sum[q]);
        for (Size l = 0; l < N; ++l)
            for (Size q = 0; q < C; ++q) sum[q] = fma(x[l], m[l * (N + P) + q], sum[q]);
        for (Size q = 0; q < C; ++q) out[t][q] = sum[q];
        for (Size l = 0; l < N; ++l) x[l] = sum[l];
    }
}

// Runs one of those if the map is a square of their sizes, or its first N columns.
template <Size N = TINY, Size P = 3>
bool recurred_tiny(const Sheet<V>& map, const Sheet<V>& in, const Sheet<V>& out) {
    if (in.columns == P && map.rows == N + P && map.stride == N + P) {
        if (map.columns == N) return recur_tiny<N, P, N>(map, in, out), true;
        if (map.columns == N + P) return recur_tiny<N, P, N + P>(map, in, out), true;
    }
    if constexpr (P > 1) return recurred_tiny<N, P - 1>(map, in, out);
    else if constexpr (N > 1) return recurred_tiny<N - 1, std::min<Size>(N - 1, 3)>(map, in, out);
    else return false;
}

template <class E, std::size_t... C>
constexpr auto recursions(std::index_sequence<C...>) {
    return std::array{recur_columns<Size(C) + 1, E>...};
}

}  // namespace

template <class E>
void multiply(Update how, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b, Pulse& pulse) {
    any_product(how, c, a, b, c.columns, pulse);
}

template <class E>
void multiply_symmetric(Update how, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b, Pulse& pulse) {
    any_product(how, c, a, b, 0, pulse);
    E* const data = c.data;
    for (Size i = 1, rows = c.rows, stride = c.stride; i < rows; ++i)
        for (Size j = 0; j < i; ++j) data[j * stride + i] = data[i * stride + j];
}

template <class E>
void recur(const Sheet<E>& map, const Sheet<E>& in, const Sheet<E>& out, Pulse& pulse) {
    constexpr Size MOST = 12, STEP = PER_VECTOR<E>;
    static constexpr auto BY_WIDTH = recursions<E>(std::make_index_sequence<MOST>());
    if constexpr (std::is_same_v<E, V>)
        if (recurred_tiny(map, in, out)) return pulse.spend(out.rows * map.rows * map.columns);
    const Size vectors = (map.columns + STEP - 1) / STEP, pieces = (vectors + MOST - 1) / MOST, each = (vectors + pieces - 1) / pieces;
    const Size together = pieces == 1 ? 1024 : 1;
    for (Size t = 0; t < out.rows; t += together) {
        const Size last = std::min(t + together, out.rows);
        for (Size v = 0; v < vectors; v += each) BY_WIDTH[std::size_t(std::min(each, vectors - v) - 1)](map, in, out, v * STEP, t, last);
        pulse.spend((last - t) * map.rows * map.columns);
    }
}

template <class E>
void Sheet<E>::clear() const {
    update([](V) { return V(0.0); });
}

template <class E>
void Sheet<E>::add(const Sheet& other, double weight) const {
    update([weight](V own, V x) { return fma(V(weight), x, own); }, other);
}

template <class E>
void Sheet<E>::add_diagonal(double x) const {
    for (Size i = 0; i < rows; ++i) (*this)[i][i] += E(x);
}

template <class E>
void Sheet<E>::copy(const Factor<E>& from, double weight) const {
    const Size height = rows, width = columns, step = stride, down = from.down, across = from.across;
    const E* const source = from.data;
    E* const out = data;
    for (Size i = 0; i < height; ++i)
        for (Size j = 0; j < width; ++j) out[i * step + j] = E(weight) * source[i * down + j * across];
}

template <class E>
void Sheet<E>::symmetrize() const {
    const Sheet self = *this;
    for (Size i = 0; i < self.rows; ++i)
        for (Size j = 0; j < i; ++j) self[i][j] = self[j][i] = E(0.5) * (self[i][j] + self[j][i]);
}

template <class E>
Sheet<E> Desk<E>::blank(Size rows, Size columns) {
    const Size width = Size(std::size_t(columns + PER_VECTOR<E> - 1) / PER_VECTOR<E>), size = rows * width + 1;
    if (place.block == blocks.size() || place.used + size > blocks[place.block].second) {
        if (double(size) * sizeof(V) > 4294967296.0) throw std::length_error("the problem needs over 4 GiB of working memory, which is the limit");
        if (place.used > 0) place = {place.block + 1, 0};
        if (place.block == blocks.size()) blocks.emplace_back(nullptr, 0);
        auto& [memory, capacity] = blocks[place.block];
        if (capacity < size) capacity = std::max<Size>(size, 2048), memory.reset(new V[std::size_t(capacity)]);
    }
    V* const at = blocks[place.block].first.get() + std::exchange(place.used, place.used + size);
    return {reinterpret_cast<E*>(at), rows, columns, width * PER_VECTOR<E>};
}

template <class E>
Sheet<E> Desk<E>::zeros(Size rows, Size columns) {
    const Sheet<E> c = blank(rows, columns);
    return c.clear(), c;
}

template <class E>
Sheet<E> Desk<E>::copy(const Sheet<E>& a) {
    const Sheet<E> c = blank(a.rows, a.columns);
    return c.update([](V, V x) { return x; }, a), c;
}

template <class E>
Sheet<E> Desk<E>::transpose(const Sheet<E>& a) {
    const Sheet<E> c = blank(a.columns, a.rows);
    return c.copy(a.t()), c;
}

template <class E>
Sheet<E> Desk<E>::times(const Factor<E>& a, const Sheet<E>& b) {
    const Sheet<E> c = blank(a.rows, b.columns);
    return multiply(SET, c, a, b, pulse), c;
}

template <class E>
Sheet<E> Desk<E>::symmetric(const Factor<E>& a, const Sheet<E>& b) {
    const Sheet<E> c = blank(a.rows, b.columns);
    return multiply_symmetric(SET, c, a, b, pulse), c;
}

template <class E>
E* Desk<E>::spread(const Factor<E>& a, const E* x) {
    E* const out = list(a.rows);
    for (Size i = 0; i < a.rows; ++i) {
        E sum(0.0);
        for (Size j = 0; j < a.columns; ++j) sum += abs(a(i, j)) * x[j];
        out[i] = sum;
    }
    return out;
}

template <class E>
E* Desk<E>::diagonal_roots(const Sheet<E>& a) {
    E* const out = list(a.rows);
    for (Size i = 0; i < a.rows; ++i) out[i] = xsimd::sqrt(abs(a[i][i]));
    return out;
}

template struct Sheet<double>;
template struct Sheet<V>;
template class Desk<double>;
template class Desk<V>;
template void multiply(Update, const Sheet<double>&, const Factor<double>&, const Sheet<double>&, Pulse&);
template void multiply(Update, const Sheet<V>&, const Factor<V>&, const Sheet<V>&, Pulse&);
template void multiply_symmetric(Update, const Sheet<double>&, const Factor<double>&, const Sheet<double>&, Pulse&);
template void multiply_symmetric(Update, const Sheet<V>&, const Factor<V>&, const Sheet<V>&, Pulse&);
template void recur(const Sheet<double>&, const Sheet<double>&, const Sheet<double>&, Pulse&);
template void recur(const Sheet<V>&, const Sheet<V>&, const Sheet<V>&, Pulse&);

}  // namespace pk
