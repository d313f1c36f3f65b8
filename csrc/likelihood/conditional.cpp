#include "likelihood/conditional.hpp"

#include "likelihood/density.hpp"

namespace pk {
namespace {

constexpr Size BLOCK = 8;  // periods whose sums overlap

// Series are held one after another, each with `length` periods, of which the last BLOCK are spare.
class Conditional {
    const ConditionalProblem& in;
    Pulse& pulse;
    const Size T, p, first, rows, length;
    Reader reader;
    std::array<const double*, W> held{};  // the data sets that are in y
    Vec y, e, cleared, pull;              // (p, length). `pull` is L^-1 e, and then the derivative in e.
    Vec ar, ma, dense, cov, x, next, row;
    std::vector<std::pair<const V*, const V*>> used;  // each coefficient that is not zero, and the series that it takes
    Sparse A, K, Z;
    Ldl<0> factor;

    // out(t) -= a source(t) over the scored periods
    PK_INLINE void subtract(V* out, V a, const V* source) const {
        for (Size t = first; t < T; ++t) out[t] = fnma(a, source[t], out[t]);
    }
    PK_INLINE V inner(const V* a, const V* b) const { return dot(a + first, b + first, rows); }

    Mask read(Group group) {
        const Mask ok = reader.open(group);
        const auto before = held;
        for (Size l = 0; l < W; ++l) held[l] = in.data.y[in.data.choice ? in.data.choice[group.member(l)] : group.member(l)];
        if (in.data.terms || held != before)
            for (Size t = 0; t < T; ++t)
                for (Size i = 0; i < p; ++i) y[i * length + t] = reader(t, i);
        return ok;
    }

    Mask varma_errors(Group group) {
        const Mask ok = gather(in.ar, group, ar) & gather(in.ma, group, ma);
        for (Size i = 0; i < p; ++i) {
            used.clear();
            for (Size lag = 0; lag < in.lags; ++lag)
                for (Size j = 0; j < p; ++j)
                    if (const V& a = ar[(lag * p + i) * p + j]; !all(a == V(0.0))) used.emplace_back(&a, &y[j * length + first - lag - 1]);
            for (Size t = 0; t < rows; t += BLOCK) {
                std::array<V, BLOCK> sum;
                for (Size b = 0; b < BLOCK; ++b) sum[b] = y[i * length + first + t + b];
                for (const auto& [a, past] : used)
                    for (Size b = 0; b < BLOCK; ++b) sum[b] = fnma(*a, past[t + b], sum[b]);
                for (Size b = 0; b < BLOCK; ++b) e[i * length + first + t + b] = sum[b];
                pulse.spend(BLOCK * in.lags * p);
            }
        }
        for (Size t = first; in.q && t < T; ++t) {
            for (Size i = 0; i < p; ++i) {
                V sum = e[i * length + t];
                for (Size lag = std::min(in.q, t - first); lag > 0; --lag)
                    for (Size j = 0; j < p; ++j) sum = fnma(ma[((lag - 1) * p + i) * p + j], e[j * length + t - lag], sum);
                e[i * length + t] = sum;
            }
            pulse.spend(in.q * p * p);
        }
        return ok;
    }

    Mask load(Sparse& matrix, Input input, Group group, Size height, Size width) {
        dense.resize(std::size_t(height * width));
        const Mask ok = gather(input, group, dense);
        matrix.assign(plain(dense.data(), width), height, width);
        return ok;
    }

    Mask state_errors(Group group) {
        const Size n = in.n;
        const Mask ok = load(A, in.A, group, n, n) & load(K, in.K, group, n, p) & load(Z, in.Z, group, p, n);
        clear(x);
        for (Size t = 0; t < T; ++t) {
            for (Size i = 0; i < p; ++i) e[i * length + t] = (row[i] = y[i * length + t]) - Z.row_times(i, x.data());
            for (Size i = 0; i < n; ++i) next[i] = A.row_times(i, x.data(), K.row_times(i, row.data()));
            x.swap(next);
            pulse.spend(n * (n + 2 * p));
        }
        return ok;
    }

    Mask cancelled() const {
        Mask lost(false), bounded(true);
        for (Size i = 0; i < p; ++i) {
            V left(0.0), given(0.0);
            for (Size t = first; t < T; t += 1 + rows / 12) left += abs(e[i * length + t]), given += abs(y[i * length + t]);
            const V ratio = left / given;
            lost = lost | (ratio < V(1e-4)) | ((ratio > V(1e3)) & (ratio < V(1e100)));
            bounded = bounded & finite(e[i * length + T - 1]);
        }
        return lost & bounded;
    }

    const Vec& without_terms() {
        if (!in.count) return e;
        cleared = e;
        for (Size c = 0; c < in.count; ++c)
            for (Size i = 0; i < p; ++i) {
                V* series = &cleared[i * length + first];
                V share(0.0);
                for (Size t = 0; t < rows; ++t) share = fma(V(in.terms[t * in.count + c]), series[t], share);
                for (Size t = 0; t < rows; ++t) series[t] = fnma(V(in.terms[t * in.count + c]), share, series[t]);
                pulse.spend(2 * rows);
            }
        return cleared;
    }

    void whiten(const Vec& errors) {
        pull = errors;
        for (Size i = 1; i < p; ++i) {
            for (Size k = 0; k < i; ++k) subtract(&pull[i * length], factor.L[i * p + k], &pull[k * length]);
            pulse.spend(i * rows);
        }
    }

    // Kahan's summation of a few periods at a time keeps differences of long samples' likelihoods smooth.
    void add_squares(Density& density) const {
        constexpr Size SPAN = 32;
        for (Size i = 0; i < p; ++i)
            for (Size t = first; t < T; t += SPAN) {
                const V* white = &pull[i * length + t];
                density.add_square(dot(white, white, std::min(SPAN, T - t)) * factor.inverse_d[i]);
            }
    }

