// The part of smoothing that needs no data: the filter's variances forward, and the scores' variances back.
// No variance of states is inverted, so singular ones do no harm.
//
// Rounding is measured by the largest terms that each state's variance has ever been made of.
#pragma once

#include "smoothing/member.hpp"

namespace pk::smoothing {

// On an estimate of a relative error.
template <class R>
constexpr double TOLERANCE = FAST<R> ? 2e-10 : 1e-13;

template <class R>
struct Gain {
    Sheet<R> outcomes;  // (p, r): what a series' surprise adds to the states and to the later series
    R* precision;       // (p): one over its variance, or zero at a gap
    // At a step that is shown, unless only smoothed means are wanted:
    Sheet<R> targets;  // (p, q): what a surprise adds to them
    Sheet<R> cross;    // (m, q): their covariance with the states, after the step's data
    R* variance;       // (q)
    Sheet<double> sizes;  // (2, q): their variance before the step's data, and the terms that round in it
};

template <class R>
class Gains {
    const Problem& problem;
    Member<R>& system;
    Arena<R>& arena;
    Pulse& pulse;
    const Size m, p, q, r;
    const double *const y, *const noises;
    Sheet<R> P, PMt, MP, Y, K, PG;
    Sheet<double> now, terms;  // (2, m) and (2, r): from the variances as they are, and from their largest terms
    double* largest;           // (m): the second of those, at the last data
    std::vector<Gain<R>> kept;
    std::vector<std::size_t> index;
    bool stationary = false;  // whether the first step, but for its data, leaves the variance as it was

    // S M' for a symmetric S. `work` has the shape of M.
    void times_transpose(const Sheet<R>& out, const Sheet<R>& S, const Sheet<R>& M, const Sheet<R>& Mt, const Sheet<R>& work, bool sparse) {
        if (!sparse) return product(SET, out, S.plain(), Mt, pulse);
        product(SET, work, M.plain(), S, pulse, true), transpose(out, work);
    }
    // The targets' variances before a step's data.
    void target_variances(const Link<R>& link, R* out) {
        product(SET, PG, P.plain(), link.Gt, pulse);
        std::copy_n(link.target_own, q, out);
        for (Size j = 0; j < m; ++j) add_products(out, 1, PG[j], link.Gt[j], q);
    }
    // P moves one step on. With `series`, Y is their covariance with the outcomes.
    void predict(const Link<R>& link, bool series) {
        times_transpose(PMt, P, link.M, link.Mt, MP, link.sparse);
        if (series) assign(Y, link.own.band(m, p)), product(ADD, Y, link.M.band(m, p).plain(), PMt, pulse, link.sparse);
        assign(P, link.own), product(ADD, P, link.M.band(0, m).plain(), PMt.part(0, 0, m, m), pulse, link.sparse, true);
    }

    // What the news of the first row and a few more steps give everything. Errors are judged against that.
    void measure() {
        const Sheet<R> D = system.directions, next = arena.zeros(D.rows, r), moved = arena.zeros(D.rows, m);
        const Sheet<double> reach = system.sizes.zeros(D.rows, r);
        R* const variances = arena.list(q);
        assign(moved, D);
        for (Size t = 0, left = 4; t < problem.chain.steps && left > 0; ++t) {
            if (left < 4 || problem.row[t] >= 0) --left;
            const Link<R>& link = at(t);
            if (problem.variance) target_variances(link, variances);
            predict(link, true);
            for (Size j = 0; j < m; ++j) fresh[j] = worse(fresh[j], magnitude(P[j][j]));
            for (Size i = 0; i < p; ++i) fresh[m + i] = worse(fresh[m + i], magnitude(Y[i][m + i]) + (problem.row[t] < 0 ? 0 : noise(t)[i]));
            for (Size c = 0; c < q; ++c) fresh[r + c] = worse(fresh[r + c], magnitude(variances[c]));
            product(SET, next, moved.plain(), link.Mt, pulse), assign(moved, next);
            for (Size k = 0; k < D.rows; ++k)
                for (Size j = 0; j < r; ++j) reach[k][j] = worse(reach[k][j], magnitude(next[k][j]));
        }
        // A diffuse direction may as well have a proper variance too. With one of that size, no series is
        // determined by the directions alone, and they are all known about equally well.
        for (Size k = 0; k < D.rows; ++k) {
            double ratio[2] = {0, 0};
            for (Size j = 0; j < r; ++j)
                if (fresh[j] > 0) ratio[j >= m] = worse(ratio[j >= m], reach[k][j] / std::sqrt(fresh[j]));
            const double chosen = ratio[1] > 1e-8 * ratio[0] ? ratio[1] : ratio[0];
            const R scale = chosen > 0 && chosen < INF ? std::ldexp(1.0, -std::ilogb(chosen)) : 1.0;
            for (Size j = 0; j < m; ++j) D[k][j] = D[k][j] * scale;
        }
        product(ADD, system.first, D.t(), D, pulse, false, true);
    }

