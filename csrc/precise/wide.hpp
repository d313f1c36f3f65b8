// A floating-point number of N digits in base 2^32, whose exponent does not overflow. Results are truncated.
#pragma once

#include <array>
#include <cstdint>

namespace pk::precise {

// Its arithmetic is long, so arithmetic.cpp compiles it once, for each N that is used.
template <int N>
class Wide {
    static constexpr double BASE = 0x1p32;
    // The value is the sum of digit[k] BASE^(exponent - k). Only zero has a first digit of zero.
    std::array<std::uint32_t, N> digit{};
    std::int64_t exponent = 0;
    bool negative = false;

    // From N + 2 columns with the carries still in them, the first of which counts BASE^top.
    Wide(std::array<std::int64_t, N + 2> column, std::int64_t top, bool minus);
    double mantissa() const;
    static constexpr double unit(int digits) { return digits ? unit(digits - 1) / BASE : 4; }
    static Wide sum(const Wide& a, const Wide& b);
    static Wide product(const Wide& a, const Wide& b);
    static Wide product_plus(const Wide& a, const Wide& b, const Wide& c);
    static Wide inverse(const Wide& a);

   public:
    static constexpr double UNIT = unit(N - 1), LEAST = 0;

    Wide() = default;
    // What is not finite becomes zero, so callers check their inputs.
    Wide(double x);
    explicit operator double() const;
    bool zero() const { return digit[0] == 0; }
    double log() const;

    friend Wide operator-(Wide a) { return a.negative = !a.negative, a; }
    friend Wide operator+(const Wide& a, const Wide& b) { return sum(a, b); }
    friend Wide operator*(const Wide& a, const Wide& b) { return product(a, b); }
    friend Wide multiply_add(const Wide& a, const Wide& b, const Wide& c) { return product_plus(a, b, c); }
    friend Wide reciprocal(const Wide& a) { return inverse(a); }
};

}  // namespace pk::precise
