// With G the covariance of the whole sample and w = G^-1 y, the derivative in G is (w w' - G^-1) / 2, and that in a lag's
// autocovariance is its sum along a diagonal. Whittle's recursion gives w, and the filters f and b of the last
// forward and backward prediction errors. From those, block by block (Gohberg and Heinig),
//     G^-1(i, j) = G^-1(i - 1, j - 1) + b(i) B^-1 b(j)' - f(i - 1) F^-1 f(j - 1)'.
#include "likelihood/levinson.hpp"

#include "core/sheet.hpp"
#include "likelihood/density.hpp"

namespace pk {
namespace {

class Levinson {
    const ToeplitzAdjointProblem& problem;
    Pulse& pulse;
    Desk<V> desk;
    Reader read;
    const Size T, p;
    Sheet<V> f, b, w;  // (T p, p), (T p, p) and (1, T p)
    Lattice<0> lattice;

    // Leaves the filters, w, and the lattice of the last period. Says where it meets the checked value.
    Mask recurse(Group group) {
        const Sheet<V> acov = desk.blank(T * p, p), y = desk.blank(1, T * p), before = desk.blank(T * p, p), error = desk.blank(1, p);
        const Lanes given(problem.likelihood.acov, group);
        read.open(group);
        for (Size e = 0; e < T * p * p; ++e) acov.data[e] = given[e];
        for (Size e = 0; e < T * p; ++e) y.data[e] = read(e / p, e % p);
        f = desk.zeros(T * p, p), b = desk.zeros(T * p, p), w = desk.zeros(1, T * p);
        f.band((T - 1) * p, p).add_diagonal(1), b.band(0, p).add_diagonal(1);
        lattice.start(acov.data);

        Status status;
        Density density;
        LogProduct determinant;
        for (Size t = 0;; ++t) {
            const Size rows = (t + 1) * p;
            const Sheet<V> filter = f.band(T * p - rows, rows);  // its shift by one period is an offset
            lattice.factor(status);
            for (const V pivot : lattice.forward.d) determinant.multiply(pivot);
            multiply(SET, error, y.part(0, 0, 1, rows).plain(), filter, pulse);
            lattice.score(error.data, density, t, T, group, nullptr);
            multiply(ADD, {w.data, rows, 1, 1}, filter.plain(), {error.data, p, 1, 1}, pulse);
            if (t == T - 1) break;

            multiply(SET, {lattice.delta.data(), p, p, p}, filter.t(), acov.band(p, rows), pulse);
            lattice.advance();
            std::copy_n(b.data, rows * p, before.data);
            multiply(SUBTRACT, b.band(p, rows), filter.plain(), {lattice.Gb.data(), p, p, p}, pulse);
            multiply(SUBTRACT, f.band(T * p - rows - p, rows), before.band(0, rows).plain(), {lattice.Gf.data(), p, p, p}, pulse);
        }
        const V count(double(T * p)), squares = density.sum_of_squares(), checked = Lanes({problem.likelihood.out.loglike, 1}, group)[0];
        const V gap = V(2.0) * checked + count * V(std::log(TWO_PI)) + determinant.log() + squares;
        return abs(gap) <= V(10 * FAST_TOLERANCE) * (count + squares);
    }

   public:
    Levinson(const ToeplitzAdjointProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), desk(beat), read(pr.likelihood.data), T(pr.likelihood.data.T), p(pr.likelihood.data.p), lattice(p) {}

    void operator()(Group group) {
        const Desk<V>::Scope scope(desk);
        std::int32_t* const codes = problem.likelihood.out.status;
        auto lanes = unpack(V(0.0));
        for (Size l = 0; l < W; ++l) lanes[l] = codes[group.member(l)];
        Status status{V::load_unaligned(lanes.data())};
        status.require(recurse(group), IMPRECISE);
        status.write(group, codes);
        const auto checked = [ok = status.ok()](V x) { return select(ok, x, V(NOT_A_NUMBER)); };

        // Each period has 2 p + 1 rows in these, so that a diagonal's sum is one product.
        const Size height = 2 * p + 1;
        const Sheet<V> left = desk.zeros(T * height, p), right = desk.zeros(T * height, p), sum = desk.blank(p, p);
        Vec in_coefficients = scratch(p, problem.likelihood.data.terms);
        for (Size t = 0; t < T; ++t) {
            const auto set = [&](Size row, const Sheet<V>& block, const Ldl<0>& variance, Size weight) {
                left.band(row, p).copy(block.t(), double(weight)), right.band(row, p).copy(block.t());
                variance.solve(right[row], p);
            };
            set(t * height, b.band(t * p, p), lattice.backward, t - T);
            if (t > 0) set(t * height + p, f.band((t - 1) * p, p), lattice.forward, T - t);
            for (Size i = 0; i < p; ++i) {
                left[t * height + 2 * p][i] = right[t * height + 2 * p][i] = w.data[t * p + i];
                read.adjoint(t, i, -w.data[t * p + i], in_coefficients.data());
            }
        }
        for (Size h = 0; h < T; ++h) {
            multiply(SET, sum, left.band(h * height, (T - h) * height).t(), right.band(0, (T - h) * height), pulse);
            if (h == 0) sum.symmetrize(), sum.add(sum, -0.5);
            for (Size e = 0; e < p * p; ++e) scatter(checked(sum.data[e]), group, problem.acov, T * p * p, h * p * p + e);
        }
        for (V& value : in_coefficients) value = checked(value);
        scatter(in_coefficients, group, problem.coefficients);
    }
};

}  // namespace

void toeplitz_adjoint(const ToeplitzAdjointProblem& problem, const Run& run) {
    const double T = double(problem.likelihood.data.T), p = double(problem.likelihood.data.p);
    toeplitz_loglike(problem.likelihood, run);
    for_each_group<Levinson>(problem, run, 3 * T * T * p * p * (p + 0.5));
}

}  // namespace pk
