#include "polynomial/polynomial.hpp"

#include "core/matrix.hpp"
#include "core/status.hpp"
#include "polynomial/aberth.hpp"
#include "polynomial/symmetric.hpp"

namespace pk {
namespace {

struct Roots {
    const RootsProblem& problem;
    Vec c;
    Aberth aberth;

    Roots(const RootsProblem& p, Pulse& pulse) : problem(p), c(scratch(p.m + 1)), aberth(p.m, pulse) {}

    void operator()(Group group) {
        Status status;
        status.require(gather(problem.coefficients, group, c), NOT_FINITE);
        status.require(c[0] != V(0.0), NOT_FINITE);
        status.require(aberth.solve(c.data(), status.ok()), NO_CONVERGENCE);
        for (Size j = 0; j < problem.m; ++j) {
            const Complex root = choose(status.ok(), aberth.roots[j], Complex(NOT_A_NUMBER));
            scatter(root.re, group, problem.roots, 2 * problem.m, 2 * j);
            scatter(root.im, group, problem.roots, 2 * problem.m, 2 * j + 1);
        }
        status.require(~aberth.blurred, IMPRECISE);
        status.write(group, problem.status);
    }
};

// Wilson's Newton iteration. It works on coefficients throughout: multiplying computed roots back
// into a polynomial loses every digit by degree 80.
struct Factor {
    static constexpr int MAX_STEPS = 80;
    const FactorProblem& problem;
    Pulse& pulse;
    Vec c, theta, spent, step;

    Factor(const FactorProblem& p, Pulse& beat)
        : problem(p), pulse(beat), c(scratch(p.m + 1)), theta(c), spent(c), step(c) {}

    // Any start must be stable. A constant is, but from there a step only halves theta(1), which a persistent root
    // makes small. So such a member starts from a multiple of c[0] / 2 + c[1] z + ..., whose real part on the
    // circle is positive, plus the positive constant that puts theta(1) in its place.
    void start() {
        const Size m = problem.m;
        const V root = xsimd::sqrt(c[0]), unit = V(1.0) / c[0];
        V sum(0.5), squares(0.25);
        for (Size j = 1; j <= m; ++j) theta[j] = c[j] * unit, sum += theta[j], squares = fma(theta[j], theta[j], squares);
        const Mask persistent = (sum > V(1e-10)) & (sum < V(0.1));
        const V at_one = xsimd::sqrt(V(2.0) * sum), size = (V(1.0) - V(0.75) * at_one) / xsimd::sqrt(squares);
        theta[0] = root * select(persistent, at_one + size * (V(0.5) - sum), V(1.0));
        for (Size j = 1; j <= m; ++j) theta[j] = select(persistent, root * size * theta[j], V(0.0));
    }

    void operator()(Group group) {
        const Size m = problem.m;
        Status status;
        status.require(gather(problem.c, group, c), NOT_FINITE);
        status.require(c[0] > V(0.0), NO_FACTOR);
        start();

        const V tolerance = c[0] * V(4 * EPS * std::sqrt(double(m + 1)));
        Mask done(false);
        V gain(0.0);  // the mean of c[0] / c(z) on the circle, by which rounding errors grow
        for (int iteration = 0; iteration < MAX_STEPS && any(status.ok() & ~done); ++iteration) {
            Mask close(true);
            for (Size j = 0; j <= m; ++j) {
                step[j] = fnma(theta[0], theta[j], c[j]) - dot(theta.data() + 1, theta.data() + j + 1, m - j);
                close = close & (abs(step[j]) <= tolerance);
                pulse.spend(m - j);
            }
            spent = theta;
            const Mask stable = solve_symmetric(spent.data(), step.data(), m, pulse);
            gain = select(done | ~stable, gain, theta[0] / spent[0] * (c[0] / (theta[0] * theta[0])));
            status.require(done | close | stable, IMPRECISE);
            // With zeros on the unit circle, a step taken on a residual that is all rounding is large.
            const Mask noise = close & ~(dot(step.data(), step.data(), m + 1) <= tolerance);
            const Mask move = stable & ~done & ~noise;
            for (Size j = 0; j <= m; ++j) theta[j] = select(move, theta[j] + step[j], theta[j]);
            done = done | close;
        }
        status.require(done, IMPRECISE);
        for (V& x : theta) x = select(status.ok(), x, V(NOT_A_NUMBER));
        scatter(theta, group, problem.theta);
        status.require((V(EPS) * gain < V(1e-9)) & (c[0] > V(1e-270)), IMPRECISE);
        status.write(group, problem.status);
    }
};

}  // namespace

void polynomial_roots(const RootsProblem& problem, const Run& run) {
    for_each_group<Roots>(problem, run, 150.0 * double(problem.m) * double(problem.m));
    if (std::count(problem.status, problem.status + run.members, IMPRECISE)) precise::sharpen_roots(problem, run);
}

void spectral_factor(const FactorProblem& problem, const Run& run) {
    for_each_group<Factor>(problem, run, 30.0 * double(problem.m) * double(problem.m));
    if (std::count(problem.status, problem.status + run.members, IMPRECISE)) precise::sharpen_factor(problem, run);
}

}  // namespace pk
