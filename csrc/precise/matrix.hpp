// Plain matrices of any real type R, and the ladder of such types that a member climbs until its check passes.
#pragma once

#include "core/parallel.hpp"
#include "core/status.hpp"
#include "precise/twofold.hpp"
#include "precise/wide.hpp"

namespace pk::precise {

// Calls attempt(R(), member, pulse), which returns a status, in ever more precise types R while that is
// IMPRECISE. `work` counts an attempt's multiply-adds, and rules out the types that would take many minutes.
template <class Attempt>
void climb(const Run& run, double work, std::int32_t* status, const Attempt& attempt) {
    struct Ladder {
        const Attempt& attempt;
        double work;
        std::int32_t* status;
    };
    struct Climber {
        const Ladder& ladder;
        Pulse& pulse;
        Climber(const Ladder& l, Pulse& beat) : ladder(l), pulse(beat) {}

        void operator()(Group group) const {
            std::int32_t code = ladder.attempt(Twofold(), group.first, pulse);
            if (code == IMPRECISE && ladder.work < 4e9) code = ladder.attempt(Wide<8>(), group.first, pulse);
            if (code == IMPRECISE && ladder.work < 4e8) code = ladder.attempt(Wide<32>(), group.first, pulse);
            ladder.status[group.first] = code == IMPRECISE ? BEYOND_PRECISION : code;
        }
    };
    for_each_group<Climber>(Ladder{attempt, work, status}, run, 10 * work, 1);
}

// The time of so many multiply-adds, as a Pulse counts it.
template <class R>
constexpr Size effort(Size count) {
    return count * Size(sizeof(R) * sizeof(R) / 32);
}

template <class R>
struct Matrix {
    Size rows = 0, columns = 0;
    std::vector<R> data;

    Matrix() = default;
    Matrix(Size m, Size n) : rows(m), columns(n), data(scratch<R>(m, n)) {}
    Matrix(Size m, Size n, const double* values) : Matrix(m, n) { std::copy(values, values + m * n, data.begin()); }

    R* operator[](Size i) { return data.data() + i * columns; }
    const R* operator[](Size i) const { return data.data() + i * columns; }
    void clear() { std::fill(data.begin(), data.end(), R()); }
    void write(double* out) const {
        for (const R& x : data) *out++ = double(x);
    }
    void mirror_lower() {
        for (Size i = 0; i < rows; ++i)
            for (Size j = 0; j < i; ++j) (*this)[j][i] = (*this)[i][j];
    }
    void operator+=(const Matrix& other) {
        for (std::size_t e = 0; e < data.size(); ++e) data[e] = data[e] + other.data[e];
    }
};

// Only for what can be negated, or libc++ would find it for the iterators of a vector too.
template <class R, class = decltype(-std::declval<R>())>
R operator-(const R& a, const R& b) {
    return a + -b;
}

template <class R>
double magnitude(const R& x) {
    return std::abs(double(x));
}

inline double square(double x) { return x * x; }

// The larger of two errors, where NaN is the largest.
inline double worse(double a, double b) { return a > b || std::isnan(a) ? a : b; }

// y += a x, for n elements.
template <class R>
void add_multiple(R* y, const R a, const R* x, Size n) {
    if (a.zero()) return;
    for (Size j = 0; j < n; ++j) y[j] = multiply_add(a, x[j], y[j]);
}

// Zeros in `a` cost nothing.
template <class R>
R inner(const R* a, const R* b, Size n) {
    R sum;
    for (Size j = 0; j < n; ++j)
        if (!a[j].zero()) sum = multiply_add(a[j], b[j], sum);
    return sum;
}

template <class R>
Matrix<R> identity(Size n) {
    Matrix<R> out(n, n);
    for (Size i = 0; i < n; ++i) out[i][i] = 1.0;
    return out;
}

template <class R>
Matrix<R> transpose(const Matrix<R>& a) {
    Matrix<R> out(a.columns, a.rows);
    for (Size i = 0; i < a.rows; ++i)
        for (Size j = 0; j < a.columns; ++j) out[j][i] = a[i][j];
    return out;
}

// a b, or its lower triangle. Zeros in `a` cost nothing.
template <class R>
Matrix<R> times(const Matrix<R>& a, const Matrix<R>& b, Pulse& pulse, bool lower = false) {
    Matrix<R> out(a.rows, b.columns);
    for (Size i = 0; i < a.rows; ++i) {
        for (Size k = 0; k < a.columns; ++k) add_multiple(out[i], a[i][k], b[k], lower ? i + 1 : b.columns);
        pulse.spend(effort<R>(a.columns * b.columns));
    }
    return out;
}

// In arithmetic.cpp.
extern template void add_multiple(Twofold*, Twofold, const Twofold*, Size);
extern template Twofold inner(const Twofold*, const Twofold*, Size);
extern template Matrix<Twofold> times(const Matrix<Twofold>&, const Matrix<Twofold>&, Pulse&, bool);

// a S a', for a symmetric S.
template <class R>
Matrix<R> congruence(const Matrix<R>& a, const Matrix<R>& S, Pulse& pulse) {
    Matrix<R> out = times(a, transpose(times(a, S, pulse)), pulse, true);
    out.mirror_lower();
    return out;
}

// The size of the products that cancel in the trace of the square of M's first rows. No unit of any state changes it.
template <class R>
double cancellation(const Matrix<R>& M) {
    double sum = 0;
    for (Size i = 0; i < M.columns; ++i)
        for (Size j = 0; j < M.columns; ++j) sum += magnitude(M[i][j]) * magnitude(M[j][i]);
    return sum;
}

}  // namespace pk::precise
