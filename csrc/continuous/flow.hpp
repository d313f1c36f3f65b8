// A diffusion's exact transition over any gap: a Taylor series over gap / 2^s, then s doublings.
// No root is computed and nothing is inverted, so repeated roots and roots near zero are ordinary.
// The transition's diagonal is also carried less one, so that a slow root keeps all its digits.
#pragma once

#include "continuous/continuous.hpp"
#include "core/tiles.hpp"

namespace pk {

// The relative error that a fast route may estimate for itself. The estimates overstate it.
constexpr double MAX_DOUBT = 1e-10;

// N is the number of states, or 0 to take it at run time.
template <Size N>
class Flow {
    static constexpr double REACH = 0.5;  // of the series, in units of the fastest root's time
    // After SLOW doublings a root is under 1e-12 of the fastest, and counts as zero if rounding could have made it.
    static constexpr int SLOW = 46, MAX_DOUBLINGS = 110;
    const Diffusion& input;
    Pulse& pulse;
    Vec A, B, cov, work, E_terms, Q_terms;
    Vec powers;  // the transition before each doubling of the stationary variance
    Sparse sparse_A;
    V rate;

    // A chain of d integrations delays an element's first term by d places in E, and by 2d in Q.
    PK_INLINE Size chain() const { return std::min<Size>(size() - 1, 10); }
    PK_INLINE Size E_count() const { return 14 + (chain() + 1) / 2 * 2; }
    PK_INLINE Size Q_count() const { return 18 + 2 * chain(); }

   public:
    struct Step {
        Small<N * N> Q, Phi, product;
        Small<N> E;  // the diagonal of Phi - I
        explicit Step(Size n) : Q(n * n), Phi(Q), product(Q), E(n) {}
    };
    V doubt;  // the stationary variance's relative error, which stands for that of any transition too

    PK_APART Flow(const Diffusion& d, Pulse& beat)
        : input(d), pulse(beat), A(scratch(d.n, d.n)), B(scratch(d.n, d.shocks)), cov(scratch(d.shocks, d.shocks)),
          work(scratch(std::max(d.n, d.shocks), std::max(d.n, d.shocks))), E_terms(scratch(E_count(), d.n * d.n)),
          Q_terms(scratch(Q_count(), d.n * d.n)) {}

    PK_INLINE Size size() const { return N ? N : input.n; }

    PK_APART Status load(Group group) {
        const Size n = size(), nn = n * n, s = input.shocks;
        Status status;
        status.require(gather(input.A, group, A) & gather(input.B, group, B) & gather(input.cov, group, cov), NOT_FINITE);
        status.require(is_covariance(cov.data(), s, work.data(), pulse), BAD_COVARIANCE);

        // If no root has a positive real part, their squared moduli sum to at most 2 (tr A)^2 - tr A^2.
        // Unlike a norm, this bound is blind to the states' units.
        V trace(0.0), diagonal(0.0), of_square(0.0), rounding(0.0);
        for (Size i = 0; i < n; ++i) {
            trace += A[i * n + i], diagonal += abs(A[i * n + i]);
            for (Size j = 0; j < n; ++j) {
                const V term = A[i * n + j] * A[j * n + i];
                of_square += term, rounding += V(4 * EPS * double(n)) * abs(term);
            }
        }
        rate = xsimd::sqrt(V(2.0) * trace * trace - of_square + rounding);
        status.require(trace < V(0.0), NONSTATIONARY);
        status.require(finite(rounding) & (diagonal > V(1e-140)) & (diagonal < V(1e140)), IMPRECISE);
        status.require(rate > V(0.0), NONSTATIONARY);
        rate = select(status.ok(), rate, V(1.0));
        for (Size e = 0; e < nn; ++e) E_terms[e] = A[e] = A[e] / rate;
        if constexpr (N == 0) sparse_A.assign(plain(A.data(), n), n, n);

        long_product(work.data(), B.data(), cov.data(), n, s, s, pulse);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j <= i; ++j) Q_terms[i * n + j] = Q_terms[j * n + i] = dot(&work[i * s], &B[j * s], s) / rate;
        for (Size k = 1; k < Q_count(); ++k) {
            const V share(1.0 / double(k + 1));
            if (k < E_count()) {
                drift(&E_terms[(k - 1) * nn], &E_terms[k * nn]);
                for (Size e = 0; e < nn; ++e) E_terms[k * nn + e] *= share;
            }
            drift(&Q_terms[(k - 1) * nn], work.data());
            for (Size i = 0; i < n; ++i)
                for (Size j = 0; j < n; ++j) Q_terms[k * nn + i * n + j] = (work[i * n + j] + work[j * n + i]) * share;
        }
        return status;
    }

