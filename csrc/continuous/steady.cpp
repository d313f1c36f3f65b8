// The safe route for what needs no sample: a process's spectrum and its Wold form, and the residuals of that form.
#include <tuple>

#include "continuous/motion.hpp"
#include "precise/system.hpp"

namespace pk::precise {
namespace {

// X <- M^-1 X by elimination with pivots, unless M is singular. Zeros cost nothing.
template <class R>
bool solve(Matrix<R> M, Matrix<R>& X, Pulse& pulse) {
    const Size n = M.rows;
    for (Size k = 0; k < n; ++k) {
        Size best = k;
        for (Size i = k + 1; i < n; ++i)
            if (magnitude(M[i][k]) > magnitude(M[best][k]) || M[best][k].zero()) best = i;
        if (M[best][k].zero()) return false;
        if (best != k) std::swap_ranges(M[k], M[k] + n, M[best]), std::swap_ranges(X[k], X[k] + X.columns, X[best]);
        const R inverse = reciprocal(M[k][k]);
        for (Size j = k + 1; j < n; ++j) M[k][j] = M[k][j] * inverse;
        for (Size j = 0; j < X.columns; ++j) X[k][j] = X[k][j] * inverse;
        for (Size i = k + 1; i < n; ++i)
            add_multiple(M[i] + k + 1, -M[i][k], M[k] + k + 1, n - k - 1), add_multiple(X[i], -M[i][k], X[k], X.columns);
        pulse.spend(effort<R>(n * (n + X.columns)));
    }
    for (Size i = n - 2; i >= 0; --i)
        for (Size k = i + 1; k < n; ++k) add_multiple(X[i], -M[i][k], X[k], X.columns);
    return true;
}

// The real form of the complex matrix (re + i im) M, in which each element is a block of two by two.
template <class R>
Matrix<R> embedded(const Matrix<R>& M, const R& re = 1.0, const R& im = 0.0) {
    Matrix<R> out(2 * M.rows, 2 * M.columns);
    for (Size i = 0; i < M.rows; ++i)
        for (Size j = 0; j < M.columns; ++j) {
            if (M[i][j].zero()) continue;
            out[2 * i][2 * j] = out[2 * i + 1][2 * j + 1] = M[i][j] * re;
            out[2 * i + 1][2 * j] = M[i][j] * im, out[2 * i][2 * j + 1] = -(M[i][j] * im);
        }
    return out;
}

template <class R>
Matrix<R> minus(Matrix<R> a, const Matrix<R>& b) {
    for (std::size_t e = 0; e < a.data.size(); ++e) a.data[e] = a.data[e] - b.data[e];
    return a;
}

// One member's state space, with each state in units of its own.
template <class R>
struct Rows {
    Pulse& pulse;
    Matrix<R> A, B, cov, Z, noise;
    std::vector<R> back;  // from those units to the source's
    double redundant = 0;
    bool representable;

    Rows(const Even& source, Size member, const R& twist, Pulse& beat) : pulse(beat) {
        if (source.line) {
            Motion<R> motion(*source.line, member, twist, pulse);
            if (!(representable = motion.representable)) return;
            const auto step = motion.fetch(0);
            A = times(step.Phi, motion.J, pulse), B = identity<R>(motion.n), cov = step.Q, Z = motion.Z, noise = motion.noise;
            back.assign(motion.n, reciprocal(twist));
            redundant = redundant_share(motion.cov, pulse);
            return;
        }
        const Source& given = source.discrete;
        const Form<R> form(given, member, pulse);
        const Size n = form.A.rows, shocks = given.system ? given.system->shocks : given.ratio->shocks;
        A = form.A, Z = form.Z, noise = {1, given.p};
        cov = Form<R>::covariance((given.system ? given.system->cov : given.ratio->cov)[member], shocks);
        redundant = redundant_share(cov, pulse);
        if (given.system && given.stages.empty()) B = {n, shocks, given.system->B[member]};
        else B = identity<R>(n), cov = form.Q;
        for (Size i = 0; i < given.p; ++i) noise[0][i] = form.noise_of(i);
        // Both runs share the rounding of the form itself.
        representable = within_range(B) && within_range(cov) && within_range(Z) && form.rounding < 1e6 * R::UNIT + 1e-50;
        for (Size i = 0; i < n; ++i) {
            const R unit = i % 3 == 0 ? twist : i % 3 == 1 ? twist * twist : reciprocal(twist);
            back.push_back(reciprocal(unit));
            for (Size j = 0; j < n; ++j) A[i][j] = A[i][j] * unit;
            for (Size j = 0; j < n; ++j) A[j][i] = A[j][i] * back[i];
            for (Size j = 0; j < B.columns; ++j) B[i][j] = B[i][j] * unit;
            for (Size j = 0; j < given.p; ++j) Z[j][i] = Z[j][i] * back[i];
        }
    }

