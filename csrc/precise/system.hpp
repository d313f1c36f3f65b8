// A source in state-space form, in any precision. The states are those of pykernel/process and
// pykernel/sampling/from_discrete.py, in the same order.
#pragma once

#include "precise/lyapunov.hpp"
#include "precise/precise.hpp"

namespace pk::precise {

// x(t) = A x(t - 1) + w(t), Var w = Q;   y(t) = Z x(t) + e(t), Var e = diag(noise).
template <class R>
struct Form {
    Matrix<R> A, Q, Z;
    const double* noise = nullptr;  // null for none
    double rounding = 0;            // the relative error of A and Q

    Form(const Source& source, Size member, Pulse& pulse) {
        const Size n = source.states(0), p = source.p;
        if (const auto& s = source.system) {
            A = {n, n, s->A[member]}, Z = {p, n, s->Z[member]}, noise = s->noise[member];
            Q = congruence<R>({n, s->shocks, s->B[member]}, covariance(s->cov[member], s->shocks), pulse);
        } else {
            const Ratio& ratio = *source.ratio;
            const R inverse_lead = reciprocal(R(ratio.a[member][0]));
            Matrix<R> B(n, ratio.shocks);
            A = {n, n}, Z = {p, n};
            for (Size i = 0; i < p; ++i) Z[i][i] = 1.0;
            for (Size i = 0; i + p < n; ++i) A[i][i + p] = 1.0;
            for (Size i = 0; i < ratio.m * p; ++i) A[i][i % p] = -inverse_lead * ratio.a[member][1 + i / p];
            for (Size e = 0; e < (ratio.q + 1) * p * ratio.shocks; ++e) B.data[e] = inverse_lead * ratio.C[member][e];
            Q = congruence(B, covariance(ratio.cov[member], ratio.shocks), pulse);
        }
        for (std::size_t k = 0; k < source.stages.size(); ++k) {
            if (source.stages[k].noisy) noise_to_states();
            sample(source.stages[k], source.states(k + 1), pulse);
            noise = source.stages[k].noise[member];
        }
    }

    double noise_of(Size i) const { return noise ? noise[i] : 0; }

    static Matrix<R> covariance(const double* values, Size size) {
        Matrix<R> cov(size, size, values);
        cov.mirror_lower();
        return cov;
    }

   private:
    static Matrix<R> padded(const Matrix<R>& block, Size rows, Size columns) {
        Matrix<R> out(rows, columns);
        for (Size i = 0; i < block.rows; ++i) std::copy_n(block[i], block.columns, out[i]);
        return out;
    }

    void noise_to_states() {
        const Size n = A.rows, p = Z.rows;
        A = padded(A, n + p, n + p), Q = padded(Q, n + p, n + p), Z = padded(Z, p, n + p);
        for (Size i = 0; i < p; ++i) Q[n + i][n + i] = noise_of(i), Z[i][n + i] = 1.0;
    }

    // Going back through the row, `effect` is that of the fine state j periods before its end on the new state.
    void sample(const Stage& stage, Size total, Pulse& pulse) {
        const Size n = A.rows, p = Z.rows;
        Matrix<R> effect = padded(identity<R>(n), total, n), variance(total, total);
        double cancelled = 1;
        for (Size j = 0; j < stage.step; ++j) {
            for (Size i = 0, row = n; i < p; ++i)
                for (Size b = 0, count = Source::sums(stage, i); b < count; ++b, ++row)
                    if (const Size lag = b * stage.step + j; lag < stage.window)
                        add_multiple(effect[row], R(stage.weights[i * stage.window + lag]), Z[i], n);
            variance += congruence(effect, Q, pulse);
            effect = times(effect, A, pulse);
            if (stage.step > 1) cancelled = worse(cancelled, cancellation(effect));
        }
        rounding = worse(rounding, R::UNIT * double(stage.step) * cancelled);

        A = padded(effect, total, total), Q = variance;
        Matrix<R> design(p, total);
        for (Size i = 0, first = n; i < p; ++i) {
            const Size count = Source::sums(stage, i);
            if (count == 0) add_multiple(design[i], R(stage.weights[i * stage.window]), Z[i], n);
            else design[i][first] = 1.0;
            for (Size b = first; b + 1 < first + count; ++b) A[b][b + 1] = 1.0;
            first += count;
        }
        Z = design;
    }
};

// A form with its stationary variance, checked for what the series see of it.
template <class R>
struct Solved : Form<R>, Stationary<R> {
    Matrix<R> R0;              // Var y
    std::vector<double> terms;  // the size of each series, before its terms cancel

    Solved(const Source& source, Size member, Pulse& pulse)
        : Form<R>(source, member, pulse), Stationary<R>(this->A, this->Q, pulse, this->rounding) {
        if (this->code != OK) return;
        const std::vector<double> nothing(source.p);
        const std::vector<double> off = spread(this->Z, this->error, nothing);
        R0 = congruence(this->Z, this->P, pulse), terms = spread(this->Z, this->size, nothing);
        for (Size i = 0; i < source.p; ++i) {
            R0[i][i] = R0[i][i] + this->noise_of(i);
            const double variance = magnitude(R0[i][i]);
            if (!(variance < INF)) this->code = R::LEAST > 0 ? IMPRECISE : NOT_FINITE;
            else if (!(square(off[i]) <= TOLERANCE * (variance + square(EPS * EPS * terms[i])))) this->code = IMPRECISE;
        }
    }
};

// L with L L' = P, by Cholesky's method with pivots. What is left once every variance is within `floor` of
// its size squared is rounding.
template <class R>
Matrix<R> root_of(Matrix<R> P, const std::vector<double>& size, double floor, Pulse& pulse) {
    const Size n = P.rows;
    Matrix<R> columns(n, n);
    for (Size step = 0; step < n; ++step) {
        Size k = -1;
        double largest = floor;
        for (Size i = 0; i < n; ++i)
            if (const double share = double(P[i][i]) / square(size[i]); share > largest) k = i, largest = share;
        if (k < 0) break;
        const std::vector<R> row(P[k], P[k] + n);
        const R inverse = reciprocal(row[k]);
        add_multiple(columns[step], R(1 / std::sqrt(double(row[k]))), row.data(), n);
        for (Size i = 0; i < n; ++i) add_multiple(P[i], -(row[i] * inverse), row.data(), n);
        pulse.spend(effort<R>(n * n));
    }
    return transpose(columns);
}

}  // namespace pk::precise
