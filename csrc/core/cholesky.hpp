// Cholesky factors of sheets, a row at a time.
#pragma once

#include "core/sheet.hpp"

namespace pk {

template <class E>
E inner(const E* a, const E* b, Size n) {
    E sum(0.0);
    for (Size i = 0; i < n; ++i) sum += a[i] * b[i];
    return sum;
}

// S <- U, upper triangular with U'U = S, and X <- U'^-1 X. Returns log|S|, and clears `ok` unless S is positive definite.
template <class E>
E cholesky(Sheet<E> S, Sheet<E> X, Pulse& pulse, Flag<E>& ok) {
    LogProduct determinant;
    for (Size j = 0; j < S.rows; ++j) {
        const Factor<E> column = S.part(0, j, j, 1).t();
        multiply(SUBTRACT, S.band(j), column, S.band(0, j), pulse), multiply(SUBTRACT, X.band(j), column, X.band(0, j), pulse);
        const E pivot = S[j][j];
        ok = ok && pivot > E(1e-250) && pivot < E(1e250);
        determinant.multiply(V(pivot));
        const auto scale = [by = V(E(1.0) / xsimd::sqrt(pivot))](V x) { return x * by; };
        S.band(j).update(scale), X.band(j).update(scale);
        std::fill_n(S[j], j, E(0.0));
    }
    return narrowed<E>(determinant.log());
}

// A square U with U'U = S, for a variance that may be singular. Each row takes the variable with most left of its
// `size` squared, until only rounding is left. `left` gets what U'U misses of the diagonal.
template <class E>
Sheet<E> semidefinite_root(Desk<E>& desk, Sheet<E> S, const E* size, Sheet<E> left) {
    constexpr Size LANES = W / PER_VECTOR<E>;
    const auto lane = [](E& x, Size l) -> double& { return reinterpret_cast<double*>(&x)[l]; };
    const Size n = S.rows;
    const Sheet<E> U = desk.zeros(n, n), column = desk.blank(1, n);
    E* const weight = desk.list(n);
    for (Size j = 0; j < n; ++j) left[0][j] = S[j][j], weight[j] = pick(size[j] > E(0.0), E(1.0) / (size[j] * size[j]), E(0.0));
    for (Size k = 0; k < n; ++k) {
        E most(EPS), chosen(0.0), pivot(INF);
        for (Size j = 0; j < n; ++j) {
            const E share = left[0][j] * weight[j];
            const Flag<E> more = share > most;
            most = pick(more, share, most), chosen = pick(more, E(double(j)), chosen), pivot = pick(more, left[0][j], pivot);
        }
        if (!some(most > E(EPS))) break;
        const auto places = unpack(V(chosen));
        for (Size l = 0; l < LANES; ++l) {
            const Size j = Size(places[l]);
            for (Size i = 0; i < n; ++i) lane(U[k][i], l) = lane(S[j][i], l);
            for (Size i = 0; i < k; ++i) lane(column[0][i], l) = lane(U[i][j], l);
        }
        multiply(SUBTRACT, U.band(k), column.part(0, 0, 1, k).plain(), U.band(0, k), desk.pulse);
        U.band(k).update([by = V(E(1.0) / xsimd::sqrt(pivot))](V x) { return x * by; });
        left.update([](V own, V x) { return fnma(x, x, own); }, U.band(k));
    }
    return U;
}

}  // namespace pk
