// The stable solution of one member at a time, block by block, with the lanes along its matrices.
//
// A block's own slopes come from doubling, as in doubling.cpp. Its response to earlier blocks is then
// linear: X = Q + F X T, where T moves the earlier states. If one block has too many stable roots and
// another too few, they may still make up for each other, so the equations are then taken as one block.
#include <optional>

#include "solution/partition.hpp"

namespace pk {
namespace rows {
namespace {

// As bits, so that the blocks' outcomes add up.
enum Outcome { FOUND = 0, MANY = 1, LACKING = 2, OPEN = 4 };

// s(t) = E s(t - 1) + Y f(t + 1) and f(t) = X s(t - 1) + F f(t + 1), over ever longer spans.
class Spans {
    Pulse& pulse;
    Size ns = 0, nf = 0, right = 0, width = 0;  // right: the column of Y and F
    Matrix next, J, G, middle;
    Lu lu;

    // `next` becomes the same over two spans, with only the change in X's place.
    void join() {
        const Rows top = now, bottom = now.from(ns, 0);
        // Between the spans, (I - X Y) f = [X E, F] [s; f], and s = [E, 0] [s; f] + Y f.
        multiply(SET, G, bottom, top, nf, ns, width, pulse);
        for (Size i = 0; i < nf; ++i) {
            copy_row(J[i], G[i] + right, nf, -1), copy_row(G[i] + right, bottom[i] + right, nf);
            J[i][i] += 1;
        }
        lu.factor(J, nf);
        lu.solve(G, width);
        multiply(SET, middle, top.from(0, right), G, ns, nf, width, pulse);
        for (Size i = 0; i < ns; ++i) add_row(middle[i], 1, top[i], ns);
        multiply(SET, next, top, middle, ns, ns, width, pulse);
        for (Size i = 0; i < ns; ++i) add_row(next[i] + right, 1, top[i] + right, nf);
        multiply(SET, next.from(ns, 0), bottom.from(0, right), G, nf, nf, width, pulse);
    }

   public:
    Matrix now;  // [E Y; X F]

    explicit Spans(Pulse& beat) : pulse(beat), lu(beat) {}

    void reset(Size states, Size leads) {
        ns = states, nf = leads, right = padded(ns), width = right + nf;
        now.zeros(ns + nf, width);
    }

    Outcome converge() {
        if (ns + nf == 1) return std::abs(now[0][0]) < 1 ? FOUND : !(std::abs(now[0][0]) < INF) ? OPEN : ns ? LACKING : MANY;
        next.blank(ns + nf, width), J.blank(nf, nf), G.blank(nf, width), middle.blank(ns, width);
        for (int doubling = 0; doubling < MAX_DOUBLINGS; ++doubling) {
            join();
            bool settled = true;
            for (Size i = ns; i < ns + nf; ++i) settled &= add_change(next[i], next[i], now[i], ns);
            std::swap(now, next);
            // The sizes of E and F bound their roots, in any units. If one explodes while the other vanishes
            // and the rest stays put, the roots are split the wrong way.
            const double E = size_of(now, ns, ns), F = size_of(now.from(ns, right), nf, nf);
            if (settled && E + F < 0.01) return FOUND;
            if (E + F < 1e100) continue;
            if (!(size_of(now.from(0, right), ns, nf) + size_of(now.from(ns, 0), nf, ns) < 1e10)) return OPEN;
            if (F > 1e100 && E < 1e-30) return MANY;
            // Rounding alone makes a repeated unit root explode in the end, so a late E proves nothing.
            return E > 1e100 && F < 1e-30 && doubling < 16 ? LACKING : OPEN;
        }
        return OPEN;
    }
};

struct Job {
    const SolutionProblem& problem;
    const Partition parts;
};

class Blocks {
    static constexpr Size CHEAP_SPAN = 200;  // states and leads, up to which one block for all is always tried
    static constexpr double REFINED = 100;   // Newton's step leaves only the rounding of the equations, as QZ would

    const SolutionProblem& problem;
    const Layout& layout;
    const Partition* const given;
    const Partition* parts;
    std::optional<Partition> whole;
    Pulse& pulse;
    const Size first_state, width;
    std::vector<double> values, weights, sizes, pivot_sizes;
    std::vector<std::pair<double, const double*>> equation;  // its coefficients, each with the row that it multiplies
    Matrix rules, moves, expected;  // the rows of all the variables; of the states; and of the leads, a period on
    Matrix X, M, solved, forward, ahead, sum, piece;
    Lu lu;
    Spans spans;
    Powers F, T;
    std::vector<Powers> panels;
    Stein stein;

