"""Continuous time where double precision is not enough. The audit's slice has many more such cases."""

import math

import mpmath
import numpy as np
import pytest

import pykernel as pk
from pykernel._kernels import status
from pykernel.criteria.criterion import Data
from pykernel.process import ContinuousRational, ContinuousStateSpace


def chain(n, rate):
    return ContinuousStateSpace(
        rate * (np.eye(n, k=-1) - np.eye(n)), rate * np.eye(n, 1), np.eye(1, n, n - 1)
    )


def chain_covariance(n, rate, times):
    """In mpmath, from the integral of a product of gamma densities."""

    def at(lag):
        x = 2 * rate * abs(lag)
        terms = sum(math.comb(2 * n - 2 - k, n - 1) * x**k / math.factorial(k) for k in range(n))
        return rate * mpmath.exp(-x / 2) * terms / 2 ** (2 * n - 1)

    return mpmath.matrix([[at(mpmath.mpf(s) - mpmath.mpf(t)) for s in times] for t in times])


def whitened(root, y):
    return mpmath.lu_solve(root, mpmath.matrix(list(y)))


@pytest.mark.parametrize("n", [50, 60, 100])
def test_a_long_chain_has_its_variance(n):
    right = n * math.comb(2 * n - 2, n - 1) / 2 ** (2 * n - 1)
    assert chain(n, n).covariogram([0.0]).item() == pytest.approx(right, rel=1e-11)


def test_a_covariogram_keeps_its_digits_as_it_decays():
    lags = np.array([1.0, 40, 600])
    np.testing.assert_allclose(chain(1, 1).covariogram(lags).ravel(), np.exp(-lags) / 2, rtol=1e-11)


@pytest.mark.parametrize("times", [np.arange(1.0, 13), np.cumsum([0.1, 1, 1e-7, 0.3, 2, 1e-3, 1, 1, 0.7, 4])])
@pytest.mark.parametrize(("n", "rate"), [(2, 1e-3), (4, 0.05), (8, 0.05), (8, 1e-3)])
@mpmath.workdps(150)
def test_a_smooth_process_has_its_likelihood(n, rate, times, rng):
    root = mpmath.cholesky(chain_covariance(n, mpmath.mpf(rate), times))
    y = np.array(list(root * mpmath.matrix(list(rng.standard_normal(len(times))))), float)
    logs = sum(mpmath.log(2 * mpmath.pi * root[t, t] ** 2) for t in range(len(y)))
    right = float(-(logs + sum(e**2 for e in whitened(root, y))) / 2)
    observed = chain(n, rate) if times[0] == 1 else pk.sample(chain(n, rate), times=times)
    assert pk.loglike(observed, y) == pytest.approx(right, rel=1e-9, abs=1e-6)


@mpmath.workdps(80)
def test_a_smooth_process_in_a_dense_basis_is_simulated_smooth():
    basis = np.eye(4) - 0.5  # its own inverse, and exact in binary
    plain = chain(4, 2.0**-7)
    mixed = ContinuousStateSpace(basis @ plain.drift @ basis, basis @ plain.impact, plain.design @ basis)
    root = mpmath.cholesky(chain_covariance(4, mpmath.mpf(2) ** -7, range(8)))
    errors = np.array([list(whitened(root, y)) for y in mixed.simulate(8, rng=0, size=30)[..., 0]], float)
    assert 0.6 < (errors[:, 4:] ** 2).mean() < 1.5


def test_an_average_of_states_that_cancel_has_its_likelihood(rng):
    small, times = 2.0**-26, np.cumsum(rng.exponential(size=20))
    apart = ContinuousStateSpace(np.diag([-1, -1 - small]), np.ones((2, 1)), [[1 / small, -1 / small]])
    joined = ContinuousRational([1 + small, 2 + small, 1], [1])
    y = pk.sample(joined, "average", times=times).simulate(20, rng)
    values = [pk.loglike(pk.sample(process, "average", times=times), y) for process in (apart, joined)]
    assert values[0] == pytest.approx(values[1], abs=1e-6)


def test_members_on_every_route_do_not_depend_on_their_neighbours(rng):
    rates = np.array([1.0, 0.03, 1e-3, -0.5, 1e-7, 2.0])
    y, times = rng.standard_normal(30), np.cumsum(rng.exponential(size=30))

    def figures(rate):
        process = ContinuousRational(np.stack([rate**3, 3 * rate**2, 3 * rate, rate**0], axis=-1), [1.0])
        even, uneven = pk.sample(process, "average"), pk.sample(process, times=times)
        values = [pk.loglike(even, y, method) for method in ("exact", "whittle", "conditional")]
        return np.column_stack(
            [*values, pk.loglike(uneven, y), even.autocov(1)[..., 0, 0], even.wold().cov[:, 0]]
        )

    together = figures(rates)
    np.testing.assert_array_equal(together, np.concatenate([figures(rates[[k]]) for k in range(len(rates))]))
    np.testing.assert_array_equal(np.isfinite(together).all(axis=1), rates > 0)


