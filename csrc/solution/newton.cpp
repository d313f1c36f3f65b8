// One member at a time: powers and logarithms take most of the work, and members take different paths.
#include "solution/linearization.hpp"

namespace pk {
namespace {

// A pivot that is this small for its size is none: in a step, and at a root. A slack beyond these takes their
// place, since equations that hold only roughly have pivots that vanish only roughly.
constexpr double NO_STEP = 1e-13, NO_RANK = 1e-10;

struct Root : Linearization {
    static constexpr Size NEAR_STEPS = 16, FAR_STEPS = 100, HALVINGS = 30, DESCENTS = 300, STRETCHES = 100;
    const RootProblem& problem;
    const double no_rank, no_step;
    const double* held = nullptr;
    bool factored = false;  // in this block, at any point
    Numbers from, step, old_f, old_size, reach, farthest, weight, unit, guess, best, reached, given;

    Root(const RootProblem& pr, Pulse& p)
        : Linearization(pr.equations, p), problem(pr), no_rank(std::max(NO_RANK, pr.slack)),
          no_step(pr.slack > NO_RANK ? pr.slack : NO_STEP), from(most), step(most), old_f(most), old_size(most), reach(most),
          farthest(most), weight(most), unit(most), guess(most), best(most), reached(pr.equations.n), given(reached) {}

    void keep(Numbers& point) const { std::copy_n(&tape.value[slot(0)], n, point.begin()); }
    PK_APART bool move_to(const Numbers& point) {
        for (Size j = 0; j < n; ++j) tape.set(slot(j), point[j]);
        return evaluate();
    }
    bool moves(Size j) const { return !held || held[block.first + j] == 0; }

    // Goes a share of the step, and says whether the residuals fell. Each counts for the larger of its sizes.
    bool advance(double share) {
        for (Size j = 0; j < n; ++j) {
            const double to = from[j] + share * step[j];
            // A root of zero is never near for its own size, so it must be met exactly.
            tape.set(slot(j), share == 1 && std::abs(to) < 1e-14 * farthest[j] ? 0 : to);
        }
        if (!evaluate()) return false;
        double before = 0, after = 0;
        for (Size r = 0; r < rank; ++r) {
            const Size i = row[r];
            if (const double scale = std::max(old_size[i], size(i)) + reach[i]; scale > 0)
                before += (old_f[i] / scale) * (old_f[i] / scale), after += (f(i) / scale) * (f(i) / scale);
        }
        return after < (1 - 1e-4 * share) * before;
    }

    // Whether no equation's slope along the step has changed by more than its own size. If one has, the step
    // may have passed to another root.
    bool kept_its_slopes() {
        std::copy_n(old_f.begin(), n, work.begin());
        for_entries([&](Size i, Size j, double slope, Size) { work[i] += slope * step[j]; });
        return std::all_of(row.begin(), row.begin() + rank, [&](Size i) {
            const double allowed = reach[i] + 0.05 * old_size[i];
            return std::abs(work[i]) <= allowed || allowed < 1e-6 * size(i);  // an equation that was flat may bend
        });
    }

    // Newton's method from a point that is evaluated: with whole steps that stay `near`, or else with damped ones.
    PK_APART bool newton(bool near) {
        const Size steps = near ? NEAR_STEPS : FAR_STEPS, halvings = near ? 0 : HALVINGS;
        std::fill_n(farthest.begin(), n, 0.0);
        for (Size count = 0; count < steps; ++count) {
            if (misfit() <= CONVERGED) return true;
            factor(held, no_step, INF), factored = true;
            if (std::all_of(row.begin(), row.begin() + rank, [&](Size i) { return misfit(i) <= CONVERGED; })) break;
            solve([&](Size i) { return -f(i); }, step);
            keep(from);
            for (Size i = 0; i < n; ++i) {
                old_f[i] = f(i), old_size[i] = size(i), reach[i] = 0;
                farthest[i] = from[i] == 0 ? 0 : std::max(farthest[i], std::abs(from[i]));
            }
            for_entries([&](Size i, Size j, double slope, Size) { reach[i] += std::abs(slope * step[j]); });
            Size halved = 0;
            while (halved <= halvings && !advance(std::ldexp(1.0, -int(halved)))) ++halved;
            if (halved > halvings || (near && !kept_its_slopes())) return move_to(from) && misfit() <= problem.slack;
        }
        return misfit() <= problem.slack;
    }

