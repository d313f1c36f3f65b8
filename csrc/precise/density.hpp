// What the precise likelihoods share: reading the data, judging a prediction variance, and summing the density.
#pragma once

#include "likelihood/density.hpp"
#include "precise/lyapunov.hpp"

namespace pk::precise {

// Series of noise that are filtered beside the data. What is left of them shows how rounding is magnified.
constexpr Size PROBES = 3;

template <class R>
class Values {
    const Observations& data;
    const Size member;
    const double* y;

   public:
    Values(const Observations& d, Size k) : data(d), member(k), y(d.y[d.choice ? d.choice[k] : k]) {}

    bool seen(Size t, Size i) const { return !std::isnan(y[t * data.p + i]); }
    bool complete(Size first, Size last) const {
        return std::none_of(y + first * data.p, y + last * data.p, [](double value) { return std::isnan(value); });
    }
    R operator()(Size t, Size i) const {
        R value = y[t * data.p + i];
        for (Size j = i * data.terms; j < (i + 1) * data.terms; ++j)
            value = multiply_add(R(-data.regressors[t][j]), R(data.coefficients[member][j]), value);
        return value;
    }
};

// The variance that a series' latest shocks give it, from its forecast variances at growing horizons. The first
// may be nothing but the rounding of a zero.
inline double fresh_variance(const std::vector<double>& horizons) {
    for (const double variance : horizons)
        if (variance > 1e-20 * horizons.back()) return variance;
    return 0;
}

// The status of series i, whose prediction variance f is known to within `error`. A persistent series may be
// predicted to any share of its own variance, so it is redundant only if nothing is left of its fresh variance.
template <class Fresh>
std::int32_t judge(double f, double error, double variance, Size i, const Fresh& fresh) {
    if (!(f > SINGULAR_SHARE * variance)) {
        const double least = SINGULAR_SHARE * fresh();
        if (!(f > least)) return f + 100 * error <= least || (least == 0 && error < INF) ? std::int32_t(SINGULAR + 256 * i) : IMPRECISE;
    }
    return error <= TOLERANCE * f ? OK : IMPRECISE;
}

template <class R>
struct Variance {
    R inverse;  // zero at a gap
    double value = 0, log = 0;

    Variance() = default;
    explicit Variance(const R& f) : inverse(reciprocal(f)), value(double(f)), log(f.log() + std::log(TWO_PI)) {}
};

class Total {
    const Size member, count;
    const Scores& out;
    double* const innovations;
    Twofold sum;

   public:
    Total(const Observations& data, const Scores& scores, Size k)
        : member(k), count(data.T * data.p), out(scores), innovations(out.innovations ? out.innovations + 2 * k * count : nullptr) {
        out.loglike[member] = -INF;
        if (innovations) std::fill_n(innovations, 2 * count, NOT_A_NUMBER);
    }
    template <class R>
    void add(const R& error, const Variance<R>& f, Size at) {
        sum = sum + (f.log + double(error * f.inverse * error));
        if (innovations) innovations[at] = double(error) / std::sqrt(f.value), innovations[count + at] = f.value;
    }
    std::int32_t write() const {
        if (!std::isfinite(double(sum))) return NOT_FINITE;
        out.loglike[member] = -0.5 * double(sum);
        return OK;
    }
};

}  // namespace pk::precise
