// With as many series as shocks, the data and the state x before them give every shock. In units that make the
// shocks e white,
//     e(t) = W y(t) - C x(t - 1),     x(t) = A x(t - 1) + K e(t) = M x(t - 1) + K W y(t).
// So one pass from x = 0 gives residuals that are off by C M^t x, and x, of variance P, is integrated out:
//     -2 log L = T log|2 pi F| + log|I + P S| + sum e'e - s' V s,     V = (P^-1 + S)^-1,
// where F is the variance that the shocks give y at once, S = sum M'^t C'C M^t, and s = sum M'^t C' e(t + 1).
// No matrix changes from period to period. Where M is explosive the terms would cancel, so its roots are reflected first.
#include "likelihood/inversion.hpp"

#include "core/cholesky.hpp"
#include "covariance/stein.hpp"
#include "likelihood/gramian.hpp"
#include "likelihood/reflection.hpp"

namespace pk {
namespace {

using xsimd::sqrt;

constexpr double TOLERANCE = FAST_TOLERANCE / 20;  // for each value and each unit of the squares
// The estimates of the error are of first order. They hold while V is right to this share, however large the squares.
constexpr double FIRST_ORDER = 1e-4;
constexpr Size MOST_IN_LANES = 32;     // states. Larger systems outgrow the cache side by side.
constexpr double MOST_TAPE = 1 << 22;  // elements
constexpr Size BLOCK = 64;             // periods that are read at once

// Small systems are cheaper by the low-rank recursions, side by side, than reflected one at a time.
bool reflects(const FilterProblem& problem) { return problem.system.p > 3 && problem.system.n > 8; }

template <class E>
class Inversion {
    static constexpr bool LONE = std::is_same_v<E, double>;
    using Matrix = Sheet<E>;
    using Scope = typename Desk<E>::Scope;
    using Source = std::conditional_t<LONE, const double*, Lanes>;

    const FilterProblem& problem;
    Pulse& pulse;
    Desk<E> desk;
    const Size n, p, T;
    Group group{};
    Flag<E> ok;

    // Only the m states that the next period depends on are carried.
    std::vector<Size> kept;
    Size m = 0;
    Matrix tall_A, tall_B, Z, cov;  // with a row for each of the n states, or a column in Z
    Matrix A, B, white, C, K, M;    // `white` is W
    Matrix first_white, X;          // W before any reflection, and the state's variance that those add; or no X
    E determinant;                  // log|F|
    Matrix ahead, behind;           // the two recursions, for `recur`
    Matrix tape;                    // row t is x(t) beside e(t)

    Source source(Input input) const {
        if constexpr (LONE) return input[group.first];
        else return Lanes(input, group);
    }
    Matrix read(Input input, Size rows, Size columns) {
        const Matrix out = desk.blank(rows, columns);
        const Source from = source(input);
        for (Size i = 0; i < rows; ++i)
            for (Size j = 0; j < columns; ++j) out[i][j] = from[i * columns + j];
        return out;
    }
    // For the members that have passed. The others keep what another route may have given them.
    template <class Element>
    void write(double* out, Size rows, Size columns, Element element) const {
        const auto passed = unpack(V(pick(ok, E(1.0), E(0.0))));
        for (Size i = 0; i < rows; ++i)
            for (Size j = 0; j < columns; ++j) {
                const auto lanes = unpack(V(element(i, j)));
                for (Size l = 0; l < (LONE ? 1 : group.count); ++l)
                    if (passed[l] > 0) out[((group.first + l) * rows + i) * columns + j] = lanes[l];
            }
    }
    Matrix kept_rows(Matrix tall) {
        if (m == n) return tall;
        const Matrix out = desk.blank(m, tall.columns);
        for (Size i = 0; i < m; ++i) std::copy_n(tall[kept[i]], tall.columns, out[i]);
        return out;
    }