    // The step that minimises |weight (f + J step)|² + damping |unit step|², by Cholesky's method.
    bool damped_step(double damping) {
        for (Size j = 0; j < n; ++j) {
            double* line = &matrix[j * n];
            for (Size i = 0; i <= j; ++i) {
                double sum = bound[j * n + i] + (i == j ? damping * unit[j] * unit[j] : 0);
                for (Size s = 0; s < i; ++s) sum -= line[s] * matrix[i * n + s];
                line[i] = i < j ? sum / matrix[i * n + i] : std::sqrt(sum);
            }
            if (!(line[j] > 0)) return false;
            step[j] = (-reach[j] - std::inner_product(line, line + j, step.begin(), 0.0)) / line[j];
            pulse.spend(j * j / 2);
        }
        for (Size j = n - 1; j >= 0; --j) {
            step[j] /= matrix[j * n + j];
            for (Size s = 0; s < j; ++s) step[s] -= matrix[j * n + s] * step[j];
        }
        return true;
    }

    // Puts the weighted J'J in `bound` and J'f in `reach`.
    void normal_equations() {
        std::fill_n(bound.begin(), n * n, 0.0), std::fill_n(reach.begin(), n, 0.0);
        for_entries([&](Size i, Size j, double slope, Size e) {
            if (!moves(j)) return;
            const double weighted = weight[i] * slope;
            reach[j] += weighted * (weight[i] * f(i));
            for (; e >= block.first_entry && equations.position[2 * e] == i; --e)
                if (const Size other = equations.position[2 * e + 1]; moves(other))
                    bound[std::max(j, other) * n + std::min(j, other)] += weighted * (weight[i] * tape.output(equations.n + e));
        });
    }

    // Levenberg and Marquardt's trust region, which passes points where the Jacobian is singular. It is
    // `scaled` by the equations' own sizes, or else takes them in the units in which they are written.
    PK_APART void descend(bool scaled) {
        std::fill_n(reach.begin(), n, 0.0), std::fill_n(unit.begin(), n, 0.0);
        for_entries([&](Size i, Size, double slope, Size) { reach[i] += std::abs(slope); });
        for (Size i = 0; i < n; ++i) {
            const double scale = size(i) > 1e-8 * reach[i] ? size(i) : reach[i];
            weight[i] = scaled && scale > 0 ? 1 / scale : 1;
        }
        const auto squares = [&] {
            double sum = 0;
            for (Size i = 0; i < n; ++i) sum += (weight[i] * f(i)) * (weight[i] * f(i));
            return sum;
        };
        double damping = 1e-3, now = squares(), earlier = INF;
        for (Size count = 0; count < DESCENTS && misfit() > CONVERGED; ++count) {
            if (count % 20 == 0 && !(now < 0.9 * std::exchange(earlier, now))) break;
            normal_equations(), keep(from);
            for (Size j = 0; j < n; ++j) {
                unit[j] = scaled ? std::max(unit[j], std::sqrt(bound[j * n + j])) : 1;
                if (unit[j] == 0) bound[j * n + j] = 1;
            }
            for (;; damping *= 8) {
                if (damping > 1e12) return void(move_to(from));
                if (!damped_step(damping)) continue;
                for (Size j = 0; j < n; ++j) step[j] += from[j];
                if (move_to(step) && squares() < now) break;
            }
            now = squares(), damping = std::max(damping / 5, 1e-18);
        }
    }

    // An unknown that starts at zero was most likely given no value, so those are fitted to the others.
    void fill_gaps() {
        for (Size j = 0; j < n; ++j) given[block.first + j] = guess[j] != 0 || !moves(j);
        const double* outer = std::exchange(held, given.data());
        descend(true), held = outer;
    }

