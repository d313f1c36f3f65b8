// The Kalman filter of likelihood/kalman.cpp in any precision, with its adjoint pass and its smoother.
// Once the state's variance has settled, complete rows share one set of gains.
#include "precise/density.hpp"
#include "precise/system.hpp"

namespace pk::precise {
namespace {

// A matrix without its zeros.
template <class R>
struct SparseRows {
    std::vector<std::vector<std::pair<Size, R>>> rows;

    explicit SparseRows(const Matrix<R>& M) : rows(M.rows) {
        for (Size i = 0; i < M.rows; ++i)
            for (Size j = 0; j < M.columns; ++j)
                if (!M[i][j].zero()) rows[i].emplace_back(j, M[i][j]);
    }
    R times(Size i, const R* x) const {
        R sum;
        for (const auto& [j, a] : rows[i]) sum = multiply_add(a, x[j], sum);
        return sum;
    }
    // x <- M x
    void apply(R* x, R* work) const {
        for (std::size_t i = 0; i < rows.size(); ++i) work[i] = times(Size(i), x);
        std::copy_n(work, rows.size(), x);
    }
    // x += factor times row i
    void add(Size i, const R& factor, R* x) const {
        for (const auto& [j, a] : rows[i]) x[j] = multiply_add(factor, a, x[j]);
    }
    // S += z w' + w z', for row i as z.
    void add_cross(Size i, const R* w, Matrix<R>& S) const {
        for (const auto& [j, z] : rows[i]) add_multiple(S[j], z, w, S.rows);
        for (Size k = 0; k < S.rows; ++k) add(i, w[k], S[k]);
    }
};

template <class R>
class Filter {
    // A variance has settled when it moves by less than this share in a period.
    static constexpr double SETTLED = 1e-24;
    struct Gains {
        Size first;   // the first row that has them
        Matrix<R> m;  // (p, n): Cov(x, y), given all that came before y
        std::vector<Variance<R>> f;
        Matrix<R> P;  // after the row's data
    };

    const LikelihoodProblem& problem;
    const Solved<R>& system;
    const Size member, n, p, T;
    Pulse& pulse;
    const bool taped;
    const Values<R> y;
    const SparseRows<R> A, Z;
    Matrix<R> P, probes, work;
    Matrix<R> states, errors;  // of each row, after its data
    std::vector<Gains> tape;
    std::vector<double> fresh;
    Noise noise;

    double fresh_variance_of(Size i) {
        if (fresh[i] >= 0) return fresh[i];
        std::vector<double> horizons;
        Matrix<R> row(1, n);
        std::copy_n(system.Z[i], n, row[0]);
        double sum = system.noise_of(i);
        for (Size h = 0; h < n; ++h, row = times(row, system.A, pulse))
            horizons.push_back(sum += magnitude(congruence(row, system.Q, pulse)[0][0]));
        return fresh[i] = fresh_variance(horizons);
    }

    // Row t's gains. P moves on to its variance after the row's data.
    std::int32_t update(Size t, const std::vector<double>& size, double rounding) {
        if (!taped) tape.clear();
        require_memory(double(tape.size() + 1) * double((n + p) * n + 2 * p + 16) * sizeof(R));
        Gains& now = tape.emplace_back(Gains{t, {p, n}, std::vector<Variance<R>>(p), {}});
        for (Size c = 0; c < PROBES; ++c)
            for (Size j = 0; j < n; ++j) probes[c][j] = probes[c][j] + std::sqrt(rounding) * size[j] * noise();
        for (Size i = 0; i < p; ++i) {
            if (!y.seen(t, i)) continue;
            R* m = now.m[i];
            for (const auto& [j, z] : Z.rows[i]) add_multiple(m, z, P[j], n);
            const R f = Z.times(i, m) + system.noise_of(i);
            std::array<R, PROBES> left;
            double error = system.residual * square(system.terms[i]);
            for (Size c = 0; c < PROBES; ++c) error += square(double(left[c] = Z.times(i, probes[c])));
            if (const auto code = judge(double(f), error, double(system.R0[i][i]), i, [&] { return fresh_variance_of(i); })) return code;
            // Going back, the variances' errors meet the variances themselves once more.
            if (taped && !(error / double(f) * (error / double(f) / system.residual) <= TOLERANCE)) return IMPRECISE;

            const R r = (now.f[i] = Variance<R>(f)).inverse;
            for (Size c = 0; c < PROBES; ++c) add_multiple(probes[c], -(left[c] * r), m, n);
            for (Size j = 0; j < n; ++j) add_multiple(P[j], -(m[j] * r), m, j + 1);
            P.mirror_lower();
            pulse.spend(effort<R>(n * n));
        }
        if (taped) now.P = P;
        for (Size c = 0; c < PROBES; ++c) A.apply(probes[c], work[0]);
        return OK;
    }

