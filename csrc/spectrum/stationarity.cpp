// Squares the transition until its powers die out or blow up. A twin with the states in other units has other
// rounding errors, so the gap between their traces shows how far rounding has moved the roots.
#include "core/tiles.hpp"
#include "covariance/inputs.hpp"
#include "spectrum/spectrum.hpp"

namespace pk {
namespace {

constexpr double EDGE = 1e-12;  // a root this near the unit circle counts as on it
constexpr int SQUARINGS = 41;   // after which any other has shrunk to an eighth

V irregular(Size i) { return V(1 + std::fmod(double(i + 1) * 0.6180339887498949, 1.0)); }

struct Stationarity {
    const StationarityProblem& problem;
    Pulse& pulse;
    Vec power, twin, work, B, cov, Z, noise, unit;
    Vec shock, peak;  // what is left of one shock in each state, and the most that there has been
    std::vector<Size> kept;
    Size live = 0;  // the states that are left, and so the size of the powers

    Stationarity(const StationarityProblem& pr, Pulse& beat) : problem(pr), pulse(beat) {
        const Size n = pr.system.n, s = pr.system.shocks;
        power = twin = scratch(n, n), work = scratch(std::max(n, s), std::max(n, s)), B = scratch(n, s), cov = scratch(s, s);
        Z = scratch(pr.system.p, n), noise = scratch(pr.system.p), unit = shock = peak = scratch(n);
        for (Size i = 0; i < n; ++i) unit[i] = irregular(i);
    }

    Status load(Group group) {
        const StateSpace& system = problem.system;
        const Size n = live = system.n, s = system.shocks;
        const Status status = load_checked(system, group, power, B, cov, Z, noise, work, pulse);
        for (Size j = 0; j < n; ++j) {
            const V inverse = V(1.0) / unit[j];
            for (Size i = 0; i < n; ++i) twin[i * n + j] = power[i * n + j] * unit[i] * inverse;
        }
        for (Size k = 0; k < s; ++k) work[k] = select(cov[k * s + k] > V(0.0), irregular(k) / xsimd::sqrt(cov[k * s + k]), V(0.0));
        clear(shock), clear(peak);
        for (Size k = 0; k < s; ++k) {
            const V size = dot(&cov[k * s], work.data(), s);
            for (Size i = 0; i < n; ++i) shock[i] = fma(B[i * s + k], size, shock[i]);
        }
        return status;
    }

    // Moves the shock on by the power. A state whose row or column is then zero is in no root, and is dropped.
    void advance(Mask open) {
        const Size n = live;
        product<SET>(work.data(), plain(power.data(), n), plain(shock.data(), 1), n, n, 1);
        const auto zero = [&](Size first, Size step) {
            for (Size j = 0, e = first; j < n; ++j, e += step)
                if (any(open & ((power[e] != V(0.0)) | (twin[e] != V(0.0))))) return false;
            return true;
        };
        kept.clear();
        for (Size i = 0; i < n; ++i)
            if (!zero(i * n, 1) && !zero(i, n)) kept.push_back(i);
        live = Size(kept.size());
        for (Size i = 0; i < live; ++i) {
            shock[i] = work[kept[i]], peak[i] = xsimd::max(peak[kept[i]], abs(shock[i]));
            for (Size j = 0; j < live; ++j) {
                power[i * live + j] = select(open, power[kept[i] * n + kept[j]], V(0.0));
                twin[i * live + j] = select(open, twin[kept[i] * n + kept[j]], V(0.0));
            }
        }
    }

    void square(Vec& M) {
        std::fill_n(work.begin(), live * live, V(0.0));
        add_product({work.data(), live}, {M.data(), live}, {M.data(), live}, live, live, live, pulse);
        std::copy_n(work.begin(), live * live, M.begin());
    }

    // Whether the power's roots are surely under 1/8: that is so if I - 8 |power| has positive pivots, in any units.
    Mask died(Mask wanted) {
        const Size n = live;
        for (Size e = 0; e < n * n; ++e) work[e] = V(8.0) * abs(power[e]);
        for (Size k = 0; k < n && any(wanted); ++k) {
            const V pivot = V(1.0) - work[k * n + k], inverse = V(1.0) / pivot;
            wanted = wanted & (pivot > V(0.0));
            for (Size i = k + 1; i < n; ++i) {
                const V ratio = work[i * n + k] * inverse;
                for (Size j = k + 1; j < n; ++j) work[i * n + j] = fma(ratio, work[k * n + j], work[i * n + j]);
            }
            pulse.spend(n * n);
        }
        return wanted;
    }

    // Whether the shock lasts in one of the states that do. `most` is the power's largest diagonal element.
    Mask excited(V most) const {
        Mask found(false);
        for (Size i = 0; i < live; ++i)
            found = found | ((abs(power[i * live + i]) > V(1e-6) * most) & (abs(shock[i]) > V(1e-8) * peak[i]));
        return found;
    }

    void operator()(Group group) {
        Status status = load(group);
        Mask open = status.ok();
        double periods = 1;
        for (int k = 0;; ++k, periods *= 2) {
            V trace(0.0), other(0.0), most(0.0);
            for (Size e = 0; e < live * live; e += live + 1) trace += power[e], other += twin[e], most = xsimd::max(most, abs(power[e]));
            const V size = xsimd::max(abs(trace), V(1.0));
            status.require(~open | (abs(trace - other) <= V(1e-4 + periods * EDGE) * size), IMPRECISE);
            open = open & status.ok();
            if (const Mask small = open & (most < V(0.125)); any(small)) open = open & ~died(small);
            if (const Mask lasting = open & ((size > V(1e30)) | Mask(k == SQUARINGS)); any(lasting)) {
                status.require(~lasting | excited(most), IMPRECISE);
                status.require(~lasting, NONSTATIONARY);
                open = open & ~lasting;
            }
            if (none(open)) break;
            advance(open), square(power), square(twin);
        }
        status.write(group, problem.status);
    }
};

}  // namespace

void stationarity(const StationarityProblem& problem, const Run& run) {
    for_each_group<Stationarity>(problem, run, 20 * std::pow(double(problem.system.n), 3));
}

}  // namespace pk
