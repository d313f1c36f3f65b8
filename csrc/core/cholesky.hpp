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

// S <- U, upper triangular with U'U = S, and X <- U'^-1 X. Each pivot passes through `mend(j, pivot)`.
template <class E, class Mend>
void cholesky(Sheet<E> S, Sheet<E> X, Pulse& pulse, Mend mend) {
    for (Size j = 0; j < S.rows; ++j) {
        const Factor<E> column = S.part(0, j, j, 1).t();
        multiply(SUBTRACT, S.band(j), column, S.band(0, j), pulse);
        const E root = xsimd::sqrt(mend(j, S[j][j]));
        const auto scale = [by = V(pick(root > E(0.0), E(1.0) / root, E(0.0)))](V x) { return x * by; };
        S.band(j).update(scale);
        std::fill_n(S[j], j, E(0.0));
        S[j][j] = root;
        if (X.data) multiply(SUBTRACT, X.band(j), column, X.band(0, j), pulse), X.band(j).update(scale);
    }
}

// The same for a positive definite S, whose log determinant it returns.
template <class E>
V cholesky_definite(Sheet<E> S, Sheet<E> X, Pulse& pulse, Flag<E>& ok) {
    LogProduct determinant;
    cholesky(S, X, pulse, [&](Size, E pivot) {
        ok = ok && pivot > E(1e-250) && pivot < E(1e250);
        determinant.multiply(V(pivot));
        return pivot;
    });
    return determinant.log();
}

}  // namespace pk
