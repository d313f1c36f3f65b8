// The gradient through a solution, by the implicit-function theorem.
//
// The rules R make B R + [C D] + A X R_s zero, where R_s are the lagged variables' rows, T its first columns,
// and X the same columns of the forward-looking ones' rows. With M = B + A X S, where S picks the lagged
// variables and P the forward-looking ones, the equations' multipliers L solve
//     M' L + P' [A' L R_s', 0] = dR.
// With N = -M^-1 A, the small part Z = R_s L' A solves Z = -R_s dR' N + T Z N_f. The roots of T are the stable
// ones, and those of N_f the inverses of the rest, so doubling converges wherever the solution is unique.
#include "solution/rows.hpp"
#include "solution/solution.hpp"

namespace pk {
namespace rows {
namespace {

class Implicit {
    static constexpr int ROUNDS = 3;  // each solves for what the last left over
    static constexpr double SETTLED = 1e-11, ACCEPTED = 1e-9;

    const SolutionAdjointProblem& problem;
    const Layout& layout;
    Pulse& pulse;
    const Size n, ns, nf, known, leads_at;  // leads_at: where N begins in `solved`
    std::vector<double> values, weights, sizes;
    Matrix M, X, solved, forward, lagged_transposed, magnitudes, expected, L, step, residual, K, Z, pulled, reach, scale;
    Lu lu;
    Powers T, F;
    Stein stein;

    Rows lagged() const { return solved.from(n - ns, 0); }

    // `solved` becomes [R N], for equations with a largest coefficient of one.
    void factor(const double* given, const double* slopes) {
        equilibrate(layout, given, weights.data(), values.data());
        M.zeros(n, n), X.zeros(nf, ns), solved.zeros(n, leads_at + nf);
        for (Size i = 0; i < nf; ++i) std::copy_n(slopes + i * ns, ns, X[i]);
        std::fill(sizes.begin(), sizes.end(), 0.0);
        for (Size e = 0; e < layout.entries; ++e) {
            const Size i = layout.row(e), j = layout.column(e), lead = j - n - known;
            if (j < n) M[i][j] += values[e];
            if (j >= n) solved[i][lead < 0 ? j - n : leads_at + lead] = -values[e];
            for (Size k = 0; lead >= 0 && k < ns; ++k) M[i][n - ns + k] += values[e] * X[lead][k];
            if (!layout.of_shock(e)) sizes[layout.variable(e)] = std::max(sizes[layout.variable(e)], std::abs(values[e]));
        }
        lu.factor(M, n);
        lu.solve(solved, leads_at + nf);
        forward.blank(nf, nf), lagged_transposed.zeros(known, ns), magnitudes.zeros(known, ns);
        for (Size i = 0; i < nf; ++i) copy_row(forward[i], solved[layout.forward[i]] + leads_at, nf);
        for (Size i = 0; i < ns; ++i)
            for (Size j = 0; j < known; ++j) magnitudes[j][i] = std::abs(lagged_transposed[j][i] = lagged()[i][j]);
        T.reset(lagged(), ns), F.reset(forward, nf);
    }

    // Adds to L the multipliers for `residual`, which it uses up.
    bool advance() {
        if (ns > 0 && nf > 0) {
            multiply(SET, K.blank(known, nf), residual.transposed(), solved.from(0, leads_at), known, n, nf, pulse);
            multiply(SUBTRACT, Z.zeros(ns, nf), lagged(), K, ns, known, nf, pulse);
            if (!stein.solve(T, Z, F, pulse)) return false;
            for (Size i = 0; i < nf; ++i)
                for (Size j = 0; j < ns; ++j) residual[layout.forward[i]][j] -= Z[j][i];
        }
        lu.solve_transposed(residual, known);
        for (Size i = 0; i < n; ++i) add_row(L[i], 1, residual[i], known);
        return true;
    }

    void start(const double* d_rules) {
        residual.zeros(n, known);
        for (Size i = 0; i < layout.kept; ++i) std::copy_n(d_rules + i * known, known, residual[n - layout.kept + i]);
    }

