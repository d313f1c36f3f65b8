// With as many news as series and no gap, the data reveal the news but for the first states. So the chain is
// inverted once, and those states come from one regression. No variance is carried from step to step.
#pragma once

#include "likelihood/gramian.hpp"
#include "smoothing/gains.hpp"

namespace pk::smoothing {

class Revealed {
    using Table = Sheet<double>;
    const Problem& problem;
    const Member<double>& system;
    const Link<double>& link;
    Arena<double>& arena;
    Pulse& pulse;
    const Size m, p, q, r, T;
    // Vectors are rows. From (states, series) to (states, standardised surprises); and from the scores in those back.
    const Table forward, backward;
    const Table reading;  // (r, q): from the states before a step, and its surprises, to the targets
    Table root;           // (rank, m): the first states are standard normals times this
    Table factor;         // (rank, rank): the Cholesky factor of those normals' precision, given the data

    Table times(const Factor<double>& a, const Table& b) const {
        const Table c = arena.zeros(a.rows, b.columns);
        return multiply(SET, c, a, b, pulse), c;
    }
    Table transposed(const Table& a) const {
        const Table c = arena.zeros(a.columns, a.rows);
        return transpose(c, a), c;
    }
    // In place, and false unless each pivot keeps enough of its digits.
    static bool factorize(const Table& S) {
        for (Size j = 0; j < S.rows; ++j) {
            for (Size k = 0; k < j; ++k) S[j][k] = (S[j][k] - dotted(S[j], S[k], k)) / S[k][k];
            const double pivot = S[j][j] - dotted(S[j], S[j], j);
            if (!(pivot * TOLERANCE<double> > 100 * EPS * S[j][j])) return false;
            S[j][j] = std::sqrt(pivot);
        }
        return true;
    }
    // X <- L^-1 X
    static Table solved(const Table& L, const Table& X) {
        for (Size j = 0; j < L.rows; ++j) {
            for (Size k = 0; k < j; ++k) add_row(X[j], -L[j][k], X[k], X.columns);
            X.band(j).update([inverse = V(1 / L[j][j])](V x) { return x * inverse; });
        }
        return X;
    }
    Table copied(const Table& a) const {
        const Table c = arena.zeros(a.rows, a.columns);
        return assign(c, a), c;
    }

    bool invert() {
        const Table F = copied(link.own.part(m, m, p, p)), surprises = arena.zeros(p, r);
        if (!factorize(F)) return false;
        surprises.part(0, 0, p, m).copy(link.M.band(m, p).plain(), -1), surprises.part(0, m, p, p).add_diagonal(1);
        solved(F, surprises);
        const Table states = times(surprises.t(), solved(F, copied(link.own.part(m, 0, p, m))));
        for (Size j = 0; j < m; ++j) add_row(states[j], 1, link.Mt[j], m);
        assign(forward.part(0, 0, r, m), states), transpose(forward.part(0, m, r, p), surprises);
        transpose(backward.band(0, m), states), backward.band(m, p).copy(surprises.part(0, 0, p, m).plain(), -1);
        assign(reading.band(0, m), link.Gt);
        assign(reading.band(m, p), solved(F, copied(link.cross.band(m, p))));
        return true;
    }

    // The root of a variance of the states, with the largest share that is left as each pivot. It has as few
    // rows as leave only rounding, or next to nothing beside the states' first variance.
    Table root_of(const Table& variance) const {
        const Table left = copied(variance);
        Table found = arena.zeros(m, m);
        found.rows = 0;
        while (found.rows < m) {
            Size at = -1;
            double share = 4 * EPS;
            for (Size j = 0; j < m; ++j)
                if (const double whole = variance[j][j] + 1e-8 * system.first[j][j]; left[j][j] > share * whole) at = j, share = left[j][j] / whole;
            if (at < 0) break;
            double* const row = found[found.rows++];
            add_row(row, 1 / std::sqrt(left[at][at]), left[at], m);
            for (Size j = 0; j < m; ++j) add_row(left[j], -row[j], row, m);
            left[at][at] = 0;
        }
        return found;
    }

    // Fills `path` from its first row, and gives the score in the first normals.
    Table run(const Table& y, const Table& path, const Table& scores) const {
        recur(forward, y, path.band(1, T), pulse);
        recur(backward, Table{path[T] + m, T, p, -path.stride}, scores.band(1, T), pulse);
        return times(root.plain(), transposed(scores.band(T)));
    }

    bool negligible(const Table& miss, const Table& normals, const Table& path) const {
        double missed = 0, wildest = 0;
        for (Size k = 0; k < root.rows; ++k) missed += square(miss[k][0]), wildest = std::max(wildest, square(normals[k][0]));
        for (Size t = 1; t <= T; ++t) wildest = std::max(wildest, dotted(path[t] + m, path[t] + m, p));
        return missed <= square(TOLERANCE<double>) * wildest && wildest < INF;
    }

