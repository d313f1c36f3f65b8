// Between members' arrays and lanes, W elements of W members at a time. For short kernels, where that is much of the work.
#pragma once

#include "core/simd.hpp"

namespace pk {

PK_INLINE void transpose(std::array<V, W>& x) {
    for (Size span = 1; span < W; span *= 2) {
        const std::array<V, W> before = x;
        for (Size i = 0; i < W / 2; ++i)
            x[2 * i] = xsimd::zip_lo(before[i], before[i + W / 2]), x[2 * i + 1] = xsimd::zip_hi(before[i], before[i + W / 2]);
    }
}

// Writes element(0) ... element(size - 1) to each member's array in `out`.
template <class Element>
PK_INLINE void scatter_all(const Element& element, Size size, Group group, double* out) {
    Size i = 0;
    for (double* first = out + group.first * size; group.count == W && i + W <= size; i += W) {
        std::array<V, W> block;
        for (Size l = 0; l < W; ++l) block[l] = element(i + l);
        transpose(block);
        for (Size l = 0; l < W; ++l) block[l].store_unaligned(first + l * size + i);
    }
    for (; i < size; ++i) scatter(element(i), group, out, size, i);
}

// As `gather`.
inline Mask gather_all(Input input, Group group, Vec& out) {
    const Lanes lanes(input, group);
    const Size size = Size(out.size());
    V *const to = out.data(), zero(0.0);  // until it meets a number that is not finite
    Size i = 0;
    for (; i + W <= size; i += W) {
        std::array<V, W> block;
        for (Size l = 0; l < W; ++l) block[l] = V::load_unaligned(lanes.base[l] + i);
        transpose(block);
        V sum(0.0);
        for (Size l = 0; l < W; ++l) sum = fma(to[i + l] = block[l], V(0.0), sum);
        zero += sum;
    }
    for (; i < size; ++i) zero = fma(to[i] = lanes[i], V(0.0), zero);
    return zero == V(0.0);
}

}  // namespace pk
