// The transition is sorted into blocks that feed each other one way. Each block's roots are judged on their own,
// in its balanced form, and its rows of the subspace follow from the later blocks'. So no state's unit matters.
#include "likelihood/trends.hpp"

#include <numeric>

#include "precise/twofold.hpp"

namespace pk::diffuse {
namespace {

constexpr double ON_CIRCLE = 1e-10;  // the distance within which a lone root has modulus 1
constexpr double CANCELLED = 1e-11;  // a sum that is this share of its terms is zero
constexpr double VISIBLE = 1e-8;       // the least loading that counts, beside the direction's largest
constexpr double ROUNDED = 1e-13;    // what rounding may do to a balanced block's characteristic polynomial
constexpr Size MOST_REPEATS = 12;

// Where the terms cancel, exactly zero.
PK_APART double clean_dot(const double* a, const double* b, Size count, Size step = 1) {
    double sum = 0, terms = 0;
    for (Size i = 0; i < count; ++i) sum += a[i] * b[i * step], terms += std::abs(a[i] * b[i * step]);
    return std::abs(sum) <= CANCELLED * terms ? 0 : sum;
}

PK_APART void subtract(double* a, double factor, const double* b, Size count) {
    for (Size i = 0; i < count; ++i) {
        const double rest = a[i] - factor * b[i];
        a[i] = std::abs(rest) <= CANCELLED * std::abs(a[i]) ? 0 : rest;
    }
}

PK_APART bool copy_finite(const double* from, Reals& to) {
    std::copy_n(from, to.size(), to.begin());
    return std::all_of(to.begin(), to.end(), [](double x) { return std::abs(x) < INF; });
}

// Whether V (s, s) is symmetric and positive semidefinite. Its correlations are eliminated, the largest first.
bool is_covariance(const double* V, Size s, Reals& C) {
    C.assign(s * s, 0.0);
    for (Size i = 0; i < s; ++i)
        for (Size j = 0; j < s; ++j) {
            if (V[i * s + j] != 0) C[i * s + j] = V[i * s + j] / std::sqrt(V[i * s + i]) / std::sqrt(V[j * s + j]);
            if (j <= i && !(std::abs(C[i * s + j] - C[j * s + i]) <= 1e-10)) return false;
        }
    for (Size step = 0; step < s; ++step) {
        Size k = 0;
        for (Size i = 1; i < s; ++i) k = C[i * s + i] > C[k * s + k] ? i : k;
        if (C[k * s + k] <= 1e-12) break;
        for (Size i = 0; i < s; ++i)
            if (const double factor = C[i * s + k] / C[k * s + k]; i != k && factor != 0)
                for (Size j = 0; j < s; ++j) C[i * s + j] -= factor * C[k * s + j];
        std::fill_n(&C[k * s], s, 0.0);
    }
    return std::all_of(C.begin(), C.end(), [](double x) { return std::abs(x) <= 1e-10; });
}

}  // namespace

Trends::Trends(const StateSpace& system, Pulse& beat)
    : pulse(beat), n(system.n), p(system.p), A(scratch<double>(n, n)), Q(A), Z(scratch<double>(p, n)), noise(p) {}

std::int32_t Trends::load(const StateSpace& system, Size member) {
    const Size s = system.shocks;
    const double *B = system.B[member], *cov = system.cov[member];
    half.assign(n * s, 0.0);
    for (Size i = 0; i < n; ++i, pulse.spend(s * (s + n))) {
        for (Size k = 0; k < s; ++k)
            if (B[i * s + k] != 0)
                for (Size j = 0; j < s; ++j) half[i * s + j] += B[i * s + k] * cov[k * s + j];
        for (Size j = 0; j <= i; ++j) Q[i * n + j] = Q[j * n + i] = std::inner_product(&half[i * s], &half[i * s] + s, B + j * s, 0.0);
    }
    if (!(copy_finite(system.A[member], A) && copy_finite(Q.data(), reduced = Q) && copy_finite(system.Z[member], Z) &&
          copy_finite(system.noise[member], noise)))
        return NOT_FINITE;
    return is_covariance(cov, s, half) && *std::min_element(noise.begin(), noise.end()) >= 0 ? OK : BAD_COVARIANCE;
}

// A solver leaves rounding in place of a zero, and a trend would seem to show through it. Such an entry is tiny
// by what it passes on of the shocks. It is tiny as a number too, which that of a drift with little variance is not.
void Trends::drop_rounding() {
    size.assign(n, 0.0);
    for (Size sweep = 0, reached = 1; reached || sweep < 2; ++sweep, pulse.spend(n * n)) {
        reached = 0, half = size;
        for (Size i = 0; i < n; ++i) {
            if (sweep > 1 && half[i] > 0) continue;
            size[i] = std::sqrt(std::abs(Q[i * n + i]));
            for (Size j = 0; j < n; ++j) size[i] = std::max(size[i], std::abs(A[i * n + j]) * half[j]);
            reached += half[i] == 0 && size[i] > 0;
        }
    }
    for (Size i = 0; i < n; ++i)
        for (Size j = 0; j < n; ++j)
            if (const double a = std::abs(A[i * n + j]); a < 1e-13 && size[j] > 0 && a * size[j] < 1e-12 * size[i]) A[i * n + j] = 0;
}

// States that depend on each other get one rank, above that of any that they depend on.
void Trends::sort_states() {
    reaches.resize(n * n), order.resize(n), rank.resize(n);
    for (Size e = 0; e < n * n; ++e) reaches[e] = A[e] != 0 || e % (n + 1) == 0;
    for (Size k = 0; k < n; ++k, pulse.spend(n * n / 8))
        for (Size i = 0; i < n; ++i)
            if (char *to = &reaches[i * n], *from = &reaches[k * n]; i != k && to[k])
                for (Size j = 0, end = n; j < end; ++j) to[j] |= from[j];
    for (Size i = 0; i < n; ++i) {
        Size first = 0;
        while (!(reaches[i * n + first] && reaches[first * n + i])) ++first;
        rank[i] = n * std::count(&reaches[i * n], &reaches[i * n] + n, 1) + first;
    }
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](Size a, Size b) { return std::pair(rank[a], a) < std::pair(rank[b], b); });
}

