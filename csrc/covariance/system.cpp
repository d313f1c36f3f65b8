#include "covariance/system.hpp"

#include "covariance/inputs.hpp"
#include "covariance/stein.hpp"
#include "covariance/transition.hpp"

namespace pk {

System::System(const StateSpace& s, Pulse& beat)
    : input(s), B(scratch(s.n, s.shocks)), cov(scratch(s.shocks, s.shocks)), power(scratch(s.n, s.n)),
      work(scratch(std::max(s.n, s.shocks), std::max({s.n, s.p, s.shocks}))), next(power), root(scratch(s.n)), peak(power),
      pulse(beat), n(s.n), p(s.p),
      dense_A(power), dense_Z(scratch(p, n)), noise(scratch(p)), Q(power), P(power), PZt(dense_Z), R0(scratch(p, p)),
      state_rounding(scratch(2, n)), series_rounding(scratch(2, p)) {}

Status System::load(Group group) {
    const Size s = input.shocks;
    Status status = load_checked(input, group, dense_A, B, cov, dense_Z, noise, work, pulse);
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
    V *const size = state_rounding.data(), *const built_up = size + n;  // of each state, before its terms cancel
    for (Size i = 0; i < n; ++i) root[i] = xsimd::sqrt(abs(P[i * n + i]));
    for (Size i = 0; i < n; ++i) {
        V sum = add_squares(A, i, root.data(), abs(P[i * n + i]));
        for (Size k = 0; k < s; ++k) sum = fma(B[i * s + k] * cov[k * s + k], B[i * s + k], sum);
        ok = ok & ((sum > V(1e-280)) | (sum == V(0.0)));
        size[i] = xsimd::sqrt(sum);
    }

    power = P;
    Transition transition(pulse);
    transition.assign(A, sheet_of(dense_A, n).plain(), n < 8 ? W : std::max(distinct_lanes(dense_A), distinct_lanes(Q)));
    transition.congruence(power.data(), Q.data(), next.data());
    V residual(EPS);
    for (Size i = 0; i < n; ++i) {
        root[i] = select(size[i] > V(0.0), V(1.0) / size[i], V(0.0));
        for (Size j = 0; j <= i; ++j) residual = xsimd::max(residual, abs(power[i * n + j] - P[i * n + j]) * root[i] * root[j]);
    }
    const V share = xsimd::sqrt(residual);
    for (Size i = 0; i < n; ++i) size[i] *= share;

    for (Size i = 0; i < n; ++i) {
        built_up[i] = size[i];
        for (Size j = 0; j < n; ++j) built_up[i] = fma(peak[i * n + j], size[j], built_up[i]);
    }
    for (Size i = 0; i < p; ++i) {
        series_rounding[i] = add_squares(Z, i, size, V(EPS) * noise[i]);
        series_rounding[p + i] = add_squares(Z, i, built_up, V(EPS) * noise[i]);
        ok = ok & finite(R0[i * p + i]) & (series_rounding[p + i] <= V(FAST_TOLERANCE) * R0[i * p + i]);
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
    pk::multiply(SET, sheet_of(next, n), sheet_of(left, n).plain(), sheet_of(right, n), pulse);
    left.swap(next);
}

// The two layouts give the same bits, so the choice is free to follow the number of members.
Mask System::sum_congruences(View M, Vec& S, Mask wanted, bool variance) {
    const Factor<V> Mt{M.data, n, n, M.column, M.row};
    const Size members = n < 8 ? W : std::max(distinct_lanes(dense_A), distinct_lanes(S));
    if (!one_at_a_time(n, members)) {
        Desk<V> desk(pulse);
        const Sheet<V> N = sheet_of(power, n), peaks = variance ? desk.zeros(n, n) : Sheet<V>{};
        N.copy(Mt);
        const Mask converged = pk::sum_congruences(desk, N, sheet_of(S, n), wanted, peaks);
        if (variance) sheet_of(peak, n).copy(peaks.t());
        return converged;
    }
    Desk<double> desk(pulse);
    const Sheet<double> N = desk.blank(n, n), sum = desk.blank(n, n), peaks = variance ? desk.blank(n, n) : Sheet<double>{};
    auto flags = unpack(select(wanted, V(1.0), V(0.0)));
    std::fill(flags.begin() + members - 1, flags.end(), *std::max_element(flags.begin() + members - 1, flags.end()));
    for (Size l = 0; l < members; ++l) {
        N.copy(lane_of(Mt, l)), sum.copy(lane_of(sheet_of(S, n).plain(), l));
        peaks.clear();
        flags[l] = pk::sum_congruences(desk, N, sum, flags[l] > 0, peaks);
        set_lane(S.data(), sum.plain(), l, members);
        if (variance) set_lane(peak.data(), peaks.t(), l, members);
    }
    std::fill(flags.begin() + members, flags.end(), flags[members - 1]);
    return wanted & (V::load_unaligned(flags.data()) > V(0.0));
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
        : problem(pr), pulse(beat), system(pr.system, beat), X(system.PZt), next(X), R(system.R0), probe(scratch(system.n)) {}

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
