#include "continuous/motion.hpp"
#include "precise/density.hpp"

namespace pk::precise {
namespace {

// Each series' deviation under S. One whose terms cancel exactly has none to be judged against, but for a trace of them.
template <class R>
std::vector<double> yardsticks(const Matrix<R>& Z, const Matrix<R>& S) {
    std::vector<double> sizes;
    for (Size i = 0; i < Z.rows; ++i) sizes.push_back(root_of(quadratic(Z[i], S)) + 1e-100 * root_of(uncancelled(Z[i], S)));
    return sizes;
}

// S <- Phi S Phi' + Q
template <class R>
void advance(const typename Motion<R>::Step& step, Matrix<R>& S, Pulse& pulse) {
    S = congruence(step.Phi, S, pulse);
    S += step.Q;
}

template <class R>
std::int32_t moments(const MomentsProblem& problem, const R& twist, Size member, Answer& answer, Pulse& pulse) {
    Motion<R> motion(problem.line, member, twist, pulse);
    Matrix<R> P;
    if (const Code code = motion.stationary(P)) return code;
    const Matrix<R>& Z = motion.Z;
    const Size steps = problem.line.schedule.steps;
    double* out = problem.out + member * problem.size;
    const auto put = [&](const Matrix<R>& M, const std::vector<double>& rows, const std::vector<double>& columns) {
        for (Size i = 0; i < M.rows; ++i)
            for (Size j = 0; j < M.columns; ++j)
                answer.put(double(M[i][j]), AGREEMENT * (rows[i] * columns[j] + magnitude(M[i][j])), out++);
    };
    if (problem.kind == AUTOCOVARIANCE) {
        const auto row = [&](Size t) {
            auto step = motion.fetch(t);
            if (motion.jump_after(t)) step.Phi = times(step.Phi, motion.J, pulse);
            return step;
        };
        const auto step = row(0);
        for (Size t = 0; t <= problem.lead; ++t) advance<R>(step, P, pulse);
        const std::vector<double> sizes = yardsticks(Z, P);
        Matrix<R> X = transpose(times(Z, P, pulse));
        for (Size t = problem.lead; t < steps; ++t, X = times(step.Phi, X, pulse)) {
            Matrix<R> found = times(Z, X, pulse);
            for (Size i = 0; i < Z.rows && t == problem.lead; ++i) found[i][i] = found[i][i] + motion.noise[0][i];
            put(found, sizes, sizes);
        }
        return OK;
    }
    const std::vector<double> sizes = yardsticks(Z, P);
    for (const double size : sizes) answer.put(size, AGREEMENT * size);
    const Matrix<R> PZ = transpose(times(Z, P, pulse));
    for (Size t = 0; t < steps; ++t) {
        const auto& step = motion.over(R(problem.line.schedule.gaps[t]));
        if (problem.kind == COVARIOGRAM) put(times(times(Z, step.Phi, pulse), PZ, pulse), sizes, sizes);
        if (problem.kind == FORECAST_ERROR) put(congruence(Z, step.Q, pulse), yardsticks(Z, step.Q), yardsticks(Z, step.Q));
        if (problem.kind == RESPONSES) {
            const Matrix<R> ZPhi = times(Z, step.Phi, pulse), found = times(ZPhi, motion.B, pulse);
            for (Size i = 0; i < found.rows; ++i)
                for (Size j = 0; j < found.columns; ++j) {
                    double terms = 0;
                    for (Size k = 0; k < motion.n; ++k)
                        terms += magnitude(ZPhi[i][k] * motion.B[k][j]) + magnitude(Z[i][k] * motion.B[k][j]);
                    answer.put(double(found[i][j]), AGREEMENT * magnitude(found[i][j]) + 1e-40 * terms, out++);
                }
        }
        if (problem.kind == TRANSITION) {
            std::vector<double> own, inverse, shocks;
            const Matrix<R> Q = scaled(step.Q, reciprocal(twist * twist));
            for (Size i = 0; i < motion.n; ++i) {
                own.push_back(root_of(P[i][i]) + root_of(step.Q[i][i])), inverse.push_back(own[i] > 0 ? 1 / own[i] : 0);
                shocks.push_back(root_of(Q[i][i]) + 1e-10 * own[i]);
            }
            put(step.Phi, own, inverse), put(Q, shocks, shocks);
        }
    }
    return OK;
}

// The filter of continuous/irregular.cpp, and its smoother.
template <class R>
class TimelineFilter {
    struct Update {
        Size series;
        Matrix<R> m;  // (1, n): P z
        R r, v;       // 1 / f, and the prediction error
    };
    struct Record {
        Matrix<R> Phi, x, LP;  // LP: the loadings times P
        std::vector<Update> updates;
    };
    const IrregularProblem& task;
    const Size member, n, p, steps;
    Answer& answer;
    Pulse& pulse;
    Motion<R> motion;
    Matrix<R> loadings;
    std::vector<Record> tape;

