// The safe route for roots and spectral factors. Where zeros lie close together, a result that satisfies its equation
// to rounding can still be far from the true one.
#include <complex>
#include <tuple>

#include "polynomial/polynomial.hpp"
#include "precise/matrix.hpp"

namespace pk::precise {
namespace {

using Point = std::complex<double>;

// Aberth's iteration goes on from the roots z, which stay doubles. Only the polynomial's values need more digits.
template <class R>
Code sharpen(const double* c, std::vector<Point>& z, Pulse& pulse) {
    const Size m = Size(z.size());
    std::vector<bool> settled(m);
    for (int sweep = 0; sweep < 1000; ++sweep) {
        for (Size j = 0; j < m; ++j) {
            if (settled[j] || (settled[j] = z[j] == 0.0)) continue;
            const R x = z[j].real(), y = z[j].imag(), size = std::abs(z[j]);
            R re, im, slope_re, slope_im, terms;
            for (Size i = 0; i <= m; ++i) {
                std::tie(slope_re, slope_im) = std::pair(slope_re * x - slope_im * y + re, slope_re * y + slope_im * x + im);
                std::tie(re, im) = std::pair(re * x - im * y + R(c[i]), re * y + im * x);
                terms = multiply_add(terms, size, R(std::abs(c[i])));
            }
            pulse.spend(effort<R>(12 * m));
            const R unit = reciprocal(terms), per_step = unit * size;
            const Point value(double(re * unit), double(im * unit)), slope(double(slope_re * per_step), double(slope_im * per_step));
            const double noise = R::UNIT * double(m);
            if (R::LEAST > 0 && !(magnitude(terms) > R::LEAST && magnitude(terms) < 1e280)) return IMPRECISE;
            settled[j] = std::abs(value) + noise <= 1e-14 * std::abs(slope) || (R::LEAST == 0 && R::UNIT < 1e-200 && value == 0.0);
            if (!settled[j] && !(std::abs(value) > 100 * noise)) return IMPRECISE;
            if (value == 0.0) continue;
            Point repulsion = 0;
            for (const Point other : z)
                if (other != z[j]) repulsion += std::abs(z[j]) / (z[j] - other);
            const Point step = value / (slope - value * repulsion);
            if (!settled[j] || std::abs(step) < 1e-13) z[j] -= std::abs(z[j]) * step;
        }
        if (std::find(settled.begin(), settled.end(), false) == settled.end()) return OK;
    }
    return IMPRECISE;
}

// The solve_symmetric of polynomial/symmetric.hpp. It returns the mean of 1 / |a|^2 on the circle, or 0 for an unstable a.
template <class R>
R newton_step(std::vector<R> a, std::vector<R>& b, Pulse& pulse) {
    const Size m = Size(a.size()) - 1;
    const R first = a[0];
    const auto reflect = [&](std::vector<R>& u, Size n, const R k) {
        for (Size i = 0, j = n; i <= j; ++i, --j) std::tie(u[i], u[j]) = std::pair(u[i] - k * u[j], u[j] - k * u[i]);
        pulse.spend(effort<R>(2 * n));
    };
    for (Size n = m; n > 0; --n) {
        const R k = a[n] * reciprocal(a[0]);
        if (!(double(R(1.0) - k * k) > 0)) return R();
        reflect(a, n, k);
        b[n] = b[n] * reciprocal(a[0]);
        for (Size j = 1; j < n; ++j) b[j] = b[j] - b[n] * a[n - j];
        a[n] = k;
    }
    b[0] = b[0] * R(0.5) * reciprocal(a[0]);
    for (Size n = 1; n <= m; ++n) reflect(b, n, a[n]);
    return reciprocal(first * a[0]);
}

template <class R>
Code wilson(const double* c, Size m, double* out, Pulse& pulse) {
    if (c[0] < 1e70 * R::LEAST) return IMPRECISE;
    std::vector<R> theta(m + 1), step(m + 1);
    theta[0] = std::sqrt(c[0]);
    for (int iteration = 0; iteration < 1000; ++iteration) {
        for (Size j = 0; j <= m; ++j) step[j] = R(c[j]) - inner(theta.data(), theta.data() + j, m + 1 - j), pulse.spend(effort<R>(m));
        const R gain = newton_step(theta, step, pulse);
        if (gain.zero()) return NO_FACTOR;
        if (!(R::UNIT * magnitude(gain * R(c[0])) < 1e-13)) return IMPRECISE;
        double largest = 0;
        for (Size j = 0; j <= m; ++j) theta[j] = theta[j] + step[j], largest = worse(largest, magnitude(step[j]));
        if (!(largest <= 1e-12 * std::sqrt(c[0]))) continue;
        for (const R& x : theta) *out++ = double(x);
        return OK;
    }
    return IMPRECISE;
}

}  // namespace

void sharpen_roots(const RootsProblem& problem, const Run& run) {
    const Size m = problem.m;
    climb(run, 100 * double(m) * double(m), problem.status, [&](auto zero, Size member, Pulse& pulse) -> std::int32_t {
        if (problem.status[member] != IMPRECISE) return problem.status[member];
        Point* out = reinterpret_cast<Point*>(problem.roots) + member * m;
        std::vector<Point> z(out, out + m);
        const Code code = sharpen<decltype(zero)>(problem.coefficients[member], z, pulse);
        if (code == OK) std::copy(z.begin(), z.end(), out);
        return code;
    });
    for (Size k = 0; k < run.members; ++k)
        if (problem.status[k]) std::fill_n(problem.roots + 2 * k * m, 2 * m, NOT_A_NUMBER);
}

void sharpen_factor(const FactorProblem& problem, const Run& run) {
    const Size m = problem.m;
    climb(run, 100 * double(m) * double(m), problem.status, [&](auto zero, Size member, Pulse& pulse) -> std::int32_t {
        if (problem.status[member] != IMPRECISE) return problem.status[member];
        double* theta = problem.theta + member * (m + 1);
        const Code code = wilson<decltype(zero)>(problem.c[member], m, theta, pulse);
        // Rounding may have taken a zero on the circle just below it. The factor that fits to rounding then stands.
        return code == NO_FACTOR && std::isfinite(theta[0]) ? OK : code;
    });
    for (Size k = 0; k < run.members; ++k)
        if (problem.status[k]) std::fill_n(problem.theta + k * (m + 1), m + 1, NOT_A_NUMBER);
}

}  // namespace pk::precise