    // The real form of the spectrum at z = re + i im, or an empty matrix at a root.
    Matrix<R> spectrum(double re, double im, const double* direct = nullptr, Size terms = 0) const {
        Matrix<R> loadings = transpose(embedded(Z));
        if (!solve(transpose(minus(embedded(identity<R>(A.rows), R(re), R(im)), embedded(A))), loadings, pulse)) return {};
        Matrix<R> G = transpose(times(transpose(embedded(B)), loadings, pulse));
        R real = 1.0, imaginary;
        for (Size k = 0; k < terms; ++k) {
            G += embedded(Matrix<R>(Z.rows, B.columns, direct + k * Z.rows * B.columns), real, imaginary);
            std::tie(real, imaginary) = std::pair(real * R(re) - imaginary * R(im), real * R(im) + imaginary * R(re));
        }
        Matrix<R> S = congruence(G, embedded(cov), pulse);
        for (Size i = 0; i < S.rows; ++i) S[i][i] = S[i][i] + noise[0][i / 2];
        return S;
    }

    // S = L D L' in place, with D on the diagonal. A pivot whose root is within `floor` of zero is taken as zero.
    void factor(Matrix<R>& S, const std::vector<double>& floor) const {
        for (Size j = 0; j < S.rows; ++j) {
            if (root_of(S[j][j]) <= floor[j / 2]) S[j][j] = R();
            const R inverse = S[j][j].zero() ? R() : reciprocal(S[j][j]);
            for (Size i = j + 1; i < S.rows; ++i)
                add_multiple(S[i] + j + 1, -(S[i][j] = S[i][j] * inverse), S[j] + j + 1, S.rows - j - 1);
            pulse.spend(effort<R>(S.rows * S.rows));
        }
    }