    void reverse(Group group) {
        // From L^-1 e to -cov^-1 e
        for (Size i = p - 1; i >= 0; --i) {
            for (Size t = first; t < T; ++t) pull[i * length + t] *= -factor.inverse_d[i];
            for (Size k = i + 1; k < p; ++k) subtract(&pull[i * length], factor.L[k * p + i], &pull[k * length]);
            pulse.spend(p * rows);
        }
        for (Size i = 0; i < p; ++i) {
            for (Size j = 0; j < p; ++j) row[j] = V(i == j ? double(rows) : 0.0);
            factor.forward(row.data()), factor.backward(row.data());
            for (Size j = 0; j <= i; ++j)
                cov[i * p + j] = cov[j * p + i] = in.cov.data ? V(0.5) * (inner(&pull[i * length], &pull[j * length]) - row[j]) : V(0.0);
            pulse.spend(p * rows);
        }
        scatter(cov, group, in.in_cov);

        for (Size t = T - 1; in.q && t >= first; --t) {
            for (Size j = 0; j < p; ++j) {
                V sum = pull[j * length + t];
                for (Size lag = std::min(in.q, T - 1 - t); lag > 0; --lag)
                    for (Size i = 0; i < p; ++i) sum = fnma(ma[((lag - 1) * p + i) * p + j], pull[i * length + t + lag], sum);
                pull[j * length + t] = sum;
            }
            pulse.spend(in.q * p * p);
        }
        // The errors of the skipped periods are zero, and `from` leaves out those before the sample.
        const auto in_lags = [&](Size lags, const Vec& past, double* out) {
            for (Size lag = 1, at = 0; lag <= lags; ++lag)
                for (Size i = 0, from = std::min(std::max(first, lag), T); i < p; ++i)
                    for (Size j = 0; j < p; ++j, ++at) {
                        const V sum = from < T ? dot(&pull[i * length + from], &past[j * length + from - lag], T - from) : V(0.0);
                        scatter(-sum, group, out, lags * p * p, at);
                        pulse.spend(rows);
                    }
        };
        in_lags(in.lags, y, in.in_ar), in_lags(in.q, e, in.in_ma);
        if (!in.data.terms) return;

        dense.assign(std::size_t(p * in.data.terms), V(0.0));
        for (Size t = 0; t < T; ++t) {
            for (Size j = 0; j < p; ++j) {
                V sum = t < first ? V(0.0) : pull[j * length + t];
                for (Size lag = std::max(Size(1), first - t); lag <= std::min(in.lags, T - 1 - t); ++lag)
                    for (Size i = 0; i < p; ++i) sum = fnma(ar[((lag - 1) * p + i) * p + j], pull[i * length + t + lag], sum);
                reader.adjoint(t, j, sum, dense.data());
            }
            pulse.spend(p * (in.lags * p + in.data.terms));
        }
        scatter(dense, group, in.in_coefficients);
    }

   public:
    Conditional(const ConditionalProblem& problem, Pulse& beat)
        : in(problem), pulse(beat), T(in.data.T), p(in.data.p), first(in.skipped), rows(T - first), length(T + BLOCK),
          reader(in.data), y(scratch(p, length)), e(y), ar(scratch(in.lags, p * p)), ma(scratch(in.q, p * p)),
          cov(scratch(p, p)), x(scratch(in.n)), next(x), row(scratch(p)), factor(p) {}

    void operator()(Group group) {
        Status status;
        status.require(read(group), NOT_FINITE);
        status.require(in.n ? state_errors(group) : varma_errors(group), NOT_FINITE);
        status.require(~cancelled(), IMPRECISE);
        for (Size t = 0; in.errors && t < rows; ++t)
            for (Size i = 0; i < p; ++i) scatter(e[i * length + first + t], group, in.errors, rows * p, t * p + i);

        const Vec& errors = without_terms();
        if (in.cov.data) gather(in.cov, group, cov);
        for (Size i = 0; !in.cov.data && i < p; ++i) {
            for (Size j = 0; j <= i; ++j)
                cov[i * p + j] = cov[j * p + i] = inner(&errors[i * length], &errors[j * length]) / V(double(rows));
            pulse.spend(i * rows);
        }
        scatter(cov, group, in.used_cov);
        factor.factor(cov.data());
        LogProduct determinant;
        for (Size i = 0; i < p; ++i) {
            status.require(finite(cov[i * p + i]), NOT_FINITE);
            status.require(factor.d[i] > V(1e-14) * abs(cov[i * p + i]), SINGULAR, i);  // less is only rounding
            determinant.multiply(factor.d[i]);
        }

        Density density;
        if (in.cov.data || in.in_cov || in.out.innovations) whiten(errors);
        if (in.cov.data) add_squares(density);
        density.add_square(fma(V(double(rows)), determinant.log(), V(in.cov.data ? 0.0 : double(rows * p))));
        density.write(V(double(rows * p)), status, group, in.out);
        for (Size t = 0; in.out.innovations && t < T; ++t)
            for (Size i = 0; i < p; ++i)
                write_innovation(pull[i * length + t], t < first ? V(NOT_A_NUMBER) : factor.d[i], group, in.out.innovations, T * p, t * p + i);
        if (in.in_cov) reverse(group);
    }
};

}  // namespace

void conditional_loglike(const ConditionalProblem& problem, const Run& run) {
    const double p = double(problem.data.p), n = double(problem.n);
    for_each_group<Conditional>(problem, run, double(problem.data.T) * (p * p * double(problem.lags + problem.q + 1) + n * (n + 2 * p)));
}

}  // namespace pk
