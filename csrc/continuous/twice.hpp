// A check that any computation on the safe route can have: it is done twice, with other rounding errors.
#pragma once

#include "precise/matrix.hpp"

namespace pk::precise {

// How far the two results may differ, relative to their size.
constexpr double AGREEMENT = 1e-11;

// The numbers that one run gives, each with how far the other run's may be from it.
struct Answer {
    struct Item {
        double value, tolerance, *out;
    };
    std::vector<Item> items;

    // With no `out`, the number is only compared.
    void put(double value, double tolerance, double* out = nullptr) {
        if (items.size() >= (std::size_t(1) << 26))
            throw std::length_error("the problem needs over 4 GiB of working memory, which is the limit");
        items.push_back({value, tolerance, out});
    }
    bool agrees(const Answer& other) const {
        const auto close = [](const Item& a, const Item& b) { return a.value == b.value || std::abs(a.value - b.value) <= a.tolerance; };
        return std::equal(items.begin(), items.end(), other.items.begin(), other.items.end(), close);
    }
};

// Climbs the ladder until compute(twist, member, answer, pulse) gives the same status and answer for two values of the
// number `twist`. It must use that for a change of units, which alters nothing but rounding.
template <class Compute>
void settle(const Run& run, double work, std::int32_t* status, const Compute& compute) {
    climb(run, work, status, [&](auto zero, Size member, Pulse& pulse) -> std::int32_t {
        using R = decltype(zero);
        Answer first, second;
        const std::int32_t code = compute(R(1.0), member, first, pulse);
        if (code == IMPRECISE || code != compute(reciprocal(R(0.73)), member, second, pulse) || !first.agrees(second)) return IMPRECISE;
        for (const Answer::Item& item : first.items)
            if (item.out && code == OK) *item.out = item.value;
        return code;
    });
}

// Whether products of a few elements keep all of R's digits.
template <class R>
bool within_range(const Matrix<R>& a) {
    const auto tame = [](const R& x) { return x.zero() || (magnitude(x) > 1e-60 && magnitude(x) < 1e60); };
    return R::LEAST == 0 || std::all_of(a.data.begin(), a.data.end(), tame);
}

// The root of |x|, which may itself lie outside the range of a double.
template <class R>
double root_of(const R& x) {
    const double size = magnitude(x);
    if (x.zero() || (size > 1e-300 && size < INF)) return std::sqrt(size);
    return std::exp((x * x).log() / 4);
}

// |a / b|, or zero for 0 / 0.
template <class R>
double share(const R& a, const R& b) {
    return a.zero() ? 0 : b.zero() ? INF : magnitude(a * reciprocal(b));
}

template <class R>
Matrix<R> scaled(Matrix<R> a, const R& factor) {
    for (R& x : a.data) x = x * factor;
    return a;
}

// z' S z
template <class R>
R quadratic(const R* z, const Matrix<R>& S) {
    R sum;
    for (Size j = 0; j < S.rows; ++j)
        if (!z[j].zero()) sum = multiply_add(z[j], inner(z, S[j], S.rows), sum);
    return sum;
}

// The same without the terms off the diagonal, which may cancel the rest.
template <class R>
R uncancelled(const R* z, const Matrix<R>& S) {
    R sum;
    for (Size j = 0; j < S.rows; ++j)
        if (!z[j].zero()) sum = multiply_add(z[j] * z[j], S[j][j], sum);
    return sum;
}

// The rows of a matrix F with F'F = S, by Cholesky's method with pivots. Row j is zero if the other variables leave
// less than `cutoff` of variable j's variance.
template <class R>
Matrix<R> pivoted_root(Matrix<R> S, double cutoff, Pulse& pulse) {
    const Size n = S.rows;
    Matrix<R> F(n, n), inverse(1, n);
    for (Size j = 0; j < n; ++j)
        if (!S[j][j].zero()) inverse[0][j] = reciprocal(S[j][j]);
    for (Size step = 0; step < n; ++step) {
        Size at = -1;
        double most = cutoff;
        for (Size j = 0; j < n; ++j)
            if (const double left = double(S[j][j] * inverse[0][j]); left > most) at = j, most = left;
        if (at < 0) break;
        Matrix<R> row(1, n);
        std::copy_n(S[at], n, row[0]);
        const R ratio = reciprocal(S[at][at]);
        add_multiple(F[at], ratio * R(root_of(S[at][at])), row[0], n);
        for (Size i = 0; i < n; ++i) add_multiple(S[i], -(row[0][i] * ratio), row[0], n);
        inverse[0][at] = R();
        pulse.spend(effort<R>(n * n));
    }
    return F;
}

// The share of its variance that other series may leave of one that is redundant but for the rounding of the inputs.
// That enters a variance as its square, unless it is in a singular covariance of the shocks.
template <class R>
double redundant_share(const Matrix<R>& cov, Pulse& pulse) {
    const Matrix<R> root = pivoted_root(cov, 1e-13, pulse);
    for (Size j = 0; j < cov.rows; ++j)
        if (root[j][j].zero() && !cov[j][j].zero()) return 1e-13;
    return 1e-20;
}

}  // namespace pk::precise
