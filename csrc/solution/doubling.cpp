// The stable solution of a small model by doubling, one member in each lane. An elimination leaves
//     s(t) = E s(t - 1) + Y f(t + 1),      f(t) = X s(t - 1) + F f(t + 1).
// Joining two such periods gives the same form over twice the span. E and F both vanish only if as
// many roots are stable as there are lagged variables, and X is then the unique solution's.
#include "solution/dense.hpp"
#include "solution/solution.hpp"

namespace pk {
namespace {

// A part of one allocation, since a dozen would take a lone member as long as its solution.
struct Piece {
    V* first = nullptr;
    Size size = 0;
    V* data() const { return first; }
    V& operator[](Size i) const { return first[i]; }
};

void wipe(Piece piece) { std::fill_n(piece.first, piece.size, V(0.0)); }

Mask gather(Input input, Group group, Piece out) {
    const Lanes lanes(input, group);
    Mask ok(true);
    for (Size i = 0; i < out.size; ++i) ok = ok & finite(out[i] = lanes[i]);
    return ok;
}

class Doubling {
    const SolutionProblem& problem;
    const Layout& layout;
    Pulse& pulse;
    const Size n, ns, nf, known, columns, span;  // known: the columns of C and D. span: ns + nf
    Size first_dynamic;
    Vec memory;
    Piece values, sizes, system, X, arbitrary, now, next, joint, H, ahead, residual, scale;

    Size row(Size entry) const { return layout.position[2 * entry]; }
    Size column(Size entry) const { return layout.position[2 * entry + 1]; }
    Block rules() { return {system.data() + n, columns}; }

    // Gives every equation a largest coefficient of one.
    void equilibrate() {
        wipe(sizes);
        for (Size e = 0; e < layout.entries; ++e)
            if (column(e) < n + ns || column(e) >= n + known) sizes[row(e)] = xsimd::max(sizes[row(e)], abs(values[e]));
        for (Size i = 0; i < n; ++i) sizes[i] = V(1.0) / sizes[i];
        for (Size e = 0; e < layout.entries; ++e) values[e] *= sizes[row(e)];
    }

    // With f(t + 1) = slope s(t) + rest, solves for y(t) given s(t - 1), e(t) and, if it is `open`, the rest.
    Mask isolate(const V* slope, bool open) {
        const Block m{system.data(), columns};
        wipe(system), wipe(sizes);
        for (Size e = 0; e < layout.entries; ++e) {
            const Size i = row(e), j = column(e);
            const auto add = [&](Size at, V term) { m[i][at] += term, sizes[at] = xsimd::max(sizes[at], abs(term)); };
            if (j < n) add(j, values[e]);
            if (j >= n) m[i][j] = -values[e];
            if (slope && j >= n + known)
                for (Size k = 0; k < ns; ++k) add(n - ns + k, values[e] * slope[(j - n - known) * ns + k]);
        }
        eliminate(m, n, open ? columns : n + known, open ? first_dynamic : 0, pulse);
        Mask regular(true);
        for (Size k = 0; k < n; ++k) regular = regular & (abs(m[k][k]) > V(SMALLEST_PIVOT) * sizes[k]);
        return regular;
    }

    // `now` is [E Y; X F]. `next` becomes the same over two spans, with only the change in X's place.
    void join() {
        const Block top{now.data(), span}, bottom = top.from(ns, 0), out{next.data(), span};
        const Block J{joint.data(), nf + span}, G = J.from(0, nf), middle{H.data(), span};
        wipe(joint), wipe(next);
        // Between the spans, (I - X Y) f = [X E, F] [s; f], and s = [E, 0] [s; f] + Y f.
        add_product(J, bottom, top.from(0, ns), nf, ns, nf, pulse);
        add_product(G, bottom, top, nf, ns, ns, pulse);
        for (Size i = 0; i < nf; ++i)
            for (Size j = 0; j < nf; ++j) J[i][j] = V(double(i == j)) - J[i][j], G[i][ns + j] = bottom[i][ns + j];
        eliminate(J, nf, nf + span, 0, pulse);
        for (Size i = 0; i < ns; ++i) {
            for (Size j = 0; j < ns; ++j) middle[i][j] = top[i][j];
            for (Size j = ns; j < span; ++j) middle[i][j] = V(0.0), out[i][j] = top[i][j];
        }
        add_product(middle, top.from(0, ns), G, ns, nf, span, pulse);
        add_product(out, top, middle, ns, ns, span, pulse);
        add_product(out.from(ns, 0), bottom.from(0, ns), G, nf, nf, span, pulse);
    }