    // Says whether all members keep the same states.
    bool choose_states() {
        const Source transition = source(problem.system.A);
        const bool* wanted = problem.derivatives ? problem.derivatives->wanted_A : nullptr;
        kept.clear();
        for (Size j = 0; j < n; ++j) {
            Flag<E> idle(j < n - 1 || !kept.empty());
            for (Size i = 0; i < n && some(idle); ++i) idle = idle && transition[i * n + j] == E(0.0) && Flag<E>(!(wanted && wanted[i * n + j]));
            if (some(idle) && some(!idle)) return false;
            if (!some(idle)) kept.push_back(j);
        }
        m = Size(kept.size());
        return true;
    }

    // Any value that is not finite reaches the estimate of the error, which then fails.
    void load() {
        const StateSpace& system = problem.system;
        const Source noise = source(system.noise), transition = source(system.A);
        cov = read(system.cov, p, p);
        const E* size = desk.diagonal_roots(cov);
        ok = Flag<E>(true);
        for (Size i = 0; i < p; ++i) {
            ok = ok && noise[i] == E(0.0);
            for (Size j = 0; j < i; ++j) ok = ok && abs(cov[i][j] - cov[j][i]) <= E(16 * EPS) * size[i] * size[j];
        }
        cov.symmetrize();
        tall_A = desk.blank(n, m), tall_B = read(system.B, n, p), Z = read(system.Z, p, n);
        for (Size i = 0; i < n; ++i)
            for (Size j = 0; j < m; ++j) tall_A[i][j] = transition[i * n + kept[j]];
        A = kept_rows(tall_A), B = kept_rows(tall_B);
    }

    void invert() {
        const Matrix D = desk.times(Z, tall_B), covariance = desk.times(cov, desk.transpose(D));
        white = desk.zeros(p, p), white.add_diagonal(1);
        determinant = cholesky(desk.symmetric(D.plain(), covariance), white, pulse, ok);
        K = desk.times(B, desk.times(covariance, desk.transpose(white))), C = desk.times(white, desk.times(Z, tall_A));
        first_white = white, X = {};
        close_loop();
    }
    void close_loop() { M = desk.copy(A), multiply(SUBTRACT, M, K.plain(), C, pulse); }

    // Moves to the system with the same likelihood whose M has no explosive root. Says whether there is one to try.
    // For any X, the shocks to x and y may gain the joint variance (A; C) X (A; C)' and those to x lose X.
    bool reflect() {
        ok = Flag<E>(true);
        for (Size count = 0; count < m; ++count) {
            const Matrix Lt = reflecting_variance(desk, M, C, 4 * T);
            if (!Lt.data) break;
            const Matrix L = desk.transpose(Lt), CLt = desk.transpose(desk.times(C, L)), F = desk.symmetric(CLt.t(), CLt), further = desk.zeros(p, p);
            F.add_diagonal(1), further.add_diagonal(1);
            determinant += cholesky(F, further, pulse, ok);
            multiply(ADD, K, desk.times(A, L).plain(), CLt, pulse);
            K = desk.times(K, desk.transpose(further)), C = desk.times(further, C), white = desk.times(further, white);
            if (!X.data) X = desk.zeros(m, m);
            multiply_symmetric(ADD, X, L.plain(), Lt, pulse);
            close_loop();
        }
        return some(ok = ok && Flag<E>(X.data != nullptr));
    }