    // The place in its block of the i-th own lead's variable.
    Size lead_row(const EquationBlock& block, Size i) const {
        return parts->variable_at[layout.forward[parts->leads[block.leads.first + i]]] - block.variables.first;
    }

    // With f(t + 1) = X s(t) + rest, `solved` becomes the block's rules, and then N, its response to the rest.
    // The own states begin at column `own`. If that is 0, there are no shocks and earlier states.
    bool isolate(const EquationBlock& block, Size own) {
        const Size n = block.variables.count, ns = block.states.own, right = padded(own + ns);
        M.zeros(n, n), solved.zeros(n, right + block.leads.own);
        for (Size k = 0; k < n; ++k) pivot_sizes[k] = sizes[parts->variables[block.variables.first + k]];
        for (Size t = block.terms.first; t < block.terms.end(); ++t) {
            const auto [kind, entry, i, at] = parts->terms[t];
            const double value = values[entry];
            if (kind == Term::PRESENT) M[i][at] += value;
            if (kind == Term::LAGGED) solved[i][own + at] -= value;
            if (kind == Term::AHEAD) {
                solved[i][right + at] -= value;
                for (Size k = 0; k < ns; ++k) {
                    M[i][n - ns + k] += value * X[at][k];
                    pivot_sizes[n - ns + k] = std::max(pivot_sizes[n - ns + k], std::abs(value * X[at][k]));
                }
            }
            if (own == 0) continue;
            if (kind == Term::KNOWN) solved[i][at] -= value;
            if (kind == Term::EARLIER_PRESENT) add_row(solved[i], -value, rules[at], own);
            if (kind == Term::EARLIER_AHEAD) add_row(solved[i], -value, expected[at], own);
        }
        lu.factor(M, n);
        for (Size k = 0; k < n; ++k)
            if (!(std::abs(lu.pivot(k)) > SMALLEST_PIVOT * pivot_sizes[k])) return false;
        lu.solve(solved, right + block.leads.own);
        return true;
    }

    // Doubling that ends on f = X s, ever further off. Where it converges, X becomes the solution's.
    Outcome iterate(const EquationBlock& block) {
        const Size n = block.variables.count, ns = block.states.own, nf = block.leads.own, right = padded(ns);
        if (!isolate(block, 0)) return OPEN;
        // In units that grow by `radius` a period, the unit circle parts the stable roots from the rest.
        spans.reset(ns, nf);
        for (Size i = 0; i < ns + nf; ++i) {
            const double* rule = solved[i < ns ? n - ns + i : lead_row(block, i - ns)];
            for (Size j = 0; j < ns; ++j) spans.now[i][j] = (rule[j] - (i < ns ? 0 : X[i - ns][j])) / problem.radius;
            copy_row(spans.now[i] + right, rule + right, nf, problem.radius);
        }
        const Outcome outcome = spans.converge();
        for (Size i = 0; outcome == FOUND && i < nf; ++i) add_row(X[i], problem.radius, spans.now[ns + i], ns);
        return outcome;
    }

    Outcome own_slopes(const EquationBlock& block) {
        const Size ns = block.states.own, nf = block.leads.own;
        X.zeros(nf, ns);
        const Outcome outcome = ns + nf > 0 ? iterate(block) : FOUND;
        if (outcome != OPEN || ns * nf == 0) return outcome;
        for (Size i = 0; i < nf * ns; ++i) X[i / ns][i % ns] = arbitrary_slope(i);
        return iterate(block);
    }

    void take_slopes(const EquationBlock& block, const double* slopes) {
        X.zeros(block.leads.own, block.states.own);
        for (Size i = 0; i < block.leads.own; ++i)
            for (Size j = 0; j < block.states.own; ++j)
                X[i][j] = slopes[parts->leads[block.leads.first + i] * layout.lagged + parts->states[block.states.first + j]];
    }

    // F, from the columns of `solved` that begin at `right`.
    void take_forward(const EquationBlock& block, Size right) {
        const Size nf = block.leads.own;
        forward.blank(nf, nf);
        for (Size i = 0; i < nf; ++i) copy_row(forward[i], solved[lead_row(block, i)] + right, nf);
        F.reset(forward, nf);
    }