    bool settled(const Matrix<R>& before, const std::vector<double>& size) const {
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j <= i; ++j)
                if (!(magnitude(P[i][j] - before[i][j]) <= SETTLED * size[i] * size[j])) return false;
        return true;
    }

   public:
    Filter(const LikelihoodProblem& pr, const Solved<R>& s, Size k, Pulse& beat)
        : problem(pr), system(s), member(k), n(s.A.rows), p(pr.data.p), T(pr.data.T), pulse(beat),
          taped(pr.derivatives || pr.targets), y(pr.data, k), A(s.A), Z(s.Z), P(s.P), probes(PROBES, n), work(1, n),
          states(taped ? T : 0, n), errors(taped ? T : 0, p), fresh(p, -1) {}

    std::int32_t run(Total& total) {
        // A derivative may take a few rows longer to settle than the variance does.
        const Size patience = problem.derivatives ? n / p + 2 : 2;
        Matrix<R> x(1, n);
        std::vector<double> size = system.size;
        for (Size t = 0, calm = 0; t < T; ++t) {
            const bool complete = y.complete(t, t + 1);
            if (!complete || calm < patience) {
                const Matrix<R> before = P;
                if (const auto code = update(t, size, t ? R::UNIT : system.residual)) return code;
                P = congruence(system.A, P, pulse), P += system.Q;
                size = spread(system.A, deviations(before), deviations(P));
                calm = complete && settled(before, size) ? calm + 1 : 0;
            }
            const Gains& now = tape.back();
            for (Size i = 0; i < p; ++i) {
                if (!y.seen(t, i)) continue;
                const R v = y(t, i) - Z.times(i, x[0]);
                add_multiple(x[0], v * now.f[i].inverse, now.m[i], n);
                total.add(v, now.f[i], t * p + i);
                if (taped) errors[t][i] = v;
            }
            if (taped) std::copy_n(x[0], n, states[t]);
            A.apply(x[0], work[0]);
            pulse.spend(effort<R>(n * (n + p)));
        }
        return total.write();
    }

