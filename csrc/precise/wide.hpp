// A floating-point number of N digits in base 2^32, whose exponent does not overflow. Results are truncated.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

namespace pk::precise {

template <int N>
class Wide {
    using Long = std::uint64_t;
    static constexpr double BASE = 0x1p32;
    // The value is the sum of digit[k] BASE^(exponent - k). Only zero has a first digit of zero.
    std::array<std::uint32_t, N> digit{};
    std::int64_t exponent = 0;
    bool negative = false;

    // From N + 2 columns with the carries still in them, the first of which counts BASE^top.
    Wide(std::array<std::int64_t, N + 2> column, std::int64_t top, bool minus) : negative(minus) {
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
    double mantissa() const {
        const double size = digit[0] + (digit[1] + digit[2] / BASE) / BASE;
        return negative ? -size : size;
    }
    static constexpr double unit(int digits) { return digits ? unit(digits - 1) / BASE : 4; }

   public:
    static constexpr double UNIT = unit(N - 1), LEAST = 0;

    // What is not finite becomes zero, so callers check their inputs.
    Wide(double x = 0) : negative(x < 0) {
        if (x == 0 || !std::isfinite(x)) return;
        exponent = (std::ilogb(x) + 32 * 64) / 32 - 64;
        double rest = std::ldexp(std::abs(x), -32 * int(exponent));
        for (int k = 0; k < 3; ++k) digit[k] = std::uint32_t(rest), rest = (rest - digit[k]) * BASE;
    }
    explicit operator double() const { return std::ldexp(mantissa(), 32 * int(std::clamp<std::int64_t>(exponent, -99, 99))); }
    bool zero() const { return digit[0] == 0; }
    double log() const { return std::log(mantissa()) + double(exponent) * std::log(BASE); }

    friend Wide operator-(Wide a) { return a.negative = !a.negative, a; }
    friend Wide operator+(const Wide& a, const Wide& b) {
        if (a.zero() || b.zero()) return a.zero() ? b : a;
        const bool ordered = a.exponent != b.exponent ? a.exponent > b.exponent : a.digit >= b.digit;
        const Wide &large = ordered ? a : b, &small = ordered ? b : a;
        const std::int64_t shift = large.exponent - small.exponent, sign = a.negative == b.negative ? 1 : -1;
        std::array<std::int64_t, N + 2> column{};
        std::copy(large.digit.begin(), large.digit.end(), column.begin() + 1);
        for (std::int64_t k = 0; k < N && k + shift <= N; ++k) column[k + shift + 1] += sign * small.digit[k];
        return {column, large.exponent + 1, large.negative};
    }
    friend Wide operator*(const Wide& a, const Wide& b) {
        std::array<std::int64_t, N + 2> column{};
        for (int i = 0; i < N; ++i) {
            if (a.digit[i] == 0) continue;
            for (int j = 0; j < std::min(N, N + 1 - i); ++j) {
                const Long product = Long(a.digit[i]) * b.digit[j];
                column[i + j] += std::int64_t(product >> 32), column[i + j + 1] += std::int64_t(product & 0xFFFFFFFF);
            }
        }
        return {column, a.exponent + b.exponent + 1, a.negative != b.negative};
    }
    friend Wide multiply_add(const Wide& a, const Wide& b, const Wide& c) { return a.zero() || b.zero() ? c : a * b + c; }
    // Each of Newton's steps doubles the digits.
    friend Wide reciprocal(const Wide& a) {
        Wide guess(1 / a.mantissa());
        guess.exponent -= a.exponent;
        for (int bits = 50; bits < 32 * N; bits *= 2) guess = multiply_add(guess, multiply_add(-a, guess, 1.0), guess);
        return guess;
    }
};

}  // namespace pk::precise