    // The status of a series whose prediction variance is f, of which rounding leaves `floor` in doubt.
    std::int32_t judge(Size i, const R& f, const R& floor, const Matrix<R>& Q, bool first, double redundant) const {
        const bool lost = !(f.zero() || floor.zero() ? !f.zero() : double(f * reciprocal(floor)) > 1);
        if (!motion.noise[0][i].zero() || (first && !lost)) return lost ? IMPRECISE : OK;
        const R fresh = quadratic(motion.Z[i], Q);
        const bool determined = !first && share(f, fresh) + share(floor, fresh) <= redundant;
        const bool hopeless = R::UNIT < 1e-200 && (!first || share(fresh, uncancelled(motion.Z[i], Q)) < 1e-280);
        const bool nil = lost && (floor.zero() || hopeless);
        return determined || nil ? SINGULAR + 256 * std::int32_t(i) : lost ? IMPRECISE : OK;
    }

    void smooth(const std::vector<double>& sizes) {
        const Size targets = task.targets;
        Matrix<R> u(1, n), N(n, n);
        const auto pull_through = [&](const Matrix<R>& M) { u = times(u, M, pulse), N = congruence(transpose(M), N, pulse); };
        for (Size t = steps - 1; t >= 0; --t) {
            if (motion.jump_after(t)) pull_through(motion.J);
            const Record& now = tape[t];
            for (Size c = 0; c < targets; ++c) {
                const double mean = double(inner(loadings[c], now.x[0], n) + inner(now.LP[c], u[0], n));
                const double variance = double(inner(loadings[c], now.LP[c], n) - quadratic(now.LP[c], N));
                // A value that was observed has no variance, so its mean's last digit is the measure.
                const double size = std::abs(variance) + square(EPS * (std::abs(mean) + 1e-16 * sizes[c]));
                const Size at = (member * steps + t) * targets + c;
                answer.put(mean, 1e-8 * std::sqrt(size) + 4 * EPS * std::abs(mean), task.mean + at);
                answer.put(variance, 1e-8 * size, task.variance + at);
            }
            for (auto update = now.updates.rbegin(); update != now.updates.rend(); ++update) {
                const R *z = motion.Z[update->series], *m = update->m[0], &r = update->r;
                Matrix<R> w = scaled(times(update->m, N, pulse), -r);
                add_multiple(w[0], R(0.5) * r * (R(1.0) - inner(m, w[0], n)), z, n);
                add_multiple(u[0], r * (update->v - inner(m, u[0], n)), z, n);
                for (Size j = 0; j < n; ++j) add_multiple(N[j], z[j], w[0], n), add_multiple(N[j], w[0][j], z, n);
            }
            pull_through(now.Phi);
        }
    }

   public:
    TimelineFilter(const TimelineProblem& problem, const R& twist, Size k, Answer& a, Pulse& beat)
        : task(problem.task), member(k), n(task.schedule.system.n), p(task.data.p), steps(task.schedule.steps),
          answer(a), pulse(beat), motion(problem.line, k, twist, beat) {
        if (task.targets) loadings = scaled(Matrix<R>(task.targets, n, task.loadings[member]), reciprocal(twist));
    }

