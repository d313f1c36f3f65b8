// A diffusion's exact transition over any gap: a Taylor series over gap / 2^s, then s doublings.
// No root is computed and nothing is inverted, so repeated roots and roots near zero are ordinary.
// The transition is carried as E = exp(A gap) - I, in which a slow root keeps all its digits.
#pragma once

#include "continuous/continuous.hpp"

namespace pk {

// N is the number of states, or 0 to take it at run time.
template <Size N>
class Flow {
    static constexpr double REACH = 0.5;      // of the series, in units of the fastest root's time
    static constexpr int MAX_DOUBLINGS = 46;  // a root under 1e-12 of the fastest counts as zero
    const Diffusion& input;
    Pulse& pulse;
    Vec A, B, cov, work, E_terms, Q_terms;
    V rate;

    // A chain of d integrations delays an element's first term by d places in E, and by 2d in Q.
    PK_INLINE Size chain() const { return std::min<Size>(size() - 1, 10); }
    PK_INLINE Size E_count() const { return 14 + (chain() + 1) / 2 * 2; }
    PK_INLINE Size Q_count() const { return 18 + 2 * chain(); }

   public:
    struct Step {
        Small<N * N> E, Q, Phi, product;
        explicit Step(Size n) : E(n * n), Q(E), Phi(E), product(E) {}
    };

    Flow(const Diffusion& d, Pulse& beat)
        : input(d), pulse(beat), A(scratch(d.n, d.n)), B(scratch(d.n, d.shocks)), cov(scratch(d.shocks, d.shocks)),
          work(scratch(std::max(d.n, d.shocks), std::max(d.n, d.shocks))), E_terms(scratch(E_count(), d.n * d.n)),
          Q_terms(scratch(Q_count(), d.n * d.n)) {}

    PK_INLINE Size size() const { return N ? N : input.n; }

    Status load(Group group) {
        const Size n = size(), nn = n * n, s = input.shocks;
        Status status;
        status.require(gather(input.A, group, A) & gather(input.B, group, B) & gather(input.cov, group, cov), NOT_FINITE);
        status.require(is_covariance(cov.data(), s, work.data(), pulse), BAD_COVARIANCE);

        // If no root has a positive real part, their squared moduli sum to at most 2 (tr A)^2 - tr A^2.
        // Unlike a norm, this bound is blind to the states' units.
        V trace(0.0), of_square(0.0);
        for (Size i = 0; i < n; ++i) trace += A[i * n + i], of_square = dot(&A[i * n], &A[i], n, n, of_square);
        rate = xsimd::sqrt(V(2.0) * trace * trace - of_square);
        status.require(finite(of_square), NOT_FINITE);
        status.require((trace < V(0.0)) & (rate > V(0.0)), NONSTATIONARY);
        rate = select(status.ok(), rate, V(1.0));
        for (Size e = 0; e < nn; ++e) E_terms[e] = A[e] = A[e] / rate;

        long_product(work.data(), B.data(), cov.data(), n, s, s, pulse);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j <= i; ++j) Q_terms[i * n + j] = Q_terms[j * n + i] = dot(&work[i * s], &B[j * s], s) / rate;
        for (Size k = 1; k < Q_count(); ++k) {
            const V share(1.0 / double(k + 1));
            if (k < E_count()) {
                multiply(A.data(), &E_terms[(k - 1) * nn], &E_terms[k * nn]);
                for (Size e = 0; e < nn; ++e) E_terms[k * nn + e] *= share;
            }
            multiply(A.data(), &Q_terms[(k - 1) * nn], work.data());
            for (Size i = 0; i < n; ++i)
                for (Size j = 0; j < n; ++j) Q_terms[k * nn + i * n + j] = (work[i * n + j] + work[j * n + i]) * share;
        }
        return status;
    }

    // Sets step.Phi and step.Q.
    PK_INLINE void over(V gap, Step& step) const {
        V reach = xsimd::min(gap * rate, V(1e300)), doublings(0.0);
        Size most = 0;
        for (Mask far = reach > V(REACH); any(far); far = reach > V(REACH), ++most) {
            reach = select(far, reach * V(0.5), reach);
            doublings += select(far, V(1.0), V(0.0));
        }
        series(reach, step);
        for (Size done = 0; done < most; ++done) twice(doublings > V(double(done)), step);
    }

    // Leaves the core's stationary variance in step.Q, with zero elsewhere.
    void stationary(Step& step, Status& status) const {
        const Size n = size(), core = input.core;
        series(V(REACH), step);
        Mask active = status.ok(), converged(false);
        for (int doubling = 0; doubling < MAX_DOUBLINGS && any(active); ++doubling) {
            twice(active, step);
            // Each diagonal element of Phi^2 is a sum of products that no change of units alters.
            V left(0.0);
            for (Size i = 0; i < core; ++i)
                for (Size j = 0; j < core; ++j) left += abs(step.Phi[i * n + j] * step.Phi[j * n + i]);
            const Mask small = left < V(1e-18);
            converged = converged | (active & small);
            active = active & ~small & finite(left);
        }
        twice(converged, step);
        status.require(converged, NONSTATIONARY);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < n; ++j)
                if (i >= core || j >= core) step.Q[i * n + j] = V(0.0);
        for (Size i = 0; i < core; ++i) status.require(finite(step.Q[i * n + i]), NOT_FINITE);
    }

    // S <- Phi S Phi' + Q. `product` is working space, and Q may be S itself.
    PK_INLINE void propagate(const V* Phi, const V* Q, V* S, V* product, Mask wanted = Mask(true)) const {
        const Size n = size();
        multiply(Phi, S, product);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j <= i; ++j) {
                V sum = Q[i * n + j];
                for (Size k = 0; k < n; ++k) sum = fma(product[i * n + k], Phi[j * n + k], sum);
                S[i * n + j] = S[j * n + i] = select(wanted, sum, S[i * n + j]);
            }
    }

   private:
    PK_INLINE void multiply(const V* left, const V* right, V* out) const {
        const Size n = size();
        if constexpr (N == 0) long_product(out, left, right, n, n, n, pulse);
        else product<SET>(out, plain(left, n), plain(right, n), n, n, n);
    }

    PK_INLINE void add_identity(Step& step) const {
        const Size n = size();
        for (Size e = 0; e < n * n; ++e) step.Phi[e] = step.E[e];
        for (Size i = 0; i < n; ++i) step.Phi[i * n + i] += V(1.0);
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
        for (Size e = 0; e < n * n; ++e) step.E[e] = polynomial(&E_terms[e], E_count(), reach, square);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j <= i; ++j)
                step.Q[i * n + j] = step.Q[j * n + i] = polynomial(&Q_terms[i * n + j], Q_count(), reach, square);
        add_identity(step);
    }

    PK_INLINE void twice(Mask wanted, Step& step) const {
        const Size n = size();
        propagate(step.Phi.data(), step.Q.data(), step.Q.data(), step.product.data(), wanted);
        multiply(step.E.data(), step.Phi.data(), step.product.data());
        for (Size e = 0; e < n * n; ++e) step.E[e] = select(wanted, step.E[e] + step.product[e], step.E[e]);
        add_identity(step);
    }
};

}  // namespace pk
