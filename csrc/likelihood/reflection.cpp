// Where M U = U R, the steady variance is U N^-1 U', with N the sum over t > 0 of R'^-t (C U)'(C U) R^-t.
// Repeated squaring leaves only U in M's powers. The caller judges the result by its residual.
#include "likelihood/reflection.hpp"

#include "core/cholesky.hpp"
#include "covariance/stein.hpp"

namespace pk {
namespace {

using Matrix = Sheet<double>;

// Takes the first `count` rows of the orthonormal Ut out of `row`, and returns its length, by which it is then divided.
double orthonormalize(const Matrix& row, const Matrix& Ut, Size count) {
    for (Size pass = 0; pass < 2 * count; ++pass) row.add(Ut.band(pass % count), -inner(row.data, Ut[pass % count], row.columns));
    const double length = std::sqrt(inner(row.data, row.data, row.columns));
    row.copy(row.plain(), 1 / length);
    return length;
}

// L' for the subspace that Ut's rows span; empty unless all its roots are explosive.
Matrix variance_along(Desk<double>& desk, const Matrix& Ut, const Matrix& M, const Matrix& C) {
    const Matrix U = desk.transpose(Ut), R = desk.times(Ut, desk.times(M, U)), inverse = desk.copy(R);
    if (R.rows == 1) {
        inverse[0][0] = 1 / R[0][0];
    } else {
        inverse[0][0] = R[1][1], inverse[0][1] = -R[0][1], inverse[1][0] = -R[1][0], inverse[1][1] = R[0][0];
        inverse.copy(inverse.plain(), 1 / (R[0][0] * R[1][1] - R[0][1] * R[1][0]));
    }
    const Matrix seen = desk.times(desk.times(C, U), inverse), N = desk.symmetric(seen.t(), seen), Lt = desk.copy(Ut);
    bool ok = sum_congruences(desk, inverse, N, true);
    cholesky(N, Lt, desk.pulse, ok);
    return ok ? Lt : Matrix{};
}

}  // namespace

Matrix reflecting_variance(Desk<double>& desk, const Matrix& M, const Matrix& C, Size periods) {
    const Size n = M.rows;
    const Matrix Mt = desk.transpose(M), Ut = desk.blank(3, n);
    Matrix power = desk.copy(Mt), work = desk.blank(n, n);
    double log_scale = 0, reach = 1;  // M'^reach = exp(log_scale) power
    bool explosive = false;
    Size settled = 0;  // the subspace's dimension, if the last power had half of its digits
    for (int squaring = 0; squaring < MAX_DOUBLINGS; ++squaring, reach *= 2, log_scale *= 2) {
        Size longest = 0;
        double most = 0, trace = 0;
        for (Size i = 0; i < n; ++i) {
            if (const double size = inner(power[i], power[i], n); size > most) most = size, longest = i;
            trace += power[i][i];
        }
        explosive = explosive || std::log(std::abs(trace)) + log_scale > std::log(double(2 * n));
        if (!(most > 0 && most < INF) || (!explosive && reach >= double(periods))) break;
        if (explosive) {
            Ut.band(0).copy(power.band(longest).plain(), 1 / std::sqrt(most));
            Size found = 0;
            for (Size k = 1; k <= 2 && !found; ++k) {
                multiply(SET, Ut.band(k), Ut.band(k - 1).plain(), Mt, desk.pulse);
                const double whole = std::sqrt(inner(Ut[k], Ut[k], n));
                if (orthonormalize(Ut.band(k), Ut, k) < 1e-9 * whole) found = k;
            }
            // Two real roots are left until the larger stands alone.
            const auto complex = [&] {
                const Matrix R = desk.times(desk.times(Ut.band(0, 2), Mt), desk.transpose(Ut.band(0, 2)));
                return (R[0][0] - R[1][1]) * (R[0][0] - R[1][1]) + 4 * R[0][1] * R[1][0] < 0 || squaring > 20;
            };
            if (found && found == settled && (found == 1 || complex())) return variance_along(desk, Ut.band(0, found), M, C);
            settled = found;
        }
        power.update([by = V(1 / std::sqrt(most))](V x) { return x * by; });
        log_scale += std::log(most) / 2;
        multiply(SET, work, power.plain(), power, desk.pulse), std::swap(work, power);
    }
    return {};
}

}  // namespace pk
