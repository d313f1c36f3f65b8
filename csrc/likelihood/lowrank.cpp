// Chandrasekhar-type recursions. From a stationary start, the state's prediction variance falls each
// period by L B^-1 L', of rank p, so only L and the gain's numerator K are carried:
//     v = y - Z x,   x <- A x + K F^-1 v,   delta = Z L,   K <- K - A L Gf,   L <- A L - K Gb.
#include <optional>
#include <tuple>

#include "likelihood/adjoint.hpp"
#include "likelihood/tolerance.hpp"

namespace pk {
namespace {

template <Size P>
class LowRank {
    // A lane is steady once L has shrunk to this, in units of each state's and error's own size.
    // Later changes in F are of the order of its square.
    static constexpr double STEADY = 1e-9;
    static constexpr double TAPE_BYTES = 1 << 24;
    const FilterProblem& problem;
    Pulse& pulse;
    System system;
    Transition transition, design;
    Reader read;
    const Size n, T;
    Vec x, next, K, L, AL, threshold;

    // For the adjoint pass: x and F^-1 v of each period, and K, L and the lattice until steady. Those last
    // are kept for one stretch of `span` periods at a time, and the others are made again from their starts.
    struct Start {
        Lattice<P> lattice;
        Vec K, L;
    };
    std::optional<Adjoint> adjoint;
    Vec states, generators, turned;
    std::vector<Lattice<P>> lattices;
    std::vector<Start> starts;
    Size span = 0;

    PK_INLINE Size series() const { return P ? P : system.p; }

    // Zeroes L in the lanes that are steady, which makes every later update exactly nothing.
    bool settle(const Lattice<P>& lattice, const Status& status) {
        const Size p = series();
        V share(1.0);
        for (Size c = 0; c < p; ++c) share = xsimd::min(share, lattice.forward.d[c] / lattice.variance[c]);
        Mask steady(true);
        for (Size i = 0; i < n && any(steady); ++i)
            for (Size c = 0; c < p; ++c)
                steady = steady & (L[i * p + c] * lattice.backward.inverse_d[c] * L[i * p + c] <= threshold[i] * share);
        steady = steady | ~status.ok();
        if (any(steady))
            for (V& value : L) value = select(steady, V(0.0), value);
        return all(steady);
    }

    PK_INLINE void rotate(Lattice<P>& lattice) {
        const Size p = series();
        if constexpr (P > 0) {
            // A store of lanes may alias any member, so the loop works on copies that stay in registers.
            Small<P> row(p), moved(p);
            V *k = K.data(), *l = L.data();
            for (const V *al = AL.data(), *const end = al + n * p; al < end; al += p, k += p, l += p) {
                for (Size c = 0; c < p; ++c) row[c] = k[c], moved[c] = al[c];
                for (Size c = 0; c < p; ++c) std::tie(k[c], l[c]) = lattice.rotate(row.data(), moved.data(), c);
            }
        } else {
            L = AL;
            multiply(SUBTRACT, sheet_of(L, p), sheet_of(K, p).plain(), sheet_of(lattice.Gb, p), pulse);
            multiply(SUBTRACT, sheet_of(K, p), sheet_of(AL, p).plain(), sheet_of(lattice.Gf, p), pulse);
        }
    }

    PK_APART void record(const Lattice<P>& lattice) {
        lattices.push_back(lattice);
        generators.insert(generators.end(), K.begin(), K.end());
        generators.insert(generators.end(), L.begin(), L.end());
    }

    // Readies period t's lattice, and says whether all lanes are steady.
    PK_INLINE bool open(Lattice<P>& lattice, Size t, Status& status) {
        lattice.factor(status);
        return t % 4 == 3 && settle(lattice, status);
    }
    PK_INLINE void advance(Lattice<P>& lattice) {
        design.times<P>(L.data(), series(), lattice.delta.data());
        transition.times<P>(L.data(), series(), AL.data());
        lattice.advance();
        if (adjoint) record(lattice);
        rotate(lattice);
    }

    // The same, for many series, where a call costs nothing, and for steps that are made again.
    PK_APART bool open_apart(Lattice<P>& lattice, Size t, Status& status) { return open(lattice, t, status); }
    PK_APART void advance_apart(Lattice<P>& lattice) { advance(lattice); }
    PK_APART static V error_of(const Lattice<P>& lattice, const V* rounding) { return lattice.error(rounding); }
    PK_APART void mark_start(const Lattice<P>& lattice) { starts.push_back({lattice, K, L}), generators.clear(), lattices.clear(); }