    // `spread` is the root of what the data leave unknown of the states. It loses rows as their modes fade.
    void write_variances(Table spread, double* out) const {
        const Table loadings = copied(link.Gt);
        multiply(ADD, loadings, forward.part(0, m, m, p).plain(), reading.band(m, p), pulse);
        Table next = arena.zeros(spread.rows, m), moved = arena.zeros(spread.rows, q);
        double* const sum = arena.list(q);
        for (Size t = 0; t < T; ++t, std::swap(spread, next)) {
            if (t >= 2 && (t & (t - 1)) == 0 && spread.rows > 1) {
                const Table fewer = root_of(times(spread.t(), spread));
                if (fewer.rows < spread.rows) spread = fewer, spread.rows = next.rows = moved.rows = std::max<Size>(fewer.rows, 1);
            }
            multiply(SET, next, spread.plain(), forward.part(0, 0, m, m), pulse);
            if (!problem.shown[t]) continue;
            multiply(SET, moved, spread.plain(), loadings, pulse), std::fill_n(sum, q, 0.0);
            for (Size k = 0; k < moved.rows; ++k) add_squares(sum, 1, moved[k], q);
            copy_row(std::exchange(out, out + q), sum, q);
        }
    }

   public:
    Revealed(const Problem& pr, const Member<double>& of)
        : problem(pr), system(of), link(of.links[0]), arena(of.arena), pulse(of.pulse), m(of.m), p(of.p), q(of.q), r(of.r), T(pr.chain.steps),
          forward(arena.zeros(r, r)), backward(arena.zeros(r, m)), reading(arena.zeros(r, q)) {}

    static bool applies(const Problem& problem, Size member, const Needed& needed) {
        const Chain& chain = problem.chain;
        const double* const noise = problem.noise[member];
        bool plain = chain.kinds == 1 && problem.horizon == SMOOTHED && problem.rows == chain.steps && Size(needed.news.size()) == chain.p;
        for (Size t = 0; t < chain.steps && plain; ++t) plain = problem.row[t] == t;
        return plain && !needed.states.empty() && all_finite(problem.y[member], problem.rows * chain.p) &&
               std::all_of(noise, noise + problem.noise_rows * chain.p, [](double variance) { return variance == 0; });
    }

    // False if rounding may tell, as it does where the inverse is unstable. The first states must also solve their
    // own equation when it is worked out again from the path that they give. Where the inverse has a unit root,
    // that equation's terms grow with the sample, and so the solution is refined.
    bool smooth(Size member) {
        if (system.directions.rows > 0 || !invert()) return false;
        Desk<double> desk(pulse);
        const Table surprising = backward.band(m, p);
        const Gramian<double> information(desk, backward.band(0, m), times(surprising.t(), surprising), T, false, true);
        const Table S = information.S;
        double terms = 0;
        for (Size j = 0; j < m; ++j) terms += (system.rounding[j] + system.first[j][j]) * S[j][j];
        if (information.explosive || !(EPS * terms <= 5 * TOLERANCE<double>)) return false;
        root = root_of(system.first);
        factor = times(root.plain(), times(S.plain(), transposed(root))), factor.add_diagonal(1);
        if (root.rows == 0 || !factorize(factor)) return false;
        const Table spread = solved(factor, copied(root)), inverse_factor = arena.zeros(root.rows, root.rows);
        inverse_factor.add_diagonal(1), solved(factor, inverse_factor);

        const Table y = arena.zeros(T, p), path = arena.zeros(T + 1, r), scores = arena.zeros(T + 1, m), targets = arena.zeros(T, q);
        for (Size set = 0; set < problem.sets; ++set) {
            y.copy({problem.y[member] + set * T * p, T, p, p, 1}), path.band(0).clear();
            const Table normals = arena.zeros(root.rows, 1);
            for (int round = 0;; ++round) {
                const Table miss = run(y, path, scores);
                miss.add(normals, -1), solved(factor, miss);
                if (round > 0 && negligible(miss, normals, path)) break;
                if (round == 3) return false;
                multiply(ADD, normals, inverse_factor.t(), miss, pulse), multiply(SET, path.part(0, 0, 1, m), normals.t(), root, pulse);
            }

            multiply(SET, targets, path.part(0, 0, T, m).plain(), reading.band(0, m), pulse);
            multiply(ADD, targets, path.part(1, m, T, p).plain(), reading.band(m, p), pulse);
            double* out = problem.mean + (member * problem.sets + set) * problem.shown_count * q;
            for (Size t = 0; t < T; ++t)
                if (problem.shown[t]) copy_row(std::exchange(out, out + q), targets[t], q);
        }
        if (problem.variance) write_variances(spread, problem.variance + member * problem.shown_count * q);
        return true;
    }
};

}  // namespace pk::smoothing
