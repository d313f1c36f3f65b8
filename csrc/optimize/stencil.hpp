// Points about a centre, and the derivatives from a function's values there.
//
// They lie along the eigenvectors of the last Hessian, with steps that change the value by about the same
// amount. Accuracy then does not depend on how ill-conditioned the problem is.
#pragma once

#include "optimize/eigen.hpp"

namespace pk::optimize {

// Each has the centre first. Where the gradient is exact, a slope needs no other point.
enum class Stencil { POINT, FORWARD, CENTRAL, HESSIAN };

// What the function gave at a stencil's points.
struct Readings {
    const double* values;
    const double* gradients;  // (points, k), if they are exact
    Size k;
    Readings from(Size point) const { return {values + point, gradients ? gradients + point * k : nullptr, k}; }
};

struct Frame {
    static constexpr double LONGEST_STEP = 3e-3;
    static constexpr double FORWARD_SHARE = 0.01;  // of a step, that a forward difference takes
    Size k;
    bool exact;
    Numbers axes, steps, curvatures;  // (k, k) orthonormal rows; (k); (k), of minus the function

    Frame(Size size, bool exact_gradient)
        : k(size), exact(exact_gradient), axes(scratch<double>(k, k)), steps(k, 1e-4), curvatures(k) {
        for (Size i = 0; i < k; ++i) axes[i * k + i] = 1;
    }
    const double* axis(Size i) const { return axes.data() + i * k; }

    // About 0.003 standard errors, and more where a large value has more rounding in it. Beside a very stiff
    // direction even flat ones get short steps, which keep to a curved ridge's crest.
    void fit_steps(double value, double caution) {
        const double reach = LONGEST_STEP * std::sqrt(std::sqrt(std::max(1.0, std::abs(value) / 1e3)));
        for (Size i = 0; i < k; ++i) steps[i] = 1 / std::sqrt(std::abs(curvatures[i]) + 1e-300);
        const double above_rounding = 1e-5 * std::sqrt(std::min(std::abs(value) + 1, 100.0));
        const double longest = std::min(std::max(*std::min_element(steps.begin(), steps.end()), above_rounding), LONGEST_STEP);
        for (double& step : steps) step = std::min(reach * step, longest) * caution;
    }

    Size points(Stencil stencil) const {
        if (stencil == Stencil::POINT) return 1;
        if (exact) return stencil == Stencil::HESSIAN ? 1 + k : 1;
        return 1 + (stencil == Stencil::FORWARD ? k : stencil == Stencil::CENTRAL ? 2 * k : k * (k + 3) / 2);
    }

    // Moves z from the centre to one of the points: ahead along each axis, then back, then ahead along two.
    void offset(Stencil stencil, Size point, double* z) const {
        if (--point < 0) return;
        if (point < k) return add(z, (stencil == Stencil::FORWARD ? FORWARD_SHARE : 1) * steps[point], axis(point), k);
        if ((point -= k) < k) return add(z, -steps[point], axis(point), k);
        Size i = 1, j = point - k;
        while (j >= i) j -= i++;
        add(z, steps[i], axis(i), k), add(z, steps[j], axis(j), k);
    }

    // Along axis i. A forward difference allows for the curvature that is expected.
    double slope(Stencil stencil, Readings f, Size i) const {
        if (exact) return dot(f.gradients, axis(i), k);
        if (stencil != Stencil::FORWARD) return (f.values[1 + i] - f.values[1 + k + i]) / (2 * steps[i]);
        const double step = FORWARD_SHARE * steps[i];
        return (f.values[1 + i] - f.values[0]) / step + curvatures[i] * step / 2;
    }

    void gradient(Stencil stencil, Readings f, double* g) const {
        if (exact) return void(std::copy_n(f.gradients, k, g));
        std::fill_n(g, k, 0.0);
        for (Size i = 0; i < k; ++i) add(g, slope(stencil, f, i), axis(i), k);
    }

    // The sizes of the Hessian's diagonal, from a central stencil along the coordinates themselves.
    void diagonal(Readings f, double* H) const {
        for (Size i = 0; i < k; ++i)
            H[i * k + i] = std::abs(2 * f.values[0] - f.values[1 + i] - f.values[1 + k + i]) / (steps[i] * steps[i]);
    }

    // Minus the Hessian (k, k).
    void hessian(Readings f, double* H) const {
        Numbers along(k * k);  // row i: the fall in the gradient along axis i
        const auto rise = [&](Size point) { return f.values[1 + point] - f.values[0]; };
        for (Size i = 0, pair = 2 * k; i < k; ++i) {
            if (exact) {
                for (Size j = 0; j < k; ++j) along[i * k + j] = (f.gradients[j] - f.gradients[(1 + i) * k + j]) / steps[i];
                continue;
            }
            for (Size j = 0; j < i; ++j) {
                const double bend = (rise(i) + rise(j) - rise(pair++)) / (steps[i] * steps[j]);
                add(&along[i * k], bend, axis(j), k), add(&along[j * k], bend, axis(i), k);
            }
            add(&along[i * k], -(rise(i) + rise(k + i)) / (steps[i] * steps[i]), axis(i), k);
        }
        std::fill_n(H, k * k, 0.0);
        for (Size i = 0; i < k; ++i)
            for (Size j = 0; j < k; ++j) add(H + j * k, axis(i)[j], &along[i * k], k);
        for (Size i = 0; i < k; ++i)
            for (Size j = 0; j < i; ++j) H[i * k + j] = H[j * k + i] = (H[i * k + j] + H[j * k + i]) / 2;
    }
};

}  // namespace pk::optimize
