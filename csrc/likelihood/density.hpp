// What the three algorithms share: reading the data, and summing the log density.
#pragma once

#include "likelihood/likelihood.hpp"

namespace pk {

// A prediction variance below this share of the series' own is rounding.
constexpr double SINGULAR_SHARE = 1e-13;

// One piece of working memory that grows, under the limit that `scratch` keeps.
inline void require_memory(double bytes) {
    if (bytes > 4294967296.0) throw std::length_error("the problem needs over 4 GiB of working memory, which is the limit");
}

// Numbers of variance one that stand in for rounding errors. Every member sees the same ones.
class Noise {
    std::uint32_t state = 2463534242;

   public:
    PK_INLINE double operator()() {
        state = 1664525 * state + 1013904223;
        return (double(state) * 0x1p-31 - 1) * 1.7320508075688772;
    }
};

// At least the square root, and at most 7% more, from halving the exponent. It leaves the divider free.
PK_INLINE V rough_root(V x) {
    using Bits = xsimd::batch<std::uint64_t>;
    return xsimd::bitwise_cast<double>((xsimd::bitwise_cast<std::uint64_t>(x) >> 1) + Bits(0x1FF8000000000000));
}

class Reader {
    const Observations& data;
    Lanes y;
    Vec coefficients;

   public:
    explicit Reader(const Observations& d) : data(d), coefficients(scratch(d.p, d.terms)) {}

    Mask open(Group group) {
        for (Size l = 0; l < W; ++l) y.base[l] = data.y[data.choice ? data.choice[group.member(l)] : group.member(l)];
        return gather(data.coefficients, group, coefficients);
    }
    PK_INLINE V operator()(Size t, Size i) const {
        V value = y[t * data.p + i];
        for (Size j = i * data.terms; j < (i + 1) * data.terms; ++j) value = fnma(V(data.regressors[t][j]), coefficients[j], value);
        return value;
    }
    // Passes a derivative in that value on to the coefficients.
    PK_INLINE void adjoint(Size t, Size i, V derivative, V* in_coefficients) const {
        for (Size j = i * data.terms; j < (i + 1) * data.terms; ++j)
            in_coefficients[j] = fnma(V(data.regressors[t][j]), derivative, in_coefficients[j]);
    }
};

class Density {
    LogProduct determinant;
    V squares{0.0}, lost{0.0};

   public:
    PK_INLINE void add_variance(V variance) { determinant.multiply(variance); }
    // Kahan's summation keeps differences of long samples' likelihoods smooth.
    PK_INLINE void add_square(V square) {
        const V term = square - lost, sum = squares + term;
        lost = (sum - squares) - term;
        squares = sum;
    }
    V sum_of_squares() const { return squares; }
    void write(V count, Status& status, Group group, const Scores& out) const {
        const V value = V(-0.5) * (count * V(std::log(TWO_PI)) + determinant.log() + squares);
        status.require(finite(value), NOT_FINITE);
        scatter(select(status.usable() & finite(value), value, V(-INF)), group, out.loglike);
        status.write(group, out.status);
    }
};

inline void write_innovation(V error, V variance, Group group, double* out, Size count, Size at) {
    scatter(error / xsimd::sqrt(variance), group, out, 2 * count, at);
    scatter(variance, group, out, 2 * count, count + at);
}

// The lattice behind both the Schur algorithm and the low-rank recursions. F and B are the
// covariances of the forward and backward prediction errors, which grow by one lag a step.
template <Size P>
struct Lattice {
    Small<P * P> F, B;
    Small<P * P> delta;   // the covariance of the two errors, which the caller sets
    Small<P * P> Gf, Gb;  // B^-1 delta' and F^-1 delta
    Small<P> variance;
    Ldl<P> forward, backward;
    V weights{1.0};  // Cybenko's bound on the sum of the predictor's weights: the product of 1 + |partial correlation|

    explicit Lattice(Size p) : F(p * p), B(F), delta(F), Gf(F), Gb(F), variance(p), forward(p), backward(p) {}
    PK_INLINE Size size() const { return forward.size(); }

    PK_INLINE void start(const V* R0) {
        for (Size e = 0; e < size() * size(); ++e) F[e] = B[e] = R0[e];
        for (Size i = 0; i < size(); ++i) variance[i] = R0[i * size() + i];
    }
    PK_INLINE void factor(Status& status) {
        forward.factor(F.data()), backward.factor(B.data());
        for (Size i = 0; i < size(); ++i) {
            const Mask ok = forward.d[i] > V(SINGULAR_SHARE) * abs(variance[i]);
            if (!all(ok)) status.require(ok, SINGULAR, i);
        }
    }
    // The relative error of F, if each step errs by `rounding` (p) in the series' variances. These algorithms
    // only ever subtract from those variances, so no error is shed. The predictor carries earlier errors on,
    // which multiplies this by up to the square of `weights`.
    PK_INLINE V error(const V* rounding) const {
        const Size p = size();
        Small<P> column(p);
        V sum(0.0);
        for (Size i = 0; i < p; ++i) {
            for (Size j = 0; j < p; ++j) column[j] = V(i == j ? 1.0 : 0.0);
            forward.forward(column.data());
            for (Size j = i; j < p; ++j) sum = fma(column[j] * rounding[i], column[j] * forward.inverse_d[j], sum);
        }
        return sum;
    }
    // Scores period t's prediction error v, and leaves F^-1 v in its place.
    PK_INLINE void score(V* v, Density& density, Size t, Size T, Group group, double* innovations) const {
        const Size p = size();
        forward.forward(v);
        V square(0.0);
        for (Size i = 0; i < p; ++i) {
            square = fma(v[i] * v[i], forward.inverse_d[i], square);
            density.add_variance(forward.d[i]);
            if (innovations) write_innovation(v[i], forward.d[i], group, innovations, T * p, t * p + i);
        }
        density.add_square(square);
        forward.backward(v);
    }
    PK_INLINE void advance() {
        const Size p = size();
        for (Size i = 0; i < p; ++i)
            for (Size j = 0; j < p; ++j) Gf[j * p + i] = Gb[i * p + j] = delta[i * p + j];
        backward.solve(Gf.data(), p), forward.solve(Gb.data(), p);
        V correlation = abs(Gf[0]);
        if (p > 1) {
            V squares(0.0);
            for (Size i = 0; i < p; ++i) squares += dot(&Gf[i * p], &Gb[i], p, p);
            correlation = xsimd::min(rough_root(abs(squares)), V(1.0));
        }
        weights = fma(weights, correlation, weights);
        for (Size i = 0; i < p; ++i)
            for (Size j = 0; j <= i; ++j) {
                V f = F[i * p + j], b = B[i * p + j];
                for (Size k = 0; k < p; ++k) {
                    f = fnma(delta[i * p + k], Gf[k * p + j], f);
                    b = fnma(delta[k * p + i], Gb[k * p + j], b);
                }
                F[i * p + j] = f, B[i * p + j] = b;
            }
    }
    // Column c of one row of the generators' update: a - b Gf, and b - a Gb.
    PK_INLINE std::pair<V, V> rotate(const V* a, const V* b, Size c) const {
        V new_a = a[c], new_b = b[c];
        for (Size k = 0, p = size(); k < p; ++k) {
            new_a = fnma(b[k], Gf[k * p + c], new_a);
            new_b = fnma(a[k], Gb[k * p + c], new_b);
        }
        return {new_a, new_b};
    }
};

}  // namespace pk