    // What the reflections have missed of the shocks' variance, as it bears on the filter.
    E reflection_error(Matrix S) {
        const Scope scope(desk);
        const Matrix gap = desk.symmetric(B.plain(), desk.times(cov, desk.transpose(B)));
        multiply(ADD, gap, A.plain(), desk.times(X, desk.transpose(A)), pulse), gap.add(X, -1);
        multiply(SUBTRACT, gap, K.plain(), desk.transpose(K), pulse);
        const E *weight = desk.diagonal_roots(S), *size = desk.diagonal_roots(X), *in_x = desk.spread(A.plain(), size), *in_e = desk.spread(C.plain(), size);
        E squares(0.0), rounded = inner(in_e, in_e, p);
        for (Size i = 0; i < m; ++i) {
            rounded += weight[i] * in_x[i] * weight[i] * in_x[i];
            for (Size j = 0; j < m; ++j) {
                const E share = gap[i][j] * weight[i] * weight[j];
                squares += share * share;
            }
        }
        return sqrt(squares) + E(EPS) * rounded;
    }

    void lay_out_recursions() {
        ahead = desk.blank(m + p, m + p), behind = desk.zeros(m + p, m + p);
        ahead.part(0, 0, m, m).copy(M.t()), ahead.part(0, m, m, p).copy(C.t(), -1);
        ahead.part(m, 0, p, m).copy(desk.times(K, white).t()), ahead.part(m, m, p, p).copy(white.t());
        behind.part(0, 0, m, m).copy(M.plain()), behind.part(0, m, m, p).copy(K.plain());
        behind.part(m, 0, p, m).copy(C.plain()), behind.part(m, m, p, p).add_diagonal(-1);
    }

    // The data less their means, from period `first`.
    void read_data(Size first, Matrix out, Matrix coefficients) const {
        const Observations& data = problem.data;
        const auto set = [&](Size lane) { return data.y[data.choice ? data.choice[group.member(lane)] : group.member(lane)] + first * p; };
        const auto fill = [&, p = p](const auto y) {
            for (Size i = 0; i < p; ++i) {
                E mean(0.0);
                const bool constant = data.regressors.stride == 0;
                for (Size j = 0; j < data.terms && constant; ++j) mean += E(data.regressors[0][i * data.terms + j]) * coefficients[i][j];
                for (Size t = 0; t < out.rows; ++t) out[t][i] = E(y[t * p + i]) - mean;
                for (Size j = 0; j < data.terms && !constant; ++j)
                    for (Size t = 0; t < out.rows; ++t)  // fused as in the filters, since a trend may dwarf what is left
                        out[t][i] = narrowed<E>(fnma(V(data.regressors[first + t][i * data.terms + j]), V(coefficients[i][j]), V(out[t][i])));
            }
        };
        if constexpr (!LONE) {
            Lanes lanes;
            for (Size l = 0; l < W; ++l) lanes.base[l] = set(l);
            if (std::count(lanes.base.begin(), lanes.base.end(), set(0)) < W) return fill(lanes);
        }
        fill(set(0));
    }

    // From the state in the tape's first row. Past the tape's end, its last block is used again and again.
    // Returns each column's sum of squares.
    const E* run_ahead() {
        const Matrix sums = desk.zeros(2, m + p);  // Kahan's summation keeps differences of long samples' likelihoods smooth
        const Scope scope(desk);
        const Matrix y = desk.blank(BLOCK, p), coefficients = read(problem.data.coefficients, p, problem.data.terms);
        for (Size t = 0, at = 1; t < T; t += BLOCK, at += BLOCK) {
            const Size count = std::min(BLOCK, T - t);
            if (at + count > tape.rows) std::copy_n(tape[at - 1], m, tape[at - 1 - BLOCK]), at -= BLOCK;
            const Matrix rows = tape.band(at, count);
            read_data(t, y.band(0, count), coefficients);
            recur(ahead, y.band(0, count), rows, pulse);
            for (Size j = 0; j < rows.columns; j += PER_VECTOR<E>) {
                std::array<V, 4> part{V(0.0), V(0.0), V(0.0), V(0.0)};
                const auto add = [&](V& sum, Size i) { sum = fma(vector_at(rows[i] + j), vector_at(rows[i] + j), sum); };
                Size i = 0;
                for (; i + 4 <= count; i += 4) add(part[0], i), add(part[1], i + 1), add(part[2], i + 2), add(part[3], i + 3);
                for (; i < count; ++i) add(part[0], i);
                const V before = vector_at(sums[0] + j), term = ((part[0] + part[1]) + (part[2] + part[3])) - vector_at(sums[1] + j);
                put_vector(before + term, sums[0] + j), put_vector(((before + term) - before) - term, sums[1] + j);
            }
        }
        return sums.data;
    }

