#include "covariance/transition.hpp"

namespace pk {
namespace {

// out = A X, for X of m columns.
template <Size M = 4>
void sparse_times(const Sparse& A, const V* X, Size m, V* out) {
    if constexpr (M > 8) {
        A.times(X, m, out);
    } else {
        if (m != M) return sparse_times<M + 1>(A, X, m, out);
        narrow_times<M>(A, X, out);
    }
}

}  // namespace

void set_lane(V* out, const Factor<double>& from, Size lane, Size members) {
    const Factor<double> x = from;
    for (Size i = 0; i < x.rows; ++i, out += x.columns) {
        if (members == 1) {
            for (Size j = 0; j < x.columns; ++j) out[j] = V(x(i, j));
            continue;
        }
        for (Size l = lane; l < (lane + 1 == members ? W : lane + 1); ++l)
            for (Size j = 0; j < x.columns; ++j) reinterpret_cast<double*>(out + j)[l] = x(i, j);
    }
}

Size distinct_lanes(const Vec& x) {
    Mask differs(false);  // from the next lane
    for (std::size_t e = 0; e + 1 < x.size(); ++e) differs = differs | (x[e] != vector_at(reinterpret_cast<const double*>(&x[e]) + 1));
    const auto flags = unpack(select(differs, V(1.0), V(0.0))), last = unpack(x.back());
    Size count = W;
    while (count > 1 && flags[count - 2] == 0 && last[count - 2] == last[count - 1]) --count;
    return count;
}

void Transition::assign(const Sparse& A, const Factor<V>& all, Size count) {
    sparse = &A, whole = all, members = count, layout = SPARSE;
    if (whole.rows < 8) return;
    Size nonzero = 0;
    for (Size i = 0; i < whole.rows; ++i) A.along(i, [&](Size, V) { ++nonzero; });
    const double density = double(nonzero) / double(whole.rows * whole.columns);
    if (one_at_a_time(whole.rows, members) && density * W > 0.6 * double(members) + 2.0 / double(whole.rows) * W) layout = MEMBERS;
    else if (density > 0.7) layout = TILES;
    for (Size l = 0; l < members && layout == MEMBERS; ++l) {
        if (!turned[l].data) turned[l] = desk.blank(whole.columns, whole.rows);
        turned[l].copy(lane_of({whole.data, whole.columns, whole.rows, whole.across, whole.down}, l));
    }
}

void Transition::any_times(const V* X, Size m, V* out) {
    if (layout == SPARSE) return sparse_times(*sparse, X, m, out);
    if (layout == TILES) return multiply(SET, {out, whole.rows, m, m}, whole, {const_cast<V*>(X), whole.columns, m, m}, pulse);
    const Desk<double>::Scope scope(desk);
    const Sheet<double> rows = desk.blank(m, whole.rows);
    for (Size l = 0; l < members; ++l) {
        multiply(SET, rows, lane_of({X, m, whole.columns, 1, m}, l), turned[l], pulse);
        set_lane(out, rows.t(), l, members);
    }
}

void Transition::congruence(V* S, const V* Q, V* work) {
    if (layout == SPARSE) return sparse->congruence(S, Q, work, pulse);
    const Size n = whole.rows;
    const Sheet<V> lanes{S, n, n, n};
    if (layout == TILES) {
        const Sheet<V> half{work, n, n, n};
        multiply(SET, half, whole, lanes, pulse);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < i; ++j) std::swap(half[i][j], half[j][i]);
        if (Q) std::copy_n(Q, n * n, S);
        return multiply_symmetric(Q ? ADD : SET, lanes, whole, half, pulse);
    }
    const Desk<double>::Scope scope(desk);
    const Sheet<double> half = desk.blank(n, n), sum = desk.blank(n, n);
    for (Size l = 0; l < members; ++l) {
        multiply(SET, half, lane_of(lanes.plain(), l), turned[l], pulse);
        if (Q) sum.copy(lane_of({Q, n, n, n, 1}, l));
        multiply_symmetric(Q ? ADD : SET, sum, turned[l].t(), half, pulse);
        set_lane(S, sum.plain(), l, members);
    }
}

}  // namespace pk