    std::int32_t step(Size t, Gain<R>& gain) {
        const Link<R>& link = at(t);
        const bool wanted = problem.shown[t] && (problem.variance || problem.horizon != SMOOTHED), data = problem.row[t] >= 0;
        for (Size j = 0; j < m; ++j) now[0][j] = magnitude(P[j][j]);
        for (const Size k : {0, 1}) row_product(terms[k], now[k], link.squares);
        if (wanted) {
            gain.variance = arena.list(q), gain.sizes = system.sizes.zeros(2, q);
            target_variances(link, gain.variance);
            row_product(gain.sizes[1], now[1], link.target_squares);
            for (Size c = 0; c < q; ++c) gain.sizes[0][c] = magnitude(gain.variance[c]), gain.sizes[1][c] += magnitude(link.target_own[c]);
        }
        predict(link, data);
        if (t == 0) {
            for (Size j = 0; j < m; ++j) now[0][j] = 16 * (terms[0][j] + magnitude(link.own[j][j]));
            stationary = still(P, system.first, now[0]);
        }
        for (Size j = 0; j < m; ++j) now[1][j] = worse(now[1][j], terms[0][j] + magnitude(link.own[j][j]));
        if (wanted) assign(K, link.cross), product(ADD, K, PMt.t(), link.Gt, pulse);

        if (data) {
            gain.outcomes = arena.zeros(p, r), gain.precision = arena.list(p);
            if (wanted) gain.targets = arena.zeros(p, q);
            for (Size i = 0; i < p; ++i) {
                if (!seen(t, i)) continue;
                const R f = Y[i][m + i] + R(noise(t)[i]);
                const double error = unit<R>() * (terms[1][m + i] + magnitude(link.own[m + i][m + i]));
                if (!FAST<R>) {
                    const double nothing = 1e-13 * (fresh[m + i] > 0 ? fresh[m + i] : 1e-13 * error / unit<R>());
                    if (double(f) <= nothing && error <= nothing) return SINGULAR + 256 * std::int32_t(i);
                }
                if (!(error < TOLERANCE<R> * double(f))) return IMPRECISE;
                const R precision = gain.precision[i] = reciprocal(f);
                R* const g = gain.outcomes[i];
                add_row(g, precision, Y[i], r), std::fill_n(g + m, i + 1, R());
                for (Size l = i + 1; l < p; ++l) add_row(Y[l], -g[m + l], Y[i], r);
                if (!wanted) continue;
                add_row(gain.targets[i], precision, K[m + i], q);
                for (Size l = i + 1; l < p; ++l) add_row(K[m + l], -g[m + l], K[m + i], q);
                if (problem.horizon != PREDICTED) add_products(gain.variance, -1, gain.targets[i], K[m + i], q);
            }
            const Factor<R> states = gain.outcomes.part(0, 0, p, m).t();
            product(SUBTRACT, P, states, Y.part(0, 0, p, m), pulse, false, true);
            if (wanted) product(SUBTRACT, K.band(0, m), states, K.band(m, p), pulse);
            for (Size i = 0; i < p; ++i)
                if (seen(t, i)) {
                    std::copy_n(now[1], m, largest);
                    break;
                }
        }
        if (wanted && problem.horizon == SMOOTHED) assign(gain.cross = arena.zeros(m, q), K);
        return OK;
    }

    bool alike(Size t, Size u) const {
        if (problem.chain.kind[t] != problem.chain.kind[u] || problem.shown[t] != problem.shown[u] || (problem.row[t] < 0) != (problem.row[u] < 0))
            return false;
        for (Size i = 0; i < p && problem.row[t] >= 0; ++i)
            if (seen(t, i) != seen(u, i) || (seen(t, i) && noise(t)[i] != noise(u)[i])) return false;
        return true;
    }
    // Whether S has moved by no more than its own rounding, for elements whose sizes are the roots of `scale`.
    bool still(const Sheet<R>& S, const Sheet<R>& before, const double* scale) const {
        for (Size i = 0; i < m; ++i)
            for (Size j = i; j >= 0; --j)
                if (!(magnitude(S[i][j] + -before[i][j]) <= unit<R>() * std::sqrt(scale[i]) * std::sqrt(scale[j]))) return false;
        return true;
    }