    // A step of Newton's method on X.
    void refine(const EquationBlock& block) {
        const Size ns = block.states.own, nf = block.leads.own;
        if (ns * nf == 0 || !isolate(block, 0)) return;
        take_forward(block, padded(ns));
        T.reset(solved.from(block.variables.count - ns, 0), ns);
        piece.blank(nf, ns);
        for (Size i = 0; i < nf; ++i) copy_row(piece[i], solved[lead_row(block, i)], ns), add_row(piece[i], -1, X[i], ns);
        if (stein.solve(F, piece, T, pulse))
            for (Size i = 0; i < nf; ++i) add_row(X[i], 1, piece[i], ns);
    }

    // Adds to `solved` what the block's leads expect of the earlier states. T is triangular by panels, so
    // they are taken from the last to the first, and `ahead` gathers their slopes times their rules.
    bool anticipate(const EquationBlock& block) {
        const Size nf = block.leads.own, earlier = block.states.first, own = first_state + earlier;
        const Size right = padded(own + block.states.own);
        take_forward(block, right);
        ahead.zeros(nf, own);
        Size p = std::lower_bound(parts->panels.begin(), parts->panels.end(), earlier) - parts->panels.begin();
        for (Size end = earlier; p-- > 0; end = parts->panels[p]) {
            const Size first = parts->panels[p], count = end - first, at = first_state + first;
            multiply(SET, sum.blank(nf, count), forward, ahead.from(0, at), nf, nf, count, pulse);
            for (Size i = 0; i < nf; ++i) add_row(sum[i], 1, solved[lead_row(block, i)] + at, count);
            if (size_of(piece.copy(sum, nf, count), nf, count) == 0) continue;
            if (panels[p].n != count) panels[p].reset(moves.from(first, at), count);
            if (!stein.solve(F, piece, panels[p], pulse)) return false;
            multiply(ADD, ahead, piece, moves.from(first, 0), nf, count, at + count, pulse);
        }
        multiply(ADD, solved, solved.from(0, right), ahead, block.variables.count, nf, own, pulse);
        return true;
    }

    // The block's rows of `rules`, `moves` and `expected`, given X.
    bool complete(const EquationBlock& block) {
        const Size own = first_state + block.states.first, used = own + block.states.own, states = block.states.end();
        if (!isolate(block, own) || (block.leads.own > 0 && block.states.first > 0 && !anticipate(block))) return false;
        for (Size i = 0; i < block.variables.count; ++i)
            copy_row(rules[parts->variables[block.variables.first + i]], solved[i], used);
        for (Size k = block.states.first; k < states; ++k)
            copy_row(moves[k], rules[layout.n - layout.lagged + parts->states[k]], used);
        if (const Part leads = block.leads; leads.count > 0) {
            piece.blank(leads.count, states);
            for (Size i = 0; i < leads.count; ++i)
                copy_row(piece[i], rules[layout.forward[parts->leads[leads.first + i]]] + first_state, states);
            multiply(SET, expected.from(leads.first, 0), piece, moves, leads.count, states, used, pulse);
        }
        pulse.spend(block.terms.count * used);
        return true;
    }

    // Puts the rules back into the equations. Each column is judged against its own largest terms.
    bool satisfied(double tolerance) {
        sum.zeros(3, width);
        double *constants = sum[0], *worst = sum[1], *scale = sum[2];
        V spoilt(0.0);
        for (Size e = 0; e < layout.entries; ++e) {
            const Size j = layout.column(e), lead = j - layout.n - layout.lagged - layout.shocks;
            if (j >= layout.n && lead < 0) {
                const Size k = parts->column(j - layout.n);
                constants[k] += values[e], scale[k] = std::max(scale[k], std::abs(values[e]));
            } else {
                equation.emplace_back(values[e], lead < 0 ? rules[j] : expected[parts->lead_at[lead]]);
            }
            if (e + 1 < layout.entries && layout.row(e + 1) == layout.row(e)) continue;
            for (Size k = 0; k < width; k += W) {
                V total = load(constants + k), largest = load(scale + k);
                for (const auto& [value, rule] : equation) {
                    const V term = V(value) * load(rule + k);
                    total += term, largest = xsimd::max(largest, abs(term));
                }
                xsimd::max(load(worst + k), abs(total)).store_unaligned(worst + k);
                largest.store_unaligned(scale + k), V(0.0).store_unaligned(constants + k);
                spoilt += total - total;
            }
            equation.clear();
        }
        pulse.spend(layout.entries * width);
        for (Size k = 0; k < width; ++k)
            if (!(worst[k] <= tolerance * scale[k])) return false;
        return all(finite(spoilt));
    }

