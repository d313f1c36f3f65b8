// The covariogram as a sum over the roots of theta: R(t) = the sum of W[j] exp(lambda[j] t) for t >= 0,
// which is (19)-(22) of Hansen and Sargent (1981), with (29) and (31) for unit averages.
#include <complex>

#include "continuous/continuous.hpp"
#include "polynomial/aberth.hpp"

namespace pk {
namespace {

// Residues that sum to a variance with more cancellation than this belong to close or repeated roots.
constexpr double MAX_CANCELLATION = 100;
// How far rounding may move a root, as a share of its distance from the imaginary axis and from the other roots.
constexpr double MAX_SHIFT = 1e-9;

// exp(z), then (exp(z) - 1) / z and (exp(z) - 1 - z) / z^2, by their series where they would cancel.
std::array<Complex, 3> exponentials(Complex z) {
    auto re = unpack(z.re), im = unpack(z.im);
    for (Size l = 0; l < W; ++l) {
        const std::complex<double> value = std::exp(std::complex<double>(re[l], im[l]));
        re[l] = value.real(), im[l] = value.imag();
    }
    const Complex one(1.0), alpha(V::load_unaligned(re.data()), V::load_unaligned(im.data())), inverse = reciprocal(z);
    Complex series = one;
    for (int k = 20; k > 2; --k) series = multiply_add(series, z * Complex(1.0 / k), one);
    series = series * Complex(0.5);
    const Mask near = squared_modulus(z) < V(1.0);
    const Complex first = choose(near, multiply_add(series, z, one), (alpha - one) * inverse);
    return {alpha, first, choose(near, series, (first - one) * inverse)};
}

class Residues {
    const ResidueProblem& problem;
    Pulse& pulse;
    const Size m, p, s;
    Vec theta, psi, cov, work, R, magnitude;
    Aberth aberth;
    std::vector<Complex> right, left, residue;

    // psi(z) (p, shocks)
    void numerator_at(Complex z, std::vector<Complex>& out) const {
        for (Size e = 0; e < p * s; ++e) {
            Complex sum;
            for (Size k = problem.q; k >= 0; --k) sum = multiply_add(sum, z, psi[k * p * s + e]);
            out[e] = sum;
        }
    }

    // (19): psi(lambda) cov psi(-lambda)' / (theta'(lambda) theta(-lambda)). The mask says where the root is well
    // determined, and nothing on the way has left the range of a double.
    Mask residue_at(Size j) {
        const auto& roots = aberth.roots;
        const Complex lambda = roots[j], opposite = Complex() - lambda;
        const V size = modulus(lambda);
        Complex weight = reciprocal(Complex(theta[m])) * reciprocal(Complex(theta[m]));
        V terms(0.0), slope = abs(theta[m]), room = abs(lambda.re);
        Mask sound(true);
        for (Size k = m; k >= 0; --k) terms = fma(terms, size, abs(theta[k]));
        for (Size i = 0; i < m; ++i) {
            weight = weight * reciprocal(opposite - roots[i]);
            if (i != j) {
                const V distance = modulus(lambda - roots[i]);
                weight = weight * reciprocal(lambda - roots[i]), slope *= distance, room = xsimd::min(room, distance);
            }
            sound = sound & (abs(weight.re) + abs(weight.im) > V(1e-280));
        }
        numerator_at(lambda, left), numerator_at(opposite, right);
        std::fill(residue.begin(), residue.end(), Complex());
        for (Size a = 0; a < p; ++a)
            for (Size e = 0; e < s; ++e) {
                Complex row;
                for (Size f = 0; f < s; ++f) row = multiply_add(left[a * s + f], cov[f * s + e], row);
                for (Size b = 0; b < p; ++b)
                    residue[a * p + b] = multiply_add(row * weight, right[b * s + e], residue[a * p + b]);
                pulse.spend(8 * (s + p + problem.q) + 20 * m);
            }
        return sound & (V(EPS) * terms <= V(MAX_SHIFT) * room * slope);
    }

