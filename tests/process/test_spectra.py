"""The spectrum from the transfer function, its checks, and the test of stationarity."""

import numpy as np
import pytest

import pykernel as pk
from pykernel._kernels import native, status
from pykernel.process import VARMA, Rational, StateSpace


def verdicts(process):
    return native.stationarity(process.members, 1, process.state_space().arrays)


@pytest.mark.parametrize("unit", [1, 1e-100])
def test_roots_beside_the_circle_are_told_apart_in_double_precision(unit):
    gaps = np.array([0.5, 1e-4, 1e-8, 1e-11, 0, -1e-11, -1e-8, -1e-4, -0.5])
    ar = np.zeros((len(gaps), 3, 2, 2))
    ar[:, :, 0, 0] = [-np.poly([1 - gap, 0.5j, -0.5j])[1:] for gap in gaps]
    ar[:, 0, 1] = 0.3 * unit, 0.9
    process = VARMA(ar, None, np.diag([1, unit**2]))
    assert verdicts(process).tolist() == [status.OK] * 4 + [status.NONSTATIONARY] * 5
    assert [verdicts(process.take(np.array([k]))).item() for k in range(9)] == verdicts(process).tolist()


def test_stationarity_agrees_with_the_eigenvalues(rng):
    A = rng.normal(size=(200, 6, 6)) * (rng.uniform(size=(200, 6, 6)) < 0.4) * 0.7
    radius = np.abs(np.linalg.eigvals(A)).max(axis=1)
    found = StateSpace(A, np.eye(6), np.ones((1, 6))).statuses()
    np.testing.assert_array_equal(found, np.where(radius < 1, status.OK, status.NONSTATIONARY))


@pytest.mark.parametrize(
    ("root", "expected"), [(1 - 2.0**-6, status.OK), (1 + 2.0**-6, status.NONSTATIONARY)]
)
def test_a_cluster_that_rounding_scatters_is_left_to_more_digits(root, expected):
    process = VARMA(-np.poly([root] * 8)[1:, None, None], None, [[1.0]])
    assert process.statuses().item() == expected


def test_a_unit_root_that_no_shock_reaches_does_no_harm(rng):
    y = rng.normal(size=30)
    cancelled, noise = VARMA([[[1.0]]], [[[-1.0]]], [[2.0]]), VARMA(None, None, [[2.0]])
    assert pk.loglike(cancelled, y, "whittle") == pytest.approx(pk.loglike(noise, y, "whittle"), rel=1e-12)


@pytest.mark.parametrize("gap", [1e-8, 1e-11])
def test_whittle_near_a_unit_root_needs_no_more_digits(gap, rng, monkeypatch):
    a, y = np.poly([1 - gap, 0.5]), rng.normal(size=40)
    for name in "precise_autocov", "precise_spectrum":
        monkeypatch.delattr(native, name)
    S = 1 / np.abs(np.fft.fft(a, 40)[1:]) ** 2
    expected = -(np.log(2 * np.pi * S) + np.abs(np.fft.fft(y, norm="ortho")[1:]) ** 2 / S).sum() / 2
    process = VARMA(-a[1:, None, None], None, [[1.0]])
    for form in process, process.state_space():
        assert pk.loglike(form, y, "whittle") == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("n", [5, 60])
def test_the_transfer_function_matches_a_plain_solve(n, rng):
    A, B, Z = rng.normal(size=(n, n)) / (2 * n**0.5), rng.normal(size=(n, 3)), rng.normal(size=(2, n))
    cov, omega = np.eye(3) + 0.3, np.linspace(0, np.pi, 7)
    G = Z @ np.linalg.inv(np.eye(n) - np.exp(-1j * omega)[:, None, None] * A) @ B
    found = StateSpace(A, B, Z, cov, [0.5, 0]).spectrum(omega)
    np.testing.assert_allclose(found, G @ cov @ G.conj().mT + np.diag([0.5, 0]), rtol=1e-11, atol=1e-13)


def delayed_cluster(states, root):
    """Eight equal roots, and a delay that adds states but leaves the spectrum alone."""
    return Rational(np.poly([root] * 8), np.eye(states)[-1, :, None, None], [[1.0]])


@pytest.mark.long
def test_a_spectrum_of_many_states_is_checked(rng):
    root, omega, y = 1 - 2.0**-6, 2 * np.pi * np.arange(1, 60) / 60, rng.normal(size=60)
    process, S = delayed_cluster(104, root), np.abs(1 - root * np.exp(1j * omega)) ** -16
    for form in process, process.state_space():
        np.testing.assert_allclose(form.spectrum(omega[:2]).real.ravel(), S[:2], rtol=1e-9)
    expected = -(np.log(2 * np.pi * S) + np.abs(np.fft.fft(y, norm="ortho")[1:]) ** 2 / S).sum() / 2
    assert pk.loglike(process, y, "whittle") == pytest.approx(expected, rel=1e-11)


def test_too_many_states_for_more_digits_are_refused_only_in_doubt():
    process = delayed_cluster(500, 1 - 2.0**-6)
    assert process.spectrum(np.pi).real.item() == pytest.approx((2 - 2.0**-6) ** -16, rel=1e-9)
    with pytest.raises(ValueError, match="too ill-conditioned"):
        process.spectrum(0.01)


def test_a_whittle_arma_of_the_nile_is_not_called_flat():
    from statsmodels.datasets import nile

    fit = pk.models.VARMA(1, (3, 1)).fit(nile.load().data["volume"].to_numpy(), "whittle")
    assert fit.llf == pytest.approx(-631.40145, abs=1e-4)
    assert fit.params.iloc[:3].sum() == pytest.approx(1, abs=1e-4)  # it rises right up to a unit root
    assert "edge of the region" in fit.notes[0]
    assert not any(note.startswith(("Flat", "Not identified")) for note in fit.notes)
