// Chandrasekhar-type recursions. From a stationary start, the state's prediction variance falls each
// period by L B^-1 L', of rank p, so only L and the gain's numerator K are carried:
//     v = y - Z x,   x <- A x + K F^-1 v,   delta = Z L,   K <- K - A L Gf,   L <- A L - K Gb.
#include <optional>
#include <tuple>

#include "core/tiles.hpp"
#include "likelihood/adjoint.hpp"
#include "likelihood/tolerance.hpp"

namespace pk {
namespace {

// out = A X, for X of m columns. Up to 8 of them, a row's sums stay in registers and their places are constants.
template <Size M = 4>
void wide_product(const Sparse& A, const V* X, Size m, V* out) {
    if constexpr (M > 8) {
        A.times(X, m, out);
    } else {
        if (m != M) return wide_product<M + 1>(A, X, m, out);
        for (Size i = 0, rows = A.rows(); i < rows; ++i) {
            Small<M> sum(M);
            A.along(i, [&sum, X](Size j, V a) {
                for (Size q = 0; q < M; ++q) sum[q] = fma(a, X[j * M + q], sum[q]);
            });
            for (Size q = 0; q < M; ++q) out[i * M + q] = sum[q];
        }
    }
}

template <Size P>
class LowRank {
    // A lane is steady once L has shrunk to this, in units of each state's and error's own size.
    // Later changes in F are of the order of its square.
    static constexpr double STEADY = 1e-9;
    static constexpr double TAPE_BYTES = 1 << 24;
    const FilterProblem& problem;
    Pulse& pulse;
    System system;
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
    Vec states, generators;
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
            Small<P> row(p);
            for (Size i = 0; i < n; ++i) {
                for (Size c = 0; c < p; ++c) row[c] = K[i * p + c];
                for (Size c = 0; c < p; ++c) std::tie(K[i * p + c], L[i * p + c]) = lattice.rotate(row.data(), &AL[i * p], c);
            }
        } else {
            for (Size e = 0; e < p * p; ++e) lattice.Gf[e] = -lattice.Gf[e], lattice.Gb[e] = -lattice.Gb[e];
            L = AL;
            add_product({L.data(), p}, {K.data(), p}, {lattice.Gb.data(), p}, n, p, p, pulse);
            add_product({K.data(), p}, {AL.data(), p}, {lattice.Gf.data(), p}, n, p, p, pulse);
        }
    }

    void record(const Lattice<P>& lattice) {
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
        if constexpr (P > 0) {
            system.Z.template times<P>(L.data(), P, lattice.delta.data());
            system.A.template times<P>(L.data(), P, AL.data());
        } else {
            wide_product(system.Z, L.data(), series(), lattice.delta.data());
            wide_product(system.A, L.data(), series(), AL.data());
        }
        lattice.advance();
        if (adjoint) record(lattice);
        rotate(lattice);
    }