    // From a stationary start, and while the steps are alike, each one takes U'U off the outcomes' variance, where
    // U has only p rows. Hyperbolic reflections bring the gains up to date from U, as in Chandrasekhar's recursions.
    std::int32_t by_increments(Size last) {
        const Link<R>& link = at(0);
        const bool wanted = kept[0].variance != nullptr;
        const Size after = (r + W - 1) / W * W, width = wanted ? after + q : r;  // the targets' columns follow the outcomes'
        const Sheet<R> U = arena.zeros(p, width), lost = arena.zeros(p, m), rows = arena.zeros(p, width), maps = arena.zeros(m, width);
        R *const u = arena.list(p), *const z = arena.list(width), *const f = arena.list(p), *const least = arena.list(p);
        assign(maps.part(0, 0, m, r), link.Mt), assign(rows.part(0, 0, p, r), Y);
        if (wanted) assign(maps.part(0, after, m, q), link.Gt), assign(rows.part(0, after, p, q), K.band(m, p));
        for (Size i = 0; i < p; ++i) {
            if (seen(0, i)) f[i] = 1 / kept[0].precision[i], add_row(lost[i], std::sqrt(kept[0].precision[i]), Y[i], m);
            least[i] = link.own[m + i][m + i];
            for (Size j = 0; j < m; ++j) least[i] += link.squares[j][m + i] * largest[j];
            least[i] *= EPS / TOLERANCE<R>;
        }
        for (bool steady = false; Size(index.size()) < last; index.push_back(kept.size() - 1)) {
            if (steady) continue;
            const Gain<R> before = kept.back();
            Gain<R>& gain = kept.emplace_back(Gain<R>{arena.zeros(p, r), arena.list(p), {}, {}, nullptr, before.sizes});
            product(SET, U, lost.plain(), maps, pulse, false);
            for (Size i = 0; i < p; ++i) {
                if (!seen(0, i)) continue;
                for (Size k = 0; k < p; ++k) u[k] = U[k][m + i];
                row_product(z, u, U);
                const double earlier = f[i], inverse = before.precision[i];
                if (!((f[i] -= z[m + i]) > least[i])) return IMPRECISE;
                const double cosine = std::sqrt(f[i] * inverse), precision = gain.precision[i] = 1 / f[i];
                const V of_z(1 / (1 + cosine)), scale(1 / (earlier * cosine));
                R* const row = rows[i];
                for (Size j = 0; j < width; j += W) {
                    const V old = vector_at(row + j), change = vector_at(z + j);
                    put_vector(old - change, row + j), put_vector(scale * xsimd::fms(change, of_z, old), z + j);
                }
                add_outer(U, u, z);
                add_row(gain.outcomes[i], precision, row, r);
                for (Size l = 0; l <= i; ++l) gain.outcomes[i][m + l] = 0;
            }
            assign(lost, U);
            if (last < problem.chain.steps) product(SUBTRACT, P, lost.t(), lost, pulse, false, true);
            if (wanted) {
                const Sheet<R> targets = U.part(0, after, p, q);
                assign(gain.cross = arena.zeros(m, q), before.cross), product(SUBTRACT, gain.cross, lost.t(), targets, pulse);
                copy_row(gain.variance = arena.list(q), before.variance, q);
                for (Size k = 0; k < p; ++k) add_products(gain.variance, -1, targets[k], targets[k], q);
            }
            steady = index.size() % 4 == 0;
            for (Size k = 0; k < p && steady; ++k)
                for (Size j = 0; j < m; ++j) steady &= square(lost[k][j]) <= 1e-3 * EPS * (fresh[j] > 0 ? fresh[j] : EPS * largest[j]);
        }
        return OK;
    }

   public:
    double* const fresh;  // (r + q)

    Gains(const Problem& pr, Size member, Member<R>& s)
        : problem(pr), system(s), arena(s.arena), pulse(s.pulse), m(s.m), p(s.p), q(s.q), r(s.r), y(pr.y[member]), noises(pr.noise[member]),
          P(arena.zeros(m, m)), PMt(arena.zeros(m, r)), MP(arena.zeros(r, m)), Y(arena.zeros(p, r)), K(arena.zeros(r, q)), PG(arena.zeros(m, q)),
          now(s.sizes.zeros(2, m)), terms(s.sizes.zeros(2, r)), largest(s.sizes.list(m)), fresh(s.sizes.list(r + q)) {}

    const Link<R>& at(Size t) const { return system.links[std::size_t(problem.chain.kind[t])]; }
    const Gain<R>& operator[](Size t) const { return kept[index[std::size_t(t)]]; }
    bool seen(Size t, Size i) const { return !std::isnan(y[problem.row[t] * p + i]); }
    const double* noise(Size t) const { return noises + (problem.noise_rows > 1 ? problem.row[t] * p : 0); }

