// Lanes. A kernel works on a Group of batch members at once, one in each lane of a V.
//
// A member's result must not depend on its neighbours, to the last bit. So an iteration freezes a
// lane that has converged, and products are fused only where the code says fma.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>
#include <xsimd/xsimd.hpp>

#if defined(PK_SANITIZE)  // instrumenting every inlined copy takes the compiler minutes
#define PK_INLINE inline
#elif defined(_MSC_VER)
#define PK_INLINE __forceinline
#else
#define PK_INLINE inline __attribute__((always_inline))
#endif

// Keeps a function's code out of its callers, which saves the time to compile it in each. PK_RARE also tells
// a caller to keep its registers for the path that does not call.
#if defined(_MSC_VER)
#define PK_APART __declspec(noinline)
#define PK_RARE PK_APART
#elif defined(__clang__)
#define PK_APART __attribute__((noinline))
#define PK_RARE PK_APART __attribute__((cold))
#else
#define PK_APART __attribute__((noinline, noclone))
#define PK_RARE PK_APART __attribute__((cold))
#endif

namespace pk {

using Size = std::ptrdiff_t;
using V = xsimd::batch<double>;
using Mask = V::batch_bool_type;
using Vec = std::vector<V>;
using xsimd::abs, xsimd::all, xsimd::any, xsimd::fma, xsimd::fnma, xsimd::none, xsimd::select;

constexpr Size W = V::size;
constexpr double EPS = std::numeric_limits<double>::epsilon();
constexpr double INF = std::numeric_limits<double>::infinity();
constexpr double NOT_A_NUMBER = std::numeric_limits<double>::quiet_NaN();
constexpr double TWO_PI = 6.283185307179586476925;

// Zeroed scratch space for rows x columns values. No one piece may pass 4 GiB.
template <class T = V>
PK_APART std::vector<T> scratch(Size rows, Size columns = 1) {
    if (double(rows) * double(columns) * sizeof(T) > 4294967296.0)
        throw std::length_error("the problem needs over 4 GiB of working memory, which is the limit");
    return std::vector<T>(std::size_t(rows * columns), T(0.0));
}

// One array a member. A stride of zero shares one array among all members.
struct Input {
    const double* data = nullptr;
    Size stride = 0;
    const double* operator[](Size member) const { return data + member * stride; }
};

// Up to W consecutive members. Spare lanes repeat the last one.
struct Group {
    Size first, count;
    Size member(Size lane) const { return first + std::min(lane, count - 1); }
};

// Reads the same element of W arrays.
struct Lanes {
    std::array<const double*, W> base{};

    Lanes() = default;
    Lanes(Input input, Group group) {
        for (Size l = 0; l < W; ++l) base[l] = input[group.member(l)];
    }
    PK_INLINE V operator[](Size i) const { return at(i, std::make_index_sequence<W>()); }

   private:
    template <std::size_t... L>
    PK_INLINE V at(Size i, std::index_sequence<L...>) const {
        return V(base[L][i]...);
    }
};

PK_INLINE std::array<double, W> unpack(V x) {
    std::array<double, W> lanes;
    x.store_unaligned(lanes.data());
    return lanes;
}

PK_INLINE Mask finite(V x) { return abs(x) < V(INF); }

// Fills `out` with each member's array, and says which lanes are finite throughout.
inline Mask gather(Input input, Group group, Vec& out) {
    const Lanes lanes(input, group);
    Mask ok(true);
    for (Size i = 0; i < Size(out.size()); ++i) ok = ok & finite(out[i] = lanes[i]);
    return ok;
}

// Writes x to element i of each member's array in `out`, whose arrays are `stride` long.
template <class T>
PK_INLINE void scatter(V x, Group group, T* out, Size stride = 1, Size i = 0) {
    const auto lanes = unpack(x);
    for (Size l = 0; l < group.count; ++l) out[(group.first + l) * stride + i] = T(lanes[l]);
}

PK_APART inline void scatter(const Vec& x, Group group, double* out) {
    for (Size i = 0; i < Size(x.size()); ++i) scatter(x[i], group, out, Size(x.size()), i);
}

inline void clear(Vec& x) { std::fill(x.begin(), x.end(), V(0.0)); }

// The log of a long product of positive numbers, for one call to log. The binary exponent is
// moved out of the running product at each factor, which is exact.
class LogProduct {
    using Bits = xsimd::batch<std::uint64_t>;
    V mantissa_{1.0};
    Bits exponents_{0};
    Size factors_ = 0;

   public:
    PK_INLINE void multiply(V x) {
        const Bits bits = xsimd::bitwise_cast<std::uint64_t>(mantissa_ * x);
        exponents_ += bits >> 52;
        mantissa_ = xsimd::bitwise_cast<double>((bits & Bits(0x000FFFFFFFFFFFFF)) | Bits(0x3FF0000000000000));
        ++factors_;
    }
    V log() const {
        auto lanes = unpack(mantissa_);
        std::array<std::uint64_t, W> exponents;
        exponents_.store_unaligned(exponents.data());
        for (Size l = 0; l < W; ++l)
            lanes[l] = std::log(lanes[l]) + 0.693147180559945309417 * double(Size(exponents[l]) - 1023 * factors_);
        return V::load_unaligned(lanes.data());
    }
};

}  // namespace pk
