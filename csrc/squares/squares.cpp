#include "squares/squares.hpp"

namespace pk::squares {
namespace {

constexpr double LONGEST = 1;   // move of any coordinate
constexpr double CLEAR = 1e-3;  // the least curvature that counts

PK_INLINE double dot(const double* a, const double* b, Size n) {
    V lanes(0.0);
    Size i = 0;
    for (; i + W <= n; i += W) lanes = fma(V::load_unaligned(a + i), V::load_unaligned(b + i), lanes);
    double sum = xsimd::reduce_add(lanes);
    for (; i < n; ++i) sum += a[i] * b[i];
    return sum;
}

// H + shift I = L D L', with 1 / D on the diagonal. No pivot is left below `least`; says whether none was.
bool factor(const double* H, double shift, double least, Size k, double* L, double* row, Pulse& pulse) {
    bool positive = true;
    for (Size i = 0; i < k; ++i) {
        double pivot = H[i * k + i] + shift;
        for (Size j = 0; j < i; ++j) {
            double sum = H[i * k + j];
            for (Size l = 0; l < j; ++l) sum -= row[l] * L[j * k + l];
            row[j] = sum, pivot -= sum * (L[i * k + j] = sum * L[j * k + j]);
        }
        positive = positive && pivot > least;
        L[i * k + i] = 1 / std::max(pivot, least);
        std::fill(L + i * k + i + 1, L + (i + 1) * k, 0.0);
        pulse.spend(i * i);
    }
    return positive;
}

// x <- -(L D L')^-1 x
void descend(const double* L, Size k, double* x) {
    for (Size i = 0; i < k; ++i)
        for (Size j = 0; j < i; ++j) x[i] -= L[i * k + j] * x[j];
    for (Size i = 0; i < k; ++i) x[i] *= -L[i * k + i];
    for (Size i = k - 1; i > 0; --i)
        for (Size j = 0; j < i; ++j) x[j] -= L[i * k + j] * x[i];
}

void limit(double* move, Size k) {
    double most = LONGEST;
    for (Size i = 0; i < k; ++i) most = std::max(most, std::abs(move[i]));
    for (Size i = 0; i < k; ++i) move[i] *= LONGEST / most;
}

// W rows at a time. The last W rows, and the last W columns, may overlap those before them.
struct Weigh {
    const WeighProblem& problem;
    Pulse& pulse;
    Weigh(const WeighProblem& pr, Pulse& beat) : problem(pr), pulse(beat) {}

    void operator()(Group group) {
        const Size r = problem.r, first = group.first * problem.points * r, last = r - W;
        const double* root = problem.roots + problem.rows[group.first] * r * r;
        std::array<double, W> place;
        for (Size l = 0; l < W; ++l) place[l] = double(last + l);
        const Mask fresh = V::load_unaligned(place.data()) >= V(double((r - 1) / W * W));
        for (Size at = first; at < first + problem.points * r; at += r) {
            const double* g = problem.values + at;
            for (Size i = 0; i < r && r < W; ++i) problem.out[at + i] = dot(root + i * r, g, r);
            for (Size next = 0; next < r && r >= W; next += W) {
                const Size i = std::min(next, last);
                const V tail = select(fresh, V::load_unaligned(g + last), V(0.0));
                V sums[W];
                for (Size l = 0; l < W; ++l) sums[l] = V::load_unaligned(root + (i + l) * r + last) * tail;
                for (Size j = 0; j < last; j += W)
                    for (Size l = 0; l < W; ++l) sums[l] = fma(V::load_unaligned(root + (i + l) * r + j), V::load_unaligned(g + j), sums[l]);
                xsimd::haddp(sums).store_unaligned(problem.out + at + i);
            }
            pulse.spend(r * r);
        }
    }
};

struct Step {
    const StepProblem& problem;
    Pulse& pulse;
    std::vector<double> H, L, g, work;

    Step(const StepProblem& pr, Pulse& beat) : problem(pr), pulse(beat), H(scratch<double>(pr.k, pr.k)), L(H), g(pr.k), work(g) {}