// Rounding scatters an m-fold root by its own m-th root, but leaves the polynomial of those m roots as it was.
// So some roots are one unit root, repeated, if their polynomial is that root's.
std::int32_t Trends::mark_unit_roots() {
    const Size m = schur.n;
    unit.assign(m, false);
    for (Size i = 0; i < m; ++i, pulse.spend(20 * m)) {
        if (unit[i] || std::abs(std::abs(schur.root(i)) - 1) > 0.05) continue;
        const auto distance = [&](Size j) { return std::norm(schur.root(j) - schur.root(i)); };
        nearest.clear();
        for (Size j = 0; j < m; ++j)
            if (!unit[j] && distance(j) < 0.01) nearest.push_back(j);
        std::sort(nearest.begin(), nearest.end(), [&](Size a, Size b) { return std::pair(distance(a), a) < std::pair(distance(b), b); });
        for (Size repeats = std::min(Size(nearest.size()), MOST_REPEATS); repeats > 0 && !unit[i]; --repeats) {
            nearest.resize(repeats);
            Root centre = 0;
            for (const Size j : nearest) centre += schur.root(j);
            centre /= std::abs(centre);
            polynomial.assign(repeats + 1, 0.0), polynomial[0] = 1;
            for (const Size j : nearest)
                for (Size k = repeats; k > 0; --k) polynomial[k] -= times(schur.root(j) - centre, polynomial[k - 1]);
            if (std::abs(polynomial[1]) > 1e-3) continue;
            const auto [gap, apart] = distances(centre);
            bool repeated = true;  // other roots nearby magnify the rounding, most of all in the first coefficient
            for (Size k = 1; k <= repeats && repeated; ++k) {
                const double rounding = ROUNDED / apart / std::pow(gap, double(repeats - k));
                repeated = std::abs(polynomial[k]) <= std::max(ON_CIRCLE, std::min(rounding, 1e-3 * std::pow(gap, double(k))));
            }
            if (!repeated) continue;
            crowded |= apart * std::pow(gap, double(repeats - 1)) < 0.01;
            for (const Size j : nearest) unit[j] = true;
        }
    }
    std::int32_t code = OK;
    for (Size i = 0; i < m && code != EXPLOSIVE; ++i)
        if (const double beyond = std::abs(schur.root(i)) - 1; !unit[i] && !(beyond < 0)) {
            nearest.assign(1, i);
            code = beyond * distances(schur.root(i)).second <= ROUNDED ? BEYOND_PRECISION : EXPLOSIVE;
        }
    return code;
}

