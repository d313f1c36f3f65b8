// Derivatives of a filter's log-likelihood in its system, gathered during a backward pass.
#pragma once

#include "covariance/transition.hpp"
#include "likelihood/density.hpp"

namespace pk {

class Adjoint {
    System& system;
    const Derivatives& out;
    const Size n;
    Vec work, turned;
    Size members = 0;
    Desk<double> desk;
    Sparse sparse_At;

    static std::vector<std::pair<Size, Size>> positions(const bool* wanted, Size rows, Size columns) {
        std::vector<std::pair<Size, Size>> found;
        for (Size e = 0; e < rows * columns; ++e)
            if (wanted[e]) found.emplace_back(e / columns, e % columns);
        return found;
    }

    PK_APART void add_everywhere(const Factor<V>& left, const Factor<V>& right) {
        if (left.columns < n || !one_at_a_time(n, members)) {
            const Sheet<V> rows{turned.data(), right.rows, n, n};
            return rows.copy(right), multiply(ADD, sheet_of(A, n), left, rows, system.pulse);
        }
        const Desk<double>::Scope scope(desk);
        const Sheet<double> sums = desk.blank(n, n), rows = desk.blank(right.rows, n);
        for (Size l = 0; l < members; ++l) {
            sums.copy(lane_of(sheet_of(A, n).plain(), l)), rows.copy(lane_of(right, l));
            multiply(ADD, sums, lane_of(left, l), rows, system.pulse);
            set_lane(A.data(), sums.plain(), l, members);
        }
    }

   public:
    const std::vector<std::pair<Size, Size>> in_A, in_Z;
    Vec A, Q, Z, noise, coefficients;
    Vec P;  // in the variance of the first state
    Transition At;
    Sparse Zt;

    PK_APART Adjoint(System& s, const FilterProblem& problem)
        : system(s), out(*problem.derivatives), n(s.n), work(s.P), turned(scratch(n, std::max(n, s.p))), desk(s.pulse),
          in_A(positions(out.wanted_A, n, n)),
          in_Z(positions(out.wanted_Z, s.p, n)), A(work), Q(work), Z(s.dense_Z), noise(s.noise),
          coefficients(scratch(s.p, problem.data.terms)), P(work), At(s.pulse) {}

    PK_APART void start(Group group) {
        for (Vec* x : {&A, &Q, &Z, &noise, &coefficients, &P}) clear(*x);
        sparse_At.assign(transposed(system.dense_A.data(), n), n, n);
        At.assign(sparse_At, sheet_of(system.dense_A, n).t(), members = group.count);
        Zt.assign(transposed(system.dense_Z.data(), n), n, system.p);
    }

    // The derivative in the first state's variance is rounded wherever the series see a state. The powers of A build
    // that up, even along a root that they do not see, and P multiplies it. Returns this as errors in their variances (p).
    PK_APART Vec rounding() {
        const Size p = system.p;
        const V* const built_up = &system.state_rounding[n];
        Vec seen = scratch(n, p), next = seen, most = scratch(p);
        for (Size e = 0; e < n * p; ++e) seen[e] = system.dense_Z[e % p * n + e / p];
        for (Size t = 0; t < std::min<Size>(n, 12); ++t) {
            if (t > 0) sparse_At.times(seen.data(), p, next.data()), seen.swap(next);
            for (Size i = 0; i < p; ++i) {
                V sum(0.0);
                for (Size j = 0; j < n; ++j) sum = fma(seen[j * p + i] * built_up[j], seen[j * p + i] * built_up[j], sum);
                most[i] = xsimd::max(most[i], sum);
            }
            system.pulse.spend(n * n * p);
        }
        return most;
    }

    // Raises the derivative in A by `left` (n, k) times `right` (k, n), at least where it is wanted.
    PK_INLINE void add_to_A(const Factor<V>& left, const Factor<V>& right) {
        if (n >= 8 && 3 * Size(in_A.size()) > n * n && left.columns > 1) return add_everywhere(left, right);
        V* const sums = A.data();
        for (const auto& [i, j] : in_A) {
            V sum = sums[i * n + j];
            for (Size k = 0; k < left.columns; ++k) sum = fma(left(i, k), right(k, j), sum);
            sums[i * n + j] = sum;
        }
    }

    // Passes a derivative in A S A' + Q, which is in P, on to A and Q.
    PK_APART void through_prediction(Transition& transition, const V* S) {
        for (Size e = 0; e < n * n; ++e) Q[e] += P[e];
        transition.times(S, n, work.data());
        for (V& value : work) value += value;
        add_to_A(sheet_of(P, n).plain(), sheet_of(work, n).plain());
        system.pulse.spend(n * n * n);
    }

    // The first state's variance solves P = A P A' + Q, whose adjoint is the transposed equation.
    PK_APART void finish(Transition& transition, Group group, const Status& status) {
        symmetrize(P.data(), n);
        system.sum_congruences(transposed(system.dense_A.data(), n), P, status.usable());
        through_prediction(transition, system.P.data());
        for (Size e = 0; e < n * n; ++e) A[e] = out.wanted_A[e] ? A[e] : V(0.0);
        scatter(A, group, out.A), scatter(Q, group, out.Q), scatter(Z, group, out.Z);
        scatter(noise, group, out.noise), scatter(coefficients, group, out.coefficients);
    }
};

}  // namespace pk
