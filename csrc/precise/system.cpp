// Autocovariances and paths by way of the state.
#include "precise/system.hpp"

namespace pk::precise {

Size Source::sums(const Stage& stage, Size i) {
    Size reach = stage.window;
    while (reach > 0 && stage.weights[i * stage.window + reach - 1] == 0) --reach;
    if (reach == 0) reach = stage.window;
    return reach == 1 ? 0 : (reach + stage.step - 1) / stage.step;
}

Size Source::states(std::size_t count) const {
    Size n = system ? system->n : p * std::max(ratio->m, ratio->q + 1);
    for (std::size_t k = 0; k < count; ++k)
        for (Size i = 0; i < p; ++i) n += sums(stages[k], i) + stages[k].noisy;
    return n;
}

double Source::work() const {
    double products = 40;
    for (const Stage& stage : stages) products += 2 * double(stage.step);
    return products * std::pow(double(states()), 3);
}

namespace {

// X <- (I - A^period)^-1 X = (I + M)(I + M^2)(I + M^4)... X, up to the power at which the variance had settled.
template <class R>
void wrap(const Solved<R>& system, Matrix<R>& X, Size period, Pulse& pulse) {
    Matrix<R> power = identity<R>(X.rows), square = system.A;
    for (Size rest = period; rest > 0; rest /= 2) {
        if (rest % 2) power = times(power, square, pulse);
        square = times(square, square, pulse);
    }
    for (double reach = double(period); reach < std::ldexp(4, int(system.powers.size())); reach *= 2) {
        X += times(power, X, pulse);
        power = times(power, power, pulse);
    }
}

}  // namespace

void autocov(const AutocovProblem& problem, const Run& run) {
    if (problem.source.direct() && !problem.wrapped) return direct_autocov(problem, run);
    const Size p = problem.source.p;
    climb(run, problem.source.work(), problem.status, [&](auto zero, Size member, Pulse& pulse) {
        using R = decltype(zero);
        const Solved<R> system(problem.source, member, pulse);
        if (system.code != OK) return system.code;
        Matrix<R> X = transpose(times(system.Z, system.P, pulse));
        if (problem.wrapped) wrap(system, X, problem.lags, pulse);
        for (Size h = 0; h < problem.lags; ++h) {
            Matrix<R> value = h == 0 && !problem.wrapped ? system.R0 : times(system.Z, X, pulse);
            if (h == 0 && problem.wrapped) {
                for (Size i = 0; i < p; ++i) value[i][i] = value[i][i] + system.noise_of(i);
                add_multiple(value[0], R(-0.5), system.R0[0], p * p);
            }
            value.write(problem.acov + (member * problem.lags + h) * p * p);
            X = times(system.A, X, pulse);
        }
        return OK;
    });
}

void state_paths(const PathProblem& problem, const Run& run) {
    const StateSpace& given = *problem.source.system;
    climb(run, problem.source.work(), problem.status, [&](auto zero, Size member, Pulse& pulse) {
        using R = decltype(zero);
        const Solved<R> system(problem.source, member, pulse);
        if (system.code != OK) return system.code;
        const Size n = given.n, s = given.shocks;
        const Matrix<R> B(n, s, given.B[member]), root = root_of(system.P, system.size, 100 * system.residual, pulse);
        for (Size path = 0; path < problem.count; ++path) {
            Matrix<R> x = times<R>(root, {n, 1, problem.start[member] + path * n}, pulse);
            for (Size t = path * problem.T; t < (path + 1) * problem.T; ++t) {
                x = times(system.A, x, pulse);
                x += times<R>(B, {s, 1, problem.shocks[member] + t * s}, pulse);
                times(system.Z, x, pulse).write(problem.paths + (member * problem.count * problem.T + t) * given.p);
            }
        }
        return OK;
    });
}

}  // namespace pk::precise