    // r(t - 1) = M' r(t) + C' e(t), from r(last) = 0. Row t of `out` gets it, and if wide enough also K' r(t) - e(t).
    void run_back(Size last, Matrix out) {
        std::fill_n(out[last + 1], m, E(0.0));
        recur(behind.part(0, 0, m + p, out.columns), Matrix{tape[last] + m, last, p, -tape.stride},
              Matrix{out[last], last, out.columns, -out.stride}, pulse);
    }

    // What the data say of the first state.
    struct Start {
        Matrix P;           // its variance beforehand, less X
        Matrix root, seen;  // V = root' root, and seen = root S
        Matrix mean, u;     // rows: V s, and the slope s - S V s
        E determinant, explained;
        E* variance;  // V's diagonal
        E error_from_P;
        E uncancelled;  // the root of what `explained` would be if no terms cancelled in J
    };

    Start weigh(const Stationary<E>& prior, Matrix S, Matrix s, Flag<E>& sound) {
        Start start;
        start.P = desk.copy(prior.P);
        if (X.data) start.P.add(X, -1);
        const Matrix missed = desk.blank(1, m), U = start.root = semidefinite_root(desk, start.P, prior.size, missed);
        const Matrix J = desk.symmetric(U.plain(), desk.times(S, desk.transpose(U)));
        J.add_diagonal(1);
        const E* terms = desk.spread(U.plain(), desk.diagonal_roots(S));
        start.determinant = cholesky(J, start.root, pulse, sound);
        start.seen = desk.times(start.root, S);
        const Matrix z = desk.blank(1, m);
        for (Size i = 0; i < m; ++i) z[0][i] = inner(start.root[i], s.data, m);
        start.explained = inner(z.data, z.data, m);
        start.mean = desk.times(z, start.root), start.u = desk.copy(s);
        multiply(SUBTRACT, start.u, z.plain(), start.seen, pulse);
        start.uncancelled = E(0.0);
        for (Size i = m - 1; i >= 0; --i) {  // z becomes the mean, as a combination of U's rows
            z[0][i] = (z[0][i] - inner(J[i] + i + 1, z.data + i + 1, m - i - 1)) / J[i][i];
            start.uncancelled += abs(z[0][i]) * terms[i];
        }

        const Matrix squares = desk.zeros(2, m);
        const auto add_square = [](V sum, V x) { return fma(x, x, sum); };
        for (Size i = 0; i < m; ++i) squares.band(0).update(add_square, start.root.band(i)), squares.band(1).update(add_square, start.seen.band(i));
        start.variance = squares[0];
        E spread(0.0), along(0.0);
        for (Size i = 0; i < m; ++i) {
            const E off = prior.error[i] * prior.error[i] + abs(missed[0][i]);
            spread += abs(S[i][i] - squares[1][i]) * off, along += abs(start.u[0][i]) * sqrt(off);
        }
        start.error_from_P = spread + along * along;
        sound = sound && spread < E(FIRST_ORDER);
        return start;
    }

