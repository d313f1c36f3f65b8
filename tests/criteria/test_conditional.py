import numpy as np
import pytest
from references import gaussian
from scipy.stats import multivariate_normal

import pykernel as pk
from pykernel.criteria.conditional import DERIVATIVES, Conditional
from pykernel.criteria.criterion import Data
from pykernel.front.model import structure_of
from pykernel.process import VARMA

SHAPES = [(1, 1, 0, 9), (2, 0, 2, 2), (3, 2, 1, 41), (4, 1, 3, 70), (2, 3, 0, 33)]  # p, lags, q, T


def criterion_for(y, presample=None):
    return Conditional(structure_of(pk.models.VAR(y.shape[-1])).panel(y), presample)


def plain_errors(ar, ma, y, skipped):
    errors = np.zeros((len(y) + len(ma), y.shape[1]), complex)
    for t in range(skipped, len(y)):
        errors[t] = y[t] - sum(a @ y[t - 1 - j] for j, a in enumerate(ar))
        errors[t] -= sum(m @ errors[t - 1 - j] for j, m in enumerate(ma))
    return errors[skipped : len(y)]


@pytest.mark.parametrize(("p", "lags", "q", "T"), SHAPES)
def test_derivatives_are_those_of_a_complex_step(rng, p, lags, q, T):
    y, X, skipped = rng.normal(size=(T, p)), rng.normal(size=(T, p, 2)), lags + (T > 40)
    point = [*gaussian.random_varma(rng, p, lags, q), rng.normal(size=(p, 2))]

    def value(ar, ma, cov, coefficients):
        e = plain_errors(ar, ma, y - (X * coefficients).sum(axis=-1), skipped)
        return -((e @ np.linalg.inv(cov) * e).sum() + len(e) * np.log(np.linalg.det(2 * np.pi * cov))) / 2

    data = Data(y[None], None, X, point[3][None])
    found = criterion_for(y, skipped).density(VARMA(*point[:3]), data, DERIVATIVES)
    assert found.values[0] == pytest.approx(value(*point).real, rel=1e-11)
    for at, slope in enumerate(found.wanted):
        move = rng.normal(size=np.shape(point[at]))
        moved = [part + 1e-30j * move if i == at else part for i, part in enumerate(point)]
        assert (slope[0] * move).sum() == pytest.approx(1e30 * value(*moved).imag, rel=1e-9)


@pytest.mark.parametrize(("p", "lags", "q", "T"), SHAPES[2:])
def test_the_best_covariance_is_that_of_the_cleared_errors(rng, p, lags, q, T):
    (ar, ma, cov), y = gaussian.random_varma(rng, p, lags, q), rng.normal(size=(T, p))
    terms = np.linalg.qr(np.vander(np.arange(T - lags), 2)).Q
    errors = plain_errors(ar, ma, y, lags).real
    errors -= terms @ np.linalg.lstsq(terms, errors)[0]
    scores, best = criterion_for(y).concentrated(VARMA(ar, ma, cov), Data(y), terms)
    np.testing.assert_allclose(best[0], np.cov(errors.T, bias=True), 1e-9)
    assert scores.values[0] == pytest.approx(multivariate_normal(cov=best[0]).logpdf(errors).sum(), rel=1e-11)


def test_a_member_is_the_same_among_zeros_failures_and_lost_digits(rng):
    ar, ma, cov = (np.tile(a, (7,) + (1,) * a.ndim) for a in gaussian.random_varma(rng, 2, 2, 1))
    y = rng.normal(size=(3, 50, 2))
    y[2] = 1e7 + y[2].cumsum(axis=0)
    ar[1, 1], ar[2], ar[4], cov[5] = 0, np.nan, [np.eye(2), np.zeros((2, 2))], 1
    choice, criterion = np.array([0, 0, 1, 1, 2, 0, 0]), criterion_for(y)
    together = criterion(VARMA(ar, ma, cov), Data(y, choice))
    assert np.isfinite(together.values).tolist() == [True, True, False, True, True, False, True]
    for i, at in enumerate(choice):
        alone = criterion(VARMA(ar[i], ma[i], cov[i]), Data(y[at]))
        assert (alone.values[0], alone.status[0]) == (together.values[i], together.status[i])
