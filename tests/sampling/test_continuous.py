import mpmath
import numpy as np
import pytest
from references.continuous import Diffusion, Grid, loglike

import pykernel as pk
from pykernel import Sampling
from pykernel._kernels import status
from pykernel.process import CARMA, ContinuousRational, ContinuousStateSpace, matrix

A = [[-0.7, 1.9, 0.2], [-1.4, -0.3, 0.0], [0.3, 0.5, -1.2]]
B, Z, V = [[1, 0.2], [0, 0.7], [0.4, -1]], [[1, 0, 0.5], [0.2, -1, 1]], [[1.3, 0.4], [0.4, 0.8]]
D = [[0.6, -0.3], [0, 0]]
RULES = [
    ("point", "point"),
    ("average", "point"),
    ("point", "average"),
    ("average", "sum"),
    ("difference", "growth"),
    (Sampling(integrated=1), Sampling(integrated=2)),
    (Sampling(integrated=3), Sampling("average", difference=2)),
    (Sampling("average", span=3), Sampling(span=2, difference=1)),
    (Sampling([1, -0.5, 0.2]), Sampling("sum", span=2, integrated=1)),
]


def by_quadrature(diffusion, rules, interval, lags):
    rules = [rule if isinstance(rule, Sampling) else Sampling(rule) for rule in rules]
    grid, p = Grid(diffusion, interval * np.arange(-4, lags + 1)), len(rules)
    cov = grid.covariance(
        [
            (i, grid.recorded(rule, t * interval, interval))
            for t in range(lags + 1)
            for i, rule in enumerate(rules)
        ]
    )
    return cov[:, :p].reshape(-1, p, p)


def assert_covariances(found, expected, digits=1e-10):
    deviations = np.sqrt(expected[0].diagonal())
    assert np.abs((found - expected) / np.outer(deviations, deviations)).max() < digits


@pytest.mark.long
@pytest.mark.parametrize("interval", [1.0, 0.37])
@pytest.mark.parametrize("rules", RULES)
def test_covariances_agree_with_quadrature(rules, interval):
    observed = pk.sample(ContinuousStateSpace(A, B, Z, V), rules, interval=interval)
    assert_covariances(observed.autocov(4), by_quadrature(Diffusion(A, B, Z, V), rules, interval, 4))


@pytest.mark.long
@pytest.mark.parametrize("rules", [("average", "point"), (Sampling(integrated=2), "average")])
def test_white_noise_can_be_averaged(rules):
    observed = pk.sample(ContinuousStateSpace(A, B, Z, V, D), rules, interval=0.6)
    assert_covariances(observed.autocov(3), by_quadrature(Diffusion(A, B, Z, V, D), rules, 0.6, 3))
    alone = pk.sample(ContinuousRational([2.0], [3.0]), "average", interval=0.5)
    np.testing.assert_allclose(alone.autocov(1).ravel(), [4.5, 0], atol=1e-15)


def rational(roots):
    """Two series of one shock pair, with the same process in controller form for the reference."""
    theta, m = np.poly(roots).real[::-1], len(roots)
    psi = np.random.default_rng(m).standard_normal((m, 2, 2))
    drift = np.eye(m, k=1)
    drift[-1] = -theta[:-1]
    twin = Diffusion(np.kron(drift, np.eye(2)), np.eye(2 * m)[:, -2:], np.hstack(psi), V)
    return ContinuousRational(1.7 * theta, 1.7 * psi, V), twin


ROOTS = {
    "one": [-0.8],
    "distinct": [-0.3, -1 + 2j, -1 - 2j, -2.5],
    "double": [-1, -1],
    "close": [-1, -1 - 1e-7, -0.2],
    "turning complex": [-1 + 1e-6j, -1 - 1e-6j],
    "triple": [-0.5] * 3,
    "near zero": [-1e-5, -1],
}


