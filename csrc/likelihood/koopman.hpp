// Koopman's (1997) exact initial filter, one value at a time, and its adjoint pass. The state is x + D'δ plus an
// error of variance P, and nothing is known of δ. For the row z of Z:   m = P z,   f = z'm + noise,   v = y - z'x.
// If D z = 0, the update is the usual one. Otherwise the directions are turned until only the last, d, has w = z'd:
//   K = d / w,   x += K v,   P += K K' f - K m' - m K',   and d is dropped. The value's density is 1 / (|w| √2π).
//
// A member is worked in double precision, and again in 31 digits if that magnifies its rounding too far. A probe is
// fed noise of the size of P's rounding and filtered beside x, as in kalman.cpp, to show by how much.
#pragma once

#include "likelihood/density.hpp"
#include "likelihood/diffuse.hpp"
#include "likelihood/trends.hpp"
#include "precise/twofold.hpp"

namespace pk::diffuse {

using precise::Twofold;

constexpr double MOST_GROWTH = 1e-10;  // times a number's own rounding
constexpr double SHOWN = 1e-10;        // the least loading on a direction that is not rounding, beside its largest

#if defined(__FMA__) || defined(__aarch64__) || defined(_M_ARM64)
PK_INLINE double multiply_add(double a, double b, double c) { return std::fma(a, b, c); }
#else
PK_INLINE double multiply_add(double a, double b, double c) { return a * b + c; }
#endif
PK_INLINE double reciprocal(double a) { return 1 / a; }

// A matrix by the entries of its rows that are not zero.
struct Rows {
    std::vector<Size> first, column;
    Reals value;

    PK_APART void assign(const double* M, Size rows, Size columns, Size row_step, Size column_step) {
        first.assign(1, 0), column.clear(), value.clear();
        for (Size i = 0; i < rows; ++i, first.push_back(Size(value.size())))
            for (Size j = 0; j < columns; ++j)
                if (const double a = M[i * row_step + j * column_step]; a != 0) column.push_back(j), value.push_back(a);
    }
    template <class F>
    PK_INLINE void along(Size i, F&& f) const {
        for (Size e = first[i], end = first[i + 1]; e < end; ++e) f(column[e], value[e]);
    }
    template <class Real>
    PK_INLINE Real times(Size i, const Real* x, Real sum = 0.0) const {
        along(i, [&](Size j, double a) { sum = multiply_add(a, x[j], sum); });
        return sum;
    }
};

// These loops are inlined only for doubles, and only where they run in every period.
template <class Real>
PK_APART void add_apart(Real* to, Real factor, const Real* x, Size n) {
    for (Size j = 0; j < n; ++j) to[j] = multiply_add(factor, x[j], to[j]);
}
template <class Real>
PK_INLINE void add(Real* to, Real factor, const Real* x, Size n) {
    if constexpr (std::is_same_v<Real, double>)
        for (Size j = 0; j < n; ++j) to[j] = multiply_add(factor, x[j], to[j]);
    else
        add_apart(to, factor, x, n);
}

PK_INLINE double inner(const double* a, const double* b, Size n) {
    double sum = 0;
    for (Size j = 0; j < n; ++j) sum = multiply_add(a[j], b[j], sum);
    return sum;
}
PK_APART inline Twofold inner(const Twofold* a, const Twofold* b, Size n) {
    Twofold sum;
    for (Size j = 0; j < n; ++j) sum = multiply_add(a[j], b[j], sum);
    return sum;
}

template <class Real>
class Filter {
    using Numbers = std::vector<Real>;
    static constexpr bool PLAIN = std::is_same_v<Real, double>;
    static constexpr double UNIT = PLAIN ? EPS : Twofold::UNIT;
    static constexpr Size NOISE_EVERY = 7;

    // What is known of a direction's loadings, in units of the series' deviations.
    struct Reach {
        double first, largest;
        Size series;  // the first that can show it
    };
    struct Value {
        enum { GAP, USUAL, DIFFUSE } kind = GAP;
        Real f, v, inverse;  // of f, or in a diffuse step of w
        Size left;           // directions, before it
    };

