import numpy as np
import pytest
from references import gaussian

import pykernel as pk


def problem(rng, p, T):
    return gaussian.varma_autocov(*gaussian.random_varma(rng, p, 2, 1), T - 1), rng.normal(size=(T, p))


@pytest.mark.parametrize("p", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("T", [1, 2, 5, 23, 70])
def test_value_and_innovations_match_dense_cholesky(rng, p, T):
    acov, y = problem(rng, p, T)
    value, white = pk.toeplitz_loglike(acov, y, innovations=True)
    assert value == pytest.approx(gaussian.dense_loglike(acov, y), rel=1e-10)
    root = np.linalg.cholesky(gaussian.covariance_matrix(acov, T))
    gaussian.assert_close(white.ravel(), np.linalg.solve(root, y.ravel()), 1e-9)


@pytest.mark.parametrize(("p", "T"), [(1, 9), (2, 23), (3, 30), (5, 11), (2, 300)])
def test_a_member_is_the_same_to_the_bit_alone_or_in_any_batch(rng, p, T):
    acov, y = map(np.array, zip(*(problem(rng, p, T) for _ in range(7)), strict=True))
    alone = [pk.toeplitz_loglike(*pair) for pair in zip(acov, y, strict=True)]
    assert pk.toeplitz_loglike(acov, y, threads=1).tolist() == alone
    assert (
        pk.toeplitz_loglike(np.tile(acov, (40, 1, 1, 1)), np.tile(y, (40, 1, 1)), threads=3).tolist()
        == alone * 40
    )


def test_batch_axes_broadcast(rng):
    acov, y = problem(rng, 2, 6)
    scales = np.array([1.0, 2, 3])
    found = pk.toeplitz_loglike(scales[:, None, None, None, None] * acov, np.stack([y, 2 * y]))
    np.testing.assert_allclose(
        found, [[gaussian.dense_loglike(s * acov, c * y) for c in (1, 2)] for s in scales]
    )
    assert pk.toeplitz_loglike(acov, np.empty((0, 6, 2))).shape == (0,)


def test_a_failure_leaves_its_neighbours_alone(rng):
    acov, y = problem(rng, 2, 10)
    batch = np.stack([acov] * 5)
    batch[1, 3] *= 50
    batch[2, 4, 0, 0] = np.nan
    batch[3] *= -1
    good = pk.toeplitz_loglike(acov, y)
    assert pk.toeplitz_loglike(batch, y).tolist() == [good, -np.inf, -np.inf, -np.inf, good]


@pytest.mark.parametrize(
    ("acov", "y", "cause"),
    [
        (np.ones((3, 1, 1)), np.ones((3, 1)), "not positive definite"),
        ([[[1.0]], [[2.0]]], np.ones((2, 1)), "not positive definite"),
        ([[[1.0, 0.5], [0, 1]]], np.ones((1, 2)), "not symmetric"),
        (np.ones((2, 1, 1)), np.ones((3, 1)), "too few lags"),
        (np.ones((3, 2, 2)), np.ones((3, 1)), "shape"),
        (np.ones((3, 2)), np.ones((3, 2)), "shape"),
        (np.ones((3, 1, 1)), np.ones((0, 1)), "too few rows"),
        (np.ones((2, 1, 1)), [[1], [np.inf]], "inf in series 0 at row 1"),
        (np.ones((2, 1, 1)), [[1], [np.nan]], "gaps.*row 1"),
        ([[[1.0]], [[np.inf]]], np.ones((2, 1)), "acov holds NaN or inf"),
        (np.ones((2, 1, 1)), [["a"], ["b"]], "text"),
        (np.ones((2, 1, 1)), [[1j], [2]], "complex"),
    ],
)
def test_bad_input_names_its_cause(acov, y, cause):
    with pytest.raises(ValueError, match=cause):
        pk.toeplitz_loglike(acov, y)
