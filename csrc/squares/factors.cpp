#include "squares/factors.hpp"

#include <numeric>

#include "core/matrix.hpp"
#include "squares/along.hpp"

namespace pk::squares {
namespace {

// Jacobi's one-sided method, a member in each lane: pairs of rows are turned until all are orthogonal.
// The identity beside them takes the same turns. A lane that needs no turn is multiplied by exactly one.
struct Singular {
    static constexpr int SWEEPS = 40;
    const SingularProblem& problem;
    Pulse& pulse;
    const Size k, r, width;
    Vec rows, squares;
    std::vector<Size> order;
    std::vector<double> sizes;

    Singular(const SingularProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), k(pr.k), r(pr.r), width(k + r), rows(scratch(k, width)), squares(scratch(k)), order(k), sizes(k) {}

    V* row(Size i) { return &rows[i * width]; }
    void measure(Size i) { squares[i] = pk::dot(row(i), row(i), r); }

    bool turn(Size i, Size j) {
        V *const x = row(i), *const y = row(j);
        const V product = pk::dot(x, y, r), a = squares[i], b = squares[j];
        // A row that is left with under 1e-20 of the largest element is rounding alone.
        const Mask needed = (product * product > V(double(r) * EPS * EPS) * a * b) & (xsimd::min(a, b) > V(1e-40));
        if (none(needed)) return false;
        const V gap = (b - a) * V(0.5), reach = abs(gap) + xsimd::sqrt(fma(gap, gap, product * product));
        const V side = select(gap < V(0.0), -product, product), inverse = V(1.0) / xsimd::sqrt(fma(reach, reach, side * side));
        const V c = select(needed, reach * inverse, V(1.0)), s = select(needed, side * inverse, V(0.0));
        for (Size l = 0; l < width; ++l) {
            const V first = x[l];
            x[l] = fnma(s, y[l], c * first), y[l] = fma(s, first, c * y[l]);
        }
        measure(i), measure(j);
        return true;
    }

    void write(Size member, Size lane, double unit) {
        for (Size i = 0; i < k; ++i) sizes[i] = std::sqrt(unpack(squares[i])[lane]);
        std::iota(order.begin(), order.end(), 0);
        std::sort(order.begin(), order.end(), [&](Size a, Size b) { return std::pair(-sizes[a], a) < std::pair(-sizes[b], b); });
        for (Size i = 0; i < k; ++i) {
            problem.values[member * k + i] = sizes[order[i]] * unit;
            for (Size j = 0; j < k; ++j) problem.vectors[(member * k + i) * k + j] = unpack(row(order[i])[r + j])[lane] + 0 * unit;
        }
    }

    void operator()(Group group) {
        const Lanes matrix(problem.matrix, group);
        Mask ok(true);
        V unit(1e-300);
        for (Size i = 0; i < k; ++i)
            for (Size l = 0; l < r; ++l) ok = ok & finite(row(i)[l] = matrix[i * r + l]), unit = xsimd::max(unit, abs(row(i)[l]));
        const V inverse = V(1.0) / (unit = xsimd::min(unit, V(1e300)));
        for (Size i = 0; i < k; ++i) {
            for (Size l = 0; l < r; ++l) row(i)[l] = select(ok, row(i)[l] * inverse, V(0.0));
            for (Size j = 0; j < k; ++j) row(i)[r + j] = V(double(i == j));
            measure(i);
        }
        bool turned = true;
        for (int sweep = 0; turned && sweep < SWEEPS; ++sweep) {
            turned = false;
            // Neighbours in this order seldom share a row, so the processor overlaps their square roots.
            for (Size sum = 1; sum < 2 * k - 2; ++sum)
                for (Size j = std::min(sum, k - 1); 2 * j > sum; --j) turned |= turn(sum - j, j), pulse.spend(7 * width);
        }
        const auto units = unpack(select(ok, unit, V(NOT_A_NUMBER)));
        for (Size lane = 0; lane < group.count; ++lane) write(group.first + lane, lane, units[lane]);
    }
};

// Householder's reflections. The largest residuals go first, which keeps the small ones accurate however unlike their sizes.
struct Orthonormal {
    const OrthonormalProblem& problem;
    Pulse& pulse;
    const Size k, r;
    std::vector<double> rows;  // of A; then L below the diagonal, with A = L Q, and each reflection from the diagonal on
    std::vector<double> pivots, weights, sizes, work;
    std::vector<Size> kept, order;

    Orthonormal(const OrthonormalProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), k(pr.k), r(pr.r), rows(scratch<double>(k, r)), pivots(k), weights(k), sizes(r), work(r), order(r) {}

