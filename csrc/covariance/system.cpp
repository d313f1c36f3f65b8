#include "covariance/system.hpp"

#include "core/tiles.hpp"

namespace pk {

// 2^46 periods: a root within about 1e-12 of the unit circle counts as on it.
constexpr int MAX_DOUBLINGS = 46;

static void raise_peaks(V* peak, const V* x, Size count, Mask active, V weight) {
    for (Size e = 0; e < count; ++e) peak[e] = xsimd::max(peak[e], select(active, weight * abs(x[e]), V(0.0)));
}

System::System(const StateSpace& s, Pulse& beat)
    : input(s), B(scratch(s.n, s.shocks)), cov(scratch(s.shocks, s.shocks)), power(scratch(s.n, s.n)),
      work(scratch(std::max(s.n, s.shocks), std::max({s.n, s.p, s.shocks}))), next(power), root(scratch(s.n)), peak(power),
      pulse(beat), n(s.n), p(s.p),
      dense_A(power), dense_Z(scratch(p, n)), noise(scratch(p)), Q(power), P(power), PZt(dense_Z), R0(scratch(p, p)),
      state_rounding(root), series_rounding(noise) {}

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
    const Mask converged = sum_congruences(plain(dense_A.data(), n), P, status.ok(), true);
    if (const Mask left = status.ok() & ~converged; any(left)) status.require(~explosive(left), NONSTATIONARY);
    for (Size j = 0; j < n; ++j)
        for (Size i = 0; i < p; ++i) PZt[j * p + i] = Z.row_times(i, &P[j * n]);
    Z.times(PZt.data(), p, R0.data());
    symmetrize(R0.data(), p);
    for (Size i = 0; i < p; ++i) R0[i * p + i] += noise[i];
    status.require(converged & accurate(), IMPRECISE);
    return status;
}

// The computed P is exact for a Q that is off by the residual. So its error is the residual carried through
// every power of A, and is judged by what the series see of it.
Mask System::accurate() {
    const Size s = input.shocks;
    const auto add_squares = [](const Sparse& M, Size i, const V* x, V sum) {
        M.along(i, [&](Size j, V a) { sum = fma(a * x[j], a * x[j], sum); });
        return sum;
    };
    Mask ok(true);
    Vec& size = state_rounding;  // of each state, before its terms cancel
    for (Size i = 0; i < n; ++i) root[i] = xsimd::sqrt(abs(P[i * n + i]));
    for (Size i = 0; i < n; ++i) {
        V sum = add_squares(A, i, root.data(), abs(P[i * n + i]));
        for (Size k = 0; k < s; ++k) sum = fma(B[i * s + k] * cov[k * s + k], B[i * s + k], sum);
        ok = ok & ((sum > V(1e-280)) | (sum == V(0.0)));
        size[i] = xsimd::sqrt(sum);
    }

    power = P;
    A.congruence(power.data(), Q.data(), next.data(), pulse);
    V residual(EPS);
    for (Size i = 0; i < n; ++i) {
        root[i] = select(size[i] > V(0.0), V(1.0) / size[i], V(0.0));
        for (Size j = 0; j <= i; ++j) residual = xsimd::max(residual, abs(power[i * n + j] - P[i * n + j]) * root[i] * root[j]);
    }
    const V share = xsimd::sqrt(residual);
    for (V& value : size) value *= share;

    for (Size i = 0; i < n; ++i) {
        root[i] = size[i];
        for (Size j = 0; j < n; ++j) root[i] = fma(peak[i * n + j], size[j], root[i]);
    }
    for (Size i = 0; i < p; ++i) {
        series_rounding[i] = add_squares(Z, i, size.data(), V(EPS) * noise[i]);
        ok = ok & finite(R0[i * p + i]) & (add_squares(Z, i, root.data(), V(0.0)) <= V(FAST_TOLERANCE) * R0[i * p + i]);
    }
    return ok;
}

