// The inner loops of the precise kernels. They are compiled once and in full here, and all the rest only lightly.
#include "precise/matrix.hpp"

namespace pk::precise {

template <int N>
inline Wide<N>::Wide(std::array<std::int64_t, N + 2> column, std::int64_t top, bool minus) : negative(minus) {
    for (int k = N + 1; k > 0; --k) {
        const std::int64_t kept = column[k] & 0xFFFFFFFF;
        column[k - 1] += (column[k] - kept) / (std::int64_t(1) << 32);
        column[k] = kept;
    }
    int first = 0;
    while (first < N + 2 && column[first] == 0) ++first;
    for (int k = 0; k < N && first + k < N + 2; ++k) digit[k] = std::uint32_t(column[first + k]);
    exponent = zero() ? 0 : std::clamp<std::int64_t>(top - first, -(std::int64_t(1) << 56), std::int64_t(1) << 56);
}

template <int N>
Wide<N>::Wide(double x) : negative(x < 0) {
    if (x == 0 || !std::isfinite(x)) return;
    exponent = (std::ilogb(x) + 32 * 64) / 32 - 64;
    double rest = std::ldexp(std::abs(x), -32 * int(exponent));
    for (int k = 0; k < 3; ++k) digit[k] = std::uint32_t(rest), rest = (rest - digit[k]) * BASE;
}

template <int N>
double Wide<N>::mantissa() const {
    const double size = digit[0] + (digit[1] + digit[2] / BASE) / BASE;
    return negative ? -size : size;
}

template <int N>
Wide<N>::operator double() const {
    return std::ldexp(mantissa(), 32 * int(std::clamp<std::int64_t>(exponent, -99, 99)));
}

template <int N>
double Wide<N>::log() const {
    return std::log(mantissa()) + double(exponent) * std::log(BASE);
}

template <int N>
Wide<N> Wide<N>::sum(const Wide& a, const Wide& b) {
    if (a.zero() || b.zero()) return a.zero() ? b : a;
    const bool ordered = a.exponent != b.exponent ? a.exponent > b.exponent : a.digit >= b.digit;
    const Wide &large = ordered ? a : b, &small = ordered ? b : a;
    const std::int64_t shift = large.exponent - small.exponent, sign = a.negative == b.negative ? 1 : -1;
    std::array<std::int64_t, N + 2> column{};
    std::copy(large.digit.begin(), large.digit.end(), column.begin() + 1);
    for (std::int64_t k = 0; k < N && k + shift <= N; ++k) column[k + shift + 1] += sign * small.digit[k];
    return {column, large.exponent + 1, large.negative};
}

template <int N>
Wide<N> Wide<N>::product(const Wide& a, const Wide& b) {
    std::array<std::int64_t, N + 2> column{};
    for (int i = 0; i < N; ++i) {
        if (a.digit[i] == 0) continue;
        for (int j = 0; j < std::min(N, N + 1 - i); ++j) {
            const std::uint64_t both = std::uint64_t(a.digit[i]) * b.digit[j];
            column[i + j] += std::int64_t(both >> 32), column[i + j + 1] += std::int64_t(both & 0xFFFFFFFF);
        }
    }
    return {column, a.exponent + b.exponent + 1, a.negative != b.negative};
}

template <int N>
Wide<N> Wide<N>::product_plus(const Wide& a, const Wide& b, const Wide& c) {
    return a.zero() || b.zero() ? c : a * b + c;
}

// Each of Newton's steps doubles the digits.
template <int N>
Wide<N> Wide<N>::inverse(const Wide& a) {
    Wide guess(1 / a.mantissa());
    guess.exponent -= a.exponent;
    for (int bits = 50; bits < 32 * N; bits *= 2) guess = multiply_add(guess, multiply_add(-a, guess, 1.0), guess);
    return guess;
}

template class Wide<8>;
template class Wide<32>;
template void add_multiple(Twofold*, Twofold, const Twofold*, Size);
template Twofold inner(const Twofold*, const Twofold*, Size);
template Matrix<Twofold> times(const Matrix<Twofold>&, const Matrix<Twofold>&, Pulse&, bool);

}  // namespace pk::precise
