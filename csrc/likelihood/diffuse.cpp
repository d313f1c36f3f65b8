// The adjoint pass of the filter in koopman.hpp, and the choice of its precision.
#include "likelihood/koopman.hpp"

namespace pk::diffuse {

// The filter in reverse. dX is the derivative of the log-likelihood in X.
//
// Where a value shows no direction, a change in the matrices can still make it show one, by a small w. That tilts
// the distribution of δ by exp(s'δ), with s = w v / f, and moves the directions by -K w. ds follows that tilt.
template <class Real>
void Filter<Real>::backward() {
    const Derivatives& out = *problem.filter.derivatives;
    const Size d = trends.seen, width = data.terms;
    const auto zeros = [](Size count) { return scratch<Real>(count); };
    Numbers dA = zeros(n * n), dQ = zeros(n * n), dP = zeros(n * n), none = zeros(n * n), dZ = zeros(p * n), dh = zeros(p);
    Numbers dx = zeros(n), dm = zeros(n), dK = zeros(n), level = zeros(n), dD = zeros(d * n), ds = zeros(d), offset = zeros(p);
    Numbers dmean = zeros(p * width);
    for (Size i = 0; i < p; ++i)
        if (origin[i] >= 0) offset[i] = centred(origin[i], i, -1);
    const Numbers first(trends.D.begin(), trends.D.begin() + d * n);
    for (Size c = 0; c < d; ++c) add_apart(level.data(), offset[trends.anchors[c].first], &first[c * n], n);
    Rows At;
    At.assign(trends.A.data(), n, n, 1, n);
    const auto pop = [&](Size count) {
        D.assign(directions.end() - count * n, directions.end()), directions.resize(directions.size() - count * n);
    };

    for (Size t = T - 1; t >= begin; --t) {
        Real *const mean = &states[t * (n + n * n)], *const S = mean + n;
        pop(left), add<Real>(mean, 1.0, level.data(), n);
        for (Size i = 0; i < n; ++i) {
            add(&dA[i * n], dx[i], mean, n);
            for (Size c = 0; c < left; ++c) add_apart(&dA[i * n], dD[c * n + i], &D[c * n], n);
        }
        add<Real>(dQ.data(), 1.0, dP.data(), n * n), spread<0>(At, dP.data(), none.data());
        for (Size i = 0; i < n; ++i)  // `work` holds A' dP
            for (Size j = 0; j < n; ++j) {
                if (!out.wanted_A[i * n + j]) continue;
                if (j == 0 || !out.wanted_A[i * n + j - 1])
                    for (Size k = 0; k < n; ++k) dm[k] = Real(2.0) * work[k * n + i];
                dA[i * n + j] = dA[i * n + j] + inner(dm.data(), S + j * n, n);
            }
        carry(At, dx.data(), next.data(), n);
        for (Size c = 0; c < left; ++c) carry(At, &dD[c * n], next.data(), n);

        for (Size i = p - 1; i >= 0; --i) {
            const Value& now = values[t * p + i];
            if (now.kind == Value::GAP) continue;
            const Real *const product = &products[(t * p + i) * n], v = now.v, r = now.inverse;
            const bool shown = now.kind == Value::DIFFUSE;
            pop(now.left);
            for (Size j = 0; j < n; ++j) K[j] = (shown ? D[left * n + j] : product[j]) * r;
            for (Size j = 0; j < n; ++j) dm[j] = inner(&dP[j * n], K.data(), n);
            const auto through_loading = [&](Size c, Real dw) {
                add_apart(&dZ[i * n], dw, &D[c * n], n), Z.along(i, [&](Size j, double z) { dD[c * n + j] = multiply_add(z, dw, dD[c * n + j]); });
            };
            Real dv = inner(K.data(), dx.data(), n), df = inner(K.data(), dm.data(), n);
            for (Size c = 0; c < left; ++c) through_loading(c, -inner(&dD[c * n], K.data(), n) + (shown ? Real(0.0) : ds[c] * v * r));
            if (shown) {
                for (Size j = 0; j < n; ++j)
                    dK[j] = multiply_add(dx[j], v, Real(2.0) * multiply_add(dm[j], now.f, -inner(&dP[j * n], product, n)));
                add_apart(&dD[left * n], r, dK.data(), n), through_loading(left, -r * (Real(1.0) + inner(dK.data(), K.data(), n)));
                ds[left] = r * (multiply_add(dv, now.f, v) + -inner(dx.data(), product, n));
                for (Size j = 0; j < n; ++j) dm[j] = -dm[j];
                for (Size c = left - 1; c >= 0; --c, turns.resize(turns.size() - 2)) {
                    const double cosine = turns[turns.size() - 2], sine = turns.back();
                    const Real kept = ds[c];
                    turn(&dD[c * n], &dD[left * n], cosine, -sine);
                    ds[c] = multiply_add(cosine, kept, Real(sine) * ds[left]);
                    ds[left] = multiply_add(-sine, kept, Real(cosine) * ds[left]);
                }
                diffuse_update(S, K.data(), product, now.f, -1), ++left;
            } else {
                df = df + r * (v * multiply_add(Real(0.5) * v, r, -dv) + Real(-0.5)), dv = dv + -(v * r);
                for (Size j = 0; j < n; ++j) dm[j] = multiply_add(Real(0.5) * v * r, dx[j], -dm[j]);
                for (Size j = 0; j < n; ++j) add(S + j * n, K[j], product, n);
            }
            // Here dm is half the derivative in m, and the tape's mean and S go back to before this value.
            add(mean, -v, K.data(), n), dh[i] = dh[i] + df;
            Z.along(i, [&](Size j, double z) { dm[j] = multiply_add(0.5 * z, df, dm[j]), dx[j] = multiply_add(-z, dv, dx[j]); });
            Z.along(i, [&](Size j, double z) {
                add<Real>(&dP[j * n], z, dm.data(), n);
                for (Size k = 0; k < n; ++k) dP[k * n + j] = multiply_add(z, dm[k], dP[k * n + j]);
            });
            for (Size j = 0; j < n; ++j)
                if (out.wanted_Z[i * n + j])
                    dZ[i * n + j] = dZ[i * n + j] + product[j] * df + -(dv * mean[j]) + Real(2.0) * inner(S + j * n, dm.data(), n);
            for (Size j = i * width; j < (i + 1) * width; ++j)
                dmean[j] = multiply_add(Real(origin[i] < 0 ? 0 : data.regressors[origin[i]][j]) + Real(-data.regressors[t][j]), dv, dmean[j]);
        }
        pulse.spend(n * n * (n + 6 * p));
    }

    // The first mean was the level, and the directions were scaled by their paths to the anchors.
    for (Size c = 0; c < d; ++c) add_apart(&dD[c * n], offset[trends.anchors[c].first], dx.data(), n);
    for (Size c = 0; c < d; ++c, pulse.spend(3 * d * n * n)) {
        Numbers path(&first[c * n], &first[c * n] + n), back(n, 0.0);
        for (Size t = 1; t < d; ++t)
            for (Size j = 0; j < n; ++j) path.push_back(A.times(j, &path[(t - 1) * n]));
        for (Size t = d - 1; t >= 0; --t) {
            for (Size i = 0; i < n; ++i) add_apart(&dA[i * n], back[i], &path[t * n], n);
            carry(At, back.data(), next.data(), n);
            for (Size a = 0; a < d; ++a) {
                if (trends.anchors[a].second != t) continue;
                const Size i = trends.anchors[a].first;
                const Real weight = -inner(&dD[c * n], &first[a * n], n);
                add_apart(&dZ[i * n], weight, &path[t * n], n), Z.along(i, [&](Size j, double z) { back[j] = multiply_add(z, weight, back[j]); });
            }
        }
        add_apart<Real>(&dD[c * n], 1.0, back.data(), n);
    }

    // The first variance is P0 = reduced P0 reduced' + Q, unless it is a wide start's, which nothing moves.
    Numbers turned = reduced, dreduced = none;
    transpose(turned);
    const bool wide = problem.start == WIDE, settled = wide || settle(turned, dP, false) < INF;
    if (!wide) {
        work = none, add_product(work.data(), reduced.data(), n, 1, P0.data(), n, n);
        add_product(dreduced.data(), dP.data(), n, 1, work.data(), n, n), add_apart<Real>(dQ.data(), 1.0, dP.data(), n * n);
    }
    const auto rounded = [](const Numbers& from, double* to, double factor = 1) {
        for (const Real& number : from) *to++ = factor * double(number);
    };
    Reals in_reduced(n * n), in_D(d * n);
    double *const in_A = out.A + member * n * n, *const in_Z = out.Z + member * p * n;
    rounded(dreduced, in_reduced.data(), settled ? 2 : NOT_A_NUMBER), rounded(dD, in_D.data()), rounded(dA, in_A), rounded(dZ, in_Z);
    rounded(dQ, out.Q + member * n * n), rounded(dh, out.noise + member * p), rounded(dmean, out.coefficients + member * p * width);
    if (!wide) trends.pull(in_reduced, in_D, in_A);
    for (Size e = 0; e < n * n; ++e) in_A[e] = out.wanted_A[e] ? in_A[e] : 0;
    for (Size e = 0; e < p * n; ++e) in_Z[e] = out.wanted_Z[e] ? in_Z[e] : 0;
}

namespace {

class Likelihood {
    const Problem& problem;
    Trends trends;
    Filter<double> plain;
    Filter<Twofold> careful;