    // x <- A x + K g
    PK_INLINE void predict(const V* g) {
        const Size p = series();
        const V *gain = K.data(), *const now = x.data();
        V* const out = next.data();
        const auto with_gain = [&](V sum) {
            for (Size c = 0; c < p; ++c) sum = fma(*gain++, g[c], sum);
            return sum;
        };
        if (transition.by_members()) {
            transition.times(now, 1, out);
            for (Size i = 0; i < n; ++i) out[i] = with_gain(out[i]);
        } else {
            for (Size i = 0, rows = n; i < rows; ++i) out[i] = with_gain(system.A.row_times(i, now));
        }
        x.swap(next);
    }

    // The relative error of F where the bound on it is too loose. Noise of the size of the state's rounding
    // goes through the last period's predictor, until it has died away. Many series average it themselves.
    V probed_error(const Lattice<P>& lattice, Mask wanted) {
        const Size p = series(), probes = P ? 3 : 1;
        Noise noise;
        Small<P> v(p), g(p);
        Vec peak = x;
        V sum(0.0);
        for (Size probe = 0; probe < probes; ++probe) {
            for (Size i = 0; i < n; ++i) x[i] = V(noise()) * (peak[i] = system.state_rounding[i]);
            Mask alive = wanted;
            for (Size t = 0; t < T && any(alive); ++t) {
                for (Size i = 0; i < p; ++i) g[i] = v[i] = -system.Z.row_times(i, x.data());
                lattice.forward.forward(g.data()), lattice.forward.backward(g.data());
                sum += select(alive, dot(v.data(), g.data(), p), V(0.0));
                predict(g.data());
                pulse.spend((n + p) * (n + p));
                if (t > 8 && t % 3) continue;  // a peak that is missed only makes the probe go on longer
                Mask faded(true);
                for (Size i = 0; i < n; ++i) {
                    peak[i] = xsimd::max(peak[i], abs(x[i]));
                    faded = faded & (abs(x[i]) <= V(0.02) * peak[i]);
                }
                alive = alive & ~faded;
            }
        }
        return sum / V(double(probes));
    }

    // c (m, p) is set to, raised by or lowered by a (m, k) times b (k, p).
    template <Update U>
    PK_INLINE void combine(V* c, View a, View b, Size m, Size k) {
        const Size p = series();
        if constexpr (P > 0) {
            product<U>(c, a, b, m, k, p);
        } else {
            const Sheet<V> rows{turned.data(), k, p, p};
            rows.copy({b.data, k, p, b.row, b.column});
            multiply(U, {c, m, p, p}, {a.data, m, k, a.row, a.column}, rows, pulse);
        }
    }

    // The data, if they have no mean and are the same in every lane.
    const double* shared_data(Group group) const {
        const Observations& data = problem.data;
        const auto set = [&](Size lane) { return data.y[data.choice ? data.choice[group.member(lane)] : group.member(lane)]; };
        for (Size l = 1; l < W; ++l)
            if (set(l) != set(0)) return nullptr;
        return data.terms ? nullptr : set(0);
    }

    void backward_pass(Size steady_from, Status status);

   public:
    LowRank(const FilterProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), system(pr.system, beat), transition(beat), design(beat), read(pr.data), n(system.n),
          T(pr.data.T), x(scratch(n)), next(x), K(system.PZt), L(K), AL(K), threshold(x) {
        if (!pr.derivatives) return;
        adjoint.emplace(system, pr);
        states = scratch(T, n + system.p), turned = scratch(std::max(n, system.p), system.p);
        const double bytes = double((2 * n + 7 * system.p + 16) * system.p) * sizeof(V);  // of one period
        span = std::min(T, Size(std::max(TAPE_BYTES / bytes, std::sqrt(double(T)))));
        require_memory(double(span + T / span) * bytes);
        generators.reserve(std::size_t(2 * span * n * system.p));
    }

