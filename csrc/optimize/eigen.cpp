// Householder's reduction to three diagonals, then the implicit QL iteration. Every inner loop runs along a row.
#include "optimize/eigen.hpp"

namespace pk::optimize {
namespace {

// Leaves a = Q' T Q, with T's diagonal in d and the one beside it in e.
void tridiagonalize(Size n, double* a, double* d, double* e, double* Q, double* w) {
    for (Size j = 0; j + 1 < n; ++j) {
        const Size m = n - j - 1;
        double *v = a + j * n + j + 1, *rest = v + n;
        const double tail = dot(v + 1, v + 1, m - 1);
        d[j] = a[j * n + j], e[j] = v[0];
        if (tail < 1e-280) {
            std::fill_n(v, m, 0.0);
            continue;
        }
        e[j] = -std::copysign(std::sqrt(v[0] * v[0] + tail), v[0]);
        v[0] -= e[j];
        const double unit = std::sqrt(2 / (v[0] * v[0] + tail));  // the reflection is I - v v'
        for (Size i = 0; i < m; ++i) v[i] *= unit, w[i] = 0;
        for (Size i = 0; i < m; ++i) add(w, v[i], rest + i * n, m);
        add(w, -dot(w, v, m) / 2, v, m);
        for (Size i = 0; i < m; ++i)
            for (Size l = 0; l < m; ++l) rest[i * n + l] -= v[i] * w[l] + w[i] * v[l];
    }
    d[n - 1] = a[n * n - 1], e[n - 1] = 0;

    std::fill_n(Q, n * n, 0.0);
    for (Size i = 0; i < n; ++i) Q[i * n + i] = 1;
    for (Size j = 0; j + 2 < n; ++j) {
        const double* v = a + j * n;
        std::fill_n(w, n, 0.0);
        for (Size i = j + 1; i < n; ++i) add(w, v[i], Q + i * n, n);
        for (Size i = j + 1; i < n; ++i) add(Q + i * n, -v[i], w, n);
    }
}

// One sweep over the block from `first` to `last`, with Wilkinson's shift.
void sweep(Size n, Size first, Size last, double* d, double* e, double* Q) {
    double g = (d[first + 1] - d[first]) / (2 * e[first]), s = 1, c = 1, p = 0;
    g = d[last] - d[first] + e[first] / (g + std::copysign(std::sqrt(g * g + 1), g));
    e[last] = 0;
    for (Size i = last - 1; i >= first; --i) {
        const double f = s * e[i], b = c * e[i], r = std::sqrt(f * f + g * g);
        if (i + 1 < last) e[i + 1] = r;
        if (r == 0) {
            d[i + 1] -= p;
            return;
        }
        s = f / r, c = g / r, g = d[i + 1] - p;
        const double t = (d[i] - g) * s + 2 * c * b;
        p = s * t, d[i + 1] = g + p, g = c * t - b;
        double *upper = Q + i * n, *lower = upper + n;
        for (Size l = 0; l < n; ++l) {
            const double x = upper[l], y = lower[l];
            upper[l] = c * x - s * y, lower[l] = s * x + c * y;
        }
    }
    d[first] -= p, e[first] = g;
}

}  // namespace

void symmetric_eigen(Size n, double* a, double* values, double* vectors) {
    if (n == 0) return;
    double largest = 0;
    for (Size i = 0; i < n * n; ++i) largest = std::max(largest, std::abs(a[i]));
    const double unit = largest > 0 ? std::ldexp(1.0, std::max(std::ilogb(largest), -1000)) : 1;
    for (Size i = 0; i < n * n; ++i) a[i] *= 1 / unit;

    Numbers work(std::size_t(2 * n));
    double *d = values, *e = work.data();
    tridiagonalize(n, a, d, e, vectors, e + n);
    const auto apart = [&](Size i) { return std::abs(e[i]) <= EPS / 2 * (std::abs(d[i]) + std::abs(d[i + 1])) + 1e-100; };
    for (Size first = 0; first < n; ++first)
        for (int sweeps = 0; sweeps < 60; ++sweeps) {
            Size last = first;
            while (last + 1 < n && !apart(last)) ++last;
            if (last == first) break;
            sweep(n, first, last, d, e, vectors);
        }
    for (Size i = 0; i < n; ++i) {
        const Size least = std::min_element(d + i, d + n) - d;
        if (least != i) std::swap(d[i], d[least]), std::swap_ranges(vectors + i * n, vectors + i * n + n, vectors + least * n);
        d[i] *= unit;
    }
}

}  // namespace pk::optimize
