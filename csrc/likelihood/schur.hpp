// The complex Schur form of one small real matrix, and the linear equations that it solves. All are by rows.
#pragma once

#include <complex>

#include "core/parallel.hpp"

namespace pk::diffuse {

using Reals = std::vector<double>;
using Root = std::complex<double>;
using Roots = std::vector<Root>;

inline double magnitude(Root z) { return std::abs(z.real()) + std::abs(z.imag()); }
// Without the library's care for infinities, which costs more than the product.
inline Root times(Root a, Root b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

// A = S U T U* S^-1, where the diagonal S balances A, U is unitary and T is upper triangular.
class Schur {
    Roots system, Y;

    // Turns the plane of k and k + 1 so that (a, b) comes to lie along k. Rows are turned from column `from`
    // on, and columns down to row `to`.
    PK_APART void turn(Size k, Root a, Root b, Size from, Size to) {
        const double size = magnitude(a) + magnitude(b);
        if (b == 0.0) return;
        a /= size, b /= size;
        const double length = std::sqrt(std::norm(a) + std::norm(b));
        a /= length, b /= length;
        for (Size j = from; j < n; ++j) {
            const Root x = T[k * n + j], y = T[(k + 1) * n + j];
            T[k * n + j] = times(conj(a), x) + times(conj(b), y), T[(k + 1) * n + j] = times(a, y) - times(b, x);
        }
        const auto columns = [&](Root* M, Size rows) {
            for (Root* row = M + k; rows--; row += n) {
                const Root x = row[0], y = row[1];
                row[0] = times(x, a) + times(y, b), row[1] = times(y, conj(a)) - times(x, conj(b));
            }
        };
        columns(T.data(), to + 1), columns(U.data(), n);
    }

    void balance(Pulse& pulse) {
        for (Size sweep = 0, moved = 1; moved && sweep < 100; ++sweep, pulse.spend(n * n)) {
            moved = 0;
            for (Size i = 0; i < n; ++i) {
                double row = 0, column = 0;
                for (Size j = 0; j < n; ++j)
                    if (j != i) row += magnitude(T[i * n + j]), column += magnitude(T[j * n + i]);
                if (!(row > 0 && column > 0) || (row < 4 * column && column < 4 * row)) continue;
                const double factor = std::ldexp(1.0, (std::ilogb(row) - std::ilogb(column)) / 2);
                for (Size j = 0; j < n; ++j) T[i * n + j] /= factor, T[j * n + i] *= factor;
                S[i] *= factor, moved = 1;
            }
        }
    }

    Root shift(Size last, Size tries) const {
        const Root a = T[(last - 1) * (n + 1)], d = T[last * (n + 1)], below = T[last * (n + 1) - 1];
        if (tries % 10 == 9) return d + Root(0.75, 0.4) * magnitude(below);
        const Root product = T[(last - 1) * n + last] * below, half = (a - d) / 2.0, root = std::sqrt(half * half + product);
        const Root larger = std::norm(half + root) > std::norm(half - root) ? half + root : half - root;
        return larger == 0.0 ? d : d - product / larger;
    }

   public:
    Size n = 0;
    Reals S;
    Roots T, U;

    Root root(Size i) const { return T[i * (n + 1)]; }

    // Of the matrix with the entries entry(i, j). False if that does not converge.
    template <class Entry>
    bool factor(Size size, Entry entry, Pulse& pulse) {
        n = size, T.resize(n * n);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < n; ++j) T[i * n + j] = entry(i, j);
        return triangulate(pulse);
    }

    // The shifted QR algorithm, on T.
    PK_APART bool triangulate(Pulse& pulse) {
        S.assign(n, 1.0), U.assign(n * n, 0.0);
        for (Size i = 0; i < n; ++i) U[i * (n + 1)] = 1;
        balance(pulse);
        for (Size j = 0; j + 2 < n; ++j, pulse.spend(50 * n * n))
            for (Size k = n - 2; k > j; --k) turn(k, T[k * n + j], T[(k + 1) * n + j], j, n - 1), T[(k + 1) * n + j] = 0;
        for (Size last = n - 1, tries = 0; last > 0; pulse.spend(30 * n * n)) {
            Size first = last;  // roots are judged against the unit circle, so tiny ones need no more digits
            while (first > 0 && magnitude(T[first * (n + 1) - 1]) >
                                    EPS / 2 * std::max(magnitude(root(first)) + magnitude(root(first - 1)), 0.01))
                --first;
            if (first > 0) T[first * (n + 1) - 1] = 0;
            if (first == last) {
                --last, tries = 0;
                continue;
            }
            if (tries == 300) return false;
            turn(first, root(first) - shift(last, tries++), T[(first + 1) * n + first], first, std::min(first + 2, last));
            for (Size k = first + 1; k < last; ++k) {
                turn(k, T[k * n + k - 1], T[(k + 1) * n + k - 1], k - 1, std::min(k + 2, last));
                T[(k + 1) * n + k - 1] = 0;
            }
        }
        return true;
    }

    // Exchanges roots k and k + 1.
    void exchange(Size k) {
        turn(k, T[k * n + k + 1], root(k + 1) - root(k), k, k + 1);
        T[(k + 1) * n + k] = 0;
    }

    // Replaces F (n, d) by the X with X M - A X = F, but for a part along the `first` leading Schur vectors.
    // M (d, d) is given as it is or `transposed`, and shares no root with the rest of T.
    PK_APART void solve(Size first, Size d, const double* M, bool transposed, double* F, Pulse& pulse) {
        Y.assign(n * d, 0.0), system.resize(d * d);
        for (Size i = n - 1; i >= first; --i, pulse.spend(d * (d * d + 8 * n))) {
            Root* y = &Y[i * d];
            for (Size c = 0; c < d; ++c) {
                for (Size k = 0; k < n; ++k) y[c] += conj(U[k * n + i]) * (F[k * d + c] / S[k]);
                for (Size k = i + 1; k < n; ++k) y[c] += times(T[i * n + k], Y[k * d + c]);
                for (Size k = 0; k < d; ++k) system[c * d + k] = M[transposed ? c * d + k : k * d + c] - (k == c ? root(i) : 0.0);
            }
            for (Size c = 0; c < d; ++c) {
                Size best = c;
                for (Size k = c + 1; k < d; ++k)
                    if (magnitude(system[k * d + c]) > magnitude(system[best * d + c])) best = k;
                for (Size j = c; j < d; ++j) std::swap(system[c * d + j], system[best * d + j]);
                std::swap(y[c], y[best]);
                for (Size k = c + 1; k < d; ++k) {
                    if (system[k * d + c] == 0.0) continue;
                    const Root factor = system[k * d + c] / system[c * d + c];
                    for (Size j = c + 1; j < d; ++j) system[k * d + j] -= times(factor, system[c * d + j]);
                    y[k] -= times(factor, y[c]);
                }
            }
            for (Size c = d - 1; c >= 0; --c) {
                for (Size j = c + 1; j < d; ++j) y[c] -= times(system[c * d + j], y[j]);
                y[c] /= system[c * d + c];
            }
        }
        for (Size k = 0; k < n; ++k)
            for (Size c = 0; c < d; ++c) {
                double sum = 0;
                for (Size i = first; i < n; ++i) sum += times(U[k * n + i], Y[i * d + c]).real();
                F[k * d + c] = S[k] * sum;
            }
    }
};

}  // namespace pk::diffuse
