// What needs no state: a ratio's autocovariances and paths, and the likelihood from autocovariances.
#include "precise/ratio.hpp"

namespace pk::precise {
namespace {

// S = L D L', grown a row at a time.
template <class R>
struct Factor {
    Matrix<R> L, inverse_d;

    explicit Factor(Size size) : L(size, size), inverse_d(1, size) {}

    // x <- L^-1 x, for the first `count` elements.
    void forward(R* x, Size count) const {
        for (Size i = 1; i < count; ++i) x[i] = x[i] - inner(L[i], x, i);
    }
    // x <- (D L')^-1 x
    void backward(R* x) const {
        for (Size i = 0; i < L.rows; ++i) x[i] = x[i] * inverse_d[0][i];
        for (Size i = L.rows - 1; i > 0; --i) add_multiple(x, -x[i], L[i], i);
    }
    // Takes row i of S, up to the diagonal, and returns its pivot.
    R add(Size i, const R* row) {
        R pivot = row[i];
        std::copy_n(row, i, L[i]);
        forward(L[i], i);
        for (Size k = 0; k < i; ++k) {
            const R ratio = L[i][k] * inverse_d[0][k];
            pivot = multiply_add(-ratio, L[i][k], pivot), L[i][k] = ratio;
        }
        inverse_d[0][i] = reciprocal(pivot);
        return pivot;
    }
};

// The likelihood from autocovariances (T, p p) of series with the sizes `terms`. Beside the data go probes of
// white noise of those sizes. verdict(f, left, i) judges a prediction variance f, by what is left of them.
using Verdict = std::function<std::int32_t(double, double, Size)>;
template <class R>
class Whitener {
    const Matrix<R>& acov;
    const Size T, p;
    const Values<R> y;
    const std::vector<double>& terms;
    const Verdict& verdict;
    Total& total;
    Pulse& pulse;
    Matrix<R> columns;  // the data that were seen, and the probes
    std::vector<Size> seen;

    // Scores the k-th value, which is row i of a factor that starts at the value k - i.
    std::int32_t score(Factor<R>& factor, Size k, Size i, const R* row) {
        const R f = factor.add(i, row);
        double left = square(terms[seen[k] % p]);
        for (Size c = 0; c <= PROBES; ++c) {
            columns[c][k] = columns[c][k] - inner(factor.L[i], columns[c] + k - i, i);
            if (c > 0) left += square(double(columns[c][k]));
        }
        if (const auto code = verdict(double(f), left, seen[k] % p)) return code;
        total.add(columns[0][k], Variance<R>(f), seen[k]);
        return OK;
    }

    std::int32_t by_cholesky() {
        const Size count = Size(seen.size());
        Factor<R> factor(count);
        Matrix<R> row(1, count);
        for (Size k = 0; k < count; ++k) {
            for (Size l = 0; l <= k; ++l) row[0][l] = acov[seen[k] / p - seen[l] / p][seen[k] % p * p + seen[l] % p];
            if (const auto code = score(factor, k, k, row[0])) return code;
            pulse.spend(effort<R>(k * k));
        }
        return OK;
    }

    // The algorithm of likelihood/toeplitz.cpp.
    std::int32_t by_schur() {
        Matrix<R> a(p, (T + 1) * p), F(p, p), delta(p, p), v(1, p);
        for (Size r = 0; r < T * p; ++r)
            for (Size c = 0; c < p; ++c) a[c][r] = acov.data[r * p + c];
        std::copy_n(acov[0], p * p, F[0]);
        Matrix<R> b = a, B = F, Gf = F, Gb = F, old = a;  // Gf and Gb are transposed
        Factor<R> forward(p), backward(p);
        for (Size t = 0; t < T; ++t) {
            for (Size i = 0; i < p; ++i) {
                if (const auto code = score(forward, t * p + i, i, F[i])) return code;
                backward.add(i, B[i]);
            }
            const Size length = (T - 1 - t) * p, ahead = (t + 2) * p;
            for (Size c = 0; c <= PROBES; ++c) {
                std::copy_n(columns[c] + t * p, p, v[0]);
                forward.backward(v[0]);
                for (Size k = 0; k < p; ++k) add_multiple(columns[c] + (t + 1) * p, -v[0][k], a[k] + p, length);
            }
            if (length == 0) break;
            for (Size i = 0; i < p; ++i)
                for (Size c = 0; c < p; ++c) Gf[i][c] = Gb[c][i] = delta[i][c] = b[c][(t + 1) * p + i];
            for (Size i = 0; i < p; ++i) {
                backward.forward(Gf[i], p), backward.backward(Gf[i]);
                forward.forward(Gb[i], p), forward.backward(Gb[i]);
                std::copy_n(a[i] + p, length, old[i]);
            }
            for (Size i = 0; i < p; ++i)
                for (Size j = 0; j <= i; ++j)
                    for (Size k = 0; k < p; ++k) F[i][j] = F[i][j] - delta[i][k] * Gf[j][k], B[i][j] = B[i][j] - delta[k][i] * Gb[j][k];
            for (Size e = 0; e < p * p; ++e) add_multiple(a[e / p] + p, -Gf.data[e], b[e % p] + ahead, length);
            for (Size e = 0; e < p * p; ++e) add_multiple(b[e / p] + ahead, -Gb.data[e], old[e % p], length);
            pulse.spend(effort<R>(length * p * (2 * p + 4)));
        }
        return OK;
    }

