// The Kalman filter, taking one value at a time, with its adjoint pass.
// For the row z of Z:   m = P z,   f = z'm + noise,   v = y - z'x,   x += m v / f,   P -= m m' / f.
// A gap sets 1 / f to zero, so lanes with different gaps share one instruction stream.
//
// An error e e' in P moves as the error of x does. So a probe e is fed noise of the size of P's rounding and
// filtered beside x, and (z'e)^2 / f shows the relative error of f.
#include <optional>

#include "likelihood/adjoint.hpp"
#include "likelihood/tolerance.hpp"

namespace pk {
namespace {

class Filter {
    static constexpr Size NOISE_EVERY = 7;  // rows, which is out of step with the usual patterns of gaps
    const bool taped;
    Vec tape;

   public:
    const FilterProblem& problem;
    Pulse& pulse;
    System system;
    Transition transition;
    Reader read;
    const Size n, p, T;
    Vec means;  // (2, n, 2): x beside the probe, in this period and the next
    Vec variance, next, work;

    // What the backward pass needs of one period.
    struct Period {
        V *x, *P;  // after the period's data
        V* m;      // (p, n)
        V *r, *v;  // (p): 1 / f and the prediction error, both zero at a gap
    };
    Period period(Size t) {
        V* at = &tape[(taped ? t : 0) * (n + n * n + p * n + 2 * p)];
        return {at, at + n, at + n + n * n, at + n + (n + p) * n, at + n + (n + p) * n + p};
    }

    Filter(const FilterProblem& pr, Pulse& beat, bool keep)
        : taped(keep), problem(pr), pulse(beat), system(pr.system, beat), transition(beat), read(pr.data), n(system.n),
          p(system.p), T(pr.data.T), means(scratch(n, 4)), variance(system.P), next(scratch(n)), work(variance) {
        tape = scratch(keep ? T : 1, n + n * n + p * n + 2 * p);
    }

    Status run(Group group, double tolerance) {
        Status status;
        with_small_size(n, [&](auto N) { status = forward_pass<N>(group, tolerance); });
        return status;
    }

    // N is n, or 0.
    template <Size N>
    PK_APART Status forward_pass(Group group, double tolerance) {
        Status status = system.load(group);
        status.require(read.open(group), NOT_FINITE);
        transition.assign(system.A, sheet_of(system.dense_A, this->n).plain(), group.count);
        clear(means), variance = system.P;
        // A store of lanes may alias any member, so the loops work on copies that stay in registers.
        const Size n = N ? N : this->n, p = this->p;
        V *x = means.data(), *ahead = x + 2 * n, *const P = variance.data();
        Density density;
        Noise noise;
        V count(0.0), probed(0.0), cancelled(0.0);
        for (Size j = 0; j < n; ++j) x[2 * j + 1] = V(noise()) * system.state_rounding[j];
        for (Size t = 0, quiet = 1; t < T; ++t) {
            const Period now = period(t);
            if (quiet++ == NOISE_EVERY) {
                quiet = 1;
                for (Size j = 0; j < n; ++j)
                    x[2 * j + 1] = fma(V(noise()), xsimd::sqrt(V(4 * NOISE_EVERY * EPS) * abs(P[j * n + j])), x[2 * j + 1]);
            }
            for (Size i = 0; i < p; ++i) {
                const V y = read(t, i);
                const Mask seen = y == y;
                V f(1.0), r(0.0), v(0.0);
                if (any(seen)) {
                    V *const m = now.m + i * n, own = system.noise[i], expected(0.0), left(0.0);
                    system.Z.rows_times<N>(i, i + 1, P, n, now.m);
                    system.Z.along(i, [&](Size j, V z) {
                        own = fma(z, m[j], own), expected = fma(z, x[2 * j], expected), left = fma(z, x[2 * j + 1], left);
                    });
                    f = select(seen, own, f), r = select(seen, V(1.0) / f, r), v = select(seen, y - expected, v);
                    if (const Mask ok = ~seen | (f > V(SINGULAR_SHARE) * system.R0[i * p + i]); !all(ok)) status.require(ok, SINGULAR, i);
                    probed = fma(left * r, left, probed), cancelled = xsimd::max(cancelled, system.series_rounding[i] * r);
                    for (Size j = 0; j < n; ++j) {
                        const V gain = m[j] * r;
                        x[2 * j] = fma(gain, v, x[2 * j]), x[2 * j + 1] = fnma(gain, left, x[2 * j + 1]);
                        for (Size k = 0; k <= j; ++k) P[j * n + k] = P[k * n + j] = fnma(gain, m[k], P[j * n + k]);
                    }
                    count += select(seen, V(1.0), V(0.0));
                }
                now.r[i] = r, now.v[i] = v;
                density.add_variance(f);
                density.add_square(v * v * r);
                if (problem.out.innovations) write_innovation(v, select(seen, f, y), group, problem.out.innovations, T * p, t * p + i);
            }
            if (taped) {
                for (Size j = 0; j < n; ++j) now.x[j] = x[2 * j];
                std::copy_n(P, n * n, now.P);
            }
            transition.times<2>(x, 2, ahead);
            std::swap(x, ahead);
            if constexpr (N > 0) {
                std::array<V, N * N> AP;
                system.A.times<N>(P, n, AP.data());
                for (Size i = 0; i < n; ++i)
                    for (Size j = 0; j <= i; ++j) P[i * n + j] = P[j * n + i] = system.A.row_times(i, &AP[j * n], system.Q[i * n + j]);
            } else {
                transition.congruence(P, system.Q.data(), work.data());
            }
            pulse.spend(n * n * p);
        }
        const V limit = V(tolerance) * filter_allowance(density, count);
        status.require((cancelled <= limit) & (probed <= limit * count), IMPRECISE);
        density.write(count, status, group, problem.out);
        return status;
    }

