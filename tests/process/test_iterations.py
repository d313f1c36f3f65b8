"""Wold forms, spectra, factors and forecasts at close roots. The audit's slice has many more such cases."""

import numpy as np
import pytest

import pykernel as pk
from pykernel import _linalg
from pykernel._kernels import native
from pykernel.process import VARMA, ContinuousRational, euler_factor, roots, solve_forward, spectral_factor

ROOT = 1 - 2.0**-6  # so that the coefficients of its eighth power are exact


def power(root, order):
    return np.poly([root] * order)


@pytest.mark.parametrize("order", [4, 8])
def test_a_smooth_autoregression_is_its_own_wold_form(order, rng):
    process = VARMA(-power(ROOT, order)[1:, None, None], None, [[3.0]])
    assert process.wold().cov.item() == pytest.approx(3, rel=1e-9)
    omega = 2 * np.pi * np.arange(200) / 200
    S = 3 / np.abs(1 - ROOT * np.exp(1j * omega)) ** (2 * order)
    np.testing.assert_allclose(process.spectrum(omega).real.ravel(), S, rtol=1e-9)
    y = rng.standard_normal(200)
    terms = np.log(2 * np.pi * S) + np.abs(np.fft.fft(y, norm="ortho")) ** 2 / S
    assert pk.loglike(process, y, "whittle") == pytest.approx(-terms[1:].sum() / 2, rel=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_repeated_unit_moving_average_roots(order):
    form = VARMA(None, power(1.0, order)[1:, None, None], [[1.0]]).wold()
    np.testing.assert_allclose(form.impulse_responses(order).ravel(), power(1.0, order), rtol=1e-9)


def test_a_wold_form_does_not_stop_while_its_steps_still_halve():
    ar = np.array([0.6013489206279382, 0.6004120269976498, -0.9953333779339577])
    assert VARMA(ar[:, None, None], [[[0.9987252]]], [[1.0]]).wold().cov.item() == pytest.approx(1, rel=1e-9)


def test_close_roots_and_their_factor():
    np.testing.assert_allclose(roots(power(ROOT, 8)), ROOT, rtol=1e-11)
    theta = power(1 - 2.0**-5, 4)
    np.testing.assert_allclose(spectral_factor(np.correlate(theta, theta, "full")[4:]), theta, rtol=1e-10)


@pytest.mark.parametrize("rates", [[1e-4, 1e-2, 1, 30, 1e4], [2e9, 3e9, 4e9, 5e9, 6e9]])
def test_an_euler_factor_reflects_roots_of_any_size(rates):
    signs = np.array([1, -1, 1, 1, -1])
    found = euler_factor([[0.0]], [[1.0]], np.poly(signs * rates)[::-1, None, None])
    np.testing.assert_allclose(found.ravel(), np.poly(-np.array(rates))[::-1], rtol=1e-10)


def test_a_forecast_of_a_stiff_process_has_its_partial_fractions():
    rates, J = np.array([1e-8, 3e-7, 1e-5, 2e-3, 0.1]), np.poly([-2e-8, -1e-7])
    forcing = ContinuousRational(np.poly(-rates)[::-1], [1.0])
    weights = [1 / np.prod(np.delete(rates - rate, k)) / np.polyval(J, rate) for k, rate in enumerate(rates)]
    omega = np.array([1e-8, 1e-6, 1e-3])
    right = np.abs((weights / (1j * omega[:, None] + rates)).sum(axis=1)) ** 2
    found = solve_forward([[[1.0]]], J[::-1, None, None], forcing).continuous_spectrum(omega)[:, 0, 0]
    np.testing.assert_allclose(found.real, right, rtol=1e-8)


@pytest.mark.parametrize("rule", ["point", "average"])
def test_a_persistent_process_in_levels_is_filtered_without_more_digits(rule, rng, monkeypatch):
    drift = np.array([[-0.7, -0.1, -0.004], [0, 0, 1], [0, -0.004, -23]])
    fine = pk.process.ContinuousStateSpace(drift, [[0.04, 0], [0, 0], [0, 0.44]], np.eye(2, 3))
    process = pk.sample(fine, rule, interval=1 / 12)
    y, first = process.simulate(120, rng), np.zeros(1, np.intp)
    assert len(process.fragile())
    _, cov, errors, codes = native.precise_wold(1, 1, process.exactly(first), 10, y)
    white = np.linalg.solve(np.linalg.cholesky(cov[0]), errors[0, 5:].T)
    expected = -(115 * np.linalg.slogdet(2 * np.pi * cov[0])[1] + (white**2).sum()) / 2
    monkeypatch.delattr(native, "precise_wold")
    assert not codes.any()
    assert pk.loglike(process, y, "conditional", presample=5) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_variance_that_just_misses_is_refined_without_the_precise_kernels(seed, monkeypatch):
    rng, n = np.random.default_rng(seed), 54
    basis, units = rng.standard_normal((n, n)), 10 ** rng.uniform(-30, 30, (n, 1))
    A = units * (basis * rng.uniform(0.5, 0.9999, n) @ np.linalg.inv(basis)) / units.T
    A[:3], A[3:, :3] = 0, 1e20 * A[3:, :3]  # states that never move
    B = units * rng.standard_normal((n, 2)) * (np.arange(n) >= 3)[:, None]
    Q = _linalg.symmetrized(B @ B.T)
    exact = _linalg.native.precise_lyapunov(1, 1, A, Q)[0][0]
    monkeypatch.setattr(_linalg, "TOLERANCE", 0)
    monkeypatch.setattr(_linalg, "native", None)
    sizes = _linalg.deviation_products(exact)
    assert (np.abs(_linalg.lyapunov(A, Q) - exact) <= 1e-14 * sizes).all()
    assert (np.abs(_linalg.doubled_variance(A, Q)[0] - exact) > 1e-14 * sizes).any()
    assert (_linalg.lyapunov(A, np.stack([2 * Q, Q]))[1] == _linalg.lyapunov(A, Q)).all()