    // The guess; then the guess with ones, halves and tenths for its zeros; then points scattered about it or one.
    void scatter_start(Size attempt) {
        static constexpr double FOR_ZERO[] = {0, 1, 0.5, 0.1};
        std::uint64_t state = std::uint64_t(attempt);
        for (Size j = 0; j < n; ++j) {
            state = (state + 1) * 6364136223846793005ULL + 1442695040888963407ULL;
            const double draw = double((state ^ (state >> 29)) % 1000003) / 1000003, spread = double(1 + attempt % 3);
            const bool used = guess[j] != 0 && (attempt < 4 || attempt % 4 < 2);
            const double base = used ? guess[j] : attempt < 4 ? FOR_ZERO[attempt] : attempt % 4 == 3 && draw < 0.5 ? -1 : 0.7;
            from[j] = !moves(j) ? guess[j] : attempt < 4 ? base : base * std::exp(spread * (draw - 0.5));
        }
    }

    // Returns the attempt that succeeds, or -1 at the best point that the first finite start led to.
    Size search_block() {
        keep(guess), keep(best);
        const Size zeros = std::count(guess.begin(), guess.begin() + n, 0.0);
        double least = INF;
        for (Size attempt = 0; attempt < problem.attempts; ++attempt) {
            if (attempt > 0 && attempt < 4 && !zeros) continue;
            const bool first = least == INF;
            for (int method = 0; method < 3; ++method) {
                scatter_start(attempt);
                if (!move_to(from)) break;
                if (attempt > 0 && attempt < 4 && zeros < n && method != 1) fill_gaps();
                if (method > 0) descend(method == 1);
                if (newton(false)) return attempt;
                if (first && misfit() < least) least = misfit(), keep(best);
            }
        }
        move_to(best);
        return -1;
    }

    // Later blocks must know how much rounding these unknowns have, above all those that ought to be zero.
    PK_APART void pass_on_sizes() {
        if (!factored) factor(held, no_step, INF);
        for (Size signs = 0; signs < std::min<Size>(n, 2); ++signs) {
            solve([&](Size i) { return signs && i % 2 ? -size(i) : size(i); }, step);
            for (Size j = 0; j < n; ++j)
                if (std::abs(step[j]) < INF) tape.size[slot(j)] = std::max(tape.size[slot(j)], std::abs(step[j]));
        }
    }

    PK_APART void load_unknowns(const double* point) {
        for (Size j = 0; j < equations.n; ++j) tape.set(k + j, point[j]);
    }

    // Homotopy in the parameters. Newton's method must converge quickly on each stretch, which keeps it on one branch.
    bool follow(const double* origin, const double* theta, const double* start) {
        std::copy_n(start, equations.n, reached.begin());
        double done = 0, stretch = 1;
        for (Size count = 0; count < STRETCHES && stretch > 1e-4; ++count) {
            const double to = std::min(done + stretch, 1.0);
            for (Size i = 0; i < k; ++i) tape.set(i, to == 1 ? theta[i] : origin[i] + to * (theta[i] - origin[i]));
            load_unknowns(reached.data());
            Size b = 0;
            for (; b < equations.blocks; ++b) {
                enter(b), factored = false;
                if (!evaluate() || !newton(true)) break;
                pass_on_sizes();
            }
            if (b < equations.blocks) {
                stretch = (to - done) / 4;
                continue;
            }
            if (to == 1) return true;
            std::copy_n(&tape.value[k], equations.n, reached.begin());
            done = to, stretch *= 2;
        }
        return false;
    }

    std::int32_t search(Size member) {
        for (Size i = 0; i < k; ++i) tape.set(i, problem.theta[member][i]);
        load_unknowns(problem.start[member]);
        for (Size b = 0; b < equations.blocks; ++b) {
            enter(b);
            const Size attempt = search_block();
            if (attempt < 0) return std::int32_t(NO_CONVERGENCE + 256 * b);
            problem.attempt[member] = std::max(problem.attempt[member], std::int32_t(attempt));
            factor(held, no_rank, INF), factored = true;
            if (!problem.follows) {
                bool* open = problem.open + member * equations.n + block.first;
                std::fill_n(open, n, true);
                for (Size r = 0; r < rank; ++r) open[column[pivot[r]]] = false;
            }
            pass_on_sizes();
        }
        return OK;
    }

