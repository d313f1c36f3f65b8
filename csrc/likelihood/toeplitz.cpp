// The block-Toeplitz Cholesky likelihood. Step t holds one block column of the factor, as the
// generators a(h) = Cov(y(t + h), forward error) and b(h) = Cov(y(t + h), backward error), takes it out
// of the remaining data, and rotates it into the next. The factor is never stored.
#include "likelihood/tolerance.hpp"

namespace pk {
namespace {

// The lanes hold W members or, with ALONG, W consecutive rows of one member. Every element sees
// the same operations either way, so the two agree to the last bit.
template <Size P, bool ALONG>
class Schur {
    static constexpr Size ROW = ALONG ? 1 : W;  // doubles from one row to the next
    const ToeplitzProblem& problem;
    Pulse& pulse;
    const Size T, plane;
    std::vector<double> storage;  // p planes of a, p of b, one of the data
    Reader read;

    static PK_INLINE V get(const double* at) { return ALONG ? V(*at) : V::load_unaligned(at); }
    static PK_INLINE void put(V x, double* at) {
        if constexpr (ALONG) *at = x.get(0);
        else x.store_unaligned(at);
    }

   public:
    // Planes are an odd number of cache lines long, so that they fall in different cache sets.
    Schur(const ToeplitzProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), T(pr.data.T), plane(((((T + 2) * pr.data.p + W) * ROW + 15) / 8 | 1) * 8),
          storage(scratch<double>(2 * pr.data.p + 2, plane)), read(pr.data) {}

    // The autocovariances' rounding is a few units in the variances' last place. Where the bound on its effect
    // is too loose, white noise of the series' own sizes takes the data's place, and shows how it is magnified.
    void operator()(Group group) {
        constexpr double LIMIT = FAST_TOLERANCE / (4 * EPS);
        const V count(double(T * problem.data.p));
        Pass pass = whiten(group, false);
        const Mask unsure = pass.status.ok() & ~(pass.bound <= V(LIMIT) * allowance(pass.density, count, 0.05));
        if (any(unsure)) {
            // Errors that are alike from lag to lag add up, so data that do not fit count twice against the limit.
            const V share = allowance(pass.density, count, 0.02), limit = V(LIMIT) * share * share;
            const V probed = whiten(group, true).density.sum_of_squares() / count;
            pass.status.require(~unsure | ((pass.error <= limit) & (probed <= limit)), IMPRECISE);
        }
        pass.density.write(count, pass.status, group, problem.out);
    }

   private:
    struct Pass {
        Density density;
        Status status;
        V error, bound;  // the last variances' relative error in units of rounding, and what the predictor can make of it
    };

    PK_APART Pass whiten(Group group, bool probing) {
        const Size T = this->T;  // a store of lanes may alias any member
        double* const innovations = probing ? nullptr : problem.out.innovations;
        const Size p = P ? P : problem.data.p, stride = plane;
        double* a = storage.data();
        while (reinterpret_cast<std::uintptr_t>(a + p * ROW) % 64) ++a;
        double *const b = a + p * stride, *const y = b + p * stride;

        Status status;
        Lattice<P> lattice(p);
        Small<P> v(p), row_a(p), row_b(p);
        const Lanes acov(problem.acov, group);
        Mask ok = read.open(group);
        Noise noise;
        for (Size t = 0; t < T; ++t)
            for (Size i = 0; i < p; ++i)
                put(probing ? V(noise()) * xsimd::sqrt(acov[i * p + i]) : read(t, i), y + (t * p + i) * ROW);
        for (Size r = 0; r < T * p; ++r)
            for (Size c = 0; c < p; ++c) {
                const V value = acov[r * p + c];
                ok = ok & finite(value);
                put(value, a + c * stride + r * ROW), put(value, b + c * stride + r * ROW);
            }
        for (Size e = 0; e < p * p; ++e) lattice.delta[e] = acov[e];
        status.require(ok, NOT_FINITE);
        status.require(symmetric(lattice.delta.data(), p), BAD_COVARIANCE);
        lattice.start(lattice.delta.data());

        Density density;
        for (Size t = 0; t < T; ++t) {
            lattice.factor(status);
            for (Size i = 0; i < p; ++i) v[i] = get(y + (t * p + i) * ROW);
            lattice.score(v.data(), density, t, T, group, innovations);
            if (t == T - 1 || none(status.ok())) break;

            for (Size i = 0; i < p; ++i)
                for (Size c = 0; c < p; ++c) lattice.delta[i * p + c] = get(b + c * stride + ((t + 1) * p + i) * ROW);
            lattice.advance();

            // b's shift by one lag is an offset. The last block reads padding, and is never used.
            double *const pa = a + p * ROW, *const pb = b + (t + 2) * p * ROW, *const py = y + (t + 1) * p * ROW;
            const Size end = (T - 1 - t) * p * ROW;
            for (Size r = 0; r < end; r += W) {
                V residual = V::load_unaligned(py + r);
                for (Size c = 0; c < p; ++c) {
                    row_a[c] = V::load_unaligned(pa + c * stride + r);
                    row_b[c] = V::load_unaligned(pb + c * stride + r);
                    residual = fnma(row_a[c], v[c], residual);
                }
                residual.store_unaligned(py + r);
                for (Size c = 0; c < p; ++c) {
                    const auto [new_a, new_b] = lattice.rotate(row_a.data(), row_b.data(), c);
                    new_a.store_unaligned(pa + c * stride + r), new_b.store_unaligned(pb + c * stride + r);
                }
            }
            pulse.spend(end * p * p);
        }
        const V error = lattice.error(lattice.variance.data());
        return {density, status, error, error * lattice.weights * lattice.weights};
    }
};

}  // namespace

void toeplitz_loglike(const ToeplitzProblem& problem, const Run& run) {
    const double T = double(problem.data.T), p = double(problem.data.p), work = T * T * p * p * (p + 0.5);
    // W members side by side are the faster until they outgrow the first-level cache twice over.
    const bool along = run.members == 1 || T * p * (2 * p + 1) * sizeof(V) > 65536;
    with_small_size(problem.data.p, [&](auto P) {
        if (along) for_each_group<Schur<P, true>>(problem, run, work / W, 1);
        else for_each_group<Schur<P, false>>(problem, run, work);
    });
}

}  // namespace pk