    const Problem& problem;
    const Observations& data;
    Trends& trends;
    Pulse& pulse;
    const Size n, p, T;
    const bool taped;
    Size member = 0, begin = 0, left = 0;
    const double* y = nullptr;
    Rows A, Z;
    Numbers Q, reduced, P0, x, P, D, m, K, next, work, other;
    Reals probe, spare, peak, terms, news, loading, turns;
    std::vector<Reach> reach;
    std::vector<Size> origin;  // (p): the row whose value is taken off a series, or -1
    // The tape: x and P after each row, m for each value, and a stack of the directions wherever some are left.
    Numbers states, products, directions;
    std::vector<Value> values;

    // out (n, columns) += a b, where entry (i, k) of a is at i row_step + k column_step.
    template <class Entry>
    PK_APART void add_product(Real* out, const Entry* a, Size row_step, Size column_step, const Real* b, Size inner_size, Size columns) {
        for (Size i = 0; i < n; ++i, pulse.spend(inner_size * columns))
            for (Size k = 0; k < inner_size; ++k)
                if (const Real factor = a[i * row_step + k * column_step]; double(factor) != 0)
                    add(out + i * columns, factor, b + k * columns, columns);
    }
    void transpose(Numbers& M) const {
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < i; ++j) std::swap(M[i * n + j], M[j * n + i]);
    }
    void mirror(Real* M, Size size) const {
        for (Size i = 1; i < size; ++i)
            for (Size j = 0; j < i; ++j) M[j * size + i] = M[i * size + j];
    }

    // S = M S M' + S, solved for S by doubling. Returns how many periods that took, or infinity.
    PK_APART double settle(Numbers M, Numbers& S, bool definite) {
        for (Size doubling = 0; doubling < 60; ++doubling) {
            work.assign(n * n, 0.0), other.assign(n * n, 0.0);
            add_product(work.data(), M.data(), n, 1, S.data(), n, n), transpose(work);
            add_product(other.data(), M.data(), n, 1, work.data(), n, n), mirror(other.data(), n);
            bool moved = false;
            for (Size e = 0; e < n * n; ++e) {
                if (!definite || e % (n + 1) == 0) moved |= !(std::abs(double(other[e])) <= UNIT * std::abs(double(S[e])));
                S[e] = S[e] + other[e];
            }
            if (!moved) return std::ldexp(1.0, int(doubling));
            work.assign(n * n, 0.0), add_product(work.data(), M.data(), n, 1, M.data(), n, n), M.swap(work);
        }
        return INF;
    }

    PK_APART double start() {
        const StateSpace& system = problem.filter.system;
        const Size s = system.shocks;
        Q.assign(trends.Q.begin(), trends.Q.end()), reduced.assign(trends.reduced.begin(), trends.reduced.end());
        if constexpr (!PLAIN) {
            const double* B = system.B[member];
            other.assign(system.cov[member], system.cov[member] + s * s), work.assign(n * s, 0.0);
            add_product(work.data(), B, s, 1, other.data(), s, s), other.resize(n * s);
            for (Size e = 0; e < n * s; ++e) other[e % s * n + e / s] = work[e];
            Q.assign(n * n, 0.0), add_product(Q.data(), B, s, 1, other.data(), s, n), mirror(Q.data(), n);
            reduced.assign(trends.A.begin(), trends.A.end()), work = reduced;
            for (Size c = 0; c < trends.count; ++c)
                for (Size i = 0; i < n; ++i) add_apart<Real>(&reduced[i * n], -trends.E[c * n + i], &work[trends.pivot[c] * n], n);
        }
        const bool wide = problem.start == WIDE;
        const double periods = wide ? 1 : settle(reduced, P0 = Q, true);
        if (wide) P0.assign(n * n, 0.0);
        for (Size j = 0; wide && j < n; ++j) P0[j * (n + 1)] = HARVEY_SCALE;
        A.assign(trends.A.data(), n, n, n, 1), Z.assign(trends.Z.data(), p, n, n, 1);
        left = trends.seen, D.assign(trends.D.begin(), trends.D.begin() + left * n), reach.clear();
        for (const auto& [i, row] : trends.anchors) reach.push_back({1 / trends.deviation[i], 1 / trends.deviation[i], i});
        P = P0, x.assign(n, 0.0), probe.assign(n, 0.0), peak.assign(n, 0.0), news.assign(p, 0.0), origin.assign(p, -1);
        work.resize(n * n), directions.clear(), turns.clear();

        // A level that a trend absorbs is taken off, and takes no digits with it. Nor do empty first rows.
        y = data.y[data.choice ? data.choice[member] : member], begin = problem.steps || wide ? 0 : T;
        for (Size i = 0; i < p; ++i) {
            Size t = 0;
            while (t < T && std::isnan(y[t * p + i])) ++t;
            if (t < T && !wide && trends.absorbs[i] && !problem.steps) origin[i] = t;
            begin = std::min(begin, t);
            Z.along(i, [&](Size j, double z) { news[i] += z * z * std::abs(trends.Q[j * (n + 1)]); });
        }
        return periods;
    }