@pytest.mark.long
@pytest.mark.parametrize("rules", [*RULES[:3], ("average", "average")])
@pytest.mark.parametrize("roots", ROOTS)
def test_residues_and_their_exact_path_agree_with_quadrature(roots, rules):
    process, twin = rational(ROOTS[roots])
    observed = pk.sample(process, rules, interval=0.8)
    assert_covariances(observed.autocov(2), by_quadrature(twin, rules, 0.8, 2), 1e-9)
    used = process.by_residues(np.zeros(2, bool), 1.0, 1, False)[1].item() == status.OK
    assert used == (roots in ("one", "distinct", "near zero"))


@pytest.mark.parametrize("root", [1e-8, 1e-11, 3e3])
def test_an_extreme_root_keeps_its_digits(root):
    with mpmath.workdps(50):
        a = mpmath.mpf(root)
        expected = [float((a - 1 + mpmath.exp(-a)) / a**3), float((1 - mpmath.exp(-a)) ** 2 / (2 * a**3))]
    process = ContinuousRational([root, 1], [1])
    np.testing.assert_allclose(pk.sample(process, "average").autocov(1).ravel(), expected, rtol=1e-13)
    state = ContinuousStateSpace([[-root]], [[1]])
    np.testing.assert_allclose(state.covariogram([0]).item(), 1 / (2 * root), rtol=1e-13)


def test_a_root_near_zero_has_an_accurate_likelihood(rng):
    root, y = 1e-8, np.cumsum(rng.standard_normal(50))
    variances = np.r_[1, np.full(49, -np.expm1(-2 * root))] / (2 * root)
    errors = y - np.r_[0, np.exp(-root) * y[:-1]]
    expected = -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances).sum()
    process = ContinuousStateSpace([[-root]], [[1]])
    for observed in (process, pk.sample(process, times=np.arange(50))):
        assert pk.loglike(observed, y) == pytest.approx(expected, abs=1e-6)


def test_residues_give_the_covariogram_and_the_spectrum():
    process, twin = rational(ROOTS["distinct"])
    roots, W = process.residues()
    lags, s = np.array([0, 0.3, 2.2]), 0.9j
    np.testing.assert_allclose(
        np.einsum("tj,jab->tab", np.exp(np.outer(lags, roots)), W), twin.covariogram(lags), atol=1e-13
    )
    np.testing.assert_allclose(process.covariogram(-lags), twin.covariogram(-lags), atol=1e-13)
    folded = (W / (s - roots)[:, None, None] + W.mT / (-s - roots)[:, None, None]).sum(axis=0)
    np.testing.assert_allclose(process.continuous_spectrum(s.imag)[0], folded, atol=1e-13)
    with pytest.raises(ValueError, match="repeated"):
        rational(ROOTS["double"])[0].residues()


@pytest.mark.parametrize("boxes", [(0, 0), (1, 0), (2, 1)])
def test_spectra_agree_with_the_folding_formula(boxes):
    process = ContinuousRational([2, 3, 2.5, 1], [[[1, 0.5], [0, 1]], [[0.3, 0], [0.2, 0.4]]], V)
    h, omega = 0.7, np.array([0.1, 1.3, np.pi])
    aliases = (omega[:, None] + 2 * np.pi * np.arange(-1500, 1501)).ravel() / h
    gain = ((1 - np.exp(-1j * aliases * h)) / (1j * aliases))[:, None, None] ** np.array(boxes)[:, None]
    folded = (gain * process.continuous_spectrum(aliases) * gain.conj().mT).reshape(3, -1, 2, 2).sum(
        axis=1
    ) / h
    observed = pk.sample(process, [Sampling(integrated=j) for j in boxes], interval=h)
    np.testing.assert_allclose(observed.spectrum(omega), folded, atol=1e-11)


