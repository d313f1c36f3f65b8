// S = the sum over t < T of M'^t G M^t: what T periods tell of the state before them, in a filter that is steady
// from the start. A stretch of periods is a power of M with its own sum, and stretches are joined in log T steps.
#pragma once

#include "core/sheet.hpp"

namespace pk {

template <class E>
class Gramian {
    struct Stretch {
        Sheet<E> M, S;
    };
    // A stretch with itself before it if `doubled`, and else with one period before it.
    struct Joint {
        Stretch later;
        Sheet<E> X;  // its S times the earlier one's M
        bool doubled;
        Flag<E> active;
    };
    Desk<E>& desk;
    const Stretch one;
    std::vector<Joint> joints;
    E spared;  // the periods that no joint covers, since they add nothing to S

   public:
    Sheet<E> S;
    const Sheet<E> peak;  // the largest that each element of the powers has been
    Flag<E> explosive{false};  // where a power of M has grown so far that S was left unfinished
    E horizon;            // from this period on, M^t has faded below rounding

    Gramian(Desk<E>& d, Sheet<E> M, Sheet<E> G, Size T, bool taped, Flag<E> active)
        : desk(d), one{M, G}, spared(double(T - 1)), peak(d.zeros(M.rows, M.rows)), horizon(double(T)) {
        const Size n = M.rows;
        Stretch now{desk.copy(M), desk.copy(G)};
        Sheet<E> X = desk.blank(n, n), spare = desk.blank(n, n);
        const Sheet<E> term = desk.blank(n, n);
        Size periods = 1;
        const auto join = [&](bool doubled) {
            const Stretch earlier = doubled ? now : one, later = now;
            if (taped) X = desk.blank(n, n), spare = desk.blank(n, n), now.S = desk.blank(n, n), joints.push_back({later, X, doubled, active});
            peak.update([=](V old, V x) { return pick(active, xsimd::max(old, abs(x)), old); }, later.M);
            multiply(SET, X, later.S.plain(), earlier.M, desk.pulse);
            multiply_symmetric(SET, term, earlier.M.t(), X, desk.pulse);
            now.S.update([on = active](V, V old, V first, V x) { return pick(on, first + x, old); }, later.S, earlier.S, term);
            spared = pick(active, spared - E(double(doubled ? periods : 1)), spared);
            if (doubled) {
                Flag<E> faded = active;
                for (Size i = 0; i < n; ++i) faded = faded && abs(term[i][i]) <= E(EPS * EPS) * now.S[i][i];
                horizon = pick(faded, E(double(periods)), horizon), active = active && !faded;
            }
            E trace(0.0);
            for (Size i = 0; i < n; ++i) trace += later.M[i][i];
            explosive = explosive || (active && abs(trace) > E(double(2 * n + 16))), active = active && !explosive;
            periods += doubled ? periods : 1;
            if (periods < T && some(active)) multiply(SET, spare, later.M.plain(), earlier.M, desk.pulse), std::swap(spare, now.M);
        };
        int bit = 0;
        while (T >> (bit + 1)) ++bit;
        while (bit-- > 0 && some(active)) {
            join(true);
            if ((T >> bit) & 1 && some(active)) join(false);
        }
        S = now.S;
    }

    struct Slopes {
        Sheet<E> M, G, Q;
    };
    // The derivatives of the log determinant of the data's covariance, from its derivative in S. Q is the variance of a
    // further shock to the state, at zero. To first order in it, joining a stretch a to a later one b gives
    //     M = Mb (I - Qa Sb) Ma,   S = Sa + Ma' (Sb - Sb Qa Sb) Ma,   Q = Qb + Mb Qa Mb',
    // and adds the trace of Qa Sb to the log determinant.
    Slopes pull_back(Sheet<E> in_S) {
        const Size n = S.rows;
        Pulse& pulse = desk.pulse;
        const Slopes first{desk.zeros(n, n), desk.zeros(n, n), desk.zeros(n, n)};
        Slopes d{desk.zeros(n, n), desk.copy(in_S), desk.zeros(n, n)};
        Sheet<E> next_M = desk.blank(n, n);
        E uses(1.0);
        for (auto joint = joints.rbegin(); joint != joints.rend(); ++joint) {
            const typename Desk<E>::Scope scope(desk);
            const bool whole = joint == joints.rbegin();  // nothing depends on its M and Q
            const Sheet<E> Ma = joint->doubled ? joint->later.M : one.M, Mb = joint->later.M, Mat = desk.transpose(Ma);
            const Sheet<E> half = desk.times(joint->X, d.G), both = desk.copy(half), moved = desk.times(d.G, Mat);
            const Slopes earlier = joint->doubled ? Slopes{next_M, d.G, d.Q} : first;
            if (whole) {
                next_M.clear();
            } else {
                multiply(ADD, both, Mb.t(), d.M, pulse);
                multiply(SET, next_M, d.M.plain(), Mat, pulse);
                multiply_symmetric(ADD, earlier.Q, Mb.t(), desk.times(d.Q, Mb), pulse);
            }
            earlier.M.update([](V old, V x, V y) { return old + (x + y); }, half, both);
            const Sheet<E> cross = desk.times(joint->X, desk.transpose(both));
            cross.symmetrize();
            earlier.Q.update([uses](V old, V x, V y) { return fma(V(uses), x, old - y); }, joint->later.S, cross);
            if (!joint->doubled) first.G.add(d.G);
            multiply_symmetric(joint->doubled ? ADD : SET, d.G, Ma.plain(), moved, pulse);
            std::swap(d.M, next_M);
            if (joint->doubled) uses += uses;
            if (const Flag<E> on = joint->active; some(!on)) {  // those lanes have yet to start back
                for (const Sheet<E>& x : {d.M, d.Q, first.M, first.G, first.Q}) x.update([on](V own) { return pick(on, own, V(0.0)); });
                d.G.update([on](V own, V start) { return pick(on, own, start); }, in_S);
                uses = pick(on, uses, E(1.0));
            }
        }
        first.M.add(d.M), first.G.add(d.G), first.Q.add(d.Q);
        first.Q.update([times = V(spared)](V own, V x) { return fma(times, x, own); }, S);
        return first;
    }
};

}  // namespace pk