    PK_INLINE Real centred(Size t, Size i, Size from) const {
        Real value = from < 0 ? Real(y[t * p + i]) : Real(y[t * p + i]) + Real(-y[from * p + i]);
        for (Size j = i * data.terms; j < (i + 1) * data.terms; ++j) {
            const Real term = Real(from < 0 ? 0 : data.regressors[from][j]) + Real(-data.regressors[t][j]);
            value = multiply_add(term, data.coefficients[member][j], value);
        }
        return value;
    }

    void stir(Noise& noise, double rows) {
        for (Size j = 0; j < n; ++j) {
            const double size = std::sqrt(std::abs(double(P[j * (n + 1)])));
            probe[j] += noise() * rows * size, peak[j] = std::max(peak[j], size);
        }
        for (Size i = 0; i < p; ++i) {
            double sum = 0;
            Z.along(i, [&](Size j, double z) { sum += std::abs(z) * peak[j]; });
            terms[i] = sum * sum;
        }
    }

    // Finds each direction's `loading` on series i, and says whether there is any. -1 if rounding would decide.
    PK_APART int shows(Size i) {
        int found = 0;
        loading.assign(left, 0.0);
        for (Size c = 0; c < left; ++c) {
            if (reach[c].series > i) continue;
            double size = 0;
            Z.along(i, [&](Size j, double z) { size += std::abs(z * double(D[c * n + j])); });
            reach[c].largest = std::max(reach[c].largest, size / trends.deviation[i]);
            const double w = double(Z.times(i, &D[c * n])), share = std::abs(w) / trends.deviation[i];
            if (share > SHOWN * reach[c].largest) loading[c] = w, found = 1;
            else if (share > 1e-7 * reach[c].first && !found) found = -1;
        }
        return found;
    }

    PK_APART void turn(Real* a, Real* b, double cosine, double sine) const {
        for (Size j = 0; j < n; ++j) {
            const Real first = a[j];
            a[j] = multiply_add(cosine, first, Real(-sine) * b[j]), b[j] = multiply_add(sine, first, Real(cosine) * b[j]);
        }
    }

    // Leaves K, and returns 1 / w.
    PK_APART Real use_direction(Size i) {
        const Size last = left - 1;
        for (Size c = 0; c < last; ++c) {
            double cosine = 1, sine = 0;
            if (loading[c] != 0) {
                const double length = std::hypot(loading[c], loading[last]);
                cosine = loading[last] / length, sine = loading[c] / length, loading[last] = length;
                turn(&D[c * n], &D[last * n], cosine, sine);
                const auto mixed = [](const Reach& a, double on_a, const Reach& b, double on_b) {
                    on_a = std::abs(on_a), on_b = std::abs(on_b);
                    return Reach{std::max(on_a * a.first, on_b * b.first), std::max(on_a * a.largest, on_b * b.largest),
                                 on_a == 0 ? b.series : on_b == 0 ? a.series : std::min(a.series, b.series)};
                };
                const Reach kept = mixed(reach[c], cosine, reach[last], sine);
                reach[last] = mixed(reach[c], sine, reach[last], cosine), reach[c] = kept;
            }
            if (taped) turns.push_back(cosine), turns.push_back(sine);
        }
        const Real inverse = reciprocal(Z.times(i, &D[last * n]));
        for (Size j = 0; j < n; ++j) K[j] = D[last * n + j] * inverse;
        for (Size c = 0; c < last; ++c) add_apart(&D[c * n], -Z.times(i, &D[c * n]), K.data(), n);
        pulse.spend(4 * left * n);
        return inverse;
    }

