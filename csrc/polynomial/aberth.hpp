// All roots of a real polynomial at once, by the Aberth-Ehrlich iteration.
#pragma once

#include "core/complex.hpp"
#include "core/parallel.hpp"

namespace pk {

class Aberth {
    static constexpr int MAX_SWEEPS = 300;
    const Size m;
    Pulse& pulse;
    std::vector<Mask> settled;
    std::vector<double> height, radius;
    std::vector<Size> hull;
    std::vector<Complex> direction;

    // Bini's radii: the slopes of the upper convex hull of (j, log |c[j]|). Trailing zeros in c
    // give radii of zero, and those are roots already.
    void start(const V* c) {
        for (Size l = 0; l < W; ++l) {
            hull.clear();
            for (Size j = 0; j <= m; ++j) {
                height[j] = std::log(std::abs(unpack(c[j])[l]));
                if (!std::isfinite(height[j])) continue;
                while (hull.size() > 1 && slope(hull.end()[-2], hull.back()) <= slope(hull.back(), j)) hull.pop_back();
                hull.push_back(j);
            }
            for (Size j = 0; j < m; ++j) radius[j * W + l] = 0;
            for (std::size_t e = 1; e < hull.size(); ++e) {
                const double r = std::exp(slope(hull[e - 1], hull[e]));
                for (Size j = hull[e - 1]; j < hull[e]; ++j) radius[j * W + l] = r;
            }
        }
        for (Size j = 0; j < m; ++j) {
            const V r = V::load_unaligned(&radius[j * W]);
            roots[j] = {r * direction[j].re, r * direction[j].im};
            settled[j] = r == V(0.0);
        }
    }
    double slope(Size i, Size j) const { return (height[j] - height[i]) / double(j - i); }

    // Moves root j, and settles it once the polynomial's value there is within rounding of zero.
    void improve(const V* c, Size j) {
        // Outside the unit circle, Horner's rule runs on the reversed polynomial at 1/z.
        const Complex z = roots[j];
        const Mask outside = squared_modulus(z) > V(1.0);
        const Complex x = choose(outside, reciprocal(z), z);
        const V size = modulus(x);
        Complex value, derivative, repulsion;
        V bound(0.0);
        for (Size i = 0; i <= m; ++i) {
            const V coefficient = select(outside, c[m - i], c[i]);
            derivative = multiply_add(derivative, x, value);
            value = multiply_add(value, x, coefficient);
            bound = fma(bound, size, abs(value.re) + abs(value.im));
        }
        derivative = choose(outside, x * (value * Complex(double(m)) - x * derivative), derivative);
        const Complex unit(V(1.0) / bound);
        value = value * unit, derivative = derivative * unit;

        for (Size i = 0; i < m; ++i)
            if (i != j) repulsion = repulsion + reciprocal(z - roots[i]);
        const Complex step = value * reciprocal(derivative - value * repulsion);
        const Mask close = modulus(value) <= V(4 * EPS);
        // The last step polishes a simple root. In a cluster it is noise, and is left out.
        const Mask noise = close & ~(squared_modulus(step) <= V(1e-20) * squared_modulus(z));
        roots[j] = choose(settled[j] | noise, z, z - step);
        blurred = blurred | (close & ~settled[j] & ~(squared_modulus(derivative * z) > V(1e-10)));
        settled[j] = settled[j] | close;
    }

   public:
    std::vector<Complex> roots;
    Mask blurred{false};  // where rounding leaves some root with fewer than ten digits

    Aberth(Size degree, Pulse& p)
        : m(degree), pulse(p), settled(m), height(m + 1), radius(m * W), direction(m), roots(m) {
        // Golden-angle steps spread any run of starts evenly, and keep off the real axis.
        for (Size j = 0; j < m; ++j) {
            const double angle = 0.7 + 2.399963229728653 * double(j);
            direction[j] = {V(std::cos(angle)), V(std::sin(angle))};
        }
    }

    // Finds the roots of c[0] z^m + ... + c[m] in the `wanted` lanes, and says where it succeeded.
    Mask solve(const V* c, Mask wanted) {
        start(c);
        blurred = Mask(false);
        Mask done(true);
        for (int sweep = 0; sweep < MAX_SWEEPS; ++sweep) {
            done = wanted;
            for (Size j = 0; j < m; ++j) {
                if (any(wanted & ~settled[j])) improve(c, j);
                done = done & settled[j];
                pulse.spend(20 * m);
            }
            if (none(wanted & ~done)) break;
        }
        return done;
    }
};

}  // namespace pk
