#include "continuous/flow.hpp"

namespace pk {
namespace {

template <Size N>
struct Discretize {
    const DiscretizeProblem& problem;
    Pulse& pulse;
    Flow<N> flow;
    typename Flow<N>::Step step;

    Discretize(const DiscretizeProblem& pr, Pulse& beat) : problem(pr), pulse(beat), flow(pr.system, beat), step(pr.system.n) {}

    void operator()(Group group) {
        const Size n = flow.size(), nn = n * n, core = problem.system.core;
        Status status = flow.load(group);
        flow.stationary(step, status);
        const auto write = [&](V value, double* out, Size stride, Size at) {
            scatter(select(status.ok(), value, V(NOT_A_NUMBER)), group, out, stride, at);
        };
        for (Size i = 0; i < core; ++i)
            for (Size j = 0; j < core; ++j) write(step.Q[i * n + j], problem.stationary, core * core, i * core + j);
        for (Size k = 0; k < problem.count; ++k) {
            flow.over(V(problem.gaps[k]), step);
            for (Size e = 0; e < nn; ++e) {
                write(step.Phi[e], problem.transition, problem.count * nn, k * nn + e);
                write(step.Q[e], problem.variance, problem.count * nn, k * nn + e);
            }
            pulse.spend(100 * nn);
        }
        status.write(group, problem.status);
    }
};

}  // namespace

void discretize(const DiscretizeProblem& problem, const Run& run) {
    const double n = double(problem.system.n), work = n * n * n * (80 + 20 * double(problem.count));
    with_small_size(problem.system.n, [&](auto N) { for_each_group<Discretize<N>>(problem, run, work); });
}

}  // namespace pk
