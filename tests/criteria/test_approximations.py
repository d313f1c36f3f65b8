import numpy as np
import pytest
from references import gaussian
from scipy.stats import multivariate_normal

import pykernel as pk
from pykernel.engine.observer import Observer
from pykernel.front.model import structure_of
from pykernel.process import VARMA, StateSpace


def plain_whittle(spectrum, y):
    T, p = y.shape
    omega = 2 * np.pi * np.arange(1, T) / T
    total = 0
    for S, d in zip(
        spectrum(omega), np.exp(-1j * np.outer(omega, np.arange(T))) @ y / np.sqrt(T), strict=True
    ):
        total -= 0.5 * (
            p * np.log(2 * np.pi)
            + np.log(np.linalg.eigvalsh(S)).sum()
            + (d.conj() @ np.linalg.solve(S, d)).real
        )
    return total


@pytest.mark.parametrize("T", [2, 16, 37])
@pytest.mark.parametrize("p", [1, 3])
def test_whittle_matches_the_sum_over_frequencies(rng, p, T):
    varma = VARMA(*gaussian.random_varma(rng, p, 2, 1, radius=0.99))
    for process in (varma, pk.sample(varma, "average", 3, np.ones(p)), pk.sample(varma, "difference")):
        y = process.simulate(T, rng)
        assert pk.loglike(process, y, "whittle") == pytest.approx(
            plain_whittle(process.spectrum, y), rel=1e-9
        )


@pytest.mark.parametrize("N", [2, 20])
def test_whittle_for_small_and_large_states(us, N):
    model, theta = pk.models.Taylor(3, N), np.array([0.3, 0.05, 20, 60, 10])
    expected = plain_whittle(
        Observer(structure_of(model)).checked_process(theta).alone().spectrum, us.to_numpy()
    )
    assert model.loglike(theta, us, "whittle") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("p", "lags", "q"), [(1, 1, 0), (2, 0, 2), (3, 2, 1), (2, 1, 3)])
def test_conditional_matches_the_plain_recursion(rng, p, lags, q):
    ar, ma, cov = gaussian.random_varma(rng, p, lags, q)
    y, errors = rng.normal(size=(40, p)), np.zeros((40 + q, p))
    for t in range(lags, 40):
        errors[t] = (
            y[t]
            - sum(ar[j] @ y[t - 1 - j] for j in range(lags))
            - sum(ma[j] @ errors[t - 1 - j] for j in range(q))
        )
    expected = multivariate_normal(cov=cov).logpdf(errors[lags:40]).sum()
    assert pk.loglike(VARMA(ar, ma, cov), y, "conditional") == pytest.approx(expected, rel=1e-11)


def test_conditional_through_the_wold_form_is_the_same_for_a_var(rng):
    process = VARMA(*gaussian.random_varma(rng, 2, 2, 0))
    y = process.simulate(50, rng, size=3)
    np.testing.assert_allclose(
        pk.loglike(process.state_space(), y, "conditional"), pk.loglike(process, y, "conditional"), 1e-9
    )


def test_conditional_approaches_the_exact_density_of_the_later_rows(rng):
    process = StateSpace(*gaussian.random_state_space(rng, 3, 2, 4))
    y = process.simulate(120, rng)
    expected = pk.loglike(process, y) - pk.loglike(process, y[:80])
    assert pk.loglike(process, y, "conditional", presample=80) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["whittle", "conditional"])
def test_gaps_are_located(us, method):
    data = us.copy()
    data.loc["1960", "price"] = np.nan
    with pytest.raises(ValueError, match="series 'price' at 1960"):
        pk.models.Taylor().fit(data, method)


@pytest.mark.parametrize("method", ["whittle", "conditional"])
def test_failures_are_named_alone_and_kept_apart_in_a_batch(rng, method):
    y = rng.normal(size=(20, 2))
    with pytest.raises(ValueError, match=r"series 1 .* is redundant"):
        pk.loglike(StateSpace([[0.5]], [[1.0]], [[1.0], [2.0]]), y, method)
    with pytest.raises(ValueError, match="positive definite"):
        pk.loglike(VARMA(None, None, [[1, 2], [2, 1]]), y, method)
    found = pk.loglike(VARMA(None, None, [np.eye(2), np.ones((2, 2)), np.eye(2) * np.nan]), y, method)
    assert found.tolist() == [pk.loglike(VARMA(None, None, np.eye(2)), y, method), -np.inf, -np.inf]
