#include "precise/lyapunov.hpp"

#include "precise/precise.hpp"

namespace pk::precise {

void lyapunov(const LyapunovProblem& problem, const Run& run) {
    const Size n = problem.n;
    std::fill_n(problem.P, run.members * n * n, NOT_A_NUMBER);
    climb(run, 40 * std::pow(double(n), 3), problem.status, [&](auto zero, Size member, Pulse& pulse) {
        using R = decltype(zero);
        Matrix<R> Q(n, n, problem.Q[member]);
        Q.mirror_lower();
        const Stationary<R> found(Matrix<R>(n, n, problem.A[member]), Q, pulse);
        if (found.code != OK) return found.code;
        // A state whose terms cancel exactly has no variance to be judged against.
        for (Size i = 0; i < n; ++i)
            if (!(square(found.error[i]) <= EPS * (magnitude(found.P[i][i]) + square(EPS * found.size[i])))) return IMPRECISE;
        found.P.write(problem.P + member * n * n);
        return OK;
    });
}

}  // namespace pk::precise
