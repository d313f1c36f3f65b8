// Products with a system's matrix, for kernels that keep their members in lanes. A sparse matrix skips its zeros and
// a dense one goes by tiles, along the rows of one member at a time where lanes would idle or outgrow the cache.
// All three add the same terms in the same order.
#pragma once

#include "core/sheet.hpp"

namespace pk {

inline Sheet<V> sheet_of(Vec& x, Size columns) { return {x.data(), Size(x.size()) / columns, columns, columns}; }
inline Factor<double> lane_of(const Factor<V>& a, Size lane) {
    return {reinterpret_cast<const double*>(a.data) + lane, a.rows, a.columns, a.down * W, a.across * W};
}
// Whether products of order n are faster member by member than side by side.
inline bool one_at_a_time(Size n, Size members) { return n >= (members == 1 ? 8 : 2 * members <= W ? 16 : 48); }
// Sets one lane of a row-major matrix. The last of the members fills the spare lanes too.
void set_lane(V* out, const Factor<double>& from, Size lane, Size members);
// The lanes up to the last that differs from the one before it.
Size distinct_lanes(const Vec&);

// out = A X, for X of M columns. A row's sums stay in registers, and their places are constants.
template <Size M>
PK_INLINE void narrow_times(const Sparse& A, const V* X, V* out) {
    for (Size i = 0, rows = A.rows(); i < rows; ++i) {
        Small<M> sum(M);
        A.along(i, [&sum, X](Size j, V a) {
            for (Size q = 0; q < M; ++q) sum[q] = fma(a, X[j * M + q], sum[q]);
        });
        for (Size q = 0; q < M; ++q) out[i * M + q] = sum[q];
    }
}

class Transition {
    Pulse& pulse;
    Desk<double> desk;
    const Sparse* sparse = nullptr;
    Factor<V> whole{};
    enum { SPARSE, TILES, MEMBERS } layout = SPARSE;
    Size members = 0;
    std::array<Sheet<double>, W> turned{};  // each member's transpose

    void any_times(const V* X, Size m, V* out);

   public:
    explicit Transition(Pulse& beat) : pulse(beat), desk(beat) {}
    // The same matrix A in two forms, which must outlive its use. Its shape is the same in every call.
    void assign(const Sparse&, const Factor<V>&, Size count);
    bool by_members() const { return layout == MEMBERS; }

    // out = A X, for X of m columns. M is m, or 0.
    template <Size M = 0>
    PK_INLINE void times(const V* X, Size m, V* out) {
        if constexpr (M > 0)
            if (layout != MEMBERS) return narrow_times<M>(*sparse, X, out);
        any_times(X, m, out);
    }
    // S <- A S A' + Q, for a symmetric S. Q may be null, and `work` is as large as S.
    void congruence(V* S, const V* Q, V* work);
};

}  // namespace pk