    // x <- A x + K g
    PK_INLINE void predict(const V* g) {
        const Size p = series();
        const V *gain = K.data(), *const now = x.data();
        V* const out = next.data();
        for (Size i = 0, rows = n; i < rows; ++i, gain += p) {
            V sum = system.A.row_times(i, now);
            for (Size c = 0; c < p; ++c) sum = fma(gain[c], g[c], sum);
            out[i] = sum;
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

    void backward_pass(Size steady_from, Status status);

   public:
    LowRank(const FilterProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), system(pr.system, beat), read(pr.data), n(system.n), T(pr.data.T),
          x(scratch(n)), next(x), K(system.PZt), L(K), AL(K), threshold(x) {
        if (!pr.derivatives) return;
        adjoint.emplace(system, pr);
        states = scratch(T, n + system.p);
        const double bytes = double((2 * n + 7 * system.p + 16) * system.p) * sizeof(V);  // of one period
        span = std::min(T, Size(std::max(TAPE_BYTES / bytes, std::sqrt(double(T)))));
        require_memory(double(span + T / span) * bytes);
    }

    void operator()(Group group) {
        const Size p = series();
        Status status = system.load(group);
        status.require(read.open(group), NOT_FINITE);
        Lattice<P> lattice(p);
        Small<P> v(p);
        lattice.start(system.R0.data());
        system.A.template times<P>(system.PZt.data(), p, K.data());
        L = K;
        clear(x), starts.clear();
        for (Size i = 0; i < n; ++i) threshold[i] = V(STEADY * STEADY) * system.P[i * n + i];

        Density density;
        bool steady = false;
        Size steady_from = T;
        for (Size t = 0; t < T; ++t) {
            if (!steady) {
                if (adjoint && t % span == 0) starts.push_back({lattice, K, L}), generators.clear(), lattices.clear();
                steady = open(lattice, t, status);
                if (steady && adjoint) record(lattice), steady_from = t;
            }
            for (Size i = 0; i < p; ++i) v[i] = read(t, i) - system.Z.row_times(i, x.data());
            lattice.score(v.data(), density, t, T, group, problem.out.innovations);
            if (adjoint) std::copy(v.begin(), v.end(), std::copy(x.begin(), x.end(), &states[t * (n + p)]));
            predict(v.data());
            pulse.spend((n * n + p * p) * p);
            if (!steady) advance(lattice);
        }
        const V error = lattice.error(system.series_rounding.data());
        const V limit = V(FAST_TOLERANCE) * allowance(density, V(double(T * p)), 0.03);
        status.require(error <= limit, IMPRECISE);
        if (const Mask unsure = status.ok() & ~(error * lattice.weights * lattice.weights <= limit); any(unsure))
            status.require(~unsure | (probed_error(lattice, unsure) <= limit), IMPRECISE);
        density.write(V(double(T * p)), status, group, problem.out);
        if (!adjoint) return;
        backward_pass(steady_from, status);
        adjoint->finish(group, status);
    }
};

// The recursion above, in reverse. dX is the derivative of the log-likelihood in X.
template <Size P>
void LowRank<P>::backward_pass(Size steady_from, Status status) {
    const Size p = series();
    Adjoint& d = *adjoint;
    d.start();
    Vec dx = scratch(n), dK = scratch(n, p), dL = dK, dAL = dK;
    Small<P * P> dF(p * p), dB(dF), dGf(dF), dGb(dF), d_delta(dF), inverse_F(dF);
    Small<P> dv(p), dg(p);

    for (Size t = T - 1; t >= 0; --t) {
        if (std::min(t, steady_from) < (Size(starts.size()) - 1) * span) {
            starts.pop_back(), generators.clear(), lattices.clear();
            Lattice<P> again = starts.back().lattice;
            K = starts.back().K, L = starts.back().L;
            for (Size u = t + 1 - span; u <= t; ++u) open(again, u, status), advance(again), pulse.spend((n * n + p * p) * p);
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
            system.A.template times<P>(Lt, p, AL.data());
            // These two hold minus the derivatives in Gf and Gb, then the same times B^-1 and F^-1.
            product<SET>(dGf.data(), transposed(AL.data(), p), plain(dK.data(), p), p, n, p);
            product<ADD>(dGf.data(), transposed(delta, p), plain(dF.data(), p), p, p, p);
            product<SET>(dGb.data(), transposed(Kt, p), plain(dL.data(), p), p, n, p);
            product<ADD>(dGb.data(), plain(delta, p), plain(dB.data(), p), p, p, p);
            lattice.backward.solve(dGf.data(), p), lattice.forward.solve(dGb.data(), p);

            for (Size i = 0; i < p; ++i)
                for (Size j = 0; j < p; ++j) d_delta[i * p + j] = -(dGf[j * p + i] + dGb[i * p + j]);
            product<SUBTRACT>(d_delta.data(), plain(dF.data(), p), transposed(Gf, p), p, p, p);
            product<SUBTRACT>(d_delta.data(), plain(Gb, p), plain(dB.data(), p), p, p, p);
            product<ADD>(dB.data(), plain(dGf.data(), p), transposed(Gf, p), p, p, p);
            product<ADD>(dF.data(), plain(dGb.data(), p), transposed(Gb, p), p, p, p);
            symmetrize(dF.data(), p), symmetrize(dB.data(), p);

            dAL = dL;
            product<SUBTRACT>(dAL.data(), plain(dK.data(), p), transposed(Gf, p), n, p, p);
            product<SUBTRACT>(dK.data(), plain(dL.data(), p), transposed(Gb, p), n, p, p);
            for (const auto& [i, j] : d.in_A) d.A[i * n + j] = dot(&dAL[i * p], Lt + j * p, p, 1, d.A[i * n + j]);
            for (const auto& [i, j] : d.in_Z) d.Z[i * n + j] = dot(&d_delta[i * p], Lt + j * p, p, 1, d.Z[i * n + j]);
            d.At.template times<P>(dAL.data(), p, dL.data());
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
        for (Size i = 0; i < n; ++i) next[i] = d.Zt.row_times(i, dv.data(), d.At.row_times(i, dx.data()));
        dx.swap(next);
        pulse.spend(3 * (n * n + p * p) * p);
    }

    // The start: K = L = A P Z' and F = B = Z P Z' + diag(noise).
    for (Size e = 0; e < n * p; ++e) dK[e] += dL[e];
    for (Size e = 0; e < p * p; ++e) dF[e] += dB[e];
    symmetrize(dF.data(), p);
    for (Size i = 0; i < p; ++i) d.noise[i] = dF[i * p + i];
    Vec& dPZt = dAL;
    d.At.template times<P>(dK.data(), p, dPZt.data());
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