    void operator()(Group group) {
        const Size k = problem.k, r = problem.r, member = group.first;
        const double *residuals = problem.residuals[member], per_nudge = 1 / problem.nudge;
        double *slopes = problem.slopes + member * k * r, largest = 0;
        bool blocked = false, sloping = false;
        for (Size i = 0; i < k; ++i) {
            double* slope = slopes + i * r;
            for (Size j = 0; j < r; ++j) slope[j] = (problem.nudged[member][i * r + j] - residuals[j]) * per_nudge;
            if (!std::isfinite(dot(slope, slope, r))) std::fill_n(slope, r, 0.0), blocked = true;
            sloping = sloping || std::any_of(slope, slope + r, [](double x) { return x != 0; });
            g[i] = dot(slope, residuals, r);
            for (Size j = 0; j <= i; ++j) H[i * k + j] = dot(slope, slopes + j * r, r);
            // At a bound the slopes vanish, and all the curvature is that of the coordinate's own turn.
            if (const double turn = g[i] / (problem.gaps[member][i] + problem.nudge / 2); turn > 0 && turn < INF) H[i * k + i] += turn;
            largest = std::max(largest, H[i * k + i]);
            pulse.spend(i * r);
        }
        const double rounding = 1e-14 * largest + 1e-300;
        const auto solve = [&](double shift, double* factors, double* move) {
            factor(H.data(), shift + rounding, shift + rounding, k, factors, work.data(), pulse);
            descend(factors, k, std::copy(g.begin(), g.end(), move) - k);
        };
        double* moves = problem.moves + member * problem.trials * k;
        solve(CLEAR, L.data(), moves);
        problem.promised[member] = -dot(moves, g.data(), k) / 2;
        for (Size t = 0; t < problem.trials; ++t) {
            solve(problem.dampings[member][t], problem.factors + (member * problem.trials + t) * k * k, moves + t * k);
            limit(moves + t * k, k);
        }
        const bool curved = factor(H.data(), -CLEAR, rounding, k, L.data(), work.data(), pulse);
        problem.flags[member] = (blocked || !sloping ? BLIND : 0) | (curved ? CURVED : 0);
    }
};

struct Bend {
    const BendProblem& problem;
    std::vector<double> miss;
    Bend(const BendProblem& pr, Pulse&) : problem(pr), miss(pr.r) {}

    void operator()(Group group) {
        const Size k = problem.k, r = problem.r, member = group.first;
        const double* slopes = problem.slopes[member];
        for (Size t = 0; t < problem.trials; ++t) {
            const double* move = problem.moves[member] + t * k;
            double* bent = problem.bent + (member * problem.trials + t) * k;
            for (Size j = 0; j < r; ++j) miss[j] = problem.found[member][t * r + j] - problem.residuals[member][j];
            for (Size i = 0; i < k; ++i)
                for (Size j = 0; j < r; ++j) miss[j] -= move[i] * slopes[i * r + j];
            for (double& x : miss) x = std::isfinite(x) ? x : 0;
            for (Size i = 0; i < k; ++i) bent[i] = dot(slopes + i * r, miss.data(), r);
            descend(problem.factors[member] + t * k * k, k, bent);
            limit(bent, k);
            for (Size i = 0; i < k; ++i) bent[i] += move[i];
        }
    }
};

struct Meet {
    const MeetProblem& problem;
    Pulse& pulse;
    Meet(const MeetProblem& pr, Pulse& beat) : problem(pr), pulse(beat) {}

    bool near(Size a, Size b) const {
        const Size k = problem.k, r = problem.r;
        for (Size i = 0; i < k; ++i)
            if (!(std::abs(problem.z[a * k + i] - problem.z[b * k + i]) < problem.reach)) return false;
        double sum = 0;
        for (Size j = 0; j < r; ++j) sum += std::pow(problem.residuals[a * r + j] - problem.residuals[b * r + j], 2);
        return sum < problem.residual_reach * problem.residual_reach;
    }

    void operator()(Group group) {
        const Size own = group.first, row = problem.rows[own];
        const auto lower = [&](Size a, Size b) { return std::pair(problem.costs[a], a) < std::pair(problem.costs[b], b); };
        Size& best = problem.leader[own] = own;
        if (!problem.going[own]) return;
        for (const Size way : {-1, 1})
            for (Size other = own + way; other >= 0 && other < problem.members && problem.rows[other] == row; other += way) {
                if (lower(other, best) && near(own, other)) best = other;
                pulse.spend(problem.k);
            }
    }
};

}  // namespace

void weigh(const WeighProblem& problem, const Run& run) {
    for_each_group<Weigh>(problem, run, double(problem.points * problem.r) * double(problem.r) / W, 1);
}

void step(const StepProblem& problem, const Run& run) {
    for_each_group<Step>(problem, run, double(problem.k * problem.k) * double(problem.k + problem.r / W), 1);
}

void bend(const BendProblem& problem, const Run& run) {
    for_each_group<Bend>(problem, run, double(problem.trials * problem.k) * double(problem.k + problem.r), 1);
}

void meet(const MeetProblem& problem, const Run& run) { for_each_group<Meet>(problem, run, 0, 1); }

}  // namespace pk::squares