    // Carries a vector and a symmetric matrix one period back: u <- A'u, S <- A'S A.
    void step_back(Transition& At, Vec& u, Vec& S) {
        At.times<1>(u.data(), 1, next.data());
        u.swap(next);
        At.congruence(S.data(), nullptr, work.data());
        pulse.spend(n * n * p);
    }
    // S += z w' + w z', for row i of Z.
    void add_cross(Vec& S, Size i, const V* w) {
        system.Z.along(i, [&](Size j, V z) {
            for (Size k = 0; k < n; ++k) S[j * n + k] = fma(z, w[k], S[j * n + k]);
            for (Size k = 0; k < n; ++k) S[k * n + j] = fma(z, w[k], S[k * n + j]);
        });
    }
};

class Likelihood : Filter {
    std::optional<Adjoint> adjoint;

    // The filter in reverse. dX, or d.X, is the derivative of the log-likelihood in X.
    void backward_pass(Adjoint& d) {
        Vec dx = scratch(n), half_dm = dx;
        for (Size t = T - 1; t >= 0; --t) {
            const Period now = period(t);
            for (const auto& [i, j] : d.in_A) d.A[i * n + j] = fma(dx[i], now.x[j], d.A[i * n + j]);
            d.through_prediction(transition, now.P);
            step_back(d.At, dx, d.P);
            for (Size i = p - 1; i >= 0; --i) {
                const V r = now.r[i], v = now.v[i], *m = now.m + i * n;
                if (all(r == V(0.0))) continue;
                for (Size j = 0; j < n; ++j) half_dm[j] = dot(&d.P[j * n], m, n);
                const V s = dot(m, dx.data(), n), dv = r * (s - v);
                const V df = -r * (V(0.5) + r * (v * (s - V(0.5) * v) - dot(m, half_dm.data(), n)));
                for (Size j = 0; j < n; ++j) half_dm[j] = r * (V(0.5) * v * dx[j] - half_dm[j]);
                system.Z.along(i, [&](Size j, V z) {
                    half_dm[j] = fma(z, V(0.5) * df, half_dm[j]);
                    dx[j] = fnma(z, dv, dx[j]);
                });
                d.noise[i] += df;
                read.adjoint(t, i, dv, d.coefficients.data());
                add_cross(d.P, i, half_dm.data());
                if (d.in_Z.empty()) continue;

                for (Size j = 0; j < n; ++j) {  // back to x and P as they were before this value
                    now.x[j] = fnma(m[j] * r, v, now.x[j]);
                    for (Size k = 0; k < n; ++k) now.P[j * n + k] = fma(m[j] * r, m[k], now.P[j * n + k]);
                }
                for (const auto& [row, j] : d.in_Z)
                    if (row == i) d.Z[i * n + j] += m[j] * df - dv * now.x[j] + V(2.0) * dot(now.P + j * n, half_dm.data(), n);
            }
        }
    }

    // Of the derivatives: each series' rounding, over its least prediction variance.
    V error(const Vec& rounding) {
        V sum(0.0);
        for (Size i = 0; i < p; ++i) {
            V most(0.0);
            for (Size t = 0; t < T; ++t) most = xsimd::max(most, period(t).r[i]);
            sum = fma(most, rounding[i], sum);
        }
        return sum;
    }

   public:
    Likelihood(const FilterProblem& pr, Pulse& beat) : Filter(pr, beat, pr.derivatives != nullptr) {
        if (pr.derivatives) adjoint.emplace(system, pr);
    }
    void operator()(Group group) {
        Status status = run(group, FAST_TOLERANCE);
        if (!adjoint) return;
        adjoint->start(group);
        if (const double tolerance = problem.derivatives->tolerance; tolerance < INF) {
            status.require(error(adjoint->rounding()) <= V(tolerance), IMPRECISE);
            status.write(group, problem.out.status);
        }
        backward_pass(*adjoint);
        adjoint->finish(transition, group, status);
    }
};

double work_of(const FilterProblem& problem) {
    const double n = double(problem.system.n);
    return n * n * (20 * n + double(problem.data.T) * (n / 2 + double(problem.data.p) + 4));
}

}  // namespace

void kalman_loglike(const FilterProblem& problem, const Run& run) { for_each_group<Likelihood>(problem, run, work_of(problem)); }

}  // namespace pk
