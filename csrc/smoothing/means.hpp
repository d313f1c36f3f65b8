// The part of smoothing that needs the data. The filter runs forward for the surprises, and their score runs back,
// which gives the news. Those drive the chain forward again, and must then reproduce the data: that is the check.
//
// Each diffuse direction is one more set, which starts there and has data of zero. The result is the combination
// with the least surprises, as in de Jong's augmented filter.
#pragma once

#include "smoothing/gains.hpp"

namespace pk::smoothing {

// Generalised least squares for the d diffuse directions, from the surprises so far.
template <class R>
class Regression {
    const Size sets, d;
    const Sheet<R> products;  // (d, sets + d)
    const Sheet<R> reduced;   // the same after elimination
    R *const precision, *const loading;

   public:
    bool accurate = true;

    Regression(Arena<R>& arena, Size count, Size directions)
        : sets(count), d(directions), products(arena.zeros(d, sets + d)), reduced(arena.zeros(d, sets + d)), precision(arena.list(d)),
          loading(arena.list(d)) {}

    void add(const Sheet<R>& surprises, Size i, const R& weight) {
        for (Size k = 0; k < d; ++k)
            for (Size c = 0; c < sets + d; ++c) products[k][c] = multiply_add(surprises[sets + k][i] * weight, surprises[c][i], products[k][c]);
    }
    // A direction is open while the data have told nothing of it beyond rounding.
    void solve() {
        assign(reduced, products);
        for (Size k = 0; k < d; ++k) {
            const double pivot = double(reduced[k][sets + k]), whole = double(products[k][sets + k]);
            const bool open = pivot <= 1e-13 * whole + 1e-22;
            accurate &= open || unit<R>() * whole <= TOLERANCE<R> * pivot;
            precision[k] = open ? R() : reciprocal(reduced[k][sets + k]);
            for (Size l = k + 1; l < d; ++l) add_row(reduced[l], -(reduced[k][sets + l] * precision[k]), reduced[k], sets + d);
        }
    }
    // Takes target c of each set to its best combination, and gives the variance that this adds.
    double combine(const Sheet<R>& targets, Size c, double size) {
        double added = 0;
        for (Size k = 0; k < d; ++k) size += square(double(loading[k] = targets[sets + k][c]));
        for (Size k = 0; k < d; ++k) {
            const R share = loading[k] * precision[k];
            added += double(precision[k]) != 0 ? double(share * loading[k]) : square(double(loading[k])) > 1e-16 * size ? INF : 0;
            for (Size set = 0; set < sets; ++set) targets[set][c] = multiply_add(-share, reduced[k][set], targets[set][c]);
            for (Size l = k + 1; l < d; ++l) loading[l] = multiply_add(-share, reduced[k][sets + l], loading[l]);
        }
        return added;
    }
};

template <class R>
class Means {
    const Problem& problem;
    const Member<R>& system;
    const Gains<R>& gains;
    Pulse& pulse;
    const Size m, s, p, q, r, steps, sets, d, width;
    const double* const y;
    double *const mean, *const variance;
    const Sheet<R> surprises;  // (rows width, p), and after the way back the scores in the series
    const Sheet<R> news;       // (steps width, s)
    const Sheet<R> inputs, outcomes, targets;
    double* const wildest;  // (width): the largest squared surprise, over its variance
    Regression<R> regression;
    Size written = 0;

    double value(Size set, Size t, Size i) const { return set < sets ? y[(set * problem.rows + problem.row[t]) * p + i] : 0; }
    Sheet<R> of_row(Size t) const { return surprises.band(problem.row[t] * width, width); }

    void write() {
        for (Size c = 0; c < q && d > 0; ++c) {
            double* const own = variance ? variance + written * q + c : nullptr;
            const double added = regression.combine(targets, c, own ? *own + gains.fresh[r + c] : 0);
            if (own) *own += added;
        }
        for (Size set = 0; set < sets; ++set) {
            double* const out = mean + (set * problem.shown_count + written) * q;
            if constexpr (FAST<R>) copy_row(out, targets[set], q);
            else std::transform(targets[set], targets[set] + q, out, [](const R& x) { return double(x); });
        }
        ++written;
    }

    void filter() {
        const Sheet<R> states = inputs.part(0, 0, width, m);
        assign(states.band(sets, d), system.directions);
        for (Size t = 0; t < steps; ++t) {
            const Link<R>& link = gains.at(t);
            const Gain<R>& gain = gains[t];
            const bool wanted = problem.shown[t] && problem.horizon != SMOOTHED;
            map_rows(outcomes, states, link.Mt, pulse);
            if (wanted) map_rows(targets, states, link.Gt, pulse);
            if (wanted && problem.horizon == PREDICTED) regression.solve(), write();
            for (Size i = 0; i < p && problem.row[t] >= 0; ++i) {
                if (!gains.seen(t, i)) continue;
                const Sheet<R> found = of_row(t);
                for (Size set = 0; set < width; ++set) {
                    const R v = found[set][i] = R(value(set, t, i)) + -outcomes[set][m + i];
                    add_row(outcomes[set], v, gain.outcomes[i], r);
                    if (wanted) add_row(targets[set], v, gain.targets[i], q);
                    wildest[set] = worse(wildest[set], double(v) * double(gain.precision[i]) * double(v));
                }
                regression.add(found, i, gain.precision[i]);
            }
            if (wanted && problem.horizon == FILTERED) regression.solve(), write();
            assign(states, outcomes);
        }
        regression.solve();
    }

