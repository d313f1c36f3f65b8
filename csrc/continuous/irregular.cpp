// Filtering, smoothing and simulation at arbitrary times. The transitions cost more than the filter and
// do not depend on it, so they are made a block ahead. A lone member puts its times in the lanes.
#include "continuous/flow.hpp"
#include "likelihood/density.hpp"

namespace pk {
namespace {

// What the three kernels share: the schedule's matrices, and each step's transition.
template <Size N>
class Stepper {
    static constexpr Size BLOCK = N ? 8 * W : W;
    Vec block;  // Phi and Q of each step, or of each W steps
    bool along_time = false;
    Size ready = -1;  // the block that is held

    void prepare(Size first) {
        const Size nn = size() * size(), end = std::min(first + BLOCK, schedule.steps);
        Step step(size());
        V* out = block.data();
        for (Size t = first; t < end; t += along_time ? W : 1, out += 2 * nn) {
            std::array<double, W> gaps;
            for (Size l = 0; along_time && l < W; ++l) gaps[l] = schedule.gaps[std::min(t + l, end - 1)];
            flow.over(along_time ? V::load_unaligned(gaps.data()) : V(schedule.gaps[t]), step);
            for (Size e = 0; e < nn; ++e) out[e] = step.Phi[e], out[nn + e] = step.Q[e];
        }
        pulse.spend(BLOCK * 100 * nn);
    }

   public:
    using Step = typename Flow<N>::Step;
    const Schedule& schedule;
    Pulse& pulse;
    Flow<N> flow;
    Vec Z, J, noise;
    const bool jumps;

    Stepper(const Schedule& s, Pulse& beat)
        : block(scratch(2 * BLOCK, s.system.n * s.system.n)), schedule(s), pulse(beat), flow(s.system, beat),
          Z(scratch(s.p, s.system.n)), J(scratch(s.system.n, s.system.n)), noise(scratch(s.p)),
          jumps(s.system.core < s.system.n) {}

    PK_INLINE Size size() const { return flow.size(); }

    // Leaves the starting variance in step.Q.
    Status open(Group group, Step& step) {
        Status status = flow.load(group);
        status.require(gather(schedule.Z, group, Z) & gather(schedule.J, group, J) & gather(schedule.noise, group, noise),
                       NOT_FINITE);
        for (const V variance : noise) status.require(variance >= V(0.0), BAD_COVARIANCE);
        flow.stationary(step, status);
        along_time = group.count == 1, ready = -1;
        return status;
    }

    // Step t's Phi and Q, with the division of the averaged states folded in.
    PK_INLINE void fetch(Size t, V* Phi, V* Q) {
        const Size n = size(), nn = n * n, at = t % BLOCK;
        if (t / BLOCK != ready) prepare(t - at), ready = t / BLOCK;
        if (along_time) {
            const double* lane = reinterpret_cast<const double*>(&block[at / W * 2 * nn]) + at % W;
            for (Size e = 0; e < nn; ++e) Phi[e] = V(lane[e * W]), Q[e] = V(lane[(nn + e) * W]);
        } else {
            for (Size e = 0; e < nn; ++e) Phi[e] = block[at * 2 * nn + e], Q[e] = block[(at * 2 + 1) * nn + e];
        }
        if (!jump_after(t)) return;
        const V share(1 / schedule.lengths[t]);
        for (Size i = 0; i < n; ++i) {
            if (!schedule.averaged[i]) continue;
            for (Size j = 0; j < n; ++j) Phi[i * n + j] *= share, Q[i * n + j] *= share;
            for (Size j = 0; j < n; ++j) Q[j * n + i] *= share;
        }
    }
    PK_INLINE bool jump_after(Size t) const { return jumps && schedule.lengths[t] > 0; }

    // x <- M x, with `next` as working space.
    PK_INLINE void apply(View M, V* x, V* next) const {
        product<SET>(next, M, plain(x, 1), size(), size(), 1);
        for (Size i = 0; i < size(); ++i) x[i] = next[i];
    }
};

// With TAPED, each step leaves x and P after its data, then each series' P z, 1 / f and error.
template <Size N, bool TAPED>
class Filter : public Stepper<N> {
    using Base = Stepper<N>;

