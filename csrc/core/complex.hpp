// Complex lanes, with the fused operations that the kernels need.
#pragma once

#include "core/simd.hpp"

namespace pk {

struct Complex {
    V re, im;
    Complex(V real = V(0.0), V imaginary = V(0.0)) : re(real), im(imaginary) {}
    explicit Complex(double real) : re(real), im(0.0) {}
};

PK_INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
PK_INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
PK_INLINE Complex operator*(Complex a, Complex b) {
    return {fnma(a.im, b.im, a.re * b.re), fma(a.im, b.re, a.re * b.im)};
}
// a b + c
PK_INLINE Complex multiply_add(Complex a, Complex b, Complex c) {
    return {fnma(a.im, b.im, fma(a.re, b.re, c.re)), fma(a.im, b.re, fma(a.re, b.im, c.im))};
}
PK_INLINE V squared_modulus(Complex a) { return fma(a.re, a.re, a.im * a.im); }
PK_INLINE V modulus(Complex a) { return xsimd::sqrt(squared_modulus(a)); }
PK_INLINE Complex reciprocal(Complex a) {
    const V scale = V(1.0) / squared_modulus(a);
    return {a.re * scale, -a.im * scale};
}
PK_INLINE Complex choose(Mask mask, Complex a, Complex b) { return {select(mask, a.re, b.re), select(mask, a.im, b.im)}; }

inline Complex power(Complex a, Size n) {
    Complex result(1.0);
    for (; n > 0; n /= 2, a = a * a)
        if (n % 2) result = result * a;
    return result;
}

}  // namespace pk