    void load(Size member) {
        kept.clear(), std::fill(sizes.begin(), sizes.end(), 0.0);
        const double* A = problem.A[member];
        for (Size i = 0; i < k; ++i) {
            if (!problem.kept[member * k + i]) continue;
            kept.push_back(i);
            for (Size l = 0; l < r; ++l) sizes[l] = std::max(sizes[l], std::abs(A[i * r + l]));  // which passes over NaN
        }
        std::iota(order.begin(), order.end(), 0);
        std::sort(order.begin(), order.end(), [&](Size a, Size b) { return std::pair(-sizes[a], a) < std::pair(-sizes[b], b); });
        for (Size i = 0; i < Size(kept.size()); ++i)
            for (Size l = 0; l < r; ++l) rows[i * r + l] = A[kept[i] * r + order[l]];
    }

    void reflect(Size j, double* x) {
        const double* v = &rows[j * r + j];
        subtract(x + j, weights[j] * dot(v, x + j, r - j), v, r - j);
        pulse.spend(r);
    }

    // Returns whether the row has a part that the earlier ones lack.
    bool find_reflection(Size j) {
        double *const v = &rows[j * r + j], unit = 0;
        for (Size l = 0; l < r - j; ++l) unit = std::max(unit, std::abs(v[l]));
        if (unit == 0) return weights[j] = 0, false;
        for (Size l = 0; l < r - j; ++l) v[l] /= unit;
        const double length = std::copysign(std::sqrt(dot(v, v, r - j)), v[0]);
        v[0] += length, weights[j] = 1 / (length * v[0]), pivots[j] = -length * unit;
        return true;
    }

    void operator()(Group group) {
        double *const T = problem.T + group.first * k * k, *const Q = problem.Q + group.first * k * r;
        std::fill_n(T, k * k, 0.0), std::fill_n(Q, k * r, 0.0);
        load(group.first);
        const Size n = std::min(Size(kept.size()), r);
        bool independent = n == Size(kept.size());
        for (Size i = 0; i < n; ++i) {
            for (Size j = 0; j < i; ++j) reflect(j, &rows[i * r]);
            independent &= find_reflection(i);

            std::fill(work.begin(), work.end(), 0.0), work[i] = 1;
            for (Size j = i; j >= 0; --j) reflect(j, work.data());
            for (Size l = 0; l < r; ++l) Q[kept[i] * r + order[l]] = work[l];

            double* const mix = T + kept[i] * k;
            mix[kept[i]] = 1;
            for (Size j = 0; j < i; ++j) subtract(mix, rows[i * r + j], T + kept[j] * k, kept[j] + 1);
            for (Size j = 0; j <= i; ++j) mix[kept[j]] /= pivots[i];
        }
        if (!independent) std::fill_n(T, k * k, NOT_A_NUMBER);
    }
};

struct Substitute {
    const SubstituteProblem& problem;
    Pulse& pulse;
    std::vector<Size> reach;  // of each row of the result, beyond which it is zero
    Substitute(const SubstituteProblem& pr, Pulse& beat) : problem(pr), pulse(beat), reach(pr.r) {}

    void operator()(Group group) {
        const Size r = problem.r, c = problem.columns;
        const double* L = problem.L[group.first];
        double* const out = problem.out + group.first * r * c;
        std::copy_n(problem.x[group.first], r * c, out);
        for (Size i = 0; i < r; ++i, L += r) {
            if (!(std::abs(L[i]) > 0)) return void(std::fill_n(out, r * c, NOT_A_NUMBER));
            double* const row = out + i * c;
            const Size least = i ? reach[i - 1] : 1;
            for (reach[i] = c; reach[i] > least && row[reach[i] - 1] == 0;) --reach[i];
            if (c == 1) row[0] -= dot(L, out, i);
            for (Size j = 0; c > 1 && j < i; ++j) subtract(row, L[j], out + j * c, reach[j]);
            for (Size l = 0; l < reach[i]; ++l) row[l] /= L[i];
            pulse.spend(i * c);
        }
    }
};

}  // namespace

void singular(const SingularProblem& problem, const Run& run) {
    for_each_group<Singular>(problem, run, 20.0 * double(problem.k * problem.k) * double(problem.k + problem.r));
}

void orthonormal(const OrthonormalProblem& problem, const Run& run) {
    for_each_group<Orthonormal>(problem, run, double(problem.k * problem.k) * double(problem.r), 1);
}

void substitute(const SubstituteProblem& problem, const Run& run) {
    for_each_group<Substitute>(problem, run, double(problem.r * problem.r) * double(problem.columns) / W, 1);
}

}  // namespace pk::squares
