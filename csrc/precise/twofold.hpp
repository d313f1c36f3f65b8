// A number held as the sum of two doubles, which gives it about 31 digits (Dekker, 1971).
#pragma once

#include <cmath>

namespace pk::precise {

struct Twofold {
    // Each operation errs by about this share of its operands, as long as they are above LEAST.
    static constexpr double UNIT = 0x1p-104, LEAST = 1e-270;
    double high, low;

    Twofold(double x = 0, double rest = 0) : high(x), low(rest) {}
    explicit operator double() const { return high; }
    bool zero() const { return high == 0; }
    double log() const { return std::log(high); }

    friend Twofold operator-(Twofold a) { return {-a.high, -a.low}; }
    friend Twofold operator+(Twofold a, Twofold b) {
        const double sum = a.high + b.high, taken = sum - a.high;
        return normal(sum, ((a.high - (sum - taken)) + (b.high - taken)) + (a.low + b.low));
    }
    friend Twofold operator*(Twofold a, Twofold b) {
        const Twofold product = loose_product(a, b);
        return normal(product.high, product.low);
    }
    friend Twofold multiply_add(Twofold a, Twofold b, Twofold c) { return loose_product(a, b) + c; }
    friend Twofold reciprocal(Twofold a) {
        const Twofold guess = 1 / a.high;
        return multiply_add(guess, multiply_add(-a, guess, 1.0), guess);
    }

   private:
    static Twofold normal(double large, double small) {
        const double sum = large + small;
        return {sum, small - (sum - large)};
    }
    static Twofold loose_product(Twofold a, Twofold b) {
        const double product = a.high * b.high;
        return {product, product_error(a.high, b.high, product) + (a.high * b.low + a.low * b.high)};
    }
    // a b - product, exactly.
    static double product_error(double a, double b, double product) {
#if defined(__FMA__) || defined(__aarch64__) || defined(_M_ARM64)
        return std::fma(a, b, -product);
#else
        const auto upper_half = [](double x) {
            const double spread = 134217729.0 * x;
            return spread - (spread - x);
        };
        const double a1 = upper_half(a), a2 = a - a1, b1 = upper_half(b), b2 = b - b1;
        return (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2;
#endif
    }
};

}  // namespace pk::precise
