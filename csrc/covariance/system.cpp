#include "covariance/system.hpp"

#include "core/tiles.hpp"

namespace pk {

// 2^46 periods: a root within about 1e-12 of the unit circle counts as on it.
constexpr int MAX_DOUBLINGS = 46;

System::System(const StateSpace& s, Pulse& beat)
    : input(s), B(scratch(s.n, s.shocks)), cov(scratch(s.shocks, s.shocks)), power(scratch(s.n, s.n)),
      work(scratch(std::max(s.n, s.shocks), std::max({s.n, s.p, s.shocks}))), next(power), pulse(beat), n(s.n), p(s.p),
      dense_A(power), dense_Z(scratch(p, n)), noise(scratch(p)), Q(power), P(power), PZt(dense_Z), R0(scratch(p, p)) {}

Status System::load(Group group) {
    const Size s = input.shocks;
    Status status;
    status.require(gather(input.A, group, dense_A) & gather(input.B, group, B) & gather(input.cov, group, cov) &
                       gather(input.Z, group, dense_Z) & gather(input.noise, group, noise),
                   NOT_FINITE);
    status.require(is_covariance(cov.data(), s, work.data(), pulse), BAD_COVARIANCE);
    for (const V variance : noise) status.require(variance >= V(0.0), BAD_COVARIANCE);
    A.assign(plain(dense_A.data(), n), n, n);
    Z.assign(plain(dense_Z.data(), n), p, n);

    for (Size i = 0; i < n; ++i) {
        product<SET>(work.data(), plain(&B[i * s], s), plain(cov.data(), s), 1, s, s);
        for (Size j = 0; j <= i; ++j) Q[i * n + j] = Q[j * n + i] = dot(work.data(), &B[j * s], s);
        pulse.spend(s * (s + n));
    }
    P = Q;
    status.require(sum_congruences(plain(dense_A.data(), n), P, status.ok()), NONSTATIONARY);
    for (Size j = 0; j < n; ++j)
        for (Size i = 0; i < p; ++i) PZt[j * p + i] = Z.row_times(i, &P[j * n]);
    Z.times(PZt.data(), p, R0.data());
    symmetrize(R0.data(), p);
    for (Size i = 0; i < p; ++i) R0[i * p + i] += noise[i];
    return status;
}

void System::multiply(Vec& left, Vec& right) {
    clear(next);
    add_product({next.data(), n}, {left.data(), n}, {right.data(), n}, n, n, n, pulse);
    left.swap(next);
}

Mask System::sum_congruences(View M, Vec& S, Mask wanted) {
    for (Size i = 0; i < n; ++i)
        for (Size j = 0; j < n; ++j) power[i * n + j] = M(i, j);
    Mask active = wanted, converged(false);
    for (int doubling = 0; doubling < MAX_DOUBLINGS; ++doubling) {
        // work = (M S)', and then the lower triangle of next = M work.
        const Block left{power.data(), n}, right{work.data(), n}, terms{next.data(), n};
        clear(next);
        add_product(terms, left, {S.data(), n}, n, n, n, pulse);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < n; ++j) right[j][i] = std::exchange(terms[i][j], V(0.0));
        for (Size i = 0; i < n; i += 4)
            add_product(terms.from(i, 0), left.from(i, 0), right, std::min<Size>(4, n - i), n, std::min(i + 4, n), pulse);

        // Each element is judged against itself or the diagonal, so no unit of any state matters.
        Mask small(true), bounded(true);
        for (Size i = 0; i < n; ++i) {
            const V* term = terms[i];
            for (Size j = i; j >= 0; --j) {
                const V sum = S[i * n + j] = S[j * n + i] = select(active, S[i * n + j] + term[j], S[i * n + j]);
                small = small & (term[j] * term[j] <= V(EPS * EPS) * fma(sum, sum, abs(S[i * n + i] * S[j * n + j])));
            }
            bounded = bounded & finite(S[i * n + i] * S[i * n + i]);
        }
        converged = converged | (active & small & bounded);
        active = active & bounded & ~small;
        if (none(active)) break;
        multiply(power, power);
    }
    return converged;
}

// (I - M)^-1 = (I + M)(I + M^2)(I + M^4)...
void System::wrap(Vec& X, Size period, Mask wanted) {
    power = dense_A;
    int bit = 0;
    while (period >> (bit + 1)) ++bit;
    while (bit-- > 0) {
        multiply(power, power);
        if ((period >> bit) & 1) multiply(power, dense_A);
    }
    for (int doubling = 0; doubling < MAX_DOUBLINGS && any(wanted); ++doubling) {
        long_product(work.data(), power.data(), X.data(), n, n, p, pulse);
        Mask small(true);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < p; ++j) {
                const V term = select(wanted, work[i * p + j], V(0.0));
                X[i * p + j] += term;
                small = small & (term * term <= V(EPS * EPS) * abs(P[i * n + i] * R0[j * p + j]));
            }
        wanted = wanted & ~small;
        multiply(power, power);
    }
}

namespace {

struct StateAutocov {
    const StateAutocovProblem& problem;
    Pulse& pulse;
    System system;
    Vec X, next, R;

    StateAutocov(const StateAutocovProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), system(pr.system, beat), X(system.PZt), next(X), R(system.R0) {}

    void operator()(Group group) {
        const Size p = system.p, pp = p * p;
        const Status status = system.load(group);
        X = system.PZt;
        if (problem.wrapped) system.wrap(X, problem.lags, status.ok());
        for (Size h = 0; h < problem.lags; ++h) {
            system.Z.times(X.data(), p, R.data());
            if (h == 0 && !problem.wrapped) R = system.R0;
            if (h == 0 && problem.wrapped) {
                for (Size i = 0; i < p; ++i) R[i * p + i] += system.noise[i];
                for (Size e = 0; e < pp; ++e) R[e] = fnma(V(0.5), system.R0[e], R[e]);
            }
            for (Size e = 0; e < pp; ++e)
                scatter(select(status.ok(), R[e], V(NOT_A_NUMBER)), group, problem.acov, problem.lags * pp, h * pp + e);
            system.A.times(X.data(), p, next.data());
            X.swap(next);
            pulse.spend(system.n * (system.n + p) * p);
        }
        status.write(group, problem.status);
    }
};

}  // namespace

void state_autocov(const StateAutocovProblem& problem, const Run& run) {
    const double n = double(problem.system.n);
    for_each_group<StateAutocov>(problem, run, n * n * (20 * n + double(problem.lags * problem.system.p)));
}

}  // namespace pk