    // Puts L back into its equations. Each column is judged against its largest terms, in units that give
    // every variable a largest coefficient of one.
    double misfit(const double* d_rules) {
        start(d_rules);
        pulled.zeros(nf, known), reach.zeros(nf, known), scale.zeros(2, known);
        for (Size e = 0; e < layout.entries; ++e) {
            const Size j = layout.column(e), lead = j - n - known;
            const double* row = L[layout.row(e)];
            if (j < n) add_row(residual[j], -values[e], row, known), raise_row(scale[0], values[e] / sizes[j], row, known);
            if (lead >= 0) add_row(pulled[lead], values[e], row, known), raise_row(reach[lead], values[e], row, known);
        }
        multiply(SUBTRACT, residual.from(n - ns, 0), X.transposed(), pulled, ns, nf, known, pulse);
        multiply(SET, step.blank(2 * nf, ns), pulled, lagged_transposed, nf, known, ns, pulse);
        multiply(SET, step.from(nf, 0), reach, magnitudes, nf, known, ns, pulse);
        for (Size i = 0; i < nf; ++i) {
            const Size j = layout.forward[i];
            add_row(residual[j], -1, step[i], ns), raise_row(scale[0], 1 / sizes[j], step[nf + i], ns);
        }
        if (!(size_of(residual, n, known) < INF)) return INF;
        for (Size j = 0; j < n; ++j) raise_row(scale[1], 1 / sizes[j], residual[j], known);
        double worst = 0;
        for (Size k = 0; k < known; ++k)
            if (scale[1][k] > 0) worst = std::max(worst, scale[1][k] / scale[0][k]);
        return worst;
    }

    Code multipliers(const double* d_rules) {
        L.zeros(n, known);
        start(d_rules);
        double left = INF;
        for (int round = 0; round < ROUNDS && left > SETTLED; ++round) {
            if (!advance()) return NO_CONVERGENCE;
            left = misfit(d_rules);
        }
        return left <= ACCEPTED ? OK : NO_CONVERGENCE;
    }

    void write(double* out) {
        multiply(SET, expected.blank(nf, known), X, lagged(), nf, ns, known, pulse);
        for (Size e = 0; e < layout.entries; ++e) {
            const Size i = layout.row(e), j = layout.column(e), lead = j - n - known;
            if (j >= n && lead < 0) {
                out[e] = -weights[i] * L[i][j - n];
                continue;
            }
            const double* rule = j < n ? solved[j] : expected[lead];
            V sum(0.0);
            for (Size k = 0; k < known; k += W) sum = fma(load(L[i] + k), load(rule + k), sum);
            out[e] = -weights[i] * xsimd::reduce_add(sum);
        }
    }

   public:
    Implicit(const SolutionAdjointProblem& pr, Pulse& beat)
        : problem(pr), layout(pr.layout), pulse(beat), n(layout.n), ns(layout.lagged), nf(layout.leads),
          known(ns + layout.shocks), leads_at(padded(known)), values(layout.entries), weights(n), sizes(n), lu(beat) {}

    void operator()(Group group) {
        const Size member = group.first;
        const double *given = problem.values[member], *slopes = problem.slopes[member], *d_rules = problem.d_rules[member];
        double* out = problem.d_values + member * layout.entries;
        Code code = NOT_FINITE;
        if (all_finite(given, layout.entries) && all_finite(slopes, nf * ns) && all_finite(d_rules, layout.kept * known)) {
            factor(given, slopes);
            code = multipliers(d_rules);
        }
        if (code == OK) write(out);
        if (code != OK) std::fill_n(out, layout.entries, NOT_A_NUMBER);
        problem.status[member] = code;
    }
};

}  // namespace
}  // namespace rows

void solution_adjoint(const SolutionAdjointProblem& problem, const Run& run) {
    const double n = double(problem.layout.n), span = double(problem.layout.lagged + problem.layout.leads);
    for_each_group<rows::Implicit>(problem, run, 2 * span * span * span + 10 * n * (n + span) + 1000, 1);
}

}  // namespace pk