    // Adds one root's share to R. R(0) is left as a matrix that gives it when added to its transpose.
    void add_root(Complex lambda) {
        const auto phi = exponentials(lambda);
        const Size pp = p * p, lags = problem.lags;
        const Complex one(1.0), whole = lambda * Complex(double(lags));
        const Complex wrap = problem.wrapped ? reciprocal(Complex() - whole * exponentials(whole)[1]) : one;
        for (Size a = 0; a < p; ++a)
            for (Size b = 0; b < p; ++b) {
                const bool later = problem.averaged[a], earlier = problem.averaged[b];
                const Complex W_ab = residue[a * p + b];
                const Complex now = W_ab * (earlier ? phi[later ? 2 : 1] : Complex(later ? 0.0 : 0.5));
                R[a * p + b] += now.re;
                if (a == b) magnitude[a] += modulus(now);
                Complex term = W_ab * phi[later] * (earlier ? phi[1] : one) * wrap;
                for (Size h = 1; h < lags; ++h, term = term * phi[0]) R[h * pp + a * p + b] += term.re;
                if (problem.wrapped) R[lags * pp + a * p + b] += term.re;
                pulse.spend(5 * lags);
            }
    }

   public:
    Residues(const ResidueProblem& pr, Pulse& beat)
        : problem(pr), pulse(beat), m(pr.m), p(pr.p), s(pr.shocks), theta(scratch(m + 1)), psi(scratch(pr.q + 1, p * s)),
          cov(scratch(s, s)), work(scratch(std::max(m + 1, s * s))), R(scratch(pr.lags + 1, p * p)), magnitude(scratch(p)),
          aberth(m, beat), right(scratch<Complex>(p, s)), left(right), residue(scratch<Complex>(p, p)) {}

    void operator()(Group group) {
        const Size pp = p * p, lags = problem.lags;
        Status status;
        status.require(gather(problem.theta, group, theta) & gather(problem.psi, group, psi) & gather(problem.cov, group, cov),
                       NOT_FINITE);
        status.require(theta[m] != V(0.0), NOT_FINITE);
        status.require(is_covariance(cov.data(), s, work.data(), pulse), BAD_COVARIANCE);
        std::reverse_copy(theta.begin(), theta.end(), work.begin());
        status.require(aberth.solve(work.data(), status.ok()), IMPRECISE);

        // Whether a root this close to the axis is stationary is left to the exact path.
        V fastest(0.0);
        for (const Complex lambda : aberth.roots) fastest = xsimd::max(fastest, modulus(lambda));
        for (const Complex lambda : aberth.roots) status.require(lambda.re < V(-1e-10) * fastest, IMPRECISE);

        clear(R), clear(magnitude);
        const auto write = [&](Complex z, double* out, Size count, Size at) {
            scatter(z.re, group, out, 2 * count, 2 * at), scatter(z.im, group, out, 2 * count, 2 * at + 1);
        };
        for (Size j = 0; j < m; ++j) {
            status.require(residue_at(j), IMPRECISE);
            add_root(aberth.roots[j]);
            write(aberth.roots[j], problem.roots, m, j);
            for (Size e = 0; e < pp; ++e) write(residue[e], problem.residues, m * pp, j * pp + e);
            for (Size i = 0; i < j; ++i)
                status.require(squared_modulus(aberth.roots[i] - aberth.roots[j]) > V(1e-4) * squared_modulus(aberth.roots[j]),
                               IMPRECISE);
        }
        for (Size a = 0; a < p; ++a)
            status.require((magnitude[a] <= V(MAX_CANCELLATION) * R[a * p + a]) & finite(magnitude[a]), IMPRECISE);
        symmetrize(R.data(), p);
        for (Size e = 0; e < pp; ++e) R[e] = problem.wrapped ? R[e] + R[lags * pp + e] : V(2.0) * R[e];
        for (Size e = 0; e < lags * pp; ++e)
            scatter(select(status.ok(), R[e], V(NOT_A_NUMBER)), group, problem.acov, lags * pp, e);
        status.write(group, problem.status);
    }
};

}  // namespace

void residue_autocov(const ResidueProblem& problem, const Run& run) {
    const double m = double(problem.m), pp = double(problem.p * problem.p);
    for_each_group<Residues>(problem, run, m * (200 * m + 500 + 5 * pp * double(problem.lags)));
}

}  // namespace pk
