// One member's chain, cut down to the states and the news that its series and targets depend on.
#pragma once

#include "covariance/stein.hpp"
#include "precise/lyapunov.hpp"
#include "smoothing/arithmetic.hpp"
#include "smoothing/smoothing.hpp"

namespace pk::smoothing {

inline bool all_finite(const double* x, Size count) {
    V lanes(0.0);
    Size i = 0;
    for (; i + W <= count; i += W) lanes = lanes | (vector_at(x + i) * V(0.0));
    bool ok = all(lanes == V(0.0));
    for (; i < count; ++i) ok &= std::abs(x[i]) < INF;
    return ok;
}

struct Needed {
    std::vector<Size> states, news;
    Code code = OK;
    Needed(const Problem&, Size member, Pulse&);
};

// A step's r outcomes are its states and then its series. They are M states + L news, and its targets G states + H news.
template <class R>
struct Link {
    Sheet<R> back;           // (r, m + s): M and L cov
    Sheet<R> ahead;          // (m + s, r): M' over L'
    Sheet<R> read;           // (m + s, q): G' over H'
    Sheet<R> own, cross;     // (r, r) and (r, q): L cov L' and L cov H'
    R* target_own;           // (q): the diagonal of H cov H'
    Sheet<double> squares;   // (m, r), of the elements of M'
    Sheet<double> target_squares;  // (m, q), of G'
    Sheet<R> M, Mt, Gt;
    bool sparse;
};

template <class R>
struct Member {
    Arena<R>& arena;
    Arena<double>& sizes;
    Pulse& pulse;
    const Size m, s, p, q, r;
    std::vector<Link<R>> links;
    Sheet<R> first;       // (m, m): the variance before the first step
    Sheet<R> directions;  // (d, m)
    double* rounding;     // (m): the error of the first variance's diagonal, in units of R's last digit
    Code code = OK;
    bool hasty = false;  // whether a short cut has been taken