    // Sets step.Phi and step.Q. A filter has no use for the digits of what has decayed, and is faster without them.
    template <bool DECAYED = false>
    PK_INLINE void over(V gap, Step& step) const {
        V reach = xsimd::min(gap * rate, V(1e300)), doublings(0.0);
        Size most = 0;
        for (Mask far = reach > V(REACH); any(far); far = reach > V(REACH), ++most) {
            reach = select(far, reach * V(0.5), reach);
            doublings += select(far, V(1.0), V(0.0));
        }
        series(reach, step);
        for (Size done = 0; done < most; ++done) twice<DECAYED>(doublings > V(double(done)), step);
    }

    // Leaves the core's stationary variance in step.Q, with zero elsewhere, and sets `doubt`.
    PK_APART void stationary(Step& step, Status& status) {
        const Size n = size(), nn = n * n, core = input.core;
        series(V(REACH), step);
        Mask active = status.ok(), converged(false), explosive(false);
        V taken(0.0), drifted(EPS * double(n));  // doublings, and a bound on the relative error in Phi
        Small<N> before(n);
        powers.clear();
        for (int doubling = 0; doubling < MAX_DOUBLINGS && any(active); ++doubling) {
            powers.insert(powers.end(), step.Phi.begin(), step.Phi.end());
            for (Size i = 0; i < core; ++i) before[i] = step.Q[i * n + i];
            twice<true>(active, step);
            taken += select(active, V(1.0), V(0.0));
            // Each diagonal element of Phi^2 is a sum of products that no change of units alters.
            V trace(0.0), left(0.0), largest(1.0);
            Mask settled(true);
            for (Size i = 0; i < core; ++i) {
                V row(0.0);
                for (Size j = 0; j < core; ++j) {
                    const V term = step.Phi[i * n + j] * step.Phi[j * n + i];
                    trace += term, row += abs(term);
                }
                left += row, largest = xsimd::max(largest, row);
                settled = settled & ~(step.Q[i * n + i] - before[i] > V(1e-12) * abs(before[i]));
            }
            drifted *= V(2.0) * xsimd::sqrt(largest);
            explosive = explosive | (active & (abs(trace) > V(2.0 * double(core))) & (drifted * left < V(1e-3) * abs(trace)));
            converged = converged | (active & settled & (left < V(1e-18)));
            active = active & ~converged & ~explosive & finite(left);
        }
        for (Size e = 0; e < nn; ++e)
            if (e / n >= core || e % n >= core) step.Q[e] = V(0.0);
        doubt = V(INF);
        const Mask in_range = any(converged) ? measure(step, select(converged, taken, V(0.0))) : converged;
        status.require(~explosive & ((taken <= V(double(SLOW))) | (converged & ~(in_range & (doubt > V(1e-4))))), NONSTATIONARY);
        status.require(converged & in_range & (doubt <= V(MAX_DOUBT)), IMPRECISE);
    }