    // Once a whole period has left the variance as it was, those that are like it share its gains.
    std::int32_t forward([[maybe_unused]] bool quick) {
        measure();
        assign(P, system.first);
        for (Size j = 0; j < m; ++j) now[1][j] = system.rounding[j] + magnitude(P[j][j]);
        const Size steps = problem.chain.steps, period = problem.period;
        const Sheet<R> before = arena.zeros(m, m);
        double* const scale = system.sizes.list(m);
        index.push_back(0);
        if (const auto code = step(0, kept.emplace_back())) return code;
        if constexpr (FAST<R>) {
            Size last = 1;
            if (quick && stationary && problem.row[0] >= 0 && (problem.horizon == SMOOTHED || !problem.shown[0]))
                while (last < steps && alike(last, 0)) ++last;
            if (last > 4 && m > p) {
                system.hasty = true;
                if (const auto code = by_increments(last)) return code;
            }
        }
        bool steady = false;
        for (Size from = Size(index.size()); from < steps; from += period) {
            const Size to = std::min(from + period, steps);
            for (Size t = from; t < to && steady; ++t) steady = alike(t, t - period);
            if (steady) {
                for (Size t = from; t < to; ++t) index.push_back(std::size_t(index[std::size_t(t - period)]));
                continue;
            }
            const bool asked = from / period % 4 == 3;
            if (asked) assign(before, P);
            for (Size t = from; t < to; ++t) {
                index.push_back(kept.size());
                if (const auto code = step(t, kept.emplace_back())) return code;
            }
            if (!asked) continue;
            for (Size j = 0; j < m; ++j) scale[j] = terms[0][j] + magnitude(at(to - 1).own[j][j]) + fresh[j];
            steady = still(P, before, scale);
        }
        return OK;
    }

    // Writes the targets' variances, with what the later data explain taken off if they are SMOOTHED.
    // N is the variance of those data's score in the states, and O that in the outcomes.
    std::int32_t variances(double* out) {
        const Sheet<R> N = arena.zeros(m, m), O = arena.zeros(r, r), OM = arena.zeros(r, m), w = arena.zeros(1, r);
        double *const in_N = system.sizes.list(m), *const in_O = system.sizes.list(r), *const squares = system.sizes.list(r), *const error = system.sizes.list(q);
        R* const variance = arena.list(q);
        bool later = false, accurate = true;
        for (Size t = problem.chain.steps - 1, left = problem.shown_count; left > 0; --t) {
            const Gain<R>& gain = (*this)[t];
            if (problem.shown[t]) {
                std::copy_n(gain.variance, q, variance), std::copy_n(gain.sizes[1], q, error);
                if (later) product(SET, PG, N.plain(), gain.cross, pulse);
                for (Size j = 0; j < m && later; ++j) {
                    add_products(variance, -1, gain.cross[j], PG[j], q);
                    add_squares(error, in_N[j], gain.cross[j], q), add_squares(error, largest[j], PG[j], q);
                }
                double* const row = out + --left * q;
                for (Size c = 0; c < q; ++c) {
                    // A target that no recent news moves has only its own terms to be judged against.
                    const double found = double(variance[c]), terms_of = gain.sizes[1][c];
                    const double least = fresh[r + c] > 1e-24 * terms_of ? fresh[r + c] : FAST<R> ? 1e-3 * terms_of : 1e-12 * terms_of;
                    accurate &= unit<R>() * error[c] <= TOLERANCE<R> * (found + least);
                    row[c] = found > 2 * unit<R>() * gain.sizes[0][c] ? found : 0;
                }
            }
            if (problem.horizon != SMOOTHED) continue;
            const Link<R>& link = at(t);
            for (Size i = 0; i < p && !later && problem.row[t] >= 0; ++i) later = seen(t, i);
            if (!later) continue;
            for (Size j = 0; j < r; ++j) std::fill_n(O[j], r, R()), in_O[j] = j < m ? magnitude(N[j][j]) : 0;
            assign(O.part(0, 0, m, m), N);
            for (Size i = p - 1; i >= 0 && problem.row[t] >= 0; --i) {
                if (!seen(t, i)) continue;
                const R* const g = gain.outcomes[i];
                map_rows(w, gain.outcomes.band(i), O, pulse);
                for (Size j = 0; j < r; ++j) O[m + i][j] = O[j][m + i] = -w[0][j];
                O[m + i][m + i] = gain.precision[i] + dotted(g, w[0], r);
                std::fill_n(squares, r, 0.0), add_squares(squares, 1, g, r);
                in_O[m + i] = double(gain.precision[i]) + dotted(squares, in_O, r);
            }
            times_transpose(OM, O, link.Mt, link.M, PMt, link.sparse);
            product(SET, N, link.Mt.plain(), OM, pulse, link.sparse, true);
            for (Size j = 0; j < m; ++j) in_N[j] = worse(in_N[j], dotted(link.squares[j], in_O, r));
        }
        return accurate ? OK : IMPRECISE;
    }
};

}  // namespace pk::smoothing