   public:
    Whitener(const Matrix<R>& given, const std::vector<double>& sizes, const Observations& data, Size member,
             const Verdict& judged, Total& sum, Pulse& beat)
        : acov(given), T(data.T), p(data.p), y(data, member), terms(sizes), verdict(judged), total(sum), pulse(beat),
          columns(1 + PROBES, T * p) {
        Noise noise;
        for (Size at = 0; at < T * p; ++at) {
            if (!y.seen(at / p, at % p)) continue;
            for (Size c = 0; c <= PROBES; ++c) columns[c][seen.size()] = c ? R(terms[at % p] * noise()) : y(at / p, at % p);
            seen.push_back(at);
        }
    }
    std::int32_t run() {
        const auto code = y.complete(0, T) ? by_schur() : by_cholesky();
        return code ? code : total.write();
    }
};

double ratio_work(const Source& source, Size lags) {
    const Ratio& ratio = *source.ratio;
    const Stage stage = source.stages.empty() ? Stage{1, 1, nullptr, {}, false} : source.stages[0];
    const double m = double(ratio.m), Q = double(ratio.q + stage.window), pp = double(ratio.p * ratio.p);
    return m * (2 * m + double(lags) * double(stage.step)) + 2 * Q * pp * (Q * double(ratio.shocks) + double(lags));
}

double schur_work(const Observations& data) { return std::pow(double(data.T * data.p), 2) * double(data.p + 2); }

}  // namespace

void direct_autocov(const AutocovProblem& problem, const Run& run) {
    climb(run, ratio_work(problem.source, problem.lags), problem.status, [&](auto zero, Size member, Pulse& pulse) {
        const RatioCovariances<decltype(zero)> found(problem.source, member, problem.lags, pulse);
        found.acov.write(problem.acov + member * Size(found.acov.data.size()));
        return found.code;
    });
}

void direct_loglike(const LikelihoodProblem& problem, const Run& run) {
    const Size p = problem.data.p;
    const double work = ratio_work(problem.source, problem.data.T) + schur_work(problem.data);
    climb(run, work, problem.out.status, [&](auto zero, Size member, Pulse& pulse) -> std::int32_t {
        using R = decltype(zero);
        Total total(problem.data, problem.out, member);
        const RatioCovariances<R> found(problem.source, member, problem.data.T, pulse);
        if (found.code != OK) return found.code;
        std::vector<double> fresh(p, -1);
        const Verdict verdict = [&](double f, double left, Size i) {
            return judge(f, R::UNIT * left, double(found.acov[0][i * p + i]), i,
                         [&] { return fresh[i] < 0 ? fresh[i] = found.fresh_variance_of(i) : fresh[i]; });
        };
        return Whitener(found.acov, found.terms, problem.data, member, verdict, total, pulse).run();
    });
}

void toeplitz(const ToeplitzProblem& problem, const Run& run) {
    const Size T = problem.data.T, p = problem.data.p;
    climb(run, schur_work(problem.data), problem.out.status, [&](auto zero, Size member, Pulse& pulse) {
        using R = decltype(zero);
        Total total(problem.data, problem.out, member);
        const Matrix<R> acov(T, p * p, problem.acov[member]);
        std::vector<double> terms;
        for (Size i = 0; i < p; ++i) terms.push_back(std::sqrt(magnitude(acov[0][i * p + i])));
        double condition = 1;
        const Verdict verdict = [&](double f, double left, Size i) -> std::int32_t {
            if (terms[i] > 0 && !(square(terms[i]) >= R::LEAST && left < INF) && R::LEAST > 0) return IMPRECISE;
            // A variance that falls to rounding in one step is redundant. One that sinks there may be anything.
            if (!(f > SINGULAR_SHARE * square(terms[i])))
                return condition < 1e6 || f < -1e3 * EPS * left ? std::int32_t(SINGULAR + 256 * i) : BEYOND_PRECISION;
            condition = worse(condition, left / f);
            return EPS * condition < 1e-2 ? OK : BEYOND_PRECISION;
        };
        return Whitener(acov, terms, problem.data, member, verdict, total, pulse).run();
    });
}

// Each shock drives its own u = w / a(B), whose first m values are drawn jointly.
void ratio_paths(const PathProblem& problem, const Run& run) {
    const Ratio& ratio = *problem.source.ratio;
    const Size m = ratio.m, q = ratio.q, p = ratio.p, s = ratio.shocks, T = problem.T;
    climb(run, std::pow(double(m), 3), problem.status, [&](auto zero, Size member, Pulse& pulse) {
        using R = decltype(zero);
        const Autoregression<R> r(ratio.a[member], m, m, pulse);
        if (r.code != OK) return r.code;
        Matrix<R> joint(m, m), u(1, m + q + T), y(p, T);
        for (Size e = 0; e < m * m; ++e) joint.data[e] = r(e / m - e % m);
        const Matrix<R> root = root_of(joint, deviations(joint), 100 * R::UNIT, pulse);
        for (Size path = 0; path < problem.count; ++path, y.clear()) {
            const double *start = problem.start[member] + path * s * m, *shocks = problem.shocks[member] + path * (q + T) * s;
            for (Size e = 0; e < s; ++e) {
                std::copy_n(times<R>(root, {m, 1, start + e * m}, pulse)[0], m, u[0]);
                for (Size t = 0; t < q + T; ++t) u[0][m + t] = shocks[t * s + e], r.extend(u[0], m + t);
                for (Size k = 0; k < (q + 1) * p; ++k) {
                    add_multiple(y[k % p], r.inverse_lead * ratio.C[member][k * s + e], u[0] + m + q - k / p, T);
                    pulse.spend(effort<R>(T));
                }
            }
            transpose(y).write(problem.paths + (member * problem.count + path) * T * p);
        }
        return OK;
    });
}

}  // namespace pk::precise
