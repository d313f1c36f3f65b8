import mpmath
import numpy as np
import pytest
from references.gaussian import assert_close

from pykernel.process import roots, spectral_factor


def distance(found, expected):
    gaps = np.abs(found[:, None] - expected) / np.maximum(np.abs(expected), 1e-300)
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


def symmetric(theta):
    return np.correlate(theta, theta, "full")[len(theta) - 1 :]


@pytest.mark.parametrize("degree", [1, 2, 3, 7, 30, 150])
def test_roots_match_the_companion_matrix(rng, degree):
    c = rng.normal(size=(7, degree + 1))
    for found, row in zip(roots(c), c, strict=True):
        assert distance(found, np.roots(row)) < 1e-11


def test_roots_of_very_different_sizes_keep_their_own_digits():
    c = np.poly([1e-9, -3e-4, 2.0, 5e6, -1e11])
    with mpmath.workdps(60):
        exact = mpmath.polyroots(list(c[::-1]), maxsteps=500, extraprec=400, asc=True)
        expected = np.array([complex(r) for r in exact])
    assert distance(roots(c), expected) < 1e-14


def test_zero_and_repeated_roots():
    assert sorted(roots([1, -0.5, 0, 0]).real) == pytest.approx([0, 0, 0.5], abs=1e-16)
    assert roots([1, -1, 0.25]) == pytest.approx([0.5, 0.5], abs=1e-7)
    assert roots([3.0]).shape == (0,)


def test_a_bad_polynomial_spoils_only_itself():
    found = roots([[1, -0.5], [0, 1], [np.nan, 1], [2, 1]])
    np.testing.assert_allclose(found[:, 0], [0.5, np.nan, np.nan, -0.5])
    with pytest.raises(ValueError, match="leading coefficient"):
        roots([0, 1])


@pytest.mark.parametrize("degree", [0, 1, 4, 25, 400])
def test_factor_recovers_a_minimum_phase_polynomial(rng, degree):
    tail = rng.normal(size=degree)
    theta = 1e5 * np.append(1, 0.95 * tail / np.abs(tail).sum())
    assert_close(spectral_factor(symmetric(theta)), theta, 1e-13)


def test_factor_reflects_zeros_out_of_the_circle():
    assert spectral_factor(symmetric(np.array([1.0, 2.0]))) == pytest.approx([2, 1])


def test_factor_with_a_zero_on_the_circle():
    theta = np.convolve([1, -1], [1, 0.3])
    assert spectral_factor(symmetric(theta)) == pytest.approx(theta, abs=1e-7)


def test_no_factor_of_what_is_negative_somewhere():
    with pytest.raises(ValueError, match="negative somewhere"):
        spectral_factor([1, 0.6])
    found = spectral_factor([[1, 0.6], [1.25, 0.5]])
    assert np.isnan(found[0]).all()
    assert found[1] == pytest.approx([1, 0.5])
