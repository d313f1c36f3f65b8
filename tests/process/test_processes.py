import numpy as np
import pytest
from references import gaussian
from references.gaussian import assert_close

import pykernel as pk
from pykernel.process import VARMA, Rational, StateSpace


def examples(rng):
    varma = VARMA(*gaussian.random_varma(rng, 2, 2, 1))
    return {
        "varma": varma,
        "state space": StateSpace(*gaussian.random_state_space(rng, 3, 2, 4)),
        "rational": Rational(
            np.poly([0.9, 0.5, -0.3]), rng.normal(size=(3, 2, 2)), gaussian.random_covariance(rng, 2)
        ),
        "sampled": pk.sample(varma, ["average", "difference"], 3, noise=[0.2, 0]),
    }


KINDS = ["varma", "state space", "rational", "sampled"]


@pytest.mark.parametrize(("p", "lags", "q"), [(1, 1, 0), (2, 0, 2), (3, 2, 1), (5, 3, 3)])
def test_varma_matches_its_moving_average(rng, p, lags, q):
    ar, ma, cov = gaussian.random_varma(rng, p, lags, q)
    process = VARMA(ar, ma, cov)
    assert_close(process.autocov(12), gaussian.varma_autocov(ar, ma, cov, 12), 1e-12)
    assert_close(process.impulse_responses(12), gaussian.varma_weights(ar, ma, 13), 1e-13)


def test_state_space_matches_scipy(rng):
    arrays = gaussian.random_state_space(rng, 5, 3, 2)
    assert_close(StateSpace(*arrays).autocov(7), gaussian.state_space_autocov(*arrays, 7), 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_spectrum_is_the_transform_of_the_autocovariances(rng, kind):
    process, omega = examples(rng)[kind], np.array([0, 0.3, 2, np.pi])
    acov = process.autocov(400)
    half = np.tensordot(np.exp(-1j * np.outer(omega, np.arange(401))), acov, 1)
    assert_close(process.spectrum(omega), half + half.conj().mT - acov[0], 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_draws_are_stationary_from_the_first_row(rng, kind):
    process = examples(rng)[kind]
    paths = process.simulate(3, rng=1, size=60_000).reshape(60_000, 6)
    white = np.linalg.solve(np.linalg.cholesky(gaussian.covariance_matrix(process.autocov(2), 3)), paths.T)
    assert np.abs(white @ white.T / 60_000 - np.eye(6)).max() < 0.02
    np.testing.assert_array_equal(process.simulate(5, rng=3), process.simulate(5, rng=3))


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_wold_form_has_the_same_moments_and_the_best_forecasts(rng, kind):
    process = examples(rng)[kind]
    wold = process.wold()
    assert_close(wold.autocov(10), process.autocov(10), 1e-10)
    np.testing.assert_allclose(wold.impulse_responses(0)[0], np.eye(2))
    last = np.linalg.cholesky(gaussian.covariance_matrix(process.autocov(299), 300))[-2:, -2:]
    assert_close(wold.cov, last @ last.T, 5e-3 if kind == "sampled" else 1e-8)


def test_wold_inverts_a_moving_average():
    wold = VARMA(None, [[[2.0]]], [[1.0]]).wold()
    assert wold.cov.item() == pytest.approx(4)
    assert wold.impulse_responses(2).ravel() == pytest.approx([1, 0.5, 0])


@pytest.mark.parametrize("scale", [1, 1e-7])
def test_wold_with_a_unit_moving_average_root(scale):
    ar, ma = np.array([[[0.5, 0.1], [0, 0.3]]]), np.array([[[-1.0, 0], [0.4, 0.2]]])
    process = VARMA(ar, ma, scale**2 * np.array([[1, 0.3], [0.3, 2]]))
    assert_close(process.wold().impulse_responses(6), process.impulse_responses(6), 1e-6)
    assert_close(process.wold().cov, process.cov, 1e-6)


def test_wold_names_a_series_with_no_error_of_its_own():
    with pytest.raises(ValueError, match=r"series 1 .* is redundant"):
        StateSpace([[0.5]], [[1.0]], [[1.0], [2.0]]).wold()


def test_variance_decomposition_follows_the_ordering(rng):
    ar, ma, cov = gaussian.random_varma(rng, 3, 1, 1)
    order = [2, 0, 1]
    swapped = VARMA(*(a[..., order, :][..., order] for a in (ar, ma, cov)))
    shares = VARMA(ar, ma, cov).variance_decomposition(5, order)
    assert_close(shares[:, order][..., order], swapped.variance_decomposition(5), 1e-13)
    assert shares[0, 2] == pytest.approx([0, 0, 1])
    parts = ((gaussian.varma_weights(ar, ma, 5) @ np.linalg.cholesky(cov)) ** 2).sum(axis=0)
    assert_close(
        VARMA(ar, ma, cov).variance_decomposition(5)[-1], parts / parts.sum(axis=1, keepdims=True), 1e-13
    )


def test_batch_axes_broadcast_and_failures_stay_apart():
    ar = np.array([0.5, 1.0, -0.3]).reshape(3, 1, 1, 1, 1)
    process = VARMA(ar, None, np.array([1.0, 2.0]).reshape(2, 1, 1))
    variances = process.autocov(0)[..., 0, 0, 0]
    np.testing.assert_allclose(variances, np.outer([4 / 3, np.nan, 1 / 0.91], [1, 2]))
    for values in (process.simulate(4, rng=0), process.spectrum([1.0]), process.wold().cov):
        assert np.isnan(values.reshape(3, -1)).any(axis=1).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: VARMA(np.zeros((1, 2, 2)), None, np.eye(3)), "ar must have shape"),
        (lambda: VARMA("a", None, np.eye(1)), "text"),
        (lambda: VARMA(None, None, np.ones((2, 3))), "square"),
        (lambda: VARMA(np.zeros((2, 1, 1, 1)), None, np.ones((3, 1, 1))), "batch shapes"),
        (lambda: VARMA(None, None, [[1, 2], [2, 1]]).autocov(1), "positive definite"),
        (lambda: VARMA(None, None, [[1, 2], [2, 1]]).wold(), "positive definite"),
        (lambda: VARMA(None, None, [[1, 0.5], [0, 1]]).simulate(3), "symmetric"),
        (lambda: VARMA([[[np.inf]]], None, [[1]]).autocov(1), "not finite"),
        (lambda: VARMA([[[1.0]]], None, [[1]]).simulate(5), "non-stationary"),
        (lambda: VARMA(None, None, [[1]]).autocov(-1), "nlags"),
        (lambda: VARMA(None, None, [[1]]).simulate(10**6, size=10**6), "limit"),
        (lambda: VARMA(None, None, np.eye(2)).variance_decomposition(2, [0, 0]), "order"),
        (lambda: StateSpace(np.eye(2), np.eye(3), np.eye(2)), "shapes must be"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
