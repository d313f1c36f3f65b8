// What the search for a root and its gradient share: a block of static equations, linearised at a point.
#pragma once

#include <numeric>

#include "solution/newton.hpp"
#include "solution/tape.hpp"

namespace pk {

constexpr double CONVERGED = 8 * EPS;  // a residual, for its size

inline Size largest_block(const StaticEquations& equations) {
    Size n = 0;
    for (Size b = 0; b < equations.blocks; ++b) n = std::max(n, equations.at(b).n);
    return n;
}

// The Jacobian is factored by Gaussian elimination. A column that depends on those before it gets no pivot,
// and its unknown does not move.
struct Linearization {
    using Numbers = std::vector<double>;
    const StaticEquations& equations;
    Pulse& pulse;
    Tape tape;
    const Size k, most;
    StaticBlock block{};
    Size n = 0, rank = 0;
    Numbers matrix, bound, work;           // (n, n), (n, n) and (n)
    std::vector<Size> row, column, place;  // in the order of elimination, and each column's place in it
    std::vector<Size> pivot;               // (rank): the places that have one

    Linearization(const StaticEquations& e, Pulse& p)
        : equations(e), pulse(p), tape(e.program), k(e.parameters()), most(largest_block(e)), matrix(scratch<double>(most, most)),
          bound(matrix), work(most), row(most), column(most), place(most), pivot(most) {}

    PK_APART void enter(Size b) {
        block = equations.at(b), n = block.n;
        tape.run(block.first_step, block.moving);
    }
    Size slot(Size j) const { return k + block.first + j; }
    double x(Size j) const { return tape.value[slot(j)]; }
    double f(Size i) const { return tape.output(block.first + i); }
    double size(Size i) const { return tape.output_size(block.first + i); }
    double misfit(Size i) const { return f(i) == 0 ? 0 : std::abs(f(i)) / size(i); }
    double misfit() const {
        double worst = 0;
        for (Size i = 0; i < n; ++i) worst = std::max(worst, misfit(i));
        return worst;
    }

    template <class Visit>
    void for_entries(Visit visit) const {
        for (Size e = block.first_entry; e < block.end_entry; ++e)
            visit(equations.position[2 * e], equations.position[2 * e + 1], tape.output(equations.n + e), e);
    }

    // Whether the residuals and the Jacobian are finite.
    PK_APART bool evaluate() {
        tape.run(block.moving, block.end_step);
        pulse.spend(10 * (block.end_step - block.moving + n));
        double spoilt = 0;
        for (Size i = 0; i < n; ++i) spoilt += 0 * f(i) + 0 * x(i);
        for_entries([&](Size, Size, double slope, Size) { spoilt += 0 * slope; });
        return spoilt == 0;
    }

    // The `held` columns come last, and get no pivot unless it passes `held_limit`. Pivots are chosen for
    // their rows' sizes, which keeps each equation's error small for its own size (Skeel's scaling).
    PK_APART void factor(const double* held, double limit, double held_limit) {
        const auto is_held = [&](Size j) { return held && held[block.first + j] != 0; };
        Size count = 0;
        for (const bool last : {false, true})
            for (Size j = 0; j < n; ++j)
                if (is_held(j) == last) column[place[j] = count++] = j;
        std::iota(row.begin(), row.begin() + n, 0);
        std::fill_n(matrix.begin(), n * n, 0.0), std::fill_n(bound.begin(), n * n, 0.0);
        for_entries([&](Size i, Size j, double slope, Size e) {
            matrix[i * n + place[j]] = slope, bound[i * n + place[j]] = tape.output_size(equations.n + e);
        });
        rank = 0;
        for (Size c = 0; c < n; ++c) {
            const double least = is_held(column[c]) ? held_limit : limit;
            Size best = -1;
            double score = -1;
            for (Size r = rank; r < n; ++r) {
                const double entry = std::abs(matrix[r * n + c]);
                if (!(entry > least * bound[r * n + c])) continue;
                if (const double weighted = entry / (size(row[r]) + 1e-150); weighted > score) score = weighted, best = r;
            }
            if (best >= 0) eliminate(best, c);
        }
    }

    void eliminate(Size best, Size c) {
        double* top = &matrix[rank * n];
        if (best != rank) {
            std::swap_ranges(top, top + n, &matrix[best * n]);
            std::swap_ranges(&bound[rank * n], &bound[rank * n] + n, &bound[best * n]);
            std::swap(row[rank], row[best]);
        }
        for (Size r = rank + 1; r < n; ++r) {
            double *line = &matrix[r * n], *limits = &bound[r * n];
            if (std::abs(line[c]) <= CONVERGED * limits[c]) {
                line[c] = 0;
                continue;
            }
            const double multiplier = line[c] /= top[c];
            for (Size j = c + 1; j < n; ++j) {
                const double part = multiplier * top[j];
                line[j] -= part, limits[j] = std::max(limits[j], std::abs(part));
            }
            pulse.spend(n - c);
        }
        pivot[rank++] = c;
    }

    double lu(Size r, Size s) const { return matrix[r * n + pivot[s]]; }

    // J out = right(equation).
    template <class Right>
    void solve(Right right, Numbers& out) {
        for (Size r = 0; r < rank; ++r) {
            double sum = right(row[r]);
            for (Size s = 0; s < r; ++s) sum -= lu(r, s) * work[s];
            work[r] = sum;
        }
        std::fill_n(out.begin(), n, 0.0);
        for (Size r = rank - 1; r >= 0; --r) {
            double sum = work[r];
            for (Size s = r + 1; s < rank; ++s) sum -= lu(r, s) * work[s];
            out[column[pivot[r]]] = work[r] = sum / lu(r, r);
        }
    }

    // J' work = right, with `work` in the order of `row`.
    void solve_transposed(const double* right) {
        for (Size s = 0; s < rank; ++s) {
            double sum = right[column[pivot[s]]];
            for (Size r = 0; r < s; ++r) sum -= lu(r, s) * work[r];
            work[s] = sum / lu(s, s);
        }
        for (Size s = rank - 1; s >= 0; --s)
            for (Size r = s + 1; r < rank; ++r) work[s] -= lu(r, s) * work[r];
    }
};

}  // namespace pk