    std::int32_t prepare(Size k) {
        if (const auto code = trends.load(problem.filter.system, k)) return code;
        if (problem.start == WIDE) return trends.count = trends.seen = 0, trends.anchors.clear(), OK;
        const auto code = trends.find();
        if (problem.start == STATIONARY && (code == EXPLOSIVE || (code == OK && trends.count))) return NONSTATIONARY;
        return code == OK && problem.start == DIFFUSE_ONLY && !trends.count ? NO_TRENDS : code;
    }

   public:
    Likelihood(const Problem& pr, Pulse& pulse)
        : problem(pr), trends(pr.filter.system, pulse), plain(pr, trends, pulse), careful(pr, trends, pulse) {}

    void operator()(Group group) {
        const Size k = group.first, n = trends.n, p = trends.p, cells = 2 * problem.filter.data.T * p;
        const Scores& out = problem.filter.out;
        const Derivatives* slopes = problem.filter.derivatives;
        const auto blank = [&](double* array, Size count) { std::fill_n(array + k * count, count, NOT_A_NUMBER); };
        const auto conclude = [&](auto& filter, std::int32_t code) {
            if (code == OK && slopes) filter.backward();
            out.loglike[k] = filter.value, problem.growth[k] = filter.growth;
            return code;
        };
        if (out.innovations) blank(out.innovations, cells);
        std::int32_t code = prepare(k);
        if (code == OK) code = conclude(plain, n == 1 ? plain.forward<1>(k) : n == 2 ? plain.forward<2>(k) : plain.forward<0>(k));
        if (code == IMPRECISE) code = conclude(careful, careful.forward<0>(k));
        out.status[k] = code == IMPRECISE ? BEYOND_PRECISION : code;
        if (code == OK) return;
        out.loglike[k] = -INF, problem.growth[k] = 0;
        if (out.innovations) blank(out.innovations, cells);
        if (!slopes) return;
        blank(slopes->A, n * n), blank(slopes->Q, n * n), blank(slopes->Z, p * n), blank(slopes->noise, p);
        blank(slopes->coefficients, p * problem.filter.data.terms);
    }
};

}  // namespace

void loglike(const Problem& problem, const Run& run) {
    const double n = double(problem.filter.system.n), p = double(problem.filter.data.p);
    for_each_group<Likelihood>(problem, run, 100 * n * n * n + double(problem.filter.data.T) * (n * n * (n + p) + 50 * p), 1);
}

}  // namespace pk::diffuse