@pytest.mark.parametrize("rules", RULES[:3])
def test_every_criterion_is_the_same_by_residues_and_by_the_state(rules):
    observed = pk.sample(rational(ROOTS["distinct"])[0], rules, noise=[0.01, 0.02], interval=0.8)
    y = observed.simulate(30, rng=1)
    for options in ({"method": "whittle"}, {"algorithm": "toeplitz"}):
        assert pk.loglike(observed, y, **options) == pytest.approx(
            pk.loglike(observed.state_space(), y, **options), rel=1e-11
        )


def test_whittle_is_the_papers_sum_over_the_periodogram():
    process, T = rational(ROOTS["distinct"])[0], 21
    y, omega = process.simulate(T, rng=0), 2 * np.pi * np.arange(1, T) / T
    roots, W = process.residues()
    alpha, zeta = np.exp(roots)[:, None, None], np.exp(-1j * omega)[:, None, None, None]
    S = (W / (1 - alpha * zeta) + W.mT * alpha / (zeta - alpha)).sum(axis=1)  # (24)
    Y = np.fft.fft(y, axis=0, norm="ortho")[1:, :, None]
    terms = np.linalg.slogdet(2 * np.pi * S)[1] + (Y.conj().mT @ np.linalg.solve(S, Y)).real.ravel()
    assert pk.loglike(process, y, "whittle") == pytest.approx(-terms.sum() / 2, rel=1e-11)  # (28)


def test_the_implied_varma_has_the_same_moments_and_conditional_likelihood():
    first = ContinuousStateSpace([[-1, 0.5], [0, -2]], np.eye(2))
    y = first.simulate(40, rng=0)
    assert len(first.varma().ar) == 1
    assert np.abs(first.varma().ma).max() < 1e-12
    assert pk.loglike(first, y, "conditional") == pytest.approx(pk.loglike(first.varma(), y, "conditional"))
    for process in (
        ContinuousStateSpace(A, B, Z, V),
        pk.sample(first, "average"),
        pk.sample(first, RULES[4]),
    ):
        assert_covariances(process.varma().autocov(6), process.autocov(6), 1e-6)
    averaged = pk.sample(first, ["average", "point"])
    y = averaged.simulate(300, rng=0)
    late = [
        pk.loglike(form, y, "conditional") - pk.loglike(form, y[:100], "conditional")
        for form in (averaged, averaged.varma())
    ]
    assert late[0] == pytest.approx(late[1], rel=1e-10)
    assert late[0] == pytest.approx(pk.loglike(averaged, y) - pk.loglike(averaged, y[:100]), rel=1e-10)


def test_a_carma_whose_equations_differ_in_order():
    ar = [[[2, 0.3], [-0.4, 1.5]], [[1.2, 0], [0.2, 1]], [[1, 0.1], [0, 0]]]
    ma, s = [[[1, 0], [0.3, 1]], [[0.5, 0.1], [0, 0]]], 0.8j
    transfer = np.linalg.solve(
        np.array(ar[0]) + s * np.array(ar[1]) + s * s * np.array(ar[2]), ma[0] + s * np.array(ma[1])
    )
    process = CARMA(ar, ma, V)
    np.testing.assert_allclose(
        process.continuous_spectrum(s.imag)[0], transfer @ V @ transfer.conj().T, rtol=1e-12
    )
    assert np.isfinite(process.autocov(1)).all()


def test_responses_and_shares_are_those_of_the_continuous_shocks():
    process, twin = ContinuousStateSpace(A, B, Z, V), Diffusion(A, B, Z, V)
    from scipy import integrate, linalg

    def response(t):
        return twin.Z @ linalg.expm(twin.A * t) @ twin.B @ np.linalg.cholesky(V)

    np.testing.assert_allclose(
        process.impulse_responses(2, True), [response(t) for t in range(3)], atol=1e-13
    )
    parts = integrate.quad_vec(lambda t: response(t) ** 2, 0, 2)[0]
    np.testing.assert_allclose(process.variance_decomposition(2)[1], parts / parts.sum(axis=1, keepdims=True))