    Member(const Problem& problem, Size member, const Needed& needed, bool quick, Arena<R>& memory, Arena<double>& small, Pulse& beat)
        : arena(memory), sizes(small), pulse(beat), m(Size(needed.states.size())), s(Size(needed.news.size())), p(problem.chain.p),
          q(problem.chain.q), r(m + p), first(arena.zeros(m, m)), rounding(sizes.list(m)) {
        const Chain& chain = problem.chain;
        if (m > 0) start(problem.start, member, needed.states, chain.m, quick && !problem.variance);
        if (code != OK) return;
        // The states are put in units of about their deviations, which is exact, and keeps the squares in range.
        double *const scale = sizes.list(m), *const size = sizes.list(m);
        for (Size j = 0; j < m; ++j) {
            const double variance = magnitude(first[j][j]);
            scale[j] = variance > 1e-300 && variance < 1e300 ? std::ldexp(1.0, -std::ilogb(variance) / 2) : 1;
            size[j] = 1 / scale[j], rounding[j] *= square(scale[j]);
        }
        for (Size i = 0; i < m; ++i)
            for (Size j = 0; j < m; ++j) first[i][j] = first[i][j] * R(scale[i] * scale[j]);

        std::vector<Size> rows = needed.states, columns = needed.states;
        for (Size i = 0; i < p + q; ++i) rows.push_back(chain.m + i);
        for (const Size j : needed.news) columns.push_back(chain.m + j);
        const Size width = chain.m + chain.s;
        const Sheet<R> cov = arena.zeros(s, s), weights = arena.zeros(r, s), moved = arena.zeros(s, q);
        for (Size k = 0; k < chain.kinds; ++k) {
            const double *given = problem.chain.links[member] + k * (chain.m + p + q) * width, *spread = problem.cov[member] + k * chain.s * chain.s;
            Link<R> link{arena.zeros(r, m + s), arena.zeros(m + s, r), arena.zeros(m + s, q), arena.zeros(r, r), arena.zeros(r, q), arena.list(q),
                         sizes.zeros(m, r), sizes.zeros(m, q), {}, {}, {}, false};
            Size filled = 0;
            for (Size i = 0; i < r + q; ++i)
                for (Size j = 0; j < m + s; ++j) {
                    const double x = given[rows[i] * width + columns[j]] * (i < m ? scale[i] : 1) * (j < m ? size[j] : 1);
                    (i < r ? link.ahead[j][i] : link.read[j][i - r]) = x;
                    if (j >= m) continue;
                    (i < r ? link.squares[j][i] : link.target_squares[j][i - r]) = x * x;
                    if (i < r) link.back[i][j] = x, filled += x != 0;
                }
            for (Size i = 0; i < s; ++i)
                for (Size j = 0; j < s; ++j) cov[i][j] = spread[needed.news[i] * chain.s + needed.news[j]];
            link.M = link.back.part(0, 0, r, m), link.Mt = link.ahead.band(0, m), link.Gt = link.read.band(0, m);
            link.sparse = !FAST<R> || (m > 24 && 8 * filled < r * m);

            const Sheet<R> Lt = link.ahead.band(m, s), Ht = link.read.band(m, s);
            product(SET, weights, Lt.t(), cov, pulse), assign(link.back.part(0, m, r, s), weights);
            const Factor<R> weighted = weights.plain();
            product(SET, link.own, weighted, Lt, pulse, false, true);
            product(SET, link.cross, weighted, Ht, pulse);
            product(SET, moved, cov.plain(), Ht, pulse);
            for (Size j = 0; j < s; ++j) add_products(link.target_own, 1, moved[j], Ht[j], q);
            links.push_back(link);
            pulse.spend(r * s * s);
        }

        directions = arena.zeros(problem.start.d, m), directions.rows = 0;
        for (Size k = 0; k < problem.start.d; ++k) {
            const double* given = problem.start.directions[member] + k * chain.m;
            if (std::none_of(needed.states.begin(), needed.states.end(), [&](Size j) { return given[j] != 0; })) continue;
            for (Size j = 0; j < m; ++j) directions[directions.rows][j] = given[needed.states[j]] * scale[j];
            ++directions.rows;
        }
    }

   private:
    void start(const Start& given, Size member, const std::vector<Size>& states, Size all, [[maybe_unused]] bool quick) {
        const Size shocks = given.shocks;
        const auto fill = [&](auto&& A, auto&& B, auto&& cov) {
            for (Size i = 0; i < m; ++i) {
                for (Size j = 0; j < m; ++j) A[i][j] = given.A[member][states[i] * all + states[j]];
                std::copy_n(given.B[member] + states[i] * shocks, shocks, B[i]);
            }
            for (Size i = 0; i < shocks; ++i) std::copy_n(given.cov[member] + i * shocks, shocks, cov[i]);
        };
        if constexpr (FAST<R>) {
            const Sheet<double> A = arena.zeros(m, m), B = arena.zeros(m, shocks), cov = arena.zeros(shocks, shocks);
            fill(A, B, cov);
            Desk<double> desk(pulse);
            pk::Stationary<double> found(desk, A, B, cov, true);
            double rough = 0;
            for (Size j = 0; j < m; ++j) rough = std::max(rough, square(found.error[j] / found.size[j]) / EPS);
            if (found.converged && rough > (quick ? 1e4 : 100)) found.refine(true);
            else hasty = rough > 100;
            if (!found.converged) code = IMPRECISE;
            assign(first, found.P);
            for (Size j = 0; j < m; ++j) rounding[j] = square(found.error[j]) / EPS;
        } else {
            precise::Matrix<R> A(m, m), B(m, shocks), cov(shocks, shocks);
            fill(A, B, cov);
            const precise::Stationary<R> found(A, precise::congruence(B, cov, pulse), pulse);
            if ((code = found.code) != OK) return;
            for (Size j = 0; j < m; ++j) std::copy_n(found.P[j], m, first[j]), rounding[j] = square(found.error[j]) / R::UNIT;
        }
    }
};

}  // namespace pk::smoothing
