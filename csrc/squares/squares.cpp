#include "squares/squares.hpp"

#include "squares/along.hpp"

namespace pk::squares {
namespace {

constexpr double LONGEST = 1;   // move of any coordinate
constexpr double CLEAR = 1e-3;  // the least curvature that counts

// H + shift I = L D L', with 1 / D on the diagonal, for a shift in each lane. No pivot is left below `least`; says where none was.
Mask factor(const double* H, V shift, V least, Size k, V* L, V* row, Pulse& pulse) {
    Mask positive(true);
    for (Size i = 0; i < k; ++i) {
        V pivot = V(H[i * k + i]) + shift;
        for (Size j = 0; j < i; ++j) {
            V sum(H[i * k + j]);
            for (Size l = 0; l < j; ++l) sum -= row[l] * L[j * k + l];
            row[j] = sum, pivot -= sum * (L[i * k + j] = sum * L[j * k + j]);
        }
        positive = positive & (pivot > least);
        L[i * k + i] = V(1.0) / select(pivot < least, least, pivot);
        pulse.spend(i * i);
    }
    return positive;
}

// x <- -(L D L')^-1 x, where L[e] gives an element in each lane.
template <class Factors>
PK_INLINE void descend(const Factors& L, Size k, V* x) {
    for (Size i = 0; i < k; ++i) {
        V sum = x[i];
        for (Size j = 0; j < i; ++j) sum -= L[i * k + j] * x[j];
        x[i] = sum;
    }
    for (Size i = 0; i < k; ++i) x[i] *= -L[i * k + i];
    for (Size i = k - 1; i > 0; --i)
        for (Size j = 0; j < i; ++j) x[j] -= L[i * k + j] * x[i];
}

void limit(V* move, Size k) {
    V most(LONGEST);
    for (Size i = 0; i < k; ++i) most = select(abs(move[i]) > most, abs(move[i]), most);
    const V share = V(LONGEST) / most;
    for (Size i = 0; i < k; ++i) move[i] *= share;
}

// W rows at a time. The last W rows, and the last W columns, may overlap those before them.
struct Weigh {
    const WeighProblem& problem;
    Pulse& pulse;
    const double* seen = nullptr;  // the last root, which the next member often shares
    std::vector<double> diagonal;  // its own, if it has nothing else
    Weigh(const WeighProblem& pr, Pulse& beat) : problem(pr), pulse(beat) {}

    void look_at(const double* root) {
        const Size r = problem.r;
        seen = root, diagonal.clear();
        for (Size i = 1; i < r; ++i) {
            const double* between = root + (i - 1) * (r + 1) + 1;
            std::uint64_t bits = 0;
            for (Size j = 0; j < r; ++j) bits |= xsimd::bit_cast<std::uint64_t>(between[j]);
            if (bits << 1) return;  // the sign of a zero aside
        }
        for (Size i = 0; i < r; ++i) diagonal.push_back(root[i * r + i]);
    }

    void operator()(Group group) {
        const Size r = problem.r, first = group.first * problem.points * r, last = r - W;
        const double* root = problem.roots + problem.rows[group.first] * r * r;
        if (root != seen) look_at(root);
        if (!diagonal.empty()) {
            for (Size at = first; at < first + problem.points * r; at += r)
                for (Size i = 0; i < r; ++i) problem.out[at + i] = diagonal[i] * problem.values[at + i];
            return;
        }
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
    std::vector<double> H, g, shifts;
    Vec L, move, work;

    Step(const StepProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), H(scratch<double>(pr.k, pr.k)), g(pr.k), shifts(pr.trials + 2 + W), L(scratch(pr.k, pr.k)),
          move(scratch(pr.k)), work(move) {}

    // The lanes take the trials' dampings, then the one that tells the promise, then the shift that tests the curvature.
    bool solve(Size member, double rounding) {
        const Size k = problem.k, trials = problem.trials;
        for (Size t = 0; t < trials; ++t) shifts[t] = problem.dampings[member][t] + rounding;
        shifts[trials] = CLEAR + rounding, shifts[trials + 1] = -CLEAR;
        for (Size first = 0;; first += W) {
            const V shift = V::load_unaligned(&shifts[first]);
            const Mask positive = factor(H.data(), shift, xsimd::max(shift, V(rounding)), k, L.data(), work.data(), pulse);
            if (first <= trials) std::transform(g.begin(), g.end(), move.begin(), [](double x) { return V(x); }), descend(L, k, move.data());
            if (first <= trials && trials < first + W) {
                V sum(0.0);
                for (Size i = 0; i < k; ++i) sum = fnma(move[i], V(g[i]), sum);
                problem.promised[member] = unpack(sum)[trials - first] / 2;
            }
            if (first < trials) {
                const Group some{member * trials + first, std::min(W, trials - first)};
                limit(move.data(), k), scatter(move, some, problem.moves);
                std::fill_n(problem.factors + some.first * k * k, some.count * k * k, 0.0);
                for (Size i = 0; i < k; ++i)
                    for (Size e = i * k; e <= i * k + i; ++e) scatter(L[e], some, problem.factors, k * k, e);
            }
            if (trials + 1 < first + W) return positive.get(std::size_t(trials + 1 - first));
        }
    }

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
        const bool curved = solve(member, 1e-14 * largest + 1e-300);
        problem.flags[member] = (blocked || !sloping ? BLIND : 0) | (curved ? CURVED : 0);
    }
};

// The lanes take the trials.
struct Bend {
    const BendProblem& problem;
    Vec miss, move, bent;
    Bend(const BendProblem& pr, Pulse&) : problem(pr), miss(scratch(pr.r)), move(scratch(pr.k)), bent(move) {}

    void operator()(Group group) {
        const Size k = problem.k, r = problem.r, member = group.first;
        const double *slopes = problem.slopes[member], *residuals = problem.residuals[member];
        for (Size first = 0; first < problem.trials; first += W) {
            const Group some{first, std::min(W, problem.trials - first)};
            const Lanes found({problem.found[member], r}, some);
            gather({problem.moves[member], k}, some, move);
            for (Size j = 0; j < r; ++j) {
                V sum = found[j] - V(residuals[j]);
                for (Size i = 0; i < k; ++i) sum = fnma(move[i], V(slopes[i * r + j]), sum);
                miss[j] = select(finite(sum), sum, V(0.0));
            }
            for (Size i = 0; i < k; ++i) {
                V sum(0.0);
                for (Size j = 0; j < r; ++j) sum = fma(V(slopes[i * r + j]), miss[j], sum);
                bent[i] = sum;
            }
            descend(Lanes({problem.factors[member], k * k}, some), k, bent.data());
            limit(bent.data(), k);
            for (Size i = 0; i < k; ++i) bent[i] += move[i];
            scatter(bent, some, problem.bent + member * problem.trials * k);
        }
    }
};

struct Meet {
    const MeetProblem& problem;
    Pulse& pulse;
    Meet(const MeetProblem& pr, Pulse& beat) : problem(pr), pulse(beat) {}

    // Of two points on the trails.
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
                for (Size round = problem.now; round >= 0 && lower(other, best); --round)
                    if (near(own * problem.rounds + problem.now, other * problem.rounds + round)) best = other;
                pulse.spend(problem.k + problem.now);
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
