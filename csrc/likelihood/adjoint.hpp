// Derivatives of a filter's log-likelihood in its system, gathered during a backward pass.
#pragma once

#include "likelihood/density.hpp"

namespace pk {

class Adjoint {
    System& system;
    const Derivatives& out;
    const Size n;
    Vec work;

    static std::vector<std::pair<Size, Size>> positions(const bool* wanted, Size rows, Size columns) {
        std::vector<std::pair<Size, Size>> found;
        for (Size e = 0; e < rows * columns; ++e)
            if (wanted[e]) found.emplace_back(e / columns, e % columns);
        return found;
    }

   public:
    const std::vector<std::pair<Size, Size>> in_A, in_Z;
    Vec A, Q, Z, noise, coefficients;
    Vec P;  // in the variance of the first state
    Sparse At, Zt;

    Adjoint(System& s, const FilterProblem& problem)
        : system(s), out(*problem.derivatives), n(s.n), work(s.P), in_A(positions(out.wanted_A, n, n)),
          in_Z(positions(out.wanted_Z, s.p, n)), A(work), Q(work), Z(s.dense_Z), noise(s.noise),
          coefficients(scratch(s.p, problem.data.terms)), P(work) {}

    void start() {
        for (Vec* x : {&A, &Q, &Z, &noise, &coefficients, &P}) clear(*x);
        At.assign(transposed(system.dense_A.data(), n), n, n);
        Zt.assign(transposed(system.dense_Z.data(), n), n, system.p);
    }

    // Passes a derivative in A S A' + Q, which is in P, on to A and Q.
    void through_prediction(const V* S) {
        for (Size e = 0; e < n * n; ++e) Q[e] += P[e];
        for (Size j = 0; j < n; ++j) {
            for (Size k = 0; k < n; ++k) work[j * n + k] = system.A.row_times(k, S + j * n);
            system.pulse.spend(n * n);
        }
        for (const auto& [i, j] : in_A) A[i * n + j] = fma(V(2.0), dot(&P[i * n], &work[j * n], n), A[i * n + j]);
    }

    // The first state's variance solves P = A P A' + Q, whose adjoint is the transposed equation.
    void finish(Group group, const Status& status) {
        symmetrize(P.data(), n);
        system.sum_congruences(transposed(system.dense_A.data(), n), P, status.usable());
        through_prediction(system.P.data());
        scatter(A, group, out.A), scatter(Q, group, out.Q), scatter(Z, group, out.Z);
        scatter(noise, group, out.noise), scatter(coefficients, group, out.coefficients);
    }
};

}  // namespace pk