    // What rounding can do to twice the value, but for that in P. `sums` are the tape's sums of squares.
    E rounding(const Gramian<E>& gramian, const Stationary<E>& prior, const Start& start, const E* sums, E squares) {
        const Scope scope(desk);
        const E *weight = desk.diagonal_roots(gramian.S), *carried = desk.spread(gramian.peak.t(), weight);
        // The sizes of the terms, before they cancel, in a period's impact on the states and on e...
        const E *impact = desk.spread(tall_B.plain(), desk.diagonal_roots(cov)), *on_e = desk.spread(first_white.plain(), desk.spread(Z.plain(), impact));
        const E condition = inner(on_e, on_e, p);
        // ...and in the recursion, over the whole sample.
        E *const path = desk.list(m), residuals(0.0);
        for (Size i = 0; i < m; ++i) path[i] = sqrt(sums[i]);
        for (Size i = 0; i < p; ++i) residuals += sums[m + i];
        const E* in_x = desk.spread(tall_A.plain(), path);
        E* const in_e = desk.spread(white.plain(), desk.spread(Z.plain(), in_x));
        const E typical = sqrt(residuals / E(double(p)));
        E moved(0.0), in_J(0.0), in_S(0.0), along = start.uncancelled;
        for (Size i = 0; i < p; ++i) moved += in_e[i] += on_e[i] * typical;
        const E* fed = desk.spread(K.plain(), in_e);
        for (Size i = 0; i < m; ++i) {
            const E scale = weight[i] * prior.size[i], wide = weight[i] + carried[i];
            ok = ok && weight[i] < E(1e125);
            moved += weight[i] * (in_x[kept[i]] + impact[kept[i]] * typical + fed[i]);
            in_J += scale * scale, in_S += wide * start.variance[i] * wide, along += wide * abs(start.mean[0][i]);
        }
        ok = ok && E(EPS) * (in_J + in_S) < E(FIRST_ORDER);
        return E(EPS) * (condition * (E(double(T)) + squares) + moved * sqrt(squares + E(double(T))) + in_J + in_S + along * along + residuals);
    }

    void score();
    void differentiate(Gramian<E>&, const Start&);

   public:
    Inversion(const FilterProblem& pr, Pulse& beat) : problem(pr), pulse(beat), desk(beat), n(pr.system.n), p(pr.data.p), T(pr.data.T) {}