def test_units_of_states_and_of_time_do_not_matter():
    units, rules = np.array([1e-7, 1, 1e7]), ("average", "difference")
    expected = pk.sample(ContinuousStateSpace(A, B, Z, V), rules).autocov(3)
    for c in (1e-9, 1e9):
        process = ContinuousStateSpace(
            c * units[:, None] * A / units, units[:, None] * B, Z / units, c * np.array(V)
        )
        assert_covariances(pk.sample(process, rules, interval=1 / c).autocov(3), expected, 1e-13)


def test_members_do_not_depend_on_their_neighbours(rng):
    theta0 = np.array([1.0, 0.3, -1, 2, np.nan, 1 + 1e-9, 4e3])  # with a double root, and two that fail
    y, times = rng.standard_normal(70), np.cumsum(rng.exponential(size=70))

    def figures(constant):
        process = ContinuousRational(matrix([[constant, 2, 1]])[:, 0], [1, 0.4])
        cases = [pk.sample(process, rule, times=t) for rule in ("point", "average") for t in (None, times)]
        return np.column_stack([*(pk.loglike(case, y) for case in cases), cases[2].autocov(2).reshape(-1, 3)])

    together = figures(theta0)
    np.testing.assert_array_equal(together, np.concatenate([figures(theta0[[k]]) for k in range(7)]))
    np.testing.assert_array_equal(np.isfinite(together).all(axis=1), theta0 > 0)


TIMES = np.cumsum([0.3, 0.5, 0.01, 1.2, 0.7, 2.1, 0.2, 0.9])


