// Complete data: sends each member to the inversion or to the low-rank recursions, by its own matrices alone.
#include <deque>
#include <numeric>
#include <optional>

#include "likelihood/inversion.hpp"

namespace pk {
namespace {

// Some members of a problem, side by side, so that they fill the lanes.
class Subset {
    const std::vector<Size>& members;
    std::deque<std::vector<double>> arrays;
    struct Output {
        const double* own;
        double* whole;
        Size size;
    };
    std::vector<Output> outputs;

   public:
    explicit Subset(const std::vector<Size>& chosen) : members(chosen) {}

    PK_APART void take(Input& input) {
        if (input.stride == 0) return;
        double *const own = arrays.emplace_back(scratch<double>(Size(members.size()), input.stride)).data(), *at = own;
        for (const Size k : members) at = std::copy_n(input[k], input.stride, at);
        input.data = own;
    }
    PK_APART void divert(double*& output, Size size) {
        Input so_far{output, size};
        take(so_far);
        outputs.push_back({so_far.data, output, size});
        if (size > 0) output = arrays.back().data();
    }
    void hand_back() const {
        for (auto [own, whole, size] : outputs)
            for (const Size k : members) std::copy_n(own, size, whole + k * size), own += size;
    }
};

using Kernel = void (*)(const FilterProblem&, const Run&);

void run_on_copies(Kernel kernel, const std::vector<Size>& members, const FilterProblem& whole, const Run& run) {
    const Size n = whole.system.n, p = whole.system.p;
    Subset subset(members);
    FilterProblem part = whole;
    StateSpace& system = part.system;
    for (Input* input : {&system.A, &system.B, &system.cov, &system.Z, &system.noise, &part.data.coefficients}) subset.take(*input);
    std::vector<std::int64_t> choice;
    for (const Size k : members) choice.push_back(whole.data.choice ? whole.data.choice[k] : k);
    std::vector<std::int32_t> status(members.size());
    part.data.choice = choice.data(), part.out.status = status.data();
    subset.divert(part.out.loglike, 1);
    Derivatives d{};
    if (whole.derivatives) {
        d = *whole.derivatives, part.derivatives = &d;
        subset.divert(d.A, n * n), subset.divert(d.Q, n * n), subset.divert(d.Z, p * n);
        subset.divert(d.noise, p), subset.divert(d.coefficients, p * whole.data.terms);
    }
    kernel(part, {Size(members.size()), run.threads, run.poll});
    subset.hand_back();
    for (std::size_t i = 0; i < members.size(); ++i) whole.out.status[members[i]] = status[i];
}

template <class Condition>
void run_where(Kernel kernel, const FilterProblem& problem, const Run& run, Condition chosen) {
    std::vector<Size> members;
    for (Size k = 0; k < run.members; ++k)
        if (chosen(k)) members.push_back(k);
    if (Size(members.size()) == run.members) return kernel(problem, run);
    const Size widest = problem.system.n * problem.system.n + problem.data.p * problem.data.terms;
    const auto piece = std::size_t(W * (1 + (1 << 22) / widest));  // which bounds the copies
    for (std::size_t first = 0; first < members.size(); first += piece)
        run_on_copies(kernel, {members.data() + first, members.data() + std::min(first + piece, members.size())}, problem, run);
}

// In multiply-adds, for m states that the next period depends on, and a transition of so many nonzero elements.
// The low-rank recursions gain from its zeros and may settle early, and are compiled for up to three series.
bool inversion_is_cheaper(const FilterProblem& problem, double m, double nonzero) {
    const double n = double(problem.system.n), p = double(problem.data.p), T = double(problem.data.T);
    const double inversion = 5000 + (150 + 47 * m) * m * m + (T * (m + p) + std::min(T, 300.0) * m / 2) * (m + p);
    const double each = nonzero + (2 * n + p) * p + 70, unsettled = (nonzero + (2 * n + 3 * p) * p) * p + 50;
    return inversion < 25 * n * n * n + (p <= 3 ? 0.8 : 1.6) * (T * each + std::min(T, 50.0) * unsettled);
}

enum Route : char { LOWRANK, INVERSION, LOWRANK_ONLY };

std::vector<Route> first_routes(const FilterProblem& problem, Size members) {
    const StateSpace& system = problem.system;
    const Size n = system.n;
    const bool always = inversion_is_cheaper(problem, double(n), double(n));
    std::vector<Size> in_column(std::size_t(always ? 0 : n));
    std::vector<Route> routes(static_cast<std::size_t>(members), INVERSION);
    std::optional<Route> cheaper;
    for (Size k = 0; k < members; ++k) {
        if (std::count(system.noise[k], system.noise[k] + system.p, 0.0) < system.p) {
            routes[k] = LOWRANK_ONLY;
        } else if (cheaper && system.A.stride == 0) {  // no poll reaches this loop, so it reads each array once
            routes[k] = *cheaper;
        } else if (!always) {
            std::fill(in_column.begin(), in_column.end(), 0);
            for (const double* row = system.A[k]; row < system.A[k] + n * n; row += n)
                for (Size j = 0; j < n; ++j) in_column[j] += row[j] != 0;
            const Size m = n - std::count(in_column.begin(), in_column.end(), 0);
            if (!inversion_is_cheaper(problem, double(m), std::accumulate(in_column.begin(), in_column.end(), 0.0))) routes[k] = LOWRANK;
            cheaper = routes[k];
        }
    }
    return routes;
}

}  // namespace

void complete_loglike(const FilterProblem& problem, const Run& run) {
    if (!can_invert(problem)) return lowrank_loglike(problem, run);
    const std::vector<Route> first = first_routes(problem, run.members);
    const std::int32_t* status = problem.out.status;
    run_where(inversion_loglike, problem, run, [&](Size k) { return first[k] == INVERSION; });
    run_where(lowrank_loglike, problem, run, [&](Size k) { return first[k] != INVERSION || status[k] != OK; });
    run_where(inversion_loglike, problem, run, [&](Size k) { return first[k] == LOWRANK && status[k] == IMPRECISE; });
}

}  // namespace pk