    // Does nothing, and returns false, if the members cannot go side by side.
    bool operator()(Group members) {
        const Scope scope(desk);
        group = members;
        if (!choose_states()) return false;
        load(), invert();
        const Flag<E> valid = ok;
        if (some(valid)) score();
        if constexpr (LONE)
            if (valid && !ok && reflects(problem) && reflect()) score();
        scatter(V(pick(ok, E(double(OK)), E(double(IMPRECISE)))), group, problem.out.status);
        return true;
    }
};

template <class E>
void Inversion<E>::score() {
    const Scope scope(desk);
    Gramian<E> gramian(desk, M, desk.symmetric(C.t(), C), T, problem.derivatives != nullptr, ok);
    for (Size i = 0; i < m; ++i) ok = ok && gramian.S[i][i] * inner(K[i], K[i], p) < E(1e9);
    ok = ok && !gramian.explosive && gramian.horizon * E(double(m + p)) <= E(MOST_TAPE);
    if (!some(ok)) return;
    Stationary<E> prior(desk, A, B, cov, ok);
    if (!some(ok = ok && prior.converged)) return;
    if (problem.derivatives) {  // theirs in P is a difference of terms as large as S, and A builds up its rounding
        E built_up(0.0);
        for (Size i = 0; i < m; ++i) built_up += gramian.S[i][i] * prior.error[i] * prior.error[i];
        if (!some(ok = ok && built_up <= E(problem.derivatives->tolerance))) return;
    }
    const E missed = X.data ? reflection_error(gramian.S) : E(0.0);
    lay_out_recursions();

    const auto horizons = unpack(V(pick(ok, gramian.horizon, E(1.0))));
    const Size last = Size(*std::max_element(horizons.begin(), horizons.end()));
    tape = desk.blank(2 + (problem.derivatives ? T : std::min(T, last + 2 * BLOCK)), m + p);
    tape.band(0).clear();
    const E* sums = run_ahead();
    for (Size t = Size(*std::min_element(horizons.begin(), horizons.end())); t < last; ++t)
        for (Size i = m; i < m + p; ++i) tape[t + 1][i] = pick(E(double(t)) < gramian.horizon, tape[t + 1][i], E(0.0));
    run_back(last, tape.part(0, 0, tape.rows, m));
    const Matrix s = tape.part(1, 0, 1, m);

    E residuals(0.0), squares(0.0);
    for (Size i = 0; i < p; ++i) residuals += sums[m + i];
    Start start;
    for (bool refined = false;; refined = true) {
        Flag<E> sound = ok && prior.converged;
        start = weigh(prior, gramian.S, s, sound);
        squares = residuals - start.explained;
        const E limit = E(TOLERANCE) * (squares + E(double(T * p + 600)));
        const E rest = rounding(gramian, prior, start, sums, abs(squares)) + missed * (abs(squares) / E(double(p)) + E(double(T)));
        const Flag<E> passes = sound && rest + start.error_from_P <= limit, curable = ok && !passes && rest <= limit;
        if (refined || !some(curable)) {
            ok = ok && passes;
            break;
        }
        prior.refine(curable);
    }
    const E value = E(-0.5) * (E(double(T)) * (E(double(p) * std::log(TWO_PI)) + determinant) + start.determinant + squares);
    ok = ok && abs(value) < E(INF);
    if (problem.derivatives && some(ok)) differentiate(gramian, start);
    write(problem.out.loglike, 1, 1, [&](Size, Size) { return value; });
}

// The squares are a minimum over the first state, so their derivatives are those along the path from its mean.
// dX is the derivative of the log-likelihood in X. The series are in the units of e until the end.
template <class E>
void Inversion<E>::differentiate(Gramian<E>& gramian, const Start& start) {
    const Derivatives& out = *problem.derivatives;
    std::copy_n(start.mean.data, m, tape[0]);
    run_ahead();
    const Matrix back = desk.blank(T + 2, m + p);
    run_back(T, back);
    const Matrix x = tape.part(0, 0, T, m), e = tape.part(1, m, T, p), r = back.part(2, 0, T, m), g = back.part(1, m, T, p);

    // The log determinant's share. These hold -2 times the derivatives.
    const auto slopes = gramian.pull_back(desk.symmetric(start.root.t(), start.root));
    const Matrix Ct = desk.transpose(C), in_C = desk.zeros(p, m);
    in_C.add(desk.times(C, slopes.G), 2);
    multiply(SUBTRACT, in_C, K.t(), slopes.M, pulse);

    const Matrix dA = desk.times(r.t(), x), dK = desk.times(r.t(), e), dC = desk.zeros(p, m), dR = desk.zeros(p, p);  // y's impact R is I
    dA.add(slopes.M, -0.5), dK.add(desk.times(slopes.M, Ct), 0.5);
    dC.add(in_C, -0.5), multiply(SUBTRACT, dC, g.t(), x, pulse);
    dR.add(desk.times(in_C, Ct), 0.5), multiply(SUBTRACT, dR, g.t(), e, pulse), dR.add_diagonal(-double(T));

    // Twice the derivatives in the blocks of the joint variance of the shocks to x and y.
    const Matrix xx = desk.symmetric(r.t(), r), xy = desk.copy(dK), yy = desk.copy(dR);
    xx.add(slopes.Q, -1);
    multiply(SUBTRACT, xy, xx.plain(), K, pulse), multiply(SUBTRACT, yy, xy.t(), K, pulse);
    yy.symmetrize();

    // P solves P = A P A' + Q, whose adjoint is the transposed equation.
    const Matrix in_P = desk.symmetric(start.seen.t(), start.seen);
    in_P.add(gramian.S, -1);
    multiply_symmetric(ADD, in_P, start.u.t(), start.u, pulse);
    ok = ok && sum_congruences(desk, A, in_P, ok);
    xx.add(in_P), multiply(ADD, dA, in_P.plain(), desk.times(A, start.P), pulse);
    if (X.data) {
        const Matrix AX = desk.times(A, X), CX = desk.times(C, X);
        multiply(ADD, dA, xx.plain(), AX, pulse), multiply(ADD, dA, xy.plain(), CX, pulse);
        multiply(ADD, dC, xy.t(), AX, pulse), multiply(ADD, dC, yy.plain(), CX, pulse);
    }

    // Back to all n states, and to the series' own units.
    const Matrix U = desk.times(white, Z), all_A = desk.times(U.t(), dC), xU = desk.times(xy, U);
    const Matrix dQ = desk.symmetric(U.t(), desk.times(yy, U));
    std::vector<Size> place(std::size_t(n), -1);
    for (Size i = 0; i < m; ++i) {
        const Size k = kept[i];
        place[k] = i, all_A.band(k).add(dA.band(i));
        for (Size j = 0; j < n; ++j) dQ[k][j] += E(2.0) * xU[i][j];
        for (Size j = 0; j < m; ++j) dQ[k][kept[j]] += xx[i][j];
    }
    write(out.A, n, n, [&](Size i, Size j) { return out.wanted_A[i * n + j] ? all_A[i][place[j]] : E(0.0); });
    write(out.Q, n, n, [&](Size i, Size j) { return E(0.25) * (dQ[i][j] + dQ[j][i]); });
    const Matrix noise = desk.times(white.t(), desk.times(yy, white)), dZt = desk.times(tall_A, desk.times(dC.t(), white));
    const Matrix in_impact = desk.times(B.t(), xy);  // on y, transposed
    multiply(ADD, in_impact, desk.times(U, tall_B).t(), yy, pulse);
    multiply(ADD, dZt, tall_B.plain(), desk.times(cov, desk.times(in_impact, white)), pulse);
    write(out.noise, p, 1, [&](Size i, Size) { return E(0.5) * noise[i][i]; });
    write(out.Z, p, n, [&](Size i, Size j) { return out.wanted_Z[i * n + j] ? dZt[j][i] : E(0.0); });

    const Observations& data = problem.data;
    const Matrix dy = data.terms ? desk.times(g, white) : Matrix{};
    write(out.coefficients, p, data.terms, [&](Size i, Size j) {
        E sum(0.0);
        for (Size t = 0; t < T; ++t) sum -= E(data.regressors[t][i * data.terms + j]) * dy[t][i];
        return sum;
    });
}

struct EitherLayout {
    const FilterProblem& problem;
    Inversion<V> together;
    Inversion<double> alone;