    // The sum of absolute values in a block of `next`.
    V size(Size top, Size bottom, Size left, Size right) const {
        V total(0.0);
        for (Size i = top; i < bottom; ++i) {
            V sum(0.0);
            for (Size j = left; j < right; ++j) sum += abs(next[i * span + j]);
            total += sum;
        }
        return total;
    }

    // Fills X, and says where the iteration has converged. In effect it ends on f = slope s, ever further off.
    Mask iterate(Mask active, const V* slope, Mask& refuted) {
        const auto offset = [&](Size i, Size j) { return slope && i >= 0 ? slope[i * ns + j] : V(0.0); };
        active = active & isolate(slope, true);
        // In units that grow by `radius` a period, the unit circle parts the stable roots from the rest.
        const V radius(problem.radius), shrink(1 / problem.radius);
        for (Size i = 0; i < span; ++i) {
            const V* rule = rules()[i < ns ? n - ns + i : layout.forward[i - ns]];
            for (Size j = 0; j < ns; ++j) now[i * span + j] = (rule[j] - offset(i - ns, j)) * shrink;
            for (Size j = 0; j < nf; ++j) now[i * span + ns + j] = rule[known + j] * radius;
        }
        Mask converged(false);
        for (int doubling = 0; doubling < MAX_DOUBLINGS && any(active); ++doubling) {
            join();
            Mask done = active;
            for (Size i = ns; i < span; ++i)
                for (Size at = i * span; at < i * span + ns; ++at) {
                    const V change = next[at];
                    next[at] += now[at];
                    done = done & (abs(change) <= V(1e-12) * abs(next[at]));
                }
            // The sizes of E and F bound their roots, in any units. If one explodes while the other vanishes
            // and the rest stays put, the roots are split the wrong way.
            const V E = size(0, ns, 0, ns), F = size(ns, span, ns, span);
            const Mask exploded = ~(E + F < V(1e100));
            done = done & (E + F < V(0.01));
            if (any(active & exploded)) {
                const Mask steady = size(0, ns, ns, span) + size(ns, span, 0, ns) < V(1e10);
                const Mask many = (F > V(1e100)) & (E < V(1e-30)), lacking = (E > V(1e100)) & (F < V(1e-30));
                // Rounding alone makes a repeated unit root explode in the end, so a late E proves nothing.
                refuted = refuted | (active & steady & (doubling < 16 ? many | lacking : many));
            }
            if (any(done))
                for (Size i = 0; i < nf; ++i)
                    for (Size j = 0; j < ns; ++j)
                        X[i * ns + j] = select(done, next[(ns + i) * span + j] * radius + offset(i, j), X[i * ns + j]);
            converged = converged | done;
            active = active & ~done & ~exploded;
            std::swap(now, next);
        }
        return converged;
    }

    // Puts the rules back into the equations. Each column is judged against its own largest terms.
    Mask satisfied() {
        const Block y = rules(), expected{ahead.data(), known};
        wipe(ahead);
        for (Size i = 0; i < nf; ++i)
            add_product(expected.from(i, 0), y.from(layout.forward[i], 0), y.from(n - ns, 0), 1, ns, known, pulse);
        V *sum = residual.data(), *worst = sum + known;
        wipe(residual), wipe(scale);
        const auto add = [&](Size k, V term) { sum[k] += term, scale[k] = xsimd::max(scale[k], abs(term)); };
        Mask ok(true);
        for (Size e = 0; e < layout.entries; ++e) {
            const Size j = column(e);
            if (j >= n && j < n + known) {
                add(j - n, values[e]);
            } else {
                const V* rule = j < n ? y[j] : expected[j - n - known];
                for (Size k = 0; k < known; ++k) add(k, values[e] * rule[k]);
            }
            if (e + 1 < layout.entries && row(e + 1) == row(e)) continue;
            for (Size k = 0; k < known; ++k) {
                ok = ok & finite(sum[k]);
                worst[k] = xsimd::max(worst[k], abs(sum[k]));
                sum[k] = V(0.0);
            }
        }
        for (Size k = 0; k < known; ++k) ok = ok & (worst[k] <= V(problem.tolerance) * scale[k]);
        return ok;
    }