// From a point to the roots that are not among the `nearest`: the least, or 1, and the product of them all.
std::pair<double, double> Trends::distances(Root from) const {
    double least = 1, product = 1;
    for (Size j = 0; j < schur.n; ++j)
        if (std::find(nearest.begin(), nearest.end(), j) == nearest.end())
            least = std::min(least, std::abs(schur.root(j) - from)), product *= std::abs(schur.root(j) - from);
    return {least, product};
}

PK_APART void Trends::find_reduced() {
    reduced = A;
    for (Size c = 0; c < count; ++c, pulse.spend(n * n))
        for (Size i = 0; i < n; ++i)
            if (const double factor = E[c * n + i]; factor != 0)
                for (Size j = 0; j < n; ++j) reduced[i * n + j] -= factor * A[pivot[c] * n + j];
}

// Stable roots close to the unit roots leave the subspace few digits. Newton's method restores them, from a
// residual in twice the precision.
bool Trends::refine() {
    using precise::Twofold;
    const Reals rough = E;
    std::vector<Twofold> moved(n);
    for (Size round = 0; round < 12; ++round) {
        forcing.resize(count * n), find_reduced();
        for (Size c = 0; c < count; ++c, pulse.spend(10 * n * n)) {
            for (Size i = 0; i < n; ++i) {
                moved[i] = 0;
                for (Size j = 0; j < n; ++j) moved[i] = multiply_add(Twofold(A[i * n + j]), E[c * n + j], moved[i]);
            }
            for (Size i = 0; i < n; ++i) {
                Twofold rest = moved[i];
                for (Size a = 0; a < count; ++a) rest = multiply_add(moved[pivot[a]], -E[a * n + i], rest);
                forcing[c * n + i] = double(rest);
            }
        }
        if (!schur.factor(count, [&](Size a, Size c) { return motion[c * count + a]; }, pulse)) return false;
        schur.solve(0, n, reduced.data(), true, forcing.data(), pulse);
        bool settled = true;
        for (Size e = 0; e < count * n; ++e)
            if (E[e] != 0 && std::find(pivot.begin(), pivot.end(), e % n) == pivot.end()) {
                settled &= std::abs(forcing[e]) <= 1e-13 * std::max(std::abs(E[e]), std::abs(rough[e]));
                if (std::abs(E[e] -= forcing[e]) <= 1e-6 * std::abs(rough[e])) E[e] = 0;
            }
        find_motion();
        if (settled) return true;
    }
    return false;
}

PK_APART void Trends::find_motion() {
    motion.resize(count * count);
    for (Size a = 0; a < count; ++a, pulse.spend(count * n))
        for (Size c = 0; c < count; ++c) motion[a * count + c] = clean_dot(&A[pivot[a] * n], &E[c * n], n);
}