   public:
    const IrregularProblem& problem;
    Reader read;
    Vec tape;

    Filter(const IrregularProblem& pr, Pulse& beat)
        : Base(pr.schedule, beat), problem(pr), read(pr.data), tape(scratch(TAPED ? pr.schedule.steps : 0, stride())) {}

    PK_INLINE Size stride() const { return this->size() * (this->size() + 1) + problem.data.p * (this->size() + 2); }

    void operator()(Group group) {
        const Size n = this->size(), p = problem.data.p, T = problem.data.T, lead = problem.schedule.steps - T;
        typename Base::Step start(n);
        Status opened = this->open(group, start);
        opened.require(read.open(group), NOT_FINITE);
        Status status = opened;
        Small<N> x(n), m(n), before(n);
        Small<N * N> P = start.Q, Phi(n * n), Q(n * n), work(n * n), zero(n * n);
        Density density;
        V count(0.0);
        for (Size t = 0; t < lead + T; ++t) {
            this->fetch(t, Phi.data(), Q.data());
            this->apply(plain(Phi.data(), n), x.data(), m.data());
            this->flow.propagate(Phi.data(), Q.data(), P.data(), work.data());
            for (Size j = 0; j < n; ++j) before[j] = P[j * n + j];
            for (Size i = 0; i < p && t >= lead; ++i) {
                const V y = read(t - lead, i), *z = &this->Z[i * n];
                const Mask seen = y == y;
                V f = this->noise[i], v = y, scale(0.0);
                product<SET>(m.data(), plain(P.data(), n), plain(z, 1), n, n, 1);
                for (Size j = 0; j < n; ++j)
                    f = fma(z[j], m[j], f), v = fnma(z[j], x[j], v), scale = fma(z[j] * z[j], before[j], scale);
                V r = V(1.0) / f;
                if (const Mask ok = ~seen | (f > V(SINGULAR_SHARE) * scale); !all(ok)) status.require(ok, SINGULAR, i);
                if (!all(seen)) f = select(seen, f, V(1.0)), r = select(seen, r, V(0.0)), v = select(seen, v, V(0.0));
                for (Size j = 0; j < n; ++j) {
                    const V gain = m[j] * r;
                    x[j] = fma(gain, v, x[j]);
                    for (Size k = 0; k <= j; ++k) P[j * n + k] = P[k * n + j] = fnma(gain, m[k], P[j * n + k]);
                }
                count += select(seen, V(1.0), V(0.0));
                density.add_variance(f), density.add_square(v * v * r);
                if (problem.out.innovations)
                    write_innovation(v, select(seen, f, y), group, problem.out.innovations, T * p, (t - lead) * p + i);
                if constexpr (TAPED) {
                    V* out = std::copy(m.begin(), m.end(), &tape[t * stride() + n * (n + 1) + i * (n + 2)]);
                    out[0] = r, out[1] = v;
                }
                if constexpr (N == 0) this->pulse.spend(2 * n * n);
            }
            if constexpr (TAPED) std::copy(P.begin(), P.end(), std::copy(x.begin(), x.end(), &tape[t * stride()]));
            if (!this->jump_after(t)) continue;
            this->apply(plain(this->J.data(), n), x.data(), m.data());
            this->flow.propagate(this->J.data(), zero.data(), P.data(), work.data());
        }
        const Density total = density;
        opened = status;
        total.write(count, opened, group, problem.out);
    }
};

// The backward recursion for the later data's score u and its variance N, which inverts nothing.
struct Smoother : Filter<0, true> {
    using Filter::Filter;