    // S <- Phi S Phi' + Q. `product` is working space, and Q may be S itself.
    PK_INLINE void propagate(const V* Phi, const V* Q, V* S, V* product, Mask wanted = Mask(true)) const {
        if constexpr (N == 0) propagate_apart(Phi, Q, S, product, wanted);
        else propagate_here(Phi, Q, S, product, wanted);
    }

   private:
    PK_APART void propagate_apart(const V* Phi, const V* Q, V* S, V* product, const Mask& wanted) const {
        propagate_here(Phi, Q, S, product, wanted);
    }
    PK_INLINE void propagate_here(const V* Phi, const V* Q, V* S, V* product, Mask wanted) const {
        const Size n = size();
        multiply(Phi, S, product);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j <= i; ++j) {
                V sum = Q[i * n + j];
                if constexpr (N == 0) sum = dot(product + i * n, Phi + j * n, n, 1, sum), pulse.spend(n);
                for (Size k = 0; k < N; ++k) sum = fma(product[i * n + k], Phi[j * n + k], sum);
                S[i * n + j] = S[j * n + i] = select(wanted, sum, S[i * n + j]);
            }
    }

    PK_INLINE void multiply(const V* left, const V* right, V* out) const {
        if constexpr (N == 0) large_product(left, right, out);
        else product<SET>(out, plain(left, N), plain(right, N), N, N, N);
    }
    // A panel of columns at a time, which stays in the cache.
    PK_APART void large_product(const V* left, const V* right, V* out) const {
        constexpr Size PANEL = 24;
        const Size n = size();
        std::fill(out, out + n * n, V(0.0));
        for (Size j = 0; j < n; j += PANEL)
            add_product({out + j, n}, {const_cast<V*>(left), n}, {const_cast<V*>(right) + j, n}, n, n, std::min(PANEL, n - j), pulse);
    }
    // out = A X
    void drift(const V* X, V* out) const {
        if constexpr (N > 0) return multiply(A.data(), X, out);
        for (Size i = 0; i < size() && N == 0; ++i) sparse_A.rows_times(i, i + 1, X, size(), out), pulse.spend(size() * size());
    }

    // Sets `doubt` for the variance P in step.Q, and says where no variance is near the ends of the range of a double.
    // P is exact for shocks that are off by the residual of A P + P A' + B cov B' = 0. That, with what rounding hides
    // of it, is at most a diagonal matrix, so P's error is at most the variance X that such shocks would give.
    Mask measure(Step& step, V doublings) {
        const Size n = size(), core = input.core, s = input.shocks;
        const V* P = step.Q.data();
        Small<N> own(n), moved(n), shaken(n), weight(n);
        Mask in_range(true);
        for (Size i = 0; i < core; ++i) own[i] = xsimd::sqrt(abs(P[i * n + i]));
        for (Size i = 0; i < core; ++i) {
            for (Size j = 0; j < core; ++j) moved[i] = fma(abs(A[i * n + j]), own[j], moved[i]);
            for (Size k = 0; k < s; ++k) shaken[i] = fma(abs(B[i * s + k]), xsimd::sqrt(cov[k * s + k]), shaken[i]);
            const Mask still = moved[i] + shaken[i] == V(0.0);
            in_range = in_range & (still | ((own[i] > V(1e-125)) & (own[i] < V(1e125))));
            in_range = in_range & ((shaken[i] == V(0.0)) | (shaken[i] > V(1e-145)) | (shaken[i] < V(1e-20) * moved[i] * xsimd::sqrt(rate)));
            shaken[i] /= xsimd::sqrt(rate);
            weight[i] = xsimd::sqrt(fma(moved[i], own[i], shaken[i] * shaken[i]));
        }
        drift(P, work.data());
        Small<N * N>& X = step.Phi;
        std::fill(X.begin(), X.end(), V(0.0));
        for (Size j = 0; j < core; ++j) {
            const V inverse = select(weight[j] > V(0.0), V(REACH) / weight[j], V(0.0));
            for (Size i = 0; i < core; ++i) {
                const V residual = abs(work[i * n + j] + work[j * n + i] + Q_terms[i * n + j]);
                const V hidden = V(EPS / 2) * (moved[i] * own[j] + own[i] * moved[j] + shaken[i] * shaken[j]);
                X[i * n + i] = fma((residual + hidden) * inverse, weight[i], X[i * n + i]);
            }
        }
        for (Size k = 0; any(doublings > V(double(k))); ++k)
            propagate(&powers[k * n * n], X.data(), X.data(), step.product.data(), doublings > V(double(k)));
        doubt = V(EPS);
        for (Size i = 0; i < core; ++i) {
            const V share = select(own[i] == V(0.0), V(0.0), abs(X[i * n + i] / P[i * n + i]));
            doubt = xsimd::max(doubt, select(finite(share), share, V(INF)));
        }
        // An accumulator gathers the core's errors, however its inflow may cancel.
        V cancelled(1.0);
        for (Size i = core; i < n; ++i) {
            V terms(0.0);
            for (Size j = 0; j < core; ++j) terms = fma(abs(A[i * n + j]), own[j], terms);
            const V ratio = terms * terms / dot(&work[i * n], &A[i * n], core);
            cancelled = xsimd::max(cancelled, select(terms == V(0.0), terms, select(ratio > V(0.0), ratio, V(INF))));
        }
        doubt *= cancelled;
        return in_range;
    }

    // The sum of terms[k] x^(k + 1), by Horner's rule on the even and the odd terms side by side.
    PK_INLINE V polynomial(const V* terms, Size count, V x, V square) const {
        const Size nn = size() * size();
        V even = terms[(count - 2) * nn], odd = terms[(count - 1) * nn];
        for (Size k = count - 4; k >= 0; k -= 2)
            even = fma(even, square, terms[k * nn]), odd = fma(odd, square, terms[(k + 1) * nn]);
        return fma(odd, square, even * x);
    }

    PK_INLINE void series(V reach, Step& step) const {
        const Size n = size();
        const V square = reach * reach;
        for (Size e = 0; e < n * n; ++e) step.Phi[e] = polynomial(&E_terms[e], E_count(), reach, square);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j <= i; ++j)
                step.Q[i * n + j] = step.Q[j * n + i] = polynomial(&Q_terms[i * n + j], Q_count(), reach, square);
        for (Size i = 0; i < n; ++i) step.E[i] = step.Phi[i * n + i], step.Phi[i * n + i] += V(1.0);
    }

    template <bool DECAYED>
    PK_INLINE void twice(Mask wanted, Step& step) const {
        const Size n = size();
        propagate(step.Phi.data(), step.Q.data(), step.Q.data(), step.product.data(), wanted);
        if constexpr (!DECAYED && N > 0) {
            Small<N * N> E = step.Phi;
            for (Size i = 0; i < n; ++i) E[i * n + i] = step.E[i];
            multiply(E.data(), step.Phi.data(), step.product.data());
            for (Size e = 0; e < n * n; ++e) step.Phi[e] = select(wanted, E[e] + step.product[e], E[e]);
            for (Size i = 0; i < n; ++i) step.E[i] = step.Phi[i * n + i], step.Phi[i * n + i] += V(1.0);
            return;
        }
        multiply(step.Phi.data(), step.Phi.data(), step.product.data());
        for (Size i = 0; i < n; ++i) {
            V E = fma(step.E[i], step.Phi[i * n + i], step.E[i]);
            for (Size k = 0; k < n; ++k)
                if (k != i) E = fma(step.Phi[i * n + k], step.Phi[k * n + i], E);
            step.product[i * n + i] = select(E > V(-0.5), E + V(1.0), step.product[i * n + i]);
            step.E[i] = select(wanted, E, step.E[i]);
        }
        for (Size e = 0; e < n * n; ++e) step.Phi[e] = select(wanted, step.product[e], step.Phi[e]);
    }
};

}  // namespace pk