std::int32_t Trends::add_block(const Size* states, Size m) {
    if (!schur.factor(m, [&](Size i, Size j) { return A[states[i] * n + states[j]]; }, pulse)) return NO_CONVERGENCE;
    if (const auto code = mark_unit_roots()) return code;
    Size found = 0;
    for (Size i = 0; i < m; ++i)
        if (unit[i]) {
            for (Size k = i - 1; k >= found; --k) schur.exchange(k);
            ++found, pulse.spend(30 * m * m);
        }

    // How the trends found so far carry on into these states.
    const Size before = count;
    forcing.resize(m * before);
    for (Size i = 0; i < m; ++i)
        for (Size c = 0; c < before; ++c) forcing[i * before + c] = clean_dot(&A[states[i] * n], &E[c * n], n);
    if (std::any_of(forcing.begin(), forcing.end(), [](double x) { return x != 0; }))
        schur.solve(found, before, motion.data(), false, forcing.data(), pulse);

    // The block's own, whose basis is real once it has the identity at its pivots.
    count += found, E.resize(count * n, 0.0), own.resize(found * m);
    for (Size c = 0; c < found; ++c)
        for (Size i = 0; i < m; ++i) own[c * m + i] = schur.U[i * m + c];
    nearest.clear();
    for (Size c = 0; c < found; ++c, pulse.spend(4 * found * m)) {
        Root* row = &own[c * m];
        const Size at = std::max_element(row, row + m, [](Root a, Root b) { return std::norm(a) < std::norm(b); }) - row;
        const Root inverse = 1.0 / row[at];
        for (Size i = 0; i < m; ++i) row[i] = times(row[i], inverse);
        row[at] = 1, nearest.push_back(at), pivot.push_back(states[at]);
        for (Size other = 0; other < found; ++other)
            if (const Root factor = own[other * m + at]; other != c)
                for (Size i = 0; i < m; ++i) own[other * m + i] -= times(factor, row[i]);
    }
    for (Size c = 0; c < found; ++c)
        for (Size i = 0; i < m; ++i) {
            const Root entry = own[c * m + i];
            if (!(std::abs(entry.imag()) < (crowded ? 1e-2 : 1e-7))) return BEYOND_PRECISION;
            if (std::abs(entry.real()) > CANCELLED) E[(before + c) * n + states[i]] = entry.real() * schur.S[i] / schur.S[nearest[c]];
        }
    for (Size c = 0; c < before; ++c) {
        double largest = 0, *row = &E[c * n];
        for (Size i = 0; i < m; ++i) largest = std::max(largest, std::abs(row[states[i]] = forcing[i * before + c]) / schur.S[i]);
        for (Size a = before; a < count; ++a) subtract(row, row[pivot[a]], &E[a * n], n);
        for (Size i = 0; i < m; ++i)
            if (std::abs(row[states[i]]) <= CANCELLED * largest * schur.S[i]) row[states[i]] = 0;
    }
    if (found) find_motion();
    return OK;
}

// The anchors are the first series' first values, as long as each shows a further trend; then the next series'.
void Trends::normalise() {
    const Size d = count, values = p * d;
    D = E, X.resize(d * values), scale.assign(d, 0.0), deviation.assign(p, 0.0), anchors.clear(), half.resize(2 * d);
    for (Size i = 0; i < p; ++i) {
        deviation[i] = std::sqrt(noise[i]);
        for (Size j = 0; j < n; ++j) deviation[i] = std::max(deviation[i], std::abs(Z[i * n + j]) * size[j]);
        if (deviation[i] == 0) deviation[i] = 1;
        for (Size t = 0; t < d; ++t, pulse.spend(d * (d + n))) {
            double *now = &half[t % 2 * d], *earlier = &half[(t + 1) % 2 * d];
            for (Size c = 0; c < d; ++c) {
                now[c] = t ? clean_dot(earlier, &motion[c], d, d) : clean_dot(&Z[i * n], &E[c * n], n);
                X[c * values + i * d + t] = now[c], scale[c] = std::max(scale[c], std::abs(now[c]) / deviation[i]);
            }
        }
    }
    seen = 0;
    for (Size at = 0; at < values && seen < d; ++at, pulse.spend(d * (values + n))) {
        const auto share = [&](Size c) { return scale[c] > 0 ? std::abs(X[c * values + at]) / deviation[at / d] / scale[c] : 0; };
        Size best = seen;
        for (Size c = seen + 1; c < d; ++c) best = share(c) > share(best) ? c : best;
        if (!(share(best) > VISIBLE)) {
            at += d - 1 - at % d;  // nor will this series' later values show anything new
            continue;
        }
        double *x = &X[seen * values], *direction = &D[seen * n];
        if (best != seen) std::swap_ranges(x, x + values, &X[best * values]), std::swap_ranges(direction, direction + n, &D[best * n]);
        std::swap(scale[seen], scale[best]);
        const double loading = x[at];
        for (Size e = 0; e < values; ++e) x[e] /= loading;
        for (Size j = 0; j < n; ++j) direction[j] /= loading;
        for (Size c = 0; c < d; ++c)
            if (const double factor = X[c * values + at]; c != seen && factor != 0)
                subtract(&X[c * values], factor, x, values), subtract(&D[c * n], factor, direction, n);
        anchors.emplace_back(at / d, at % d), ++seen;
    }
}