    EitherLayout(const FilterProblem& pr, Pulse& pulse) : problem(pr), together(pr, pulse), alone(pr, pulse) {}
    void operator()(Group group) {
        const Size n = problem.system.n;
        const bool tried = group.count > (n > 16 ? W - 1 : n > 8 ? W / 2 : 1) && together(group);
        for (Size k = group.first; k < group.first + group.count; ++k)
            if (!tried || (problem.out.status[k] != OK && reflects(problem))) alone({k, 1});
    }
};

}  // namespace

bool can_invert(const FilterProblem& problem) {
    const StateSpace& system = problem.system;
    if (system.shocks != system.p || system.p > system.n || system.n > 1000 || problem.out.innovations) return false;
    return !problem.derivatives || double(problem.data.T) * double(system.n + system.p) <= MOST_TAPE;
}

void inversion_loglike(const FilterProblem& problem, const Run& run) {
    const double n = double(problem.system.n), both = n + double(problem.data.p);
    const double work = (problem.derivatives ? 3 : 1) * (40 * n * n * n + 2 * double(problem.data.T) * both * both);
    const Size width = problem.system.n <= MOST_IN_LANES ? W : 1;
    for_each_group<EitherLayout>(problem, run, work * double(width) / W, width);
}

}  // namespace pk