// Where a root surely lies outside the unit circle: the trace of a power passes n before rounding could have
// taken it there. A sum can also fail to converge because close roots have spoilt the powers.
Mask System::explosive(Mask wanted) {
    power = dense_A;
    Mask found(false);
    V cancelled(1.0);
    for (double periods = 1; any(wanted); periods *= 2) {
        V trace(0.0), products(0.0);
        for (Size i = 0; i < n; ++i) {
            trace += power[i * n + i];
            for (Size j = 0; j < n; ++j) products += abs(power[i * n + j] * power[j * n + i]);
        }
        wanted = wanted & (V(EPS * periods) * cancelled * cancelled < V(1e-4));
        found = found | (wanted & (abs(trace) >= V(double(n + 1))));
        wanted = wanted & ~found;
        cancelled = xsimd::max(cancelled, products);
        if (any(wanted)) multiply(power, power);
    }
    return found;
}

void System::multiply(Vec& left, Vec& right) {
    clear(next);
    add_product({next.data(), n}, {left.data(), n}, {right.data(), n}, n, n, n, pulse);
    left.swap(next);
}

Mask System::sum_congruences(View M, Vec& S, Mask wanted, bool variance) {
    const Size n = this->n;  // a store of lanes may alias any member
    for (Size i = 0; i < n; ++i)
        for (Size j = 0; j < n; ++j) power[i * n + j] = M(i, j);
    Mask active = wanted, converged(false);
    if (variance) clear(peak);
    V weight(1.0);
    for (int doubling = 0; doubling < MAX_DOUBLINGS; ++doubling, weight *= V(std::sqrt(2.0))) {
        if (variance) raise_peaks(peak.data(), power.data(), n * n, active, weight);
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
            for (Size j = 0; j <= i; ++j) S[i * n + j] = S[j * n + i] = select(active, S[i * n + j] + term[j], S[i * n + j]);
            small = small & (abs(term[i]) <= V(std::sqrt(2.0) * EPS) * abs(S[i * n + i]));
            bounded = bounded & finite(S[i * n + i]);
            if (variance) continue;
            root[i] = xsimd::sqrt(abs(S[i * n + i]));
            for (Size j = 0; j < i; ++j) small = small & (abs(term[j]) <= V(EPS) * fma(root[i], root[j], abs(S[i * n + j])));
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
    Vec floors = noise;
    for (Size j = 0; j < p; ++j) floors[j] = V(EPS) * xsimd::sqrt(abs(R0[j * p + j]));
    for (Size i = 0; i < n; ++i) root[i] = xsimd::sqrt(abs(P[i * n + i]));
    for (int doubling = 0; doubling < MAX_DOUBLINGS && any(wanted); ++doubling) {
        long_product(work.data(), power.data(), X.data(), n, n, p, pulse);
        Mask small(true);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < p; ++j) {
                const V term = select(wanted, work[i * p + j], V(0.0));
                X[i * p + j] += term;
                small = small & (abs(term) <= root[i] * floors[j]);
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
    Vec X, next, R, probe;

    StateAutocov(const StateAutocovProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), system(pr.system, beat), X(system.PZt), next(X), R(system.R0), probe(system.state_rounding) {}

    // A likelihood from these autocovariances allows only for rounding in their last few bits, and for more as the
    // shocks' own effects build up. A root that the moving average cancels builds up the rounding alone.
    Mask fit_for_likelihood() {
        const Size n = system.n, p = system.p, periods = std::min<Size>(problem.lags, 150);  // that the rounding may last
        for (Size j = 0; j < n; ++j) probe[j] = V(std::cos(double(j * j))) * system.state_rounding[j];
        for (Size h = 0; h < std::min(problem.lags, 2 * n + 8); ++h) {
            system.A.times<1>(probe.data(), 1, next.data());
            std::copy_n(next.begin(), n, probe.begin());
            pulse.spend(n * n);
        }
        Mask ok(true);
        for (Size i = 0; i < p; ++i) {
            const V variance = system.R0[i * p + i], left = system.Z.row_times(i, probe.data());
            V fresh = system.noise[i];
            system.Z.along(i, [&](Size j, V z) { fresh = fma(z, system.Z.row_times(i, &system.Q[j * n]), fresh); });
            ok = ok & (system.series_rounding[i] <= V(64 * EPS) * variance);
            ok = ok & ~(left * left / variance * fresh * V(double(periods)) > V(30 * EPS) * variance);
        }
        return ok;
    }

    void operator()(Group group) {
        const Size p = system.p, pp = p * p;
        Status status = system.load(group);
        if (problem.lags > 1 && !problem.wrapped) status.require(fit_for_likelihood(), IMPRECISE);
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