// The trend that is 1 at all of a series' anchors is a level if it rests there, and moves no other series.
void Trends::find_levels() {
    absorbs.assign(p, false);
    for (Size i = 0; i < p; ++i) {
        half.assign(n, 0.0);
        for (Size c = 0; c < seen; ++c)
            if (anchors[c].first == i) subtract(half.data(), -1, &D[c * n], n), absorbs[i] = true;
        for (Size k = 0; k < p && absorbs[i]; ++k) absorbs[i] = k == i || clean_dot(&Z[k * n], half.data(), n) == 0;
        for (Size j = 0; j < n && absorbs[i]; ++j)
            absorbs[i] = std::abs(clean_dot(&A[j * n], half.data(), n) - half[j]) <= 1e-13 * std::abs(half[j]);
    }
}

std::int32_t Trends::find() {
    drop_rounding(), sort_states();
    count = seen = 0, crowded = false, E.clear(), pivot.clear();
    for (Size first = 0, end = 0; first < n; first = end) {
        while (end < n && rank[order[end]] == rank[order[first]]) ++end;
        if (const auto code = add_block(&order[first], end - first)) return code;
    }
    if (crowded && !refine()) return BEYOND_PRECISION;
    normalise(), find_levels(), find_reduced();
    return copy_finite(D.data(), half = D) ? OK : NOT_FINITE;
}

// With S for the pivots and the projection R = I - E'S, reduced = R A. The subspace moves by the X that has
// X motion - reduced X = R dA E'. The directions keep their values at the pivots, since only their span matters.
void Trends::pull(const Reals& dreduced, const Reals& dD, double* dA) {
    const Size d = count;
    Reals dE(d * n, 0.0), total = dreduced;
    for (Size a = 0; a < d; ++a, pulse.spend(n * (n + d)))
        for (Size i = 0; i < n; ++i) {
            dE[a * n + i] = -std::inner_product(&dreduced[i * n], &dreduced[i * n] + n, &A[pivot[a] * n], 0.0);
            for (Size c = 0; c < seen; ++c) dE[a * n + i] += D[c * n + pivot[a]] * dD[c * n + i];
        }
    if (!schur.factor(d, [&](Size a, Size c) { return motion[a * d + c]; }, pulse)) dE.assign(d * n, NOT_A_NUMBER);
    schur.solve(0, n, reduced.data(), false, dE.data(), pulse);
    for (Size a = 0; a < d; ++a)
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < n; ++j) total[i * n + j] -= dE[a * n + i] * E[a * n + j];
    for (Size e = 0; e < n * n; ++e) dA[e] += total[e];
    for (Size a = 0; a < d; ++a)
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < n; ++j) dA[pivot[a] * n + j] -= E[a * n + i] * total[i * n + j];
}

namespace {

class Starts {
    const StartProblem& problem;
    Trends trends;

   public:
    Starts(const StartProblem& pr, Pulse& pulse) : problem(pr), trends(pr.system, pulse) {}
    void operator()(Group group) {
        const Size k = group.first, n = trends.n, p = trends.p;
        std::int32_t code = trends.load(problem.system, k);
        if (code == OK) code = trends.find();
        if (code != OK) trends.count = trends.seen = 0, trends.reduced.assign(n * n, NOT_A_NUMBER);
        double* directions = problem.directions + k * n * n;
        std::fill(std::copy_n(trends.D.begin(), trends.count * n, directions), directions + n * n, 0.0);
        std::copy(trends.reduced.begin(), trends.reduced.end(), problem.reduced + k * n * n);
        std::fill_n(problem.anchors + k * p, p, 0);
        for (Size c = 0; c < trends.seen; ++c) ++problem.anchors[k * p + trends.anchors[c].first];
        problem.counts[k] = std::int32_t(trends.count), problem.status[k] = code;
    }
};

}  // namespace

void find_trends(const StartProblem& problem, const Run& run) {
    const double n = double(problem.system.n);
    for_each_group<Starts>(problem, run, 1000 + 100 * n * n * n, 1);
}

}  // namespace pk::diffuse