    void operator()(Group group) {
        Filter::operator()(group);
        const Size n = size(), p = problem.data.p, steps = schedule.steps, targets = problem.targets;
        Vec loadings = scratch(targets, n), u = scratch(n), w = u, N = scratch(n, n);
        Vec Phi = N, Q = N, back = N, work = N, zero = N;
        gather(problem.loadings, group, loadings);
        const auto pull_through = [&](const Vec& M) {
            for (Size e = 0; e < n * n; ++e) back[e] = M[e % n * n + e / n];
            apply(plain(back.data(), n), u.data(), w.data());
            flow.propagate(back.data(), zero.data(), N.data(), work.data());
        };
        for (Size t = steps - 1; t >= 0; --t) {
            if (jump_after(t)) pull_through(J);
            const V *x = &tape[t * stride()], *P = x + n;
            for (Size c = 0; c < targets; ++c) {
                const V* loading = &loadings[c * n];
                for (Size j = 0; j < n; ++j) w[j] = dot(P + j * n, loading, n);
                V variance = dot(loading, w.data(), n);
                for (Size j = 0; j < n; ++j) variance = fnma(w[j], dot(&N[j * n], w.data(), n), variance);
                scatter(dot(loading, x, n) + dot(w.data(), u.data(), n), group, problem.mean, steps * targets, t * targets + c);
                scatter(variance, group, problem.variance, steps * targets, t * targets + c);
            }
            for (Size i = p - 1; i >= 0; --i) {
                const V *m = P + n * n + i * (n + 2), r = m[n], *z = &Z[i * n];
                if (all(r == V(0.0))) continue;
                for (Size j = 0; j < n; ++j) w[j] = -r * dot(&N[j * n], m, n);
                const V du = r * (m[n + 1] - dot(m, u.data(), n)), half = V(0.5) * r * (V(1.0) - dot(m, w.data(), n));
                for (Size j = 0; j < n; ++j) u[j] = fma(z[j], du, u[j]), w[j] = fma(z[j], half, w[j]);
                for (Size j = 0; j < n; ++j)
                    for (Size k = 0; k < n; ++k) N[j * n + k] += z[j] * w[k] + w[j] * z[k];
            }
            fetch(t, Phi.data(), Q.data());
            pull_through(Phi);
        }
    }
};

struct Walk : Stepper<0> {
    const WalkProblem& problem;

    Walk(const WalkProblem& pr, Pulse& beat) : Stepper(pr.schedule, beat), problem(pr) {}

    // x += L e, where L L' = S and e starts at draws[first]. S, which may be singular, is spent.
    void shake(V* x, V* S, const Lanes& draws, Size first) const {
        const Size n = size();
        for (Size j = 0; j < n; ++j) {
            const V own = S[j * n + j];
            for (Size i = j; i < n; ++i) S[i * n + j] -= dot(S + i * n, S + j * n, j);
            const V inverse = select(S[j * n + j] > V(1e-14) * abs(own), V(1.0) / xsimd::sqrt(S[j * n + j]), V(0.0));
            const V e = draws[first + j];
            for (Size i = j; i < n; ++i) x[i] = fma(S[i * n + j] *= inverse, e, x[i]);
        }
    }

    void operator()(Group group) {
        const Size n = size(), p = schedule.p;
        Step step(n);
        const Status status = open(group, step);
        const Lanes draws(problem.draws, group);
        Vec x = scratch(n), next = x;
        shake(x.data(), step.Q.data(), draws, 0);
        for (Size t = 0; t < schedule.steps; ++t) {
            fetch(t, step.Phi.data(), step.Q.data());
            apply(plain(step.Phi.data(), n), x.data(), next.data());
            shake(x.data(), step.Q.data(), draws, (t + 1) * n);
            for (Size i = 0; i < p; ++i)
                scatter(select(status.ok(), dot(&Z[i * n], x.data(), n), V(NOT_A_NUMBER)), group, problem.path,
                        schedule.steps * p, t * p + i);
            if (jump_after(t)) apply(plain(J.data(), n), x.data(), next.data());
        }
    }
};

double work_of(const Schedule& schedule) {
    const double n = double(schedule.system.n);
    return n * n * (80 * n + double(schedule.steps) * (30 + 6 * n));
}

}  // namespace

void irregular_loglike(const IrregularProblem& problem, const Run& run) {
    with_small_size(problem.schedule.system.n,
                    [&](auto N) { for_each_group<Filter<N, false>>(problem, run, work_of(problem.schedule)); });
}

void irregular_smooth(const IrregularProblem& problem, const Run& run) {
    for_each_group<Smoother>(problem, run, 3 * work_of(problem.schedule));
}

void irregular_walk(const WalkProblem& problem, const Run& run) { for_each_group<Walk>(problem, run, work_of(problem.schedule)); }

}  // namespace pk
