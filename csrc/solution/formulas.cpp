// Runs a straight-line program of arithmetic, one member in each lane; and backwards, for its gradient.
#include <tuple>

#include "core/blockwise.hpp"
#include "solution/operations.hpp"

namespace pk {
namespace {

PK_INLINE V apply(Operation operation, V a, V b, Size lanes) {
    switch (operation) {
        case Operation::ADD: return a + b;
        case Operation::SUBTRACT: return a - b;
        case Operation::MULTIPLY: return a * b;
        case Operation::DIVIDE: return a / b;
        case Operation::SQRT: return xsimd::sqrt(a);
        case Operation::ABS: return abs(a);
        default: break;
    }
    auto x = unpack(a);
    const auto y = unpack(b);
    for (Size l = 0; l < lanes; ++l)
        x[l] = std::isnan(x[l]) || std::isnan(y[l]) ? NOT_A_NUMBER : scalar(operation, x[l], y[l]);
    return V::load_unaligned(x.data());
}

PK_INLINE std::pair<V, V> slopes(Operation operation, V a, V b, V r, Size lanes) {
    switch (operation) {
        case Operation::ADD: return {V(1.0), V(1.0)};
        case Operation::SUBTRACT: return {V(1.0), V(-1.0)};
        case Operation::MULTIPLY: return {b, a};
        case Operation::DIVIDE: return {V(1.0) / b, -r / b};
        default: break;
    }
    auto x = unpack(a), y = unpack(b);
    const auto z = unpack(r);
    for (Size l = 0; l < lanes; ++l) std::tie(x[l], y[l]) = scalar_slopes(operation, x[l], y[l], z[l]);
    return {V::load_unaligned(x.data()), V::load_unaligned(y.data())};
}

struct Formulas {
    const FormulaProblem& problem;
    const Program& program;
    const Size first;  // the slot of the first step's result
    Vec slots, gradient;

    Formulas(const FormulaProblem& pr, Pulse&)
        : problem(pr), program(pr.program), first(program.inputs + program.constants), slots(scratch(first + program.steps)) {
        for (Size i = 0; i < program.constants; ++i) slots[program.inputs + i] = V(program.constant[i]);
        if (pr.d_values.data) gradient = slots;
    }

    void reverse(Group group) {
        clear(gradient);
        const Lanes d_values(problem.d_values, group);
        for (Size i = 0; i < program.outputs; ++i) gradient[program.output[i]] += d_values[i];
        V *const slot = slots.data(), *const sums = gradient.data();
        const Size *const steps = program.step, start = first;
        for (Size i = program.steps - 1; i >= 0; --i) {
            const Size* step = steps + 3 * i;
            const V d = sums[start + i];
            const auto [in_a, in_b] = slopes(Operation(step[0]), slot[step[1]], slot[step[2]], slot[start + i], group.count);
            // What has no effect passes nothing back through a kink. An infinite slope may undo that, as in
            // sqrt(a)^2 at zero, so it gives NaN.
            const Mask idle = d == V(0.0);
            sums[step[1]] += select(idle & xsimd::isnan(in_a), d, d * in_a);
            sums[step[2]] += select(idle & xsimd::isnan(in_b), d, d * in_b);
        }
        for (Size i = 0; i < program.inputs; ++i) scatter(gradient[i], group, problem.out, program.inputs, i);
    }

    void operator()(Group group) {
        const Lanes inputs(problem.input, group);
        for (Size i = 0; i < program.inputs; ++i) slots[i] = inputs[i];
        // A store of lanes may alias any member, so the loops work on copies that stay in registers.
        V *const slot = slots.data(), *result = slot + first;
        for (const Size *step = program.step, *const end = step + 3 * program.steps; step < end; step += 3)
            *result++ = apply(Operation(step[0]), slot[step[1]], slot[step[2]], group.count);
        if (problem.d_values.data) return reverse(group);
        for (Size i = 0; i < program.outputs; ++i) scatter(slots[program.output[i]], group, problem.out, program.outputs, i);
    }
};

// The same values to the last bit, for several vectors of members at once. Reading a step costs more than doing it.
struct WideFormulas {
    static constexpr Size VECTORS = 4, MOST_STEPS = 2000;  // past which the slots would crowd the cache
    const FormulaProblem& problem;
    const Program& program;
    Vec slots;  // (slots, VECTORS)

    WideFormulas(const FormulaProblem& pr, Pulse&)
        : problem(pr), program(pr.program), slots(scratch(program.inputs + program.constants + program.steps, VECTORS)) {
        for (Size e = 0; e < program.constants * VECTORS; ++e) slots[program.inputs * VECTORS + e] = V(program.constant[e / VECTORS]);
    }

    // Vectors past the end of a short group repeat its last member.
    static Group part(Group group, Size v) {
        const Size skipped = std::min(v * W, group.count - 1);
        return {group.first + skipped, std::min(W, group.count - skipped)};
    }

    void operator()(Group group) {
        for (Size v = 0; v < VECTORS; ++v) {
            const Lanes inputs(problem.input, part(group, v));
            for (Size i = 0; i < program.inputs; ++i) slots[i * VECTORS + v] = inputs[i];
        }
        V* result = slots.data() + (program.inputs + program.constants) * VECTORS;
        for (const Size* step = program.step; step < program.step + 3 * program.steps; step += 3, result += VECTORS) {
            const V *const a = &slots[step[1] * VECTORS], *const b = &slots[step[2] * VECTORS];
            const Operation operation = Operation(step[0]);
            if (operation == Operation::MULTIPLY)
                for (Size v = 0; v < VECTORS; ++v) result[v] = a[v] * b[v];
            else if (operation == Operation::ADD)
                for (Size v = 0; v < VECTORS; ++v) result[v] = a[v] + b[v];
            else if (operation == Operation::SUBTRACT)
                for (Size v = 0; v < VECTORS; ++v) result[v] = a[v] - b[v];
            else
                for (Size v = 0; v < VECTORS; ++v) result[v] = apply(operation, a[v], b[v], W);
        }
        for (Size v = 0; v * W < group.count; ++v) {
            const auto output = [from = &slots[v], at = program.output](Size i) { return from[at[i] * VECTORS]; };
            scatter_all(output, program.outputs, part(group, v), problem.out);
        }
    }
};

}  // namespace

void evaluate_formulas(const FormulaProblem& problem, const Run& run) {
    const double work = 8.0 * double(problem.program.steps + problem.program.outputs);
    constexpr Size WIDE = WideFormulas::VECTORS * W;
    if (problem.d_values.data || problem.program.steps > WideFormulas::MOST_STEPS || run.members < 4 * WIDE)
        for_each_group<Formulas>(problem, run, work);
    else
        for_each_group<WideFormulas>(problem, run, work * WideFormulas::VECTORS / 2, WIDE);
}

}  // namespace pk