def irregular_covariance(kinds, diffusion):
    edges = np.r_[TIMES[0] - 0.5 * np.array([2, 1]), TIMES]
    grid = Grid(diffusion, edges)

    def weights(kind, k):
        if kind == "changes in the average":
            return weights("average", k) - weights("average", k - 1)
        inside = grid.integral(lambda t: (edges[k - 1] < t) & (t < edges[k]))
        now, length = grid.point(edges[k]), edges[k] - edges[k - 1]
        return {
            "point": now,
            "difference": now - grid.point(edges[k - 1]),
            "sum": inside,
            "average": inside / length,
        }[kind]

    return grid.covariance(
        [(i, weights(kind, k)) for k in range(2, len(edges)) for i, kind in enumerate(kinds)]
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "kinds",
    [("point", "point"), ("average", "point"), ("sum", "difference"), ("changes in the average", "average")],
)
def test_irregular_times_agree_with_the_dense_likelihood_and_simulate_it(kinds, rng):
    direct, noise = None if kinds[0] == "point" else D, [0.0, 0.05]
    cov = irregular_covariance(kinds, Diffusion(A, B, Z, V, direct)) + np.diag(noise * len(TIMES))
    rules = [Sampling("average", difference=1) if " " in kind else kind for kind in kinds]
    observed = pk.sample(ContinuousStateSpace(A, B, Z, V, direct), rules, noise=noise, times=TIMES)
    draws = observed.simulate(len(TIMES), rng, size=4000)
    white = np.linalg.solve(np.linalg.cholesky(cov), draws.reshape(4000, -1).T)
    assert np.abs(white @ white.T / 4000 - np.eye(len(cov))).max() < 0.09
    y = draws[:3]
    y[1, 2, 0] = y[2, 4] = np.nan
    np.testing.assert_allclose(pk.loglike(observed, y), [loglike(cov, one) for one in y], rtol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_even_times_give_the_regular_likelihood(order):
    process = ContinuousRational(np.poly(-np.linspace(0.5, 2, order))[::-1], np.ones(order))
    y = process.simulate(101, rng=0)
    assert pk.loglike(pk.sample(process, times=0.4 * np.arange(101)), y) == pytest.approx(
        pk.loglike(pk.sample(process, interval=0.4), y), rel=1e-11
    )


@pytest.mark.parametrize("method", ["whittle", "conditional"])
def test_pooled_samples_sum_over_their_stretches(method):
    process, times = ContinuousStateSpace(A, B, Z, V), np.cumsum(np.repeat([13 / 3, 1], [40, 60]))
    pooled = pk.sample(process, ["average", "point"], times=times)
    y = pooled.simulate(100, rng=0)
    parts = [
        pk.loglike(pk.sample(process, ["average", "point"], interval=h), rows, method)
        for h, rows in ((13 / 3, y[:40]), (1, y[40:]))
    ]
    assert pk.loglike(pooled, y, method) == pytest.approx(sum(parts), rel=1e-12)
    with pytest.raises(ValueError, match="evenly spaced rows, but the one from row 0 has 2"):
        pk.loglike(pk.sample(process, times=TIMES), y[:8], method)


OU = ContinuousRational([1, 1], [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pk.sample(ContinuousRational([-0.5, 1], [1])), r"non-stationary: it has the root 0\.5"),
        (lambda: ContinuousRational([0, 1, 1], [1]).autocov(1), "the root 0, .*integrated=1"),
        (lambda: pk.loglike(ContinuousRational([4, 0, 1], [1]), np.ones(5)), "the root 0 ± 2i"),
        (lambda: ContinuousStateSpace([[-3, 0], [0, 1]], [[1], [0]]).simulate(3), "the root 1,"),
        (lambda: pk.sample(ContinuousRational([1, 1], [1, 2])), "series 0 .* infinite variance under point"),
        (
            lambda: pk.sample(ContinuousStateSpace(A, B, Z, V, D), "difference"),
            "infinite variance under point",
        ),
        (lambda: pk.sample(ContinuousRational([1], [0, 1]), "average"), "derivative of white noise"),
        (lambda: ContinuousRational([1, 1], [1], [[-1]]).autocov(0), "not symmetric and positive"),
        (lambda: ContinuousRational([np.nan, 1], [1]).autocov(0), "not finite"),
        (lambda: CARMA([np.eye(2), np.ones((2, 2))], [np.eye(2)]).autocov(0), "singular matrix"),
        (lambda: CARMA([np.eye(2)], [np.eye(3)]), "does not match"),
        (lambda: ContinuousStateSpace(A, np.eye(2)), "the shapes must be"),
        (lambda: ContinuousRational(np.ones(60), [1]), "past the limit"),
        (lambda: pk.sample(OU, N=2), "has no N"),
        (lambda: pk.sample(OU, interval=0), "interval must be positive"),
        (lambda: pk.sample(OU, interval=2, times=[1, 2]), "not both"),
        (lambda: pk.sample(OU, times=[1, 2, 2]), "row 2 is not after"),
        (lambda: pk.sample(OU, times=[1, np.nan]), "finite numbers"),
        (lambda: pk.sample(OU, times=["soon", "later"]), "all dates"),
        (lambda: pk.sample(OU, "growth", times=[1, 2]), "integrated twice"),
        (lambda: pk.sample(OU, Sampling("average", span=9999)), "past the limit"),
        (lambda: pk.sample(OU, times=[1, 2]).autocov(1), "no autocovariances"),
        (lambda: pk.loglike(pk.sample(OU, times=[1, 2]), np.ones(3)), "2 times, one for each row"),
        (lambda: pk.loglike(pk.sample(OU, times=[1, 2]), np.ones(2), algorithm="toeplitz"), "evenly spaced"),
        (
            lambda: pk.loglike(
                pk.sample(ContinuousStateSpace([[-1]], [[1]], [[1], [2]]), times=[1, 2]), np.eye(2)
            ),
            "redundant",
        ),
        (lambda: pk.sample(OU.state_space(), interval=2), "continuous-time processes"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_integration_on_a_discrete_clock_is_a_sum_of_changes():
    process = pk.process.VARMA([[[0.6]]], None, [[1.0]])
    for rule, same in ((Sampling(integrated=1), "sum"), (Sampling("average", integrated=1), "growth")):
        np.testing.assert_allclose(
            pk.sample(process, rule, N=3).autocov(2), pk.sample(process, same, N=3).autocov(2)
        )