@pytest.mark.parametrize("powers", [(-24, 0), (-10, -9), (-14, -13, -12)])
def test_whittle_likelihood_of_a_persistent_process_needs_no_more_digits(powers, monkeypatch, rng):
    rates, T = [2.0**k for k in powers], 25
    process = pk.sample(ContinuousRational(np.poly(np.negative(rates))[::-1], [1.0]))
    assert len(process.fragile())
    with mpmath.workdps(80):

        def part(rate, omega):  # each root's share of the covariogram is that of an AR(1)
            residue = mpmath.fprod(1 / (mpmath.mpf(other) ** 2 - rate**2) for other in rates if other != rate)
            return residue / (2 * rate) * mpmath.sinh(rate) / (mpmath.cosh(rate) - mpmath.cos(omega))

        S = np.array([float(sum(part(rate, 2 * mpmath.pi * j / T) for rate in rates)) for j in range(1, T)])
    y = rng.standard_normal(T)
    expected = -0.5 * (np.log(2 * np.pi * S) + np.abs(np.fft.fft(y)[1:]) ** 2 / T / S).sum()
    monkeypatch.setattr("pykernel.process.base.precise_spectrum", None)
    assert pk.loglike(process, y, "whittle") == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("rule", ["point", "average"])
def test_a_wold_form_is_declined_where_rounding_would_decide_its_responses(rule):
    def partial_fractions(rates):
        weights = [1 / math.prod(other - rate for other in rates if other != rate) for rate in rates]
        return pk.sample(ContinuousStateSpace(-np.diag(rates), np.ones((3, 1)), [weights]), rule)

    with pytest.raises(ValueError, match="precision"):
        partial_fractions([1.5e-3, 1.501e-3, 1.502e-3]).wold()
    joined = pk.sample(ContinuousRational(np.poly([-0.1, -0.2, -0.3])[::-1], [1.0]), rule)
    np.testing.assert_allclose(
        partial_fractions([0.1, 0.2, 0.3]).wold().impulse_responses(5), joined.wold().impulse_responses(5)
    )


def test_a_root_far_slower_than_the_fastest_is_not_zero():
    process = ContinuousStateSpace(np.diag([-1e-6, -1e12]), np.eye(2))
    np.testing.assert_allclose(process.covariogram([1e6])[0, 0, 0], 5e5 / math.e, rtol=1e-11)
    with pytest.raises(ValueError, match="non-stationary"):  # but one that is only rounding is
        ContinuousStateSpace([[-0.3, 0.3], [0.3, -0.1 - 0.2]], np.eye(2)).covariogram([0])


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional"])
def test_only_a_redundant_series_is_called_so(method, rng):
    def pair(design):
        return ContinuousStateSpace([[-1.0, 0.3], [0, -2]], np.eye(2), design)

    y = rng.standard_normal((12, 2))
    with pytest.raises(ValueError, match="redundant"):
        pk.loglike(pair([[1, 0.3], [0.1, 0.03]]), y, method)
    small = 2.0 ** (-10 if method == "conditional" else -26)
    y = np.round(y * 1024) / 1024
    close = pk.loglike(pair([[1, 0], [1, small]]), y @ [[1, 1], [0, small]], method)
    assert close == pytest.approx(
        pk.loglike(pair(np.eye(2)), y, method) - (12 - (method != "exact")) * math.log(small)
    )


def test_what_no_precision_can_answer_says_so():
    process = pk.sample(chain(8, 1e-25), times=np.arange(12.0))
    assert process.own_loglike(1, Data(np.ones((12, 1))), False)[1] == status.BEYOND_PRECISION


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_unit_of_time_does_not_matter(unit, rng):
    times = np.cumsum(rng.exponential(size=15)) / 64
    y = pk.sample(chain(3, 1), "average", times=times).simulate(15, rng)
    plain = chain(3, 1 / unit)
    scaled = ContinuousStateSpace(plain.drift, plain.impact, plain.design, [[unit]])
    right = pk.loglike(pk.sample(chain(3, 1), "average", times=times), y)
    assert pk.loglike(pk.sample(scaled, "average", times=times * unit), y) == pytest.approx(right, abs=1e-6)
    roots, W = ContinuousRational([2 / unit**2, 3 / unit, 1], [unit**-1.5]).residues()
    order = roots.real.argsort()
    np.testing.assert_allclose(
        [roots[order] * unit, W[order, 0, 0]], [[-2, -1], [-1 / 12, 1 / 6]], rtol=1e-12
    )


def test_shares_of_a_smooth_series_do_not_depend_on_the_basis():
    basis, plain = np.eye(4) - 0.5, chain(4, 2.0**-12)
    impact = np.array([[1, 0], [0, 2.0**-13], [0, 0], [0, 0]])
    shares = [
        ContinuousStateSpace(T @ plain.drift @ T, T @ impact, plain.design @ T).variance_decomposition(3)
        for T in (np.eye(4), basis)
    ]
    np.testing.assert_allclose(*shares, rtol=1e-9)
