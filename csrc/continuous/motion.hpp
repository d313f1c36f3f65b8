// One member's diffusion in any real type R: the series and doublings of continuous/flow.hpp, without lanes.
#pragma once

#include "continuous/exact.hpp"
#include "continuous/twice.hpp"

namespace pk::precise {

template <class R>
class Motion {
    static constexpr int MAX_DOUBLINGS = 110;
    const Timeline& line;
    Pulse& pulse;
    R rate, held = -1.0;  // a bound on the roots' moduli, and the gap that `whole` is for
    int halvings = 0;     // the series reaches 2^-halvings of the fastest root's time
    std::vector<Matrix<R>> E_terms, Q_terms;

    Matrix<R> polynomial(const std::vector<Matrix<R>>& terms, const R& x) const {
        Matrix<R> sum(n, n);
        R power = x;
        for (const Matrix<R>& term : terms) {
            add_multiple(sum[0], power, term[0], n * n);
            power = power * x;
            pulse.spend(effort<R>(n * n));
        }
        return sum;
    }

   public:
    struct Step {
        Matrix<R> Phi, Q;
    };
    const Size n, core, p;
    Matrix<R> B, cov, Z, J, noise;
    bool representable;

    Motion(const Timeline& l, Size member, const R& twist, Pulse& beat)
        : line(l), pulse(beat), n(l.schedule.system.n), core(l.schedule.system.core), p(l.schedule.p),
          B(n, l.schedule.system.shocks, l.schedule.system.B[member]), cov(B.columns, B.columns, l.schedule.system.cov[member]),
          Z(p, n, l.schedule.Z[member]), J(n, n, l.schedule.J[member]), noise(1, p, l.schedule.noise[member]) {
        Matrix<R> A(n, n, l.schedule.system.A[member]);
        representable = within_range(A) && within_range(B) && within_range(cov) && within_range(Z);
        if (!representable) return;
        double bound = std::numeric_limits<double>::min();
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < n; ++j) {
                bound = std::max(bound, root_of(A[i][j]) * root_of(A[j][i]));
                if (i < core && j < core) A[i][j] = A[i][j] + R(l.slip[member][i * core + j]);
            }
        rate = R(bound) * R(2.0 * double(n)) * twist;
        cov.mirror_lower();
        B = scaled(B, twist), Z = scaled(Z, reciprocal(twist)), A = scaled(A, reciprocal(rate));

        halvings = int(std::sqrt(-std::log2(R::UNIT)) / 2);
        Size count = 2 * std::min<Size>(n - 1, 10);  // a chain of d integrations delays an element's first term by 2d
        double term = 1;
        for (int k = 1; term > R::UNIT; ++k, ++count) term *= std::ldexp(2.0, -halvings) / k;
        if (double(count) * double(n * n) * sizeof(R) > 2e9) {  // two series of that size are past the limit of memory
            representable = false;
            return;
        }
        E_terms = {A}, Q_terms = {scaled(congruence(B, cov, pulse), reciprocal(rate))};
        for (Size k = 2; k <= count; ++k) {
            const R part = reciprocal(R(double(k)));
            E_terms.push_back(scaled(times(A, E_terms.back(), pulse), part));
            Matrix<R> half = scaled(times(A, Q_terms.back(), pulse), part);
            half += transpose(half);
            Q_terms.push_back(std::move(half));
        }
    }

    const Step& over(const R& gap) {
        if ((gap - held).zero()) return whole;
        R reach = gap * rate;
        int doublings = 0;
        for (; magnitude(reach) > std::ldexp(1.0, -halvings) && doublings < 2200; ++doublings) reach = reach * R(0.5);
        whole = series(reach), held = gap;
        while (doublings--) twice(whole);
        return whole;
    }

    // Step t of the schedule, with the division of the averaged states folded in.
    Step fetch(Size t) {
        const Schedule& schedule = line.schedule;
        const Size mark = std::max<Size>(t - (schedule.steps - line.marks), 1);
        const R gap = line.marks > 1 ? R(line.times[mark]) - R(line.times[mark - 1]) : R(schedule.gaps[t]);
        Step step = over(gap);
        for (Size i = core; i < n && jump_after(t); ++i) {
            if (!schedule.averaged[i]) continue;
            const R part = reciprocal(schedule.lengths[t] == schedule.gaps[t] ? gap : R(schedule.lengths[t]));
            for (Size j = 0; j < n; ++j) step.Phi[i][j] = step.Phi[i][j] * part, step.Q[i][j] = step.Q[i][j] * part;
            for (Size j = 0; j < n; ++j) step.Q[j][i] = step.Q[j][i] * part;
        }
        return step;
    }
    bool jump_after(Size t) const { return core < n && line.schedule.lengths[t] > 0; }

    // Sets P to the core's stationary variance, with zero elsewhere.
    Code stationary(Matrix<R>& P) const {
        if (!representable) return IMPRECISE;
        Step step = series(R(std::ldexp(1.0, -halvings)));
        for (Size e = 0; e < n * n; ++e)
            if (e / n >= core || e % n >= core) step.Phi.data[e] = step.Q.data[e] = R();
        for (int doubling = 0; doubling < MAX_DOUBLINGS + halvings; ++doubling) {
            P = step.Q;
            twice(step);
            R trace;
            bool settled = cancellation(step.Phi) < 1e-3;
            for (Size i = 0; i < core; ++i) {
                trace = trace + step.Phi[i][i];
                settled = settled && share(step.Q[i][i] - P[i][i], P[i][i]) <= 100 * R::UNIT;
                if (R::LEAST > 0 && !(magnitude(step.Q[i][i]) < 1e280)) return IMPRECISE;
            }
            if (settled) return OK;
            // The trace of a stable transition is at most the number of states. Other steps must give the same one.
            if (!(magnitude(trace) <= double(2 * core))) return confirmed(trace, doubling + 1) ? NONSTATIONARY : IMPRECISE;
        }
        return NONSTATIONARY;
    }

   private:
    Step whole;

    Step series(const R& reach) const {
        Step step{polynomial(E_terms, reach), polynomial(Q_terms, reach)};
        for (Size i = 0; i < n; ++i) step.Phi[i][i] = step.Phi[i][i] + R(1.0);
        return step;
    }
    void twice(Step& step) const {
        step.Q += congruence(step.Phi, step.Q, pulse);
        step.Phi = times(step.Phi, step.Phi, pulse);
    }
    bool confirmed(const R& trace, int doublings) const {
        const Matrix<R> third = series(R(std::ldexp(1.0, -halvings)) * reciprocal(R(3.0))).Phi;
        Matrix<R> Phi = times(third, times(third, third, pulse), pulse);
        for (Size e = core * n; e < n * n; ++e) Phi.data[e] = R();
        while (doublings--) Phi = times(Phi, Phi, pulse);
        R other;
        for (Size i = 0; i < core; ++i) other = other + Phi[i][i];
        return share(other - trace, trace) < 1e-3;
    }
};

inline double work_of(const Timeline& line) {
    const Schedule& s = line.schedule;
    const bool even = std::adjacent_find(s.gaps, s.gaps + s.steps, std::not_equal_to<>()) == s.gaps + s.steps;
    return std::pow(double(s.system.n), 3) * (100 + double(s.steps) * (even ? 2 : 10));
}

}  // namespace pk::precise