    std::int32_t operator()() {
        const Size T = task.data.T, lead = steps - T;
        if (task.targets && double(steps) * double(n * (n + task.targets + p + 1)) * sizeof(R) > 4e9) return IMPRECISE;
        Matrix<R> P, x(1, n), peak(n, n);
        if (const Code code = motion.stationary(P)) return code;
        const double redundant = redundant_share(motion.cov, pulse);
        double* white = task.out.innovations ? task.out.innovations + member * 2 * T * p : nullptr;
        const Values<R> values(task.data, member);
        Twofold total;
        for (Size t = 0; t < steps; ++t) {
            auto step = motion.fetch(t);
            x = transpose(times(step.Phi, transpose(x), pulse));
            advance<R>(step, P, pulse);
            for (Size j = 0; j < n; ++j)
                if (double(P[j][j] - peak[j][j]) > 0 || peak[j][j].zero()) peak[j][j] = P[j][j];
            std::vector<Update> updates;
            for (Size i = 0; i < p && t >= lead; ++i) {
                if (!values.seen(t - lead, i)) continue;
                Update update{i, Matrix<R>(1, n), {}, values(t - lead, i)};
                const R* z = motion.Z[i];
                R* m = update.m[0];
                for (Size j = 0; j < n; ++j) add_multiple(m, z[j], P[j], n);
                const R f = inner(z, m, n) + motion.noise[0][i], floor = uncancelled(z, peak) * R(1e6 * R::UNIT);
                if (const std::int32_t code = judge(i, f, floor, step.Q, updates.empty(), redundant)) return code;
                update.r = reciprocal(f), update.v = update.v - inner(z, x[0], n);
                add_multiple(x[0], update.r * update.v, m, n);
                for (Size j = 0; j < n; ++j) add_multiple(P[j], -(m[j] * update.r), m, j + 1);
                P.mirror_lower();
                total = total + Twofold(std::log(TWO_PI) + f.log()) + Twofold(double(update.v * update.r * update.v));
                if (white) {
                    const double error = double(update.v) / root_of(f);
                    answer.put(error, 1e-9 * (1 + std::abs(error)), white + (t - lead) * p + i);
                    answer.put(double(f), 1e-9 * double(f), white + (T + t - lead) * p + i);
                }
                updates.push_back(std::move(update));
                pulse.spend(effort<R>(n * n));
            }
            if (task.targets) tape.push_back({std::move(step.Phi), x, times(loadings, P, pulse), std::move(updates)});
            if (motion.jump_after(t)) x = transpose(times(motion.J, transpose(x), pulse)), P = congruence(motion.J, P, pulse);
        }
        const double value = -0.5 * double(total);
        if (!std::isfinite(value)) return R::LEAST > 0 ? IMPRECISE : NOT_FINITE;
        answer.put(value, 1e-9 + 1e-13 * std::abs(value), task.out.loglike + member);
        if (task.targets) smooth(yardsticks(loadings, peak));
        return OK;
    }
};

// A singular variance has many roots, so the two runs' paths may differ. They must agree on each step's variances.
template <class R>
std::int32_t walk(const TimelineWalk& problem, const R& twist, Size member, Answer& answer, Pulse& pulse) {
    Motion<R> motion(problem.line, member, twist, pulse);
    const Size n = motion.n, p = motion.p, steps = problem.line.schedule.steps;
    Matrix<R> x(1, n), held, root;
    if (const Code code = motion.stationary(held)) return code;
    const auto factor = [&] {
        root = pivoted_root(held, 1e6 * R::UNIT, pulse);
        const Matrix<R> seen = times(motion.Z, transpose(root), pulse);
        const std::vector<double> sizes = yardsticks(motion.Z, held);
        for (Size i = 0; i < p; ++i) {
            const double noise = root_of(motion.noise[0][i]), size = std::hypot(sizes[i], noise);
            answer.put(size, 1e-8 * size);
            const double missed = std::hypot(root_of(inner(seen[i], seen[i], n)), noise) - size;
            if (!(std::abs(missed) <= 1e-8 * size + 2e-100 * root_of(uncancelled(motion.Z[i], held)))) return false;
        }
        return true;
    };
    if (!factor()) return IMPRECISE;
    x = times(Matrix<R>(1, n, problem.draws[member]), root, pulse);
    for (Size t = 0; t < steps; ++t) {
        auto step = motion.fetch(t);
        const auto same = [](const R& a, const R& b) { return (a - b).zero(); };
        if (!std::equal(held.data.begin(), held.data.end(), step.Q.data.begin(), same)) {
            held = std::move(step.Q);
            if (!factor()) return IMPRECISE;
        }
        x = transpose(times(step.Phi, transpose(x), pulse));
        x += times(Matrix<R>(1, n, problem.draws[member] + (t + 1) * n), root, pulse);
        for (Size i = 0; i < p; ++i)
            answer.put(double(inner(motion.Z[i], x[0], n)), INF, problem.path + (member * steps + t) * p + i);
        if (motion.jump_after(t)) x = transpose(times(motion.J, transpose(x), pulse));
    }
    return OK;
}

}  // namespace

void diffusion_moments(const MomentsProblem& problem, const Run& run) {
    settle(run, work_of(problem.line), problem.status,
           [&](auto twist, Size member, Answer& answer, Pulse& pulse) { return moments(problem, twist, member, answer, pulse); });
}

void diffusion_filter(const TimelineProblem& problem, const Run& run) {
    settle(run, work_of(problem.line), problem.task.out.status, [&](auto twist, Size member, Answer& answer, Pulse& pulse) {
        return TimelineFilter<decltype(twist)>(problem, twist, member, answer, pulse)();
    });
}

void diffusion_walk(const TimelineWalk& problem, const Run& run) {
    settle(run, work_of(problem.line), problem.status,
           [&](auto twist, Size member, Answer& answer, Pulse& pulse) { return walk(problem, twist, member, answer, pulse); });
}

}  // namespace pk::precise
