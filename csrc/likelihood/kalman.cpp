// The Kalman filter, taking one value at a time, with its adjoint pass and its smoother.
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
    const FilterProblem& problem;
    const bool taped;
    Vec tape;

   public:
    Pulse& pulse;
    System system;
    Reader read;
    const Size n, p, T;
    Vec x, P, next, work, probe;

    // What the backward passes need of one period.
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
        : problem(pr), taped(keep), pulse(beat), system(pr.system, beat), read(pr.data), n(system.n), p(system.p),
          T(pr.data.T), x(scratch(n)), P(system.P), next(x), work(P), probe(x) {
        tape = scratch(keep ? T : 1, n + n * n + p * n + 2 * p);
    }

    Status run(Group group, double tolerance) {
        Status status = system.load(group);
        status.require(read.open(group), NOT_FINITE);
        clear(x), P = system.P;
        Density density;
        Noise noise;
        V count(0.0), probed(0.0), cancelled(0.0);
        for (Size j = 0; j < n; ++j) probe[j] = V(noise()) * system.state_rounding[j];
        for (Size t = 0; t < T; ++t) {
            const Period now = period(t);
            if (t % NOISE_EVERY == NOISE_EVERY - 1)
                for (Size j = 0; j < n; ++j)
                    probe[j] = fma(V(noise()), xsimd::sqrt(V(4 * NOISE_EVERY * EPS) * abs(P[j * n + j])), probe[j]);
            for (Size i = 0; i < p; ++i) {
                const V y = read(t, i);
                const Mask seen = y == y;
                V f(1.0), *m = now.m + i * n;
                now.r[i] = now.v[i] = V(0.0);
                if (any(seen)) {
                    std::fill(m, m + n, V(0.0));
                    system.Z.along(i, [&](Size j, V z) {
                        for (Size k = 0; k < n; ++k) m[k] = fma(z, P[j * n + k], m[k]);
                    });
                    f = select(seen, system.Z.row_times(i, m, system.noise[i]), f);
                    status.require(~seen | (f > V(SINGULAR_SHARE) * system.R0[i * p + i]), SINGULAR, i);
                    const V r = now.r[i] = select(seen, V(1.0) / f, V(0.0));
                    V expected(0.0), left(0.0);
                    system.Z.along(i, [&](Size j, V z) { expected = fma(z, x[j], expected), left = fma(z, probe[j], left); });
                    const V v = now.v[i] = select(seen, y - expected, V(0.0));
                    probed = fma(left * r, left, probed), cancelled = xsimd::max(cancelled, system.series_rounding[i] * r);
                    for (Size j = 0; j < n; ++j) {
                        const V gain = m[j] * r;
                        x[j] = fma(gain, v, x[j]), probe[j] = fnma(gain, left, probe[j]);
                        for (Size k = 0; k <= j; ++k) P[j * n + k] = P[k * n + j] = fnma(gain, m[k], P[j * n + k]);
                    }
                    count += select(seen, V(1.0), V(0.0));
                }
                density.add_variance(f);
                density.add_square(now.v[i] * now.v[i] * now.r[i]);
                if (problem.out.innovations)
                    write_innovation(now.v[i], select(seen, f, y), group, problem.out.innovations, T * p, t * p + i);
            }
            if (taped) std::copy(x.begin(), x.end(), now.x), std::copy(P.begin(), P.end(), now.P);
            for (Size i = 0; i < n; ++i) {
                V moved(0.0), carried(0.0);
                system.A.along(i, [&](Size j, V a) { moved = fma(a, x[j], moved), carried = fma(a, probe[j], carried); });
                next[i] = moved, work[i] = carried;
            }
            x.swap(next), std::copy_n(work.begin(), n, probe.begin());
            system.A.congruence(P.data(), system.Q.data(), work.data(), pulse);
            pulse.spend(n * n * p);
        }
        const V limit = V(tolerance) * allowance(density, count, 0.03);
        status.require((cancelled <= limit) & (probed <= limit * count), IMPRECISE);
        density.write(count, status, group, problem.out);
        return status;
    }

    // Carries a vector and a symmetric matrix one period back: u <- A'u, S <- A'S A.
    void step_back(const Sparse& At, Vec& u, Vec& S) {
        At.times<1>(u.data(), 1, next.data());
        u.swap(next);
        At.congruence(S.data(), nullptr, work.data(), pulse);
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
        d.start();
        Vec dx = scratch(n), half_dm = dx;
        for (Size t = T - 1; t >= 0; --t) {
            const Period now = period(t);
            for (const auto& [i, j] : d.in_A) d.A[i * n + j] = fma(dx[i], now.x[j], d.A[i * n + j]);
            d.through_prediction(now.P);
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

   public:
    Likelihood(const FilterProblem& pr, Pulse& beat) : Filter(pr, beat, pr.derivatives != nullptr) {
        if (pr.derivatives) adjoint.emplace(system, pr);
    }
    void operator()(Group group) {
        const Status status = run(group, FAST_TOLERANCE);
        if (!adjoint) return;
        backward_pass(*adjoint);
        adjoint->finish(group, status);
    }
};

// The backward recursion for the later data's score u and its variance N. No state variance is
// inverted, so singular ones do no harm.
class Smoother : Filter {
    const SmootherProblem& smoother;

   public:
    Smoother(const SmootherProblem& pr, Pulse& beat) : Filter(pr.filter, beat, true), smoother(pr) {}

    void operator()(Group group) {
        run(group, 1e-3 * FAST_TOLERANCE);  // going back, the variances' errors meet the variances once more
        const Size targets = smoother.targets;
        Vec loadings = scratch(targets, n), u = scratch(n), N = scratch(n, n), w = u;
        gather(smoother.loadings, group, loadings);
        Sparse At;
        At.assign(transposed(system.dense_A.data(), n), n, n);
        for (Size t = T - 1; t >= 0; --t) {
            const Period now = period(t);
            step_back(At, u, N);
            for (Size c = 0; c < targets; ++c) {
                const V* loading = &loadings[c * n];
                for (Size j = 0; j < n; ++j) w[j] = dot(now.P + j * n, loading, n);
                V variance = dot(loading, w.data(), n);
                for (Size j = 0; j < n; ++j) variance = fnma(w[j], dot(&N[j * n], w.data(), n), variance);
                scatter(dot(loading, now.x, n) + dot(w.data(), u.data(), n), group, smoother.mean, T * targets, t * targets + c);
                scatter(variance, group, smoother.variance, T * targets, t * targets + c);
            }
            for (Size i = p - 1; i >= 0; --i) {
                const V r = now.r[i], *m = now.m + i * n;
                if (all(r == V(0.0))) continue;
                for (Size j = 0; j < n; ++j) w[j] = -r * dot(&N[j * n], m, n);
                const V du = r * (now.v[i] - dot(m, u.data(), n)), half = V(0.5) * r * (V(1.0) - dot(m, w.data(), n));
                system.Z.along(i, [&](Size j, V z) { u[j] = fma(z, du, u[j]), w[j] = fma(z, half, w[j]); });
                add_cross(N, i, w.data());
            }
        }
    }
};

double work_of(const FilterProblem& problem) {
    const double n = double(problem.system.n);
    return n * n * (20 * n + double(problem.data.T) * (n / 2 + double(problem.data.p) + 4));
}

}  // namespace

void kalman_loglike(const FilterProblem& problem, const Run& run) { for_each_group<Likelihood>(problem, run, work_of(problem)); }

void kalman_smooth(const SmootherProblem& problem, const Run& run) {
    for_each_group<Smoother>(problem, run, 3 * work_of(problem.filter));
}

}  // namespace pk
