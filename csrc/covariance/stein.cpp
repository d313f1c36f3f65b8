#include "covariance/stein.hpp"

namespace pk {
namespace {

using xsimd::sqrt;

// Whether N shrinks vectors of the sizes of S's variables so much that N^2 adds nothing to S.
template <class E>
Flag<E> contracts(Desk<E>& desk, Sheet<E> N, Sheet<E> S) {
    const typename Desk<E>::Scope scope(desk);
    const E *size = desk.diagonal_roots(S), *image = desk.spread(N.t(), size);
    Flag<E> small(true);
    for (Size i = 0; i < S.rows; ++i) small = small && image[i] < E(1e-4) * size[i];
    return small;
}

// Each element is judged against itself or the diagonal, so no unit of any state matters.
template <class E>
Flag<E> negligible(Desk<E>& desk, Sheet<E> term, Sheet<E> S) {
    const typename Desk<E>::Scope scope(desk);
    const E* size = desk.diagonal_roots(S);
    Flag<E> small(true);
    for (Size i = 0; i < S.rows; ++i)
        for (Size j = 0; j < i; ++j) small = small && abs(term[i][j]) <= E(EPS) * (size[i] * size[j] + abs(S[i][j]));
    return small;
}

// a b - product, exactly.
PK_INLINE V product_error(V a, V b, V product) {
#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)  // elsewhere, as on ARM with MSVC, xsimd's fma rounds twice
    return fma(a, b, -product);
#else
    const auto upper_half = [](V x) {
        const V spread = V(134217729.0) * x;
        return spread - (spread - x);
    };
    const V a1 = upper_half(a), a2 = a - a1, b1 = upper_half(b), b2 = b - b1;
    return (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2;
#endif
}

// high + low += a b, where `low` gathers every rounding error of `high`.
template <class E>
void add_exactly(Sheet<E> high, Sheet<E> low, Sheet<E> a, Sheet<E> b, Pulse& pulse) {
    for (Size i = 0; i < a.rows; ++i) {
        for (Size l = 0; l < a.columns; ++l) {
            if (!some(a[i][l] != E(0.0))) continue;
            const V x(a[i][l]);
            for (Size j = 0; j < b.columns; j += PER_VECTOR<E>) {
                const V y = vector_at(b[l] + j), before = vector_at(high[i] + j), product = x * y, sum = before + product, taken = sum - before;
                const V lost = ((before - (sum - taken)) + (product - taken)) + product_error(x, y, product);
                put_vector(sum, high[i] + j), put_vector(vector_at(low[i] + j) + lost, low[i] + j);
            }
        }
        pulse.spend(10 * b.rows * b.columns);
    }
}

}  // namespace

template <class E>
Flag<E> sum_congruences(Desk<E>& desk, Sheet<E> N, Sheet<E> S, Flag<E> wanted, Sheet<E> peak) {
    const typename Desk<E>::Scope scope(desk);
    const Size n = S.rows;
    Sheet<E> power = desk.copy(N), work = desk.blank(n, n);
    const Sheet<E> term = desk.blank(n, n);
    Flag<E> active = wanted, converged(false);
    double weight = 1;
    for (int doubling = 0; doubling < MAX_DOUBLINGS && some(active); ++doubling, weight *= std::sqrt(2.0)) {
        if (doubling > 0) multiply(SET, work, power.plain(), power, desk.pulse), std::swap(work, power);
        if (peak.data) peak.update([=](V old, V x) { return pick(active, xsimd::max(old, V(weight) * abs(x)), old); }, power);
        multiply(SET, work, S.plain(), power, desk.pulse);
        multiply_symmetric(SET, term, power.t(), work, desk.pulse);
        S.update([=](V old, V x) { return pick(active, old + x, old); }, term);

        Flag<E> done = active, close = active;
        for (Size i = 0; i < n; ++i) {
            const E change = abs(term[i][i]), sum = abs(S[i][i]);
            done = done && change <= E(std::sqrt(2.0) * EPS) * sum;
            close = close && change <= E(1e-8) * sum;
            active = active && sum < E(INF);
        }
        if (!peak.data && some(done)) done = done && negligible(desk, term, S);
        if (some(close && !done)) done = done || (close && contracts(desk, power, S));
        converged = converged || (active && done);
        active = active && !done;
    }
    return converged;
}

template <class E>
Stationary<E>::Stationary(Desk<E>& d, Sheet<E> transition, Sheet<E> impact, Sheet<E> shocks, Flag<E> wanted)
    : desk(d), A(transition), B(impact), cov(shocks), At(d.transpose(A)), Bt(d.transpose(B)), peak(d.zeros(A.rows, A.rows)),
      P(d.symmetric(B.plain(), d.times(cov, Bt))), size(d.list(A.rows)), error(d.list(A.rows)) {
    const typename Desk<E>::Scope scope(desk);
    const Sheet<E> Q = desk.copy(P);
    converged = sum_congruences(desk, At, P, wanted, peak);
    for (Size i = 0; i < A.rows; ++i) {
        E sum = abs(P[i][i]);
        for (Size j = 0; j < A.rows; ++j) sum += A[i][j] * abs(P[j][j]) * A[i][j];
        for (Size k = 0; k < B.columns; ++k) sum += B[i][k] * cov[k][k] * B[i][k];
        converged = converged && ((sum > E(1e-250) && sum < E(1e250)) || sum == E(0.0));
        size[i] = sqrt(sum), error[i] = E(0.0);
    }
    bound(Q, P, EPS, wanted);
}

// The computed S is exact for a Q that is off by the residual, so its error is the residual carried through
// every power of A. The residual counts as no smaller than `least`, in the states' sizes.
template <class E>
void Stationary<E>::bound(Sheet<E> Q, Sheet<E> S, double least, Flag<E> wanted) {
    const Size n = A.rows;
    const Sheet<E> image = desk.symmetric(A.plain(), desk.times(S, At));
    E *const inverse = desk.list(n), residual(least);
    for (Size i = 0; i < n; ++i) {
        inverse[i] = pick(size[i] > E(0.0), E(1.0) / size[i], E(0.0));
        E worst(0.0);
        for (Size j = 0; j <= i; ++j) worst = xsimd::max(worst, abs(image[i][j] + Q[i][j] - S[i][j]) * inverse[j]);
        residual = larger(residual, worst * inverse[i]);
    }
    const E *carried = desk.spread(peak.t(), size), share = sqrt(residual);
    for (Size i = 0; i < n; ++i) error[i] = pick(wanted, share * (size[i] + carried[i]), error[i]);
}

template <class E>
void Stationary<E>::refine(Flag<E> wanted) {
    const typename Desk<E>::Scope scope(desk);
    const Size n = A.rows;
    const Sheet<E> residual = desk.zeros(n, n), rest = desk.zeros(n, n);
    residual.add(P, -1);
    const auto add_congruence = [&](Sheet<E> M, Sheet<E> Mt, Sheet<E> S) {
        const Sheet<E> high = desk.zeros(n, S.rows), low = desk.zeros(n, S.rows);
        add_exactly(high, low, M, S, desk.pulse);
        add_exactly(residual, rest, M, desk.transpose(high), desk.pulse);
        multiply(ADD, rest, low.plain(), Mt, desk.pulse);
    };
    add_congruence(A, At, P), add_congruence(B, Bt, cov);
    residual.add(rest), residual.symmetrize();

    const Sheet<E> correction = desk.copy(residual);
    converged = converged && (sum_congruences(desk, At, correction, wanted) || !wanted);
    bound(residual, correction, 16 * EPS * EPS, wanted);
    P.update([=](V old, V x) { return pick(wanted, old + x, old); }, correction);
    for (Size i = 0; i < n; ++i) error[i] = pick(wanted, error[i] + sqrt(E(EPS) * abs(P[i][i])), error[i]);
}

template bool sum_congruences(Desk<double>&, Sheet<double>, Sheet<double>, bool, Sheet<double>);
template Mask sum_congruences(Desk<V>&, Sheet<V>, Sheet<V>, Mask, Sheet<V>);
template class Stationary<double>;
template class Stationary<V>;

}  // namespace pk