    // The filter in reverse. dX is the derivative of the log-likelihood in X. Those in a set of gains
    // gather over the rows that share it.
    void differentiate() {
        const Derivatives& out = *problem.derivatives;
        const Size terms = problem.data.terms;
        const Matrix<R> transposed = transpose(system.A);
        const SparseRows<R> At(transposed);
        Matrix<R> dA(n, n), dQ(n, n), dP(n, n), dZ(p, n), dm(p, n), df(1, p), dnoise(1, p), dmean(1, p * terms), dx(1, n), half_dm(1, n);
        const auto through_prediction = [&](const Matrix<R>& S) {
            dQ += dP;
            const Matrix<R> moved = transpose(times(system.A, S, pulse));
            for (Size e = 0; e < n * n; ++e)
                if (out.wanted_A[e]) dA.data[e] = multiply_add(R(2.0), inner(moved[e % n], dP[e / n], n), dA.data[e]);
        };
        const auto positions = [&](const bool* wanted, Size count) {
            std::vector<std::pair<Size, Size>> found;
            for (Size e = 0; e < count * n; ++e)
                if (wanted[e]) found.emplace_back(e / n, e % n);
            return found;
        };
        const auto in_A = positions(out.wanted_A, n), in_Z = positions(out.wanted_Z, p);

        for (Size t = T - 1; t >= 0; --t) {
            Gains& now = tape.back();
            R* x = states[t];
            for (const auto& [i, j] : in_A) dA[i][j] = multiply_add(dx[0][i], x[j], dA[i][j]);
            At.apply(dx[0], work[0]);
            if (t == now.first) through_prediction(now.P), dP = congruence(transposed, dP, pulse);
            for (Size i = p - 1; i >= 0; --i) {
                if (!y.seen(t, i)) continue;
                const R r = now.f[i].inverse, v = errors[t][i], rv = r * v, *m = now.m[i];
                const R s = inner(m, dx[0], n), dv = r * (s - v);
                df[0][i] = df[0][i] - r * multiply_add(rv, s - v * 0.5, R(0.5));
                add_multiple(dm[i], rv, dx[0], n);
                Z.add(i, -dv, dx[0]);
                for (Size j = i * terms; j < (i + 1) * terms; ++j) dmean[0][j] = dmean[0][j] - dv * problem.data.regressors[t][j];
                if (!in_Z.empty()) add_multiple(x, -rv, m, n);
                for (const auto& [row, j] : in_Z)
                    if (row == i) dZ[i][j] = dZ[i][j] - dv * x[j];
                if (t > now.first) continue;

                R* half = half_dm[0];
                for (Size j = 0; j < n; ++j) half[j] = r * inner(m, dP[j], n);
                const R in_f = multiply_add(r, inner(m, half, n), df[0][i]);
                for (Size j = 0; j < n; ++j) half[j] = std::exchange(dm[i][j], R()) * 0.5 - half[j];
                Z.add(i, in_f * 0.5, half);
                Z.add_cross(i, half, dP);
                dnoise[0][i] = dnoise[0][i] + in_f, df[0][i] = R();
                if (in_Z.empty()) continue;
                for (Size j = 0; j < n; ++j) add_multiple(now.P[j], m[j] * r, m, n);
                for (const auto& [row, j] : in_Z)
                    if (row == i) dZ[i][j] = dZ[i][j] + m[j] * in_f + inner(now.P[j], half, n) * 2.0;
            }
            if (t == now.first) tape.pop_back();
            pulse.spend(effort<R>(n * (n + 3 * p)));
        }
        // The first state's variance solves P = A P A' + Q, whose adjoint is the transposed equation.
        for (const Matrix<R>& power : system.powers) dP += congruence(transpose(power), dP, pulse);
        through_prediction(system.P);
        dA.write(out.A + member * n * n), dQ.write(out.Q + member * n * n), dZ.write(out.Z + member * p * n);
        dnoise.write(out.noise + member * p), dmean.write(out.coefficients + member * p * terms);
    }

    // The backward recursion for the later data's score u and its variance N.
    void smooth() {
        const Size targets = problem.targets;
        const Matrix<R> loadings(targets, n, problem.loadings[member]), transposed = transpose(system.A);
        const SparseRows<R> At(transposed);
        Matrix<R> u(1, n), N(n, n);
        R* w = work[0];
        for (Size t = T - 1; t >= 0; --t) {
            const Gains& now = tape.back();
            At.apply(u[0], w), N = congruence(transposed, N, pulse);
            const Matrix<R> cross = times(loadings, now.P, pulse), explained = times(cross, N, pulse);
            for (Size c = 0, at = (member * T + t) * targets; c < targets; ++c, ++at) {
                problem.mean[at] = double(inner(loadings[c], states[t], n) + inner(cross[c], u[0], n));
                problem.variance[at] = double(inner(loadings[c], cross[c], n) - inner(cross[c], explained[c], n));
            }
            for (Size i = p - 1; i >= 0; --i) {
                if (!y.seen(t, i)) continue;
                const R r = now.f[i].inverse, *m = now.m[i];
                for (Size j = 0; j < n; ++j) w[j] = -r * inner(m, N[j], n);
                Z.add(i, r * (errors[t][i] - inner(m, u[0], n)), u[0]);
                Z.add(i, r * (R(1.0) - inner(m, w, n)) * 0.5, w);
                Z.add_cross(i, w, N);
            }
            if (t == now.first) tape.pop_back();
        }
    }
};

}  // namespace

void kalman(const LikelihoodProblem& problem, const Run& run) {
    const double n = double(problem.source.states());
    const double work = problem.source.work() + n * n * double(problem.data.T * (problem.data.p + 4));
    climb(run, work, problem.out.status, [&](auto zero, Size member, Pulse& pulse) -> std::int32_t {
        using R = decltype(zero);
        Total total(problem.data, problem.out, member);
        const Solved<R> system(problem.source, member, pulse);
        if (system.code != OK) return system.code;
        Filter<R> filter(problem, system, member, pulse);
        if (const auto code = filter.run(total)) return code;
        if (problem.derivatives) filter.differentiate();
        if (problem.targets) filter.smooth();
        return OK;
    });
}

}  // namespace pk::precise