    PK_APART void keep_directions() {
        require_memory(double(directions.size() + D.size()) * sizeof(Real));
        directions.insert(directions.end(), D.begin(), D.begin() + left * n);
    }

    // S += sign (K K' f - K m' - m K')
    PK_APART void diffuse_update(Real* S, const Real* gain, const Real* product, Real f, double sign) {
        for (Size j = 0; j < n; ++j) next[j] = Real(sign) * multiply_add(gain[j], Real(0.5) * f, -product[j]);
        for (Size j = 0; j < n; ++j) add_apart(S + j * n, gain[j], next.data(), n), add_apart(S + j * n, next[j], gain, n);
        mirror(S, n);
    }

    template <class Number>
    PK_INLINE void carry(const Rows& M, Number* u, Number* room, Size size) const {
        for (Size j = 0; j < size; ++j) room[j] = M.times(j, u);
        for (Size j = 0; j < size; ++j) u[j] = room[j];
    }
    // S <- M S M' + extra, leaving M S in `work`. N is n, or 0.
    template <Size N>
    PK_INLINE void spread(const Rows& M, Real* S, const Real* extra) {
        const Size size = N ? N : n;
        Real* const MS = work.data();
        for (Size i = 0; i < size; ++i) {
            for (Size j = 0; j < size; ++j) MS[i * size + j] = 0.0;
            M.along(i, [&](Size k, double a) { add<Real>(MS + i * size, a, S + k * size, size); });
        }
        if (size < 8) {
            for (Size i = 0; i < size; ++i)
                for (Size j = 0; j <= i; ++j) S[i * size + j] = S[j * size + i] = M.times(i, MS + j * size, extra[i * size + j]);
            return;
        }
        other = work, transpose(other);
        for (Size i = 0; i < size; ++i) {
            std::copy_n(extra + i * size, i + 1, S + i * size);
            M.along(i, [&](Size k, double a) { add<Real>(S + i * size, a, &other[k * size], i + 1); });
        }
        mirror(S, size);
    }

    PK_APART void take_step(Size kind) {
        const double* variance = problem.Q[member] + kind * n * n;
        A.assign(problem.A[member] + kind * n * n, n, n, n, 1), Q.assign(variance, variance + n * n);
        for (Size i = 0; i < p; ++i) {
            news[i] = 0;
            Z.along(i, [&](Size j, double z) { news[i] += z * z * std::abs(variance[j * (n + 1)]); });
        }
    }

   public:
    double value = 0, growth = 0;

    Filter(const Problem& pr, Trends& found, Pulse& beat)
        : problem(pr), data(pr.filter.data), trends(found), pulse(beat), n(found.n), p(found.p), T(data.T),
          taped(pr.filter.derivatives != nullptr), m(n), K(n), next(n), spare(n), terms(p) {}