    // Sets each series' typical root of the spectrum. A series is redundant if the earlier ones leave nothing of it at any
    // frequency. However smooth a regular process is, they leave a share.
    std::int32_t probe(std::vector<double>& level, Answer& answer) const {
        const Size p = Z.rows;
        std::vector<bool> regular(p);
        level.assign(p, INF);
        for (const double omega : {0.9, 2.1, 2.9}) {
            const Matrix<R> S = spectrum(std::cos(omega), std::sin(omega));
            if (!S.rows) return IMPRECISE;
            Matrix<R> L = S;
            factor(L, std::vector<double>(p));
            for (Size i = 0; i < p; ++i) {
                const double left = share(L[2 * i][2 * i], S[2 * i][2 * i]);
                regular[i] = regular[i] || left > redundant || !noise[0][i].zero();
                level[i] = std::min(level[i], root_of(S[2 * i][2 * i]));
                answer.put(left, 1e-3 * left + redundant);
                if (!regular[i]) break;
            }
        }
        for (Size i = 0; i < p; ++i)
            if (!regular[i]) return SINGULAR + 256 * std::int32_t(i);
        return OK;
    }
};

template <class R>
std::int32_t spectra(const SpectrumProblem& problem, const R& twist, Size member, Answer& answer, Pulse& pulse) {
    const Rows<R> rows(problem.source, member, twist, pulse);
    if (!rows.representable) return IMPRECISE;
    const Size p = rows.Z.rows;
    std::vector<double> floor(p), size(p);
    if (problem.factored) {
        if (const std::int32_t code = rows.probe(floor, answer)) return code;
    } else if (const Matrix<R> typical = rows.spectrum(std::cos(2.1), std::sin(2.1)); R::UNIT < 1e-200 && typical.rows) {
        for (Size i = 0; i < p; ++i) floor[i] = 1e-70 * root_of(typical[2 * i][2 * i]) + 1e-140;
    }
    for (double& level : floor) level *= problem.factored ? 1e-29 : 1;  // less than this is an exact zero of the spectrum
    double* out = problem.out + member * problem.count * 2 * p * p;
    for (Size k = 0; k < problem.count; ++k) {
        Matrix<R> S = rows.spectrum(problem.points[2 * k], problem.points[2 * k + 1], problem.direct[member], problem.terms);
        if (!S.rows) return IMPRECISE;
        if (problem.factored) rows.factor(S, floor);
        for (Size i = 0; i < p; ++i) size[i] = root_of(S[2 * i][2 * i]);
        for (Size e = 0; e < 2 * p * p; ++e) {
            const Size i = e / (2 * p), j = e / 2 % p;
            const double value = problem.factored && (j > i || (j == i && e % 2)) ? 0 : double(S[2 * i + e % 2][2 * j]);
            double scale = !problem.factored || i == j ? size[i] * size[j] : size[j] > 0 ? size[i] / size[j] : 0;
            scale += floor[i] * floor[j] * !problem.factored;
            answer.put(value, AGREEMENT * (scale + std::abs(value)), out++);
        }
    }
    return OK;
}

// The variance H of the state's forecast, by the structured doubling of pykernel/process/wold.py.
template <class R>
bool forecast_variance(Matrix<R> E, Matrix<R> F, Matrix<R>& H, const Matrix<R>& P, Size doublings, Pulse& pulse) {
    const Size n = E.rows;
    // Even at a unit root, 2^44 lags leave an error of about 2^-44.
    for (Size k = 0; k < std::min<Size>(doublings, 44); ++k) {
        Matrix<R> M = times(F, H, pulse), inverse = identity<R>(n);
        M += inverse;
        if (!solve(M, inverse, pulse)) return false;
        const Matrix<R> Et = transpose(E), ahead = times(inverse, E, pulse);
        Matrix<R> step = times(Et, times(H, ahead, pulse), pulse, true);
        Matrix<R> more = times(E, times(times(inverse, F, pulse), Et, pulse), pulse, true);
        step.mirror_lower(), more.mirror_lower();
        H += step, F += more, E = times(E, ahead, pulse);
        bool settled = true;
        for (Size i = 0; i < n; ++i) settled = settled && (P[i][i].zero() || share(step[i][i], P[i][i]) <= R::UNIT);
        if (settled) break;
    }
    return true;
}

template <class R>
std::int32_t innovations(const WoldProblem& problem, const R& twist, Size member, Answer& answer, Pulse& pulse) {
    const Rows<R> rows(problem.source, member, twist, pulse);
    if (!rows.representable) return IMPRECISE;
    const Matrix<R>&A = rows.A, &Z = rows.Z;
    const Size n = A.rows, p = Z.rows;
    const Stationary<R> stationary(A, congruence(rows.B, rows.cov, pulse), pulse);
    if (stationary.code) return stationary.code;
    std::vector<double> size;
    if (const std::int32_t code = rows.probe(size, answer)) return code;

    const Matrix<R>& P = stationary.P;
    Matrix<R> R0 = congruence(Z, P, pulse), inverse = identity<R>(p);
    for (Size i = 0; i < p; ++i) R0[i][i] = R0[i][i] + rows.noise[0][i];
    if (!solve(R0, inverse, pulse)) return IMPRECISE;
    const Matrix<R> G = times(A, transpose(times(Z, P, pulse)), pulse);
    Matrix<R> H = congruence(G, inverse, pulse);
    const Matrix<R> E = transpose(minus(A, times(G, times(inverse, Z, pulse), pulse)));
    const Matrix<R> F = scaled(congruence(transpose(Z), inverse, pulse), R(-1.0));
    if (!forecast_variance(E, F, H, P, problem.doublings, pulse)) return IMPRECISE;
    const Matrix<R> cov = minus(R0, congruence(Z, H, pulse));
    Matrix<R> Kt = transpose(minus(G, times(A, transpose(times(Z, H, pulse)), pulse)));
    if (!solve(cov, Kt, pulse)) return IMPRECISE;

    for (Size i = 0; i < p; ++i) {
        if (!(double(cov[i][i] * reciprocal(R0[i][i])) > 1e6 * R::UNIT)) return IMPRECISE;
        size[i] = root_of(cov[i][i]);
    }
    for (Size e = 0; e < p * p; ++e)
        answer.put(double(cov.data[e]), AGREEMENT * size[e / p] * size[e % p], problem.cov + member * p * p + e);
    for (Size j = 0; j < n; ++j) {
        double news = 1e-30 * root_of(P[j][j]);
        for (Size i = 0; i < p; ++i) news += magnitude(Kt[i][j]) * size[i];
        for (Size i = 0; i < p; ++i)
            answer.put(double(Kt[i][j] * rows.back[j]), 1e-9 * (news + root_of(P[j][j] - H[j][j])) / size[i],
                       problem.gain + (member * n + j) * p + i);
    }
    Matrix<R> x(n, 1);
    const Matrix<R> K = transpose(Kt);
    for (Size t = 0; t < problem.T; ++t) {
        const Matrix<R> e = minus(Matrix<R>(p, 1, problem.y[member] + t * p), times(Z, x, pulse));
        for (Size i = 0; i < p; ++i)
            answer.put(double(e[i][0]), 1e-10 * (size[i] + magnitude(e[i][0])), problem.errors + (member * problem.T + t) * p + i);
        x = times(A, x, pulse);
        x += times(K, e, pulse);
    }
    return OK;
}

template <class R>
std::int32_t residuals(const ResidualsProblem& problem, const R& twist, Size member, Answer& answer, Pulse& pulse) {
    const Size p = problem.p, lags = problem.lags, q = problem.q;
    const Matrix<R> ar(lags * p, p, problem.ar[member]), ma(q * p, p, problem.ma[member]);
    const Matrix<R> data(lags + problem.T, p, problem.y[member]);
    if (!within_range(data)) return IMPRECISE;
    const Matrix<R> y = scaled(data, twist);
    const R back = reciprocal(twist);
    Matrix<R> e(q + problem.T, p);
    std::vector<double> size(p);
    for (Size t = 0; t < problem.T; ++t)
        for (Size i = 0; i < p; ++i) {
            R& error = e[q + t][i] = y[lags + t][i];
            for (Size j = 0; j < lags; ++j) error = error - inner(ar[j * p + i], y[lags + t - 1 - j], p);
            for (Size j = 0; j < q; ++j) error = error - inner(ma[j * p + i], e[q + t - 1 - j], p);
            size[i] = std::max({size[i], magnitude(error), EPS * magnitude(y[lags + t][i])});
            answer.put(double(error * back), AGREEMENT * size[i], problem.errors + (member * problem.T + t) * p + i);
            pulse.spend(effort<R>((lags + q) * p));
        }
    return OK;
}

double cube(const Even& source) {
    return std::pow(double(source.line ? source.line->schedule.system.n : source.discrete.states()), 3);
}

}  // namespace

void spectrum(const SpectrumProblem& problem, const Run& run) {
    settle(run, cube(problem.source) * (100 + double(problem.count)), problem.status,
           [&](auto twist, Size member, Answer& answer, Pulse& pulse) { return spectra(problem, twist, member, answer, pulse); });
}

void wold(const WoldProblem& problem, const Run& run) {
    settle(run, 200 * cube(problem.source), problem.status,
           [&](auto twist, Size member, Answer& answer, Pulse& pulse) { return innovations(problem, twist, member, answer, pulse); });
}

void varma_residuals(const ResidualsProblem& problem, const Run& run) {
    settle(run, double(problem.T * problem.p) * double(problem.p * (problem.lags + problem.q)), problem.status,
           [&](auto twist, Size member, Answer& answer, Pulse& pulse) { return residuals(problem, twist, member, answer, pulse); });
}

}  // namespace pk::precise
