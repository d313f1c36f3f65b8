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
    const bool even;  // whether all gaps are equal, so that the first step serves for all

    PK_APART void prepare(Size first) {
        const Size nn = size() * size(), end = even ? 1 : std::min(first + BLOCK, schedule.steps);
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

    PK_APART Stepper(const Schedule& s, Pulse& beat)
        : block(scratch(2 * BLOCK, s.system.n * s.system.n)),
          even(std::adjacent_find(s.gaps, s.gaps + s.steps, std::not_equal_to<>()) == s.gaps + s.steps), schedule(s), pulse(beat),
          flow(s.system, beat),
          Z(scratch(s.p, s.system.n)), J(scratch(s.system.n, s.system.n)), noise(scratch(s.p)),
          jumps(s.system.core < s.system.n) {}

    PK_INLINE Size size() const { return flow.size(); }

    // Leaves the starting variance in step.Q.
    PK_APART Status open(Group group, Step& step) {
        Status status;
        status.require(gather(schedule.Z, group, Z) & gather(schedule.J, group, J) & gather(schedule.noise, group, noise),
                       NOT_FINITE);
        for (const V variance : noise) status.require(variance >= V(0.0), BAD_COVARIANCE);
        status.code = select(status.ok(), flow.load(group).code, status.code);
        flow.stationary(step, status);
        along_time = group.count == 1, ready = -1;
        return status;
    }

    // Step t's Phi and Q, with the division of the averaged states folded in.
    PK_INLINE void fetch(Size t, V* Phi, V* Q) {
        const Size n = size(), nn = n * n, same = even ? 0 : t, at = same % BLOCK;
        if (same / BLOCK != ready) prepare(same - at), ready = same / BLOCK;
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

// The errors in the filter's P, in units of the flow's doubt. Rounding acts like small extra shocks, whose variance
// passes through the same transitions and gains. An error d in the mean counts as a variance of d^2 / MAX_DOUBT.
class Rounding {
    const Size n;
    Vec D, sizes, w;

   public:
    explicit Rounding(Size states) : n(states), D(scratch(n, n)), sizes(scratch(n)), w(sizes) {}

    void start(const V* P) {
        for (Size i = 0; i < n; ++i) D[i * n + i] = abs(P[i * n + i]);
    }
    // Ahead of x <- M x and P <- M P M' + Q.
    template <class Flow>
    void move(const Flow& flow, const V* M, const V* Q, const V* x, const V* P, const V* zero, V* work) {
        flow.propagate(M, zero, D.data(), work);
        for (Size j = 0; j < n; ++j) w[j] = fma(flow.doubt / V(MAX_DOUBT) * x[j], x[j], abs(P[j * n + j]));
        for (Size i = 0; i < n; ++i) {
            sizes[i] = abs(Q[i * n + i]);
            for (Size j = 0; j < n; ++j) sizes[i] = fma(M[i * n + j] * w[j], M[i * n + j], sizes[i]);
            D[i * n + i] += sizes[i];
        }
    }
    // The error in f, for an update by m = P z and r = 1 / f.
    V update(const V* z, const V* m, V r) {
        for (Size j = 0; j < n; ++j) w[j] = dot(&D[j * n], z, n);
        const V error = dot(z, w.data(), n);
        for (Size j = 0; j < n; ++j) w[j] = fnma(V(0.5) * error * r, m[j], w[j]);
        for (Size j = 0; j < n; ++j) {
            for (Size k = 0; k < n; ++k) D[j * n + k] -= m[j] * r * w[k] + w[j] * (m[k] * r);
            D[j * n + j] += select(r == V(0.0), V(0.0), sizes[j]);
        }
        return abs(error);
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
        opened.code = select(read.open(group), opened.code, V(double(NOT_FINITE)));
        Status status = opened;
        Small<N> x(n), m(n), peak(n);
        Small<N * N> P = start.Q, Phi(n * n), Q(n * n), work(n * n), zero(n * n);
        Density density;
        V count(0.0), error(0.0), weight(0.0);
        // No prediction variance may be under this share of its terms. The smoother divides by it twice.
        const V doubt = this->flow.doubt, least = xsimd::max(doubt / V(MAX_DOUBT), V(TAPED ? 1e-4 : 0.0));
        const bool tracked = N == 0 && problem.tracked;
        Rounding rounding(tracked ? n : 0);
        rounding.start(P.data());
        const auto track = [&](const V* M, const V* shocks) {
            if constexpr (N == 0)
                if (tracked) rounding.move(this->flow, M, shocks, x.data(), P.data(), zero.data(), work.data());
        };
        for (Size t = 0, end = any(status.ok()) ? lead + T : 0; t < end; ++t) {
            this->fetch(t, Phi.data(), Q.data());
            track(Phi.data(), Q.data());
            this->apply(plain(Phi.data(), n), x.data(), m.data());
            this->flow.propagate(Phi.data(), Q.data(), P.data(), work.data());
            for (Size j = 0; j < n; ++j) peak[j] = xsimd::max(peak[j], P[j * n + j]);
            for (Size i = 0; i < p && t >= lead; ++i) {
                const V y = read(t - lead, i), *z = &this->Z[i * n];
                const Mask seen = y == y;
                V f = this->noise[i], v = y, scale(0.0);
                product<SET>(m.data(), plain(P.data(), n), plain(z, 1), n, n, 1);
                for (Size j = 0; j < n; ++j)
                    f = fma(z[j], m[j], f), v = fnma(z[j], x[j], v), scale = fma(z[j] * z[j], peak[j], scale);
                V r = V(1.0) / f;
                V floor = fma(least, scale, V(1e-280));
                if (tracked) {
                    const V lost = doubt * rounding.update(z, m.data(), select(seen, r, V(0.0))), terms = fma(v * r, v, V(1.0));
                    error += select(seen, lost * r * terms, V(0.0)), weight += select(seen, terms, V(0.0));
                    floor = V(1e6) * lost + V(1e-40) * scale + V(1e-280);
                }
                if (const Mask ok = ~seen | (f > floor); !all(ok)) {
                    status.require(ok, IMPRECISE);
                    if (none(status.ok())) end = 0;
                }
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
            track(this->J.data(), zero.data());
            this->apply(plain(this->J.data(), n), x.data(), m.data());
            this->flow.propagate(this->J.data(), zero.data(), P.data(), work.data());
        }
        const Density total = density;
        status.require(~(error > V(5e-7) + V(MAX_DOUBT) * weight), IMPRECISE);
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

    // x += L e, where L L' = S and e starts at draws[first]. S, which may be singular, is spent. The mask says where
    // no pivot was overdrawn, and no series' variance is lost among its terms.
    Mask shake(V* x, V* S, const Lanes& draws, Size first) const {
        const Size n = size();
        Mask sound(true);
        for (Size i = 0; i < schedule.p; ++i) {
            V variance = noise[i], terms(0.0);
            for (Size j = 0; j < n; ++j) {
                const V z = Z[i * n + j];
                variance = fma(z, dot(S + j * n, &Z[i * n], n), variance), terms = fma(z * z, S[j * n + j], terms);
            }
            sound = sound & (V(1e-6) * variance >= (flow.doubt + V(1e-14)) * terms);
        }
        for (Size j = 0; j < n; ++j) {
            const V own = S[j * n + j];
            for (Size i = j; i < n; ++i) S[i * n + j] -= dot(S + i * n, S + j * n, j);
            sound = sound & (S[j * n + j] >= V(-1e-10) * abs(own));
            const V inverse = select(S[j * n + j] > V(1e-14) * abs(own), V(1.0) / xsimd::sqrt(S[j * n + j]), V(0.0));
            const V e = draws[first + j];
            for (Size i = j; i < n; ++i) x[i] = fma(S[i * n + j] *= inverse, e, x[i]);
            pulse.spend(n * (n + schedule.p));
        }
        return sound;
    }

    void operator()(Group group) {
        const Size n = size(), p = schedule.p;
        Step step(n);
        Status status = open(group, step);
        const Lanes draws(problem.draws, group);
        Vec x = scratch(n), next = x;
        status.require(shake(x.data(), step.Q.data(), draws, 0), IMPRECISE);
        for (Size t = 0; t < schedule.steps; ++t) {
            fetch(t, step.Phi.data(), step.Q.data());
            apply(plain(step.Phi.data(), n), x.data(), next.data());
            status.require(shake(x.data(), step.Q.data(), draws, (t + 1) * n), IMPRECISE);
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
    with_small_size(problem.tracked ? 0 : problem.schedule.system.n,
                    [&](auto N) { for_each_group<Filter<N, false>>(problem, run, work_of(problem.schedule)); });
}

void irregular_smooth(const IrregularProblem& problem, const Run& run) {
    for_each_group<Smoother>(problem, run, 3 * work_of(problem.schedule));
}

void irregular_walk(const WalkProblem& problem, const Run& run) { for_each_group<Walk>(problem, run, work_of(problem.schedule)); }

}  // namespace pk
