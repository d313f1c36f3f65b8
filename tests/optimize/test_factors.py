"""The small factorisations behind GMM's polishing, beside LAPACK's and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg

from pykernel._kernels import native
from pykernel.criteria.moments import whitened
from pykernel.optimize.jacobian import singular
from pykernel.optimize.quadratic import orthonormal


def awkward(rng, k, r):
    """Plain, graded by rows and by columns, of rank one, with a zero row or columns, huge, tiny and zero."""
    A = rng.standard_normal((9, k, r))
    A[1] *= np.logspace(0, -14, k)[:, None]
    A[2] *= np.logspace(0, -14, r)
    A[3], A[4, k // 2], A[5, :, k // 2 :] = A[3, :, :1] * A[3, :1], 0, 0
    A[6:] *= np.array([1e200, 1e-200, 0])[:, None, None]
    return A


@pytest.mark.parametrize(("k", "r"), [(1, 1), (2, 3), (5, 5), (9, 27), (16, 17), (17, 20)])
def test_singular_values_are_lapacks_whatever_the_neighbours(rng, k, r):
    A = awkward(rng, k, r)
    vectors, values = singular(A)
    expected = np.linalg.svd(A, compute_uv=False)
    unit = np.where(expected[:, :1] > 0, expected[:, :1], 1)
    np.testing.assert_allclose(values / unit, expected / unit, rtol=0, atol=1e-13)
    assert np.abs(vectors @ vectors.mT - np.eye(k)).max() < 1e-13
    turned = vectors @ (A / unit[..., None])
    assert np.abs(turned @ turned.mT - (values / unit)[..., None] ** 2 * np.eye(k)).max() < 1e-13
    for i in range(len(A)):
        alone = singular(A[i : i + 1])
        assert (alone[0] == vectors[i]).all() and (alone[1] == values[i]).all()


def test_a_matrix_that_is_not_finite_spoils_only_its_own_singular_values(rng):
    A = rng.standard_normal((4, 3, 5))
    A[1, 2, 4], A[2, 0, 0] = np.nan, np.inf
    vectors, values = singular(A)
    assert np.isnan(values[1:3]).all() and np.isnan(vectors[1:3]).all()
    assert (values[::3] == singular(A[::3])[1]).all()


@pytest.mark.parametrize(("k", "r"), [(1, 1), (3, 3), (9, 27), (30, 41)])
def test_the_kept_rows_are_made_orthonormal(rng, k, r):
    A = rng.standard_normal((6, k, r)) * np.array([1, 1, 1, 1, 1e200, 1e-200])[:, None, None]
    kept = rng.random((6, k)) < 0.7
    kept[0], kept[1] = True, False
    T, Q = orthonormal(np.where(kept[..., None], A, np.nan), kept)
    assert np.abs(Q @ Q.mT - kept[..., None] * np.eye(k)).max() < 1e-13
    assert np.abs(T @ A - Q).max() < 1e-11
    assert not T[~kept].any() and not T.mT[~kept].any()


def test_small_residuals_keep_their_digits_beside_large_ones(rng):
    A = rng.standard_normal((2, 5)) * [1e-20, 1e-20, 1, 1e-20, 1e-20]
    first, second = (np.array([Fraction(x) for x in row]) for row in A)
    rest = (second - first * (first @ second) / (first @ first)).astype(float)
    found = orthonormal(A[None], np.ones((1, 2), bool))[1][0, 1]
    np.testing.assert_allclose(np.abs(found), np.abs(rest) / np.linalg.norm(rest), rtol=1e-9)


def test_dependent_rows_have_no_mix():
    assert np.isnan(orthonormal(np.array([[[1.0, 0, 0], [2, 0, 0]]]), np.ones((1, 2), bool))[0]).all()


@pytest.mark.parametrize("r", [1, 2, 7, 27, 101])
def test_whitening_is_a_triangular_solve(rng, r):
    units = 10 ** rng.uniform(-50, 50, (3, r, 1))
    L = (np.tril(rng.standard_normal((3, r, r))) / r + 2 * np.eye(r)) * units
    L[2, r // 2, r // 2] = 0
    for x in (np.eye(r) * units, rng.standard_normal((3, r, 1)) * units, np.eye(r)[::-1] * units):
        found = whitened(L, x)
        assert np.isnan(found[2]).all()
        for i in range(2):
            expected = linalg.solve_triangular(L[i], x[i], lower=True)
            np.testing.assert_allclose(found[i], expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("r", [1, 2, 5, 27])
def test_diagonal_weights_are_told_from_nearly_diagonal_ones(rng, r):
    roots = rng.standard_normal((4, r, 1)) * np.eye(r)
    roots[1, 0, -1], roots[2, -1, r // 2 - 1] = 3, 3
    rows, g = np.array([0, 0, 1, 3, 2, 2, 0]), rng.standard_normal((7, 2, r))
    np.testing.assert_allclose(native.weigh(7, 1, roots, rows, g), g @ roots[rows].mT, rtol=0, atol=1e-13)