    void operator()(Group group) {
        const Size p = series();
        Status status = system.load(group);
        status.require(read.open(group), NOT_FINITE);
        transition.assign(system.A, sheet_of(system.dense_A, n).plain(), group.count);
        design.assign(system.Z, sheet_of(system.dense_Z, n).plain(), group.count);
        Lattice<P> lattice(p);
        Small<P> v(p);
        lattice.start(system.R0.data());
        system.A.template times<P>(system.PZt.data(), p, K.data());
        L = K;
        clear(x), starts.clear();
        for (Size i = 0; i < n; ++i) threshold[i] = V(STEADY * STEADY) * system.P[i * n + i];

        const double* const shared = shared_data(group);
        Density density;
        bool steady = false;
        Size steady_from = T;
        for (Size t = 0; t < T; ++t) {
            if (!steady) {
                if (adjoint && t % span == 0) mark_start(lattice);
                steady = P > 0 ? open(lattice, t, status) : open_apart(lattice, t, status);
                if (steady && adjoint) record(lattice), steady_from = t;
            }
            for (Size i = 0; i < p; ++i) v[i] = (shared ? V(shared[t * p + i]) : read(t, i)) - system.Z.row_times(i, x.data());
            lattice.score(v.data(), density, t, T, group, problem.out.innovations);
            if (adjoint) std::copy(v.begin(), v.end(), std::copy(x.begin(), x.end(), &states[t * (n + p)]));
            predict(v.data());
            pulse.spend((n * n + p * p) * p);
            if (!steady) P > 0 ? advance(lattice) : advance_apart(lattice);
        }
        const V limit = V(FAST_TOLERANCE) * filter_allowance(density, V(double(T * p)));
        status.require(error_of(lattice, system.series_rounding.data()) <= limit, IMPRECISE);
        // A root that the moving average cancels builds up rounding in the autocovariances, though not in the variance.
        const V error = error_of(lattice, &system.series_rounding[p]);
        if (const Mask unsure = status.ok() & ~(error * lattice.weights * lattice.weights <= limit); any(unsure))
            status.require(~unsure | (probed_error(lattice, unsure) <= limit), IMPRECISE);
        if (adjoint) adjoint->start(group);
        if (adjoint && problem.derivatives->tolerance < INF)
            status.require(error_of(lattice, adjoint->rounding().data()) <= V(problem.derivatives->tolerance), IMPRECISE);
        density.write(V(double(T * p)), status, group, problem.out);
        if (!adjoint) return;
        backward_pass(steady_from, status);
        adjoint->finish(transition, group, status);
    }
};

// The recursion above, in reverse. dX is the derivative of the log-likelihood in X.
template <Size P>
void LowRank<P>::backward_pass(Size steady_from, Status status) {
    const Size p = series();
    Adjoint& d = *adjoint;
    Vec dx = scratch(n), dK = scratch(n, p), dL = dK, dAL = dK;
    Small<P * P> dF(p * p), dB(dF), dGf(dF), dGb(dF), d_delta(dF), inverse_F(dF);
    Small<P> dv(p), dg(p);

    for (Size t = T - 1; t >= 0; --t) {
        if (std::min(t, steady_from) < (Size(starts.size()) - 1) * span) {
            starts.pop_back(), generators.clear(), lattices.clear();
            Lattice<P> again = starts.back().lattice;
            K = starts.back().K, L = starts.back().L;
            for (Size u = t + 1 - span; u <= t; ++u) open_apart(again, u, status), advance_apart(again), pulse.spend((n * n + p * p) * p);
        }
        const Size at = std::min(t, steady_from) - (Size(starts.size()) - 1) * span;
        const Lattice<P>& lattice = lattices[at];
        const V *Kt = &generators[2 * at * n * p], *Lt = Kt + n * p, *xt = &states[t * (n + p)], *g = xt + n;
        if (t < steady_from || t == T - 1) {
            for (Size e = 0; e < p * p; ++e) inverse_F[e] = V(e % (p + 1) ? 0.0 : 1.0);
            lattice.forward.solve(inverse_F.data(), p);
        }
        if (t < steady_from) {
            const V *delta = lattice.delta.data(), *Gf = lattice.Gf.data(), *Gb = lattice.Gb.data();
            transition.times<P>(Lt, p, AL.data());
            // These two hold minus the derivatives in Gf and Gb, then the same times B^-1 and F^-1.
            combine<SET>(dGf.data(), transposed(AL.data(), p), plain(dK.data(), p), p, n);
            combine<ADD>(dGf.data(), transposed(delta, p), plain(dF.data(), p), p, p);
            combine<SET>(dGb.data(), transposed(Kt, p), plain(dL.data(), p), p, n);
            combine<ADD>(dGb.data(), plain(delta, p), plain(dB.data(), p), p, p);
            lattice.backward.solve(dGf.data(), p), lattice.forward.solve(dGb.data(), p);

            for (Size i = 0; i < p; ++i)
                for (Size j = 0; j < p; ++j) d_delta[i * p + j] = -(dGf[j * p + i] + dGb[i * p + j]);
            combine<SUBTRACT>(d_delta.data(), plain(dF.data(), p), transposed(Gf, p), p, p);
            combine<SUBTRACT>(d_delta.data(), plain(Gb, p), plain(dB.data(), p), p, p);
            combine<ADD>(dB.data(), plain(dGf.data(), p), transposed(Gf, p), p, p);
            combine<ADD>(dF.data(), plain(dGb.data(), p), transposed(Gb, p), p, p);
            symmetrize(dF.data(), p), symmetrize(dB.data(), p);

            dAL = dL;
            combine<SUBTRACT>(dAL.data(), plain(dK.data(), p), transposed(Gf, p), n, p);
            combine<SUBTRACT>(dK.data(), plain(dL.data(), p), transposed(Gb, p), n, p);
            d.add_to_A({dAL.data(), n, p, p, 1}, {Lt, p, n, 1, p});
            for (const auto& [i, j] : d.in_Z) d.Z[i * n + j] = dot(&d_delta[i * p], Lt + j * p, p, 1, d.Z[i * n + j]);
            d.At.times<P>(dAL.data(), p, dL.data());
            d.Zt.template times<P, ADD>(d_delta.data(), p, dL.data());
        }

        product<SET>(dg.data(), plain(dx.data(), n), plain(Kt, p), 1, n, p);
        lattice.forward.solve(dg.data(), 1);
        for (Size i = 0; i < p; ++i) {
            dv[i] = g[i] - dg[i];  // minus the derivative in v
            read.adjoint(t, i, -dv[i], d.coefficients.data());
            // dF stays symmetric to the bit, so the steps above change nothing in a lane that is steady.
            for (Size j = 0; j <= i; ++j)
                dF[j * p + i] = dF[i * p + j] = fma(V(0.5), fnma(g[i], dg[j], dv[i] * g[j]) - inverse_F[i * p + j], dF[i * p + j]);
        }
        product<ADD>(dK.data(), plain(dx.data(), 1), plain(g, p), n, 1, p);
        for (const auto& [i, j] : d.in_A) d.A[i * n + j] = fma(dx[i], xt[j], d.A[i * n + j]);
        for (const auto& [i, j] : d.in_Z) d.Z[i * n + j] = fma(dv[i], xt[j], d.Z[i * n + j]);
        d.At.times<1>(dx.data(), 1, next.data());
        d.Zt.times<1, ADD>(dv.data(), 1, next.data());
        dx.swap(next);
        pulse.spend(3 * (n * n + p * p) * p);
    }

    // The start: K = L = A P Z' and F = B = Z P Z' + diag(noise).
    for (Size e = 0; e < n * p; ++e) dK[e] += dL[e];
    for (Size e = 0; e < p * p; ++e) dF[e] += dB[e];
    symmetrize(dF.data(), p);
    for (Size i = 0; i < p; ++i) d.noise[i] = dF[i * p + i];
    Vec& dPZt = dAL;
    d.At.times<P>(dK.data(), p, dPZt.data());
    d.Zt.template times<P, ADD>(dF.data(), p, dPZt.data());
    for (const auto& [i, j] : d.in_A) d.A[i * n + j] += dot(&dK[i * p], &system.PZt[j * p], p);
    for (const auto& [i, j] : d.in_Z)
        d.Z[i * n + j] += dot(&dF[i * p], &system.PZt[j * p], p) + dot(&system.P[j * n], &dPZt[i], n, p);
    product<SET>(d.P.data(), plain(dPZt.data(), p), plain(system.dense_Z.data(), n), n, p, n);
}

}  // namespace

void lowrank_loglike(const FilterProblem& problem, const Run& run) {
    const double n = double(problem.system.n), p = double(problem.data.p);
    const double work = 20 * n * n * n + double(problem.data.T) * (30 + n * (n + 2 * p) * p / 2);
    with_small_size(problem.data.p, [&](auto P) { for_each_group<LowRank<P>>(problem, run, work); });
}

}  // namespace pk
