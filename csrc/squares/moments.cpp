#include "squares/moments.hpp"

namespace pk::squares {
namespace {

constexpr Size MEMBERS = 64;  // in a group of those that are quickly done

struct Gaps {
    const GapsProblem& problem;
    Gaps(const GapsProblem& pr, Pulse&) : problem(pr) {}

    void operator()(Group group) {
        const Size r = problem.r, chosen = problem.chosen, *places = problem.places;
        for (Size member = group.first; member < group.first + group.count; ++member) {
            const double *sample = problem.sample + problem.sets[member] * r, *acov = problem.acov[member];
            double* out = problem.out + member * r;
            for (Size e = 0; e < chosen; ++e) out[e] = sample[e] - acov[places[e]];
            for (Size e = chosen; e < r; ++e) out[e] = sample[e];
        }
    }
};

struct Products {
    const ProductsProblem& problem;
    Products(const ProductsProblem& pr, Pulse&) : problem(pr) {}

    void operator()(Group group) {
        const Size chosen = problem.chosen, set = problem.sets[group.first], *first = problem.first, *second = problem.second;
        const double *y = problem.y + set * problem.T * problem.p, *weights = problem.weights + set * chosen;
        const double* expected = problem.expected[group.first];
        double* out = problem.out + group.first * problem.N * chosen;
        for (Size t = 0; t < problem.N; ++t, y += problem.p, out += chosen)
            for (Size e = 0; e < chosen; ++e) {
                const double product = y[first[e]] * y[second[e]];
                out[e] = ((std::isnan(product) ? expected[e] : product) - expected[e]) * weights[e];
            }
    }
};

}  // namespace

void gaps(const GapsProblem& problem, const Run& run) { for_each_group<Gaps>(problem, run, double(MEMBERS * problem.r), MEMBERS); }

void products(const ProductsProblem& problem, const Run& run) {
    for_each_group<Products>(problem, run, double(problem.N * problem.chosen), 1);
}

}  // namespace pk::squares
