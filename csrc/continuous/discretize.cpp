#include "continuous/flow.hpp"

namespace pk {
namespace {

template <Size N>
struct Discretize {
    const DiscretizeProblem& problem;
    Pulse& pulse;
    Flow<N> flow;
    typename Flow<N>::Step step;
    Vec Z, J, noise, spread, jumped, ZQ, news;
    Ldl<0> factor;

    Discretize(const DiscretizeProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), flow(pr.schedule.system, beat), step(flow.size()), Z(scratch(pr.schedule.p, flow.size())),
          J(scratch(flow.size(), flow.size())), noise(scratch(pr.schedule.p)), spread(scratch(flow.size())), jumped(spread), ZQ(Z),
          news(scratch(pr.schedule.p, pr.schedule.p)), factor(pr.schedule.p) {}

    // How many times the terms of a series' variance exceed what one step's shocks add to it, given the earlier series.
    // No forecast error is less than that. On entry `spread` holds the core's deviations.
    V cancellation(Group group) {
        const Schedule& schedule = problem.schedule;
        const Size n = flow.size(), core = schedule.system.core, p = schedule.p;
        Mask valid = gather(schedule.Z, group, Z) & gather(schedule.J, group, J) & gather(schedule.noise, group, noise);
        const auto size_of = [&](const V* row, const Vec& x, V sum) {
            for (Size j = 0; j < n; ++j) sum = fma(abs(row[j]), x[j], sum);
            return sum;
        };
        for (Size row = core; row < n; ++row) {  // each row fills at least one more accumulator
            for (Size i = 0; i < n; ++i) jumped[i] = size_of(&J[i * n], spread, V(0.0));
            for (Size i = core; i < n; ++i) spread[i] = size_of(&step.Phi[i * n], jumped, xsimd::sqrt(abs(step.Q[i * n + i])));
            pulse.spend(2 * n * n);
        }
        long_product(ZQ.data(), Z.data(), step.Q.data(), p, n, n, pulse);
        for (Size i = 0; i < p; ++i)
            for (Size j = 0; j <= i; ++j) news[i * p + j] = dot(&ZQ[i * n], &Z[j * n], n, 1, i == j ? noise[i] : V(0.0));
        factor.factor(news.data());
        // The discrete kernels take the shocks' variance as an input, and refuse one that rounding has left indefinite.
        V worst = select(is_covariance(step.Q.data(), n, step.product.data(), pulse), V(1.0), V(INF));
        for (Size i = 0; i < p; ++i) {
            const V size = size_of(&Z[i * n], spread, V(0.0)), ratio = size * size / factor.d[i];
            worst = xsimd::max(worst, select((ratio >= V(0.0)) & (factor.d[i] > V(1e-280)), ratio, V(INF)));
            valid = valid & (noise[i] >= V(0.0));
        }
        return select(valid, worst, V(0.0));
    }

    void operator()(Group group) {
        const Size n = flow.size(), nn = n * n, core = problem.schedule.system.core, steps = problem.schedule.steps;
        Status status = flow.load(group);
        flow.stationary(step, status);
        const auto write = [&](V value, double* out, Size stride, Size at) {
            scatter(select(status.ok(), value, V(NOT_A_NUMBER)), group, out, stride, at);
        };
        for (Size i = 0; i < n; ++i) spread[i] = xsimd::sqrt(abs(step.Q[i * n + i]));
        for (Size i = 0; i < core; ++i)
            for (Size j = 0; j < core; ++j) write(step.Q[i * n + j], problem.stationary, core * core, i * core + j);
        for (Size k = 0; k < steps; ++k) {
            flow.template over<true>(V(problem.schedule.gaps[k]), step);
            for (Size e = 0; e < nn; ++e) {
                write(step.Phi[e], problem.transition, steps * nn, k * nn + e);
                write(step.Q[e], problem.variance, steps * nn, k * nn + e);
            }
            pulse.spend(100 * nn);
        }
        write(flow.doubt, problem.doubt, 2, 0);
        const V failed = select(status.code == V(double(IMPRECISE)), V(INF), V(0.0));
        scatter(select(status.ok(), flow.doubt * cancellation(group), failed), group, problem.doubt, 2, 1);
        status.write(group, problem.status);
    }
};

}  // namespace

void discretize(const DiscretizeProblem& problem, const Run& run) {
    const Size states = problem.schedule.system.n;
    const double work = std::pow(double(states), 3) * (100 + 20 * double(problem.schedule.steps));
    with_small_size(states, [&](auto N) { for_each_group<Discretize<N>>(problem, run, work); });
}

}  // namespace pk