   public:
    Doubling(const SolutionProblem& pr, Pulse& beat)
        : problem(pr), layout(pr.layout), pulse(beat), n(layout.n), ns(layout.lagged), nf(layout.leads),
          known(ns + layout.shocks), columns(n + known + nf), span(ns + nf), first_dynamic(n - ns) {
        const std::pair<Piece*, Size> pieces[] = {
            {&values, layout.entries}, {&sizes, n},         {&system, n * columns},    {&X, nf * ns},   {&arbitrary, nf * ns},
            {&now, span * span},       {&next, span * span}, {&joint, nf * (nf + span)}, {&H, ns * span}, {&ahead, nf * known},
            {&residual, 2 * known},    {&scale, known}};
        Size total = 0;
        for (const auto& [piece, size] : pieces) total += size;
        memory = scratch(total);
        for (const auto& [piece, size] : pieces) *piece = {memory.data() + (total -= size), size};
        for (Size i = 0; i < nf; ++i) first_dynamic = std::min(first_dynamic, layout.forward[i]);
        for (Size i = 0; i < nf * ns; ++i) arbitrary[i] = V(arbitrary_slope(i));
    }

    void operator()(Group group) {
        Status status;
        status.require(gather(problem.values, group, values), NOT_FINITE);
        equilibrate();
        if (problem.guess.data) {
            status.require(gather(problem.guess, group, X), NO_CONVERGENCE);
        } else if (span > 0) {
            Mask refuted(false), found = iterate(status.ok(), nullptr, refuted);
            if (const Mask open = status.ok() & ~found & ~refuted; any(open) && X.size > 0)
                found = found | iterate(open, arbitrary.data(), refuted);
            status.require(~refuted, NONSTATIONARY);
            status.require(found, NO_CONVERGENCE);
        }
        status.require(isolate(X.data(), false), NO_CONVERGENCE);
        status.require(satisfied(), NO_CONVERGENCE);
        // Adding zero gives a zero one sign, whatever terms the other lanes made the elimination take.
        const auto rule = [&](Size i, Size j) { return select(status.ok(), rules()[i][j] + V(0.0), V(NOT_A_NUMBER)); };
        const Size kept = layout.kept, idle = problem.idle, width = idle + ns, shocks = layout.shocks;
        for (Size i = 0; i < kept; ++i) {
            for (Size j = 0; j < width; ++j)
                scatter(j < idle ? V(0.0) : rule(n - kept + i, j - idle), group, problem.transition, kept * width, i * width + j);
            for (Size j = 0; j < shocks; ++j)
                scatter(rule(n - kept + i, ns + j), group, problem.impact, kept * shocks, i * shocks + j);
        }
        for (Size i = 0; i < nf; ++i)
            for (Size j = 0; j < ns; ++j) scatter(rule(layout.forward[i], j), group, problem.slopes, nf * ns, i * ns + j);
        status.write(group, problem.status);
    }
};

}  // namespace

void solve_in_lanes(const SolutionProblem& problem, const Run& run) {
    const double n = double(problem.layout.n), span = double(problem.layout.lagged + problem.layout.leads);
    for_each_group<Doubling>(problem, run, 12 * span * span * span + 10 * n * (n + span) + 300);
}

void solve_expectations(const SolutionProblem& problem, const Run& run) {
    const Layout& layout = problem.layout;
    const double n = double(layout.n), span = double(layout.lagged + layout.leads);
    span * span * span + 2 * n * n <= 9000 ? solve_in_lanes(problem, run) : solve_by_blocks(problem, run);
}

}  // namespace pk