    void operator()(Group group) {
        const Size member = group.first;
        const double *theta = problem.theta[member], *start = problem.start[member];
        std::int32_t& status = problem.status[member];
        problem.attempt[member] = 0, held = problem.held[member];
        if (!problem.follows) std::fill_n(problem.open + member * equations.n, equations.n, false);
        if (!all_finite(theta, k)) {
            load_unknowns(start), status = NOT_FINITE;
        } else if (problem.follows && follow(problem.origin[member], theta, start)) {
            status = OK;
        } else {
            if (problem.follows) held = nullptr;
            status = search(member);
        }
        std::copy_n(&tape.value[k], equations.n, problem.root + member * equations.n);
    }
};

// By the implicit-function theorem, from the last block to the first.
struct RootAdjoint : Linearization {
    const RootAdjointProblem& problem;
    Numbers gradient;

    RootAdjoint(const RootAdjointProblem& pr, Pulse& p) : Linearization(pr.equations, p), problem(pr), gradient(tape.value) {}

    bool reverse_block(const double* held) {
        tape.reverse(block.moving, block.end_step, gradient);
        const double* wanted = &gradient[slot(0)];
        if (std::count(wanted, wanted + n, 0.0) < n) {
            factor(held, NO_RANK, 10 * std::max(NO_RANK, problem.slack));
            const auto is_free = [&](Size c) { return held[block.first + column[c]] == 0; };
            if (std::count_if(pivot.begin(), pivot.begin() + rank, is_free) < std::count(held + block.first, held + block.first + n, 0.0))
                return false;
            solve_transposed(wanted);
            for (Size r = 0; r < rank; ++r) gradient[equations.program.output[block.first + row[r]]] -= work[r];
            tape.reverse(block.moving, block.end_step, gradient);
        }
        tape.reverse(block.first_step, block.moving, gradient);
        return true;
    }

    void operator()(Group group) {
        const Size member = group.first;
        for (Size i = 0; i < k + equations.n; ++i) tape.set(i, problem.input[member][i]);
        tape.run(0, equations.program.steps);
        std::fill(gradient.begin(), gradient.end(), 0.0);
        std::copy_n(problem.d_root[member], equations.n, &gradient[k]);
        bool ok = all_finite(tape.value.data(), k + equations.n);
        for (Size b = equations.blocks - 1; ok && b >= 0; --b) {
            block = equations.at(b), n = block.n;
            ok = reverse_block(problem.held[member]);
        }
        for (Size i = 0; i < k; ++i) problem.d_theta[member * k + i] = ok ? gradient[i] : NOT_A_NUMBER;
    }
};

struct Residuals {
    const ResidualProblem& problem;
    Tape tape;

    Residuals(const ResidualProblem& pr, Pulse&) : problem(pr), tape(pr.program) {}

    void operator()(Group group) {
        const Program& program = problem.program;
        const double* input = problem.input[group.first];
        double largest = 0;
        for (Size i = 0; i < program.inputs; ++i) tape.set(i, input[i]), largest = std::max(largest, std::abs(input[i]));
        for (Size i = 0; i < program.inputs; ++i) tape.size[i] = std::max(tape.size[i], problem.floor * largest);
        tape.run(0, program.steps);
        for (Size i = 0, at = group.first * program.outputs; i < program.outputs; ++i, ++at)
            problem.values[at] = tape.output(i), problem.sizes[at] = tape.output_size(i);
    }
};

}  // namespace

void measure_residuals(const ResidualProblem& problem, const Run& run) {
    for_each_group<Residuals>(problem, run, 10.0 * double(problem.program.steps), 1);
}

void find_root(const RootProblem& problem, const Run& run) {
    for_each_group<Root>(problem, run, 50.0 * double(problem.equations.program.steps), 1);
}

void root_adjoint(const RootAdjointProblem& problem, const Run& run) {
    for_each_group<RootAdjoint>(problem, run, 30.0 * double(problem.equations.program.steps), 1);
}

}  // namespace pk