    // Leaves the score in the first states in `inputs`.
    void back() {
        for (Size set = 0; set < width; ++set) std::fill_n(inputs[set], m, R());
        for (Size t = steps - 1; t >= 0; --t) {
            const Gain<R>& gain = gains[t];
            for (Size set = 0; set < width; ++set) {
                R* const score = outcomes[set];
                copy_row(score, inputs[set], m);
                if (problem.row[t] < 0) {
                    std::fill_n(score + m, p, R());
                    continue;
                }
                R* const own = of_row(t)[set];
                for (Size i = 0; i < p; ++i) own[i] = own[i] * gain.precision[i] + -dotted(gain.outcomes[i], score, m);
                for (Size i = p - 1; i >= 0; --i) {
                    R sum = own[i];
                    for (Size l = p - 1; l > i; --l) sum = multiply_add(-gain.outcomes[i][m + l], own[l], sum);
                    score[m + i] = own[i] = sum;
                }
            }
            map_rows(inputs, outcomes, gains.at(t).back, pulse);
            assign(news.band(t * width, width), inputs.part(0, m, width, s));
        }
    }

    bool drive() {
        const Sheet<R> states = inputs.part(0, 0, width, m), first = system.arena.zeros(width, m);
        const Sheet<double> levels = system.sizes.zeros(width, p);
        map_rows(first, states, system.first, pulse);
        for (Size k = 0; k < d; ++k) add_row(first[sets + k], R(1.0), system.directions[k], m);
        assign(states, first);
        bool accurate = true;
        for (Size t = 0; t < steps; ++t) {
            const Link<R>& link = gains.at(t);
            assign(inputs.part(0, m, width, s), news.band(t * width, width));
            map_rows(outcomes, inputs, link.ahead, pulse);
            if (problem.shown[t] && problem.horizon == SMOOTHED) map_rows(targets, inputs, link.read, pulse), write();
            for (Size i = 0; i < p && problem.row[t] >= 0; ++i) {
                if (!gains.seen(t, i)) continue;
                const double precision = double(gains[t].precision[i]);
                for (Size set = 0; set < width; ++set) {
                    const double given = value(set, t, i), level = levels[set][i] = std::max(levels[set][i], std::abs(given));
                    const double miss = magnitude(multiply_add(R(gains.noise(t)[i]), of_row(t)[set][i], outcomes[set][m + i]) + R(-given));
                    const double room = std::min(wildest[set], 100 + level * precision * level);
                    accurate &= miss * precision * miss <= square(TOLERANCE<R>) * room || miss <= 64 * unit<R>() * level;
                }
            }
            assign(states, outcomes);
        }
        return accurate;
    }

   public:
    Means(const Problem& pr, Size member, const Member<R>& of, const Gains<R>& found)
        : problem(pr), system(of), gains(found), pulse(of.pulse), m(of.m), s(of.s), p(of.p), q(of.q), r(of.r), steps(pr.chain.steps), sets(pr.sets),
          d(of.directions.rows), width(sets + d), y(pr.y[member]), mean(pr.mean + member * sets * pr.shown_count * q),
          variance(pr.variance ? pr.variance + member * pr.shown_count * q : nullptr), surprises(of.arena.zeros(pr.rows * width, p)),
          news(of.arena.zeros(steps * width, s)), inputs(of.arena.zeros(width, m + s)), outcomes(of.arena.zeros(width, r)),
          targets(of.arena.zeros(width, q)), wildest(of.sizes.list(width)), regression(of.arena, sets, d) {}

    std::int32_t run() {
        filter(), back();
        if (!drive() || !regression.accurate) return IMPRECISE;
        return all_finite(mean, sets * problem.shown_count * q) ? OK : NOT_FINITE;
    }
};

// The status of a member that failed a check after a short cut, and is to be tried without.
constexpr std::int32_t HASTY = -1;

// One member, in one precision.
template <class R>
std::int32_t attempt(const Problem& problem, Size member, bool quick, Arena<R>& arena, Arena<double>& sizes, Pulse& pulse) {
    const Needed needed(problem, member, pulse);
    if (needed.code != OK) return needed.code;
    arena.reset(), sizes.reset();
    Member<R> system(problem, member, needed, quick, arena, sizes, pulse);
    if (system.code != OK) return system.code;
    Gains<R> gains(problem, member, system);
    std::int32_t code = gains.forward(quick);
    if (code == OK && problem.variance) code = gains.variances(problem.variance + member * problem.shown_count * problem.chain.q);
    if (code == OK) code = Means<R>(problem, member, system, gains).run();
    return code == IMPRECISE && system.hasty ? HASTY : code;
}

inline double work_of(const Problem& problem) {
    const Chain& c = problem.chain;
    const double size = double(c.m + c.p + 4);
    return double(c.steps + 20) * size * (size + double(c.q + c.s)) * (size + double(problem.sets));
}

// NaN for the members that have failed.
void blank_failures(const Problem&, Size members);

}  // namespace pk::smoothing