    // N is n, or 0.
    template <Size N>
    std::int32_t forward(Size k) {
        member = k, growth = INF;
        const double periods = start();
        if (!(periods < INF)) return IMPRECISE;
        const Size size = N ? N : n;
        if (taped) states = scratch<Real>(T, n + n * n), products = scratch<Real>(T * p, n), values.assign(T * p, {});
        double* const innovations = problem.filter.out.innovations ? problem.filter.out.innovations + k * 2 * T * p : nullptr;
        Noise noise;
        Twofold squares, logs;
        double count = 0, determinant = 1, probed = 0, cancelled = 1, highest = 0;
        const auto multiply = [&](double factor) {  // most factors need no logarithm of their own
            if (factor > 1e-100 && factor < 1e100) determinant *= factor;
            else logs = logs + std::log(factor);
            if (!(determinant > 1e-100 && determinant < 1e100)) logs = logs + std::log(determinant), determinant = 1;
        };
        for (Size t = begin, quiet = 0; t < T; ++t) {
            if (left || t < begin + 2 || problem.steps) stir(noise, 2);
            else if (++quiet == NOISE_EVERY) stir(noise, 2 * std::sqrt(double(NOISE_EVERY))), quiet = 0;
            for (Size i = 0; i < p; ++i) {
                const Size at = t * p + i;
                if (std::isnan(y[at])) continue;
                for (Size j = 0; j < size; ++j) m[j] = 0.0;
                Z.along(i, [&](Size j, double z) { add<Real>(m.data(), z, &P[j * size], size); });
                const Real h = Real(trends.noise[i]) + Real(problem.variances ? problem.variances[at] : 0);
                const Real f = Z.times(i, m.data(), h), seen = centred(t, i, origin[i]), v = seen + -Z.times(i, x.data());
                const double missed = Z.times(i, probe.data());
                const int shown = left ? shows(i) : 0;
                if (shown < 0) return BEYOND_PRECISION;
                const Real inverse = shown ? use_direction(i) : reciprocal(f);
                const double r = double(inverse);
                if (taped) {
                    values[at] = {shown ? Value::DIFFUSE : Value::USUAL, f, v, inverse, left};
                    std::copy_n(m.data(), size, &products[at * size]);
                    if (left) keep_directions();
                }
                if (shown) {
                    diffuse_update(P.data(), K.data(), m.data(), f, 1), --left, stir(noise, 2);
                    logs = logs + -2 * std::log(std::abs(r));
                } else {
                    if (!(double(f) > SINGULAR_SHARE * news[i] && double(f) > 100 * UNIT * terms[i]))
                        return PLAIN ? IMPRECISE : !(terms[i] < INF) ? NOT_FINITE : std::int32_t(SINGULAR + 256 * i);
                    for (Size j = 0; j < size; ++j) K[j] = m[j] * inverse;
                    for (Size j = 0; j < size; ++j) add(&P[j * size], -K[j], m.data(), size < 8 ? j + 1 : size);
                    mirror(P.data(), size), multiply(double(f));
                    squares = squares + double(v * inverse * v), probed += missed * r * missed;
                    cancelled = std::max(cancelled, terms[i] * r), highest = std::max(highest, double(seen) * r * double(seen));
                }
                add(x.data(), v, K.data(), size), ++count;
                for (Size j = 0; j < size; ++j) probe[j] -= double(K[j]) * missed;
                if (innovations)
                    innovations[at] = shown ? NOT_A_NUMBER : double(v) * std::sqrt(r), innovations[T * p + at] = shown ? 1 / r / r : double(f);
            }
            if (taped) std::copy(P.begin(), P.end(), std::copy(x.begin(), x.end(), &states[t * (n + n * n)]));
            if (taped && left) keep_directions();
            if (t + 1 == T) break;
            if (problem.steps && (t == 0 || problem.steps[t + 1] != problem.steps[t])) take_step(problem.steps[t + 1]);
            carry(A, x.data(), next.data(), size), carry(A, probe.data(), spare.data(), size);
            for (Size c = 0; c < left; ++c) carry(A, &D[c * n], next.data(), size);
            spread<N>(A, P.data(), Q.data());
            pulse.spend(size * (size * p + 2 * Size(A.value.size())) + 20);
        }
        value = -0.5 * double(squares + logs + std::log(determinant) + count * std::log(TWO_PI));
        growth = std::max(cancelled * std::sqrt(periods), probed / (count + 1));
        if (!std::isfinite(value)) return NOT_FINITE;
        const bool high = PLAIN && highest > 1e8 * (1 + double(squares) / (count + 1));  // levels far above the errors
        return UNIT * growth <= MOST_GROWTH && !high ? OK : IMPRECISE;
    }

    void backward();
};

}  // namespace pk::diffuse