    // From the `slopes`, if there are any. After a block that fails, the others are only judged.
    int pass(const double* slopes, bool refined) {
        rules.zeros(layout.n, width), moves.zeros(layout.lagged, width), expected.zeros(layout.leads, width);
        for (Powers& panel : panels) panel.n = 0;
        int outcome = FOUND;
        for (const EquationBlock& block : parts->blocks) {
            if (slopes) take_slopes(block, slopes);
            if (refined) refine(block);
            if (!slopes) outcome |= own_slopes(block);
            if (outcome == FOUND && !complete(block)) outcome = OPEN;
            if (outcome != FOUND && block.states.own + block.leads.own == 0 && !isolate(block, 0)) outcome |= OPEN;
        }
        return outcome;
    }

    void write_slopes(double* slopes) const {
        for (Size i = 0; i < layout.leads; ++i)
            for (Size j = 0; j < layout.lagged; ++j) *slopes++ = rules[layout.forward[i]][parts->column(j)] + 0.0;
    }

    int attempt(const Partition& partition, const double* guess, double* slopes) {
        parts = &partition;
        if (const int outcome = pass(guess, false); outcome != FOUND) return outcome;
        if (satisfied(problem.tolerance)) return FOUND;
        if (guess) return OPEN;
        write_slopes(slopes);
        return pass(slopes, true) == FOUND && satisfied(REFINED * problem.tolerance) ? FOUND : OPEN;
    }

    Code solve(const double* coefficients, const double* guess, double* slopes) {
        if (!all_finite(coefficients, layout.entries)) return NOT_FINITE;
        equilibrate(layout, coefficients, weights.data(), values.data());
        std::fill(sizes.begin(), sizes.end(), 0.0);
        for (Size e = 0; e < layout.entries; ++e)
            if (const Size j = layout.column(e); j < layout.n) sizes[j] = std::max(sizes[j], std::abs(values[e]));
        int outcome = attempt(*given, guess, slopes);
        const bool undecided = outcome > LACKING, promising = (outcome & MANY) || layout.lagged + layout.leads <= CHEAP_SPAN;
        if (undecided && promising && !guess && given->blocks.size() > 1) {
            Layout undivided = layout;
            undivided.block = nullptr;
            if (!whole) whole.emplace(undivided);
            outcome = attempt(*whole, nullptr, slopes);
        }
        return outcome == FOUND ? OK : outcome <= LACKING ? NONSTATIONARY : NO_CONVERGENCE;
    }

   public:
    Blocks(const Job& job, Pulse& beat)
        : problem(job.problem), layout(problem.layout), given(&job.parts), parts(given), pulse(beat),
          first_state(given->first_state), width(first_state + layout.lagged), values(layout.entries), weights(layout.n),
          sizes(layout.n), pivot_sizes(layout.n), lu(beat), spans(beat), panels(given->panels.size()) {}

    void operator()(Group group) {
        const Size member = group.first, ns = layout.lagged, columns = problem.idle + ns;
        double* slopes = problem.slopes + member * layout.leads * ns;
        const Code code = solve(problem.values[member], problem.guess.data ? problem.guess[member] : nullptr, slopes);
        if (code == OK) write_slopes(slopes);
        if (code != OK) std::fill_n(slopes, layout.leads * ns, NOT_A_NUMBER);
        for (Size i = 0; i < layout.kept; ++i) {
            double* transition = std::fill_n(problem.transition + (member * layout.kept + i) * columns, problem.idle, 0.0);
            double* impact = problem.impact + (member * layout.kept + i) * layout.shocks;
            if (code != OK) {
                std::fill_n(transition, ns, NOT_A_NUMBER), std::fill_n(impact, layout.shocks, NOT_A_NUMBER);
                continue;
            }
            const double* rule = rules[layout.n - layout.kept + i];
            for (Size j = 0; j < ns; ++j) transition[j] = rule[first_state + parts->state_at[j]] + 0.0;
            for (Size j = 0; j < layout.shocks; ++j) impact[j] = rule[j] + 0.0;
        }
        problem.status[member] = code;
    }
};

}  // namespace
}  // namespace rows

void solve_by_blocks(const SolutionProblem& problem, const Run& run) {
    const rows::Job job{problem, Partition(problem.layout)};
    double work = double(problem.layout.entries) * double(problem.layout.lagged + problem.layout.shocks + 50);
    for (const EquationBlock& block : job.parts.blocks)
        if (const double span = double(block.states.own + block.leads.own + 6); span > 7) work += 3 * span * span * span;
    for_each_group<rows::Blocks>(job, run, work, 1);
}

}  // namespace pk
