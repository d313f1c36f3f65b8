// Dense matrices for code that is written once for two layouts. With elements of V, a group's members lie in the
// lanes. With elements of double there is one member, and the lanes run along its rows. Each element
// meets the same operations either way, so the two layouts agree to the last bit.
#pragma once

#include <memory>

#include "core/matrix.hpp"

namespace pk {

template <class E>
constexpr Size PER_VECTOR = std::is_same_v<E, double> ? W : 1;
template <class E>
using Flag = decltype(E() < E());

PK_INLINE bool some(bool flag) { return flag; }
PK_INLINE bool some(Mask flags) { return any(flags); }
PK_INLINE double pick(bool flag, double a, double b) { return flag ? a : b; }
PK_INLINE V pick(Mask flags, V a, V b) { return select(flags, a, b); }
PK_INLINE V pick(bool flag, V a, V b) { return flag ? a : b; }
PK_INLINE V vector_at(const double* at) { return V::load_unaligned(at); }
PK_INLINE V vector_at(const V* at) { return *at; }
PK_INLINE void put_vector(V x, double* at) { x.store_unaligned(at); }
PK_INLINE void put_vector(V x, V* at) { *at = x; }
template <class E>
PK_INLINE E narrowed(V x) {
    if constexpr (std::is_same_v<E, double>) return unpack(x)[0];
    else return x;
}
// Keeps a NaN in `b`.
template <class E>
PK_INLINE E larger(E a, E b) {
    return pick(a > b, a, b);
}

// A matrix as the left factor of a product, which may be a transpose.
template <class E>
struct Factor {
    const E* data;
    Size rows, columns, down, across;
    PK_INLINE E operator()(Size i, Size j) const { return data[i * down + j * across]; }
};

// Rows are read and written in whole vectors, so what lies just past a row's end is padding of any value.
// A `part` that stops short of the last column is therefore only to be read, or set by `copy`.
template <class E>
struct Sheet {
    E* data = nullptr;
    Size rows = 0, columns = 0, stride = 0;

    PK_INLINE E* operator[](Size i) const { return data + i * stride; }
    Sheet part(Size i, Size j, Size height, Size width) const { return {data + i * stride + j, height, width, stride}; }
    Sheet band(Size i, Size height = 1) const { return part(i, 0, height, columns); }
    Factor<E> plain() const { return {data, rows, columns, stride, 1}; }
    Factor<E> t() const { return {data, columns, rows, 1, stride}; }

    // Sets each vector to f(itself, the others' vectors in its place).
    template <class F, class... Others>
    PK_INLINE void update(F f, Others... others) const {
        const Sheet self = *this;
        for (Size i = 0; i < self.rows; ++i)
            for (Size j = 0; j < self.columns; j += PER_VECTOR<E>) put_vector(f(vector_at(self[i] + j), vector_at(others[i] + j)...), self[i] + j);
    }
    void clear() const;
    void add(const Sheet& other, double weight = 1) const;
    void add_diagonal(double x) const;
    void copy(const Factor<E>& from, double weight = 1) const;
    void symmetrize() const;
};

// c is set to, raised by or lowered by a b. Each element is summed in the order of `product`, in either layout.
template <class E>
void multiply(Update, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b, Pulse&);
// The same for a result that is symmetric, from its lower triangle.
template <class E>
void multiply_symmetric(Update, const Sheet<E>& c, const Factor<E>& a, const Sheet<E>& b, Pulse&);
// A linear recursion over the rows: out[t] = (out[t - 1]'s first elements, in[t]) times `map`. Strides may be negative.
template <class E>
void recur(const Sheet<E>& map, const Sheet<E>& in, const Sheet<E>& out, Pulse&);

// Hands out sheets from blocks of memory that it keeps, and does arithmetic into new ones.
template <class E>
class Desk {
    struct Place {
        std::size_t block = 0;
        Size used = 0;
    } place;
    std::vector<std::pair<std::unique_ptr<V[]>, Size>> blocks;

   public:
    Pulse& pulse;
    explicit Desk(Pulse& beat) : pulse(beat) {}

    // The sheets that are made during its life are taken back at its end.
    class Scope {
        Desk& desk;
        const Place start;

       public:
        explicit Scope(Desk& d) : desk(d), start(d.place) {}
        Scope(const Scope&) = delete;
        ~Scope() { desk.place = start; }
    };

    Sheet<E> blank(Size rows, Size columns);
    E* list(Size count) { return blank(1, count).data; }
    Sheet<E> zeros(Size rows, Size columns);
    Sheet<E> copy(const Sheet<E>&);
    Sheet<E> transpose(const Sheet<E>&);
    Sheet<E> times(const Factor<E>&, const Sheet<E>&);
    Sheet<E> times(const Sheet<E>& a, const Sheet<E>& b) { return times(a.plain(), b); }
    Sheet<E> symmetric(const Factor<E>&, const Sheet<E>&);  // a product that is known to be so
    // |a| x, which bounds a's product with anything of the sizes x.
    E* spread(const Factor<E>& a, const E* x);
    E* diagonal_roots(const Sheet<E>&);
};

}  // namespace pk
