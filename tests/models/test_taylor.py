import numpy as np
import pandas as pd
import pytest
from references import gaussian, taylor
from references.taylor_maxima import CLOCKS, PLAIN, SERIAL

from pykernel._linalg import covariance_root
from pykernel.engine.observer import Observer
from pykernel.front.model import structure_of
from pykernel.models import Taylor
from pykernel.process.rational import PARTIAL_FRACTIONS

CONSTANT = 23 * np.log(2 * np.pi)
PARAMS = {"beta": 0.3, "gamma": 0.05, "V11": 2.0, "V22": 3.0, "V12": -0.4}


@pytest.mark.parametrize("seed", range(12))
def test_moments_match_the_structural_equations(seed):
    rng = np.random.default_rng(seed)
    n, N, average = int(rng.integers(2, 6)), int(rng.integers(1, 9)), seed % 3 > 0
    params = [
        rng.uniform(0.1, 0.9),
        10 ** rng.uniform(-1, 1),
        2,
        3,
        rng.uniform(-2, 2),
        *rng.uniform(-1, 1, 2 * (seed % 2)),
    ]
    model = Taylor(n, N, serial_correlation=seed % 2, sampling="average" if average else "point")
    gaussian.assert_close(model.autocov(params, 12), taylor.autocov(n, N, params, 12, average), 1e-10)


@pytest.mark.long
@pytest.mark.parametrize(("n", "N"), [(3, 52), (3, 365), (2, 365)])
def test_fine_clocks_are_right_to_eight_digits(us, n, N):
    params = [0.27, 0.02, 5.5 * N, 12.5 * N, 4.1 * N, 0.3, -0.2]
    model, expected = Taylor(n, N, serial_correlation=True), taylor.autocov(n, N, params, 22, years=300)
    gaussian.assert_close(model.autocov(params, 22), expected, 1e-10)
    assert model.loglike(params, us) == pytest.approx(
        gaussian.dense_loglike(expected, us.to_numpy()), abs=1e-8
    )
    observed = Observer(structure_of(model)).checked_process(np.array(params))
    by_roots = observed.fine.sampled_autocov(observed.weights, N, 23, PARTIAL_FRACTIONS)[0][0]
    gaussian.assert_close(by_roots, expected, 1e-9)


def test_the_pole_of_equation_12_is_no_trouble():
    params = [0.5, 8 / 3, 2, 3, 1, 0.4, 0.5]  # γβ = nN / (nN - 1), where every root is zero
    found = Taylor(2, 2, serial_correlation=True).autocov(params, 5)
    gaussian.assert_close(found, taylor.autocov(2, 2, params, 5), 1e-12)


@pytest.mark.parametrize(("delta", "zeros"), [(-0.2, [-1.257, 4.309]), (0.9, [-1.217, -0.989])])
def test_the_zeros_that_the_paper_quotes(us, delta, zeros):
    fixed = {"beta": 0.5, "gamma": 0.2, "V11": 1, "V22": 1, "V12": 0, "delta": delta, "theta": 0.8}
    C = Taylor(2, 2, serial_correlation=True).fit(us, fixed=fixed).process.numerator
    found = np.roots((np.convolve(C[:, 0, 0], C[:, 1, 1]) - np.convolve(C[:, 0, 1], C[:, 1, 0]))[::-1])
    assert np.abs(found[:, None] - zeros).min(axis=0).max() < 1e-3


@pytest.mark.parametrize("n", PLAIN)
def test_maxima_from_default_starts(us, n):
    fits = [Taylor(n, N).fit(us) for N in CLOCKS]
    assert all(fit.converged for fit in fits)
    assert [fit.llf + CONSTANT for fit in fits] == pytest.approx(PLAIN[n], abs=1e-3)


@pytest.mark.parametrize("n", SERIAL)
def test_interior_maxima_with_serial_correlation(us, n):
    fit = Taylor(n, serial_correlation=True).fit(us)
    interior = fit.optima[fit.optima.note == ""].iloc[0]
    assert interior.llf + CONSTANT == pytest.approx(SERIAL[n][0], abs=1e-3)
    assert interior[fit.params.index].tolist() == pytest.approx(SERIAL[n][1], abs=2e-3)
    assert interior.name == (1 if n == 3 else 0)


def test_three_year_contracts_have_a_higher_peak_on_the_bound(us):
    fit = Taylor(3, serial_correlation=True).fit(us)
    assert fit.params.delta == 1
    assert "On a bound: delta = 1" in fit.notes[0]
    for delta in (1, 0.95):
        acov = taylor.autocov(3, 1, [*fit.params[:5], delta, fit.params.theta], 22)
        assert gaussian.dense_loglike(acov, us.to_numpy()) + CONSTANT > SERIAL[3][0] + 0.5
    assert fit.llf + CONSTANT == pytest.approx(-44.2594, abs=1e-3)


@pytest.mark.parametrize(("N", "errors"), [(1, [0.0671, 0.0279]), (4, [0.0645, 0.0286])])
def test_standard_errors_match_dynare(us, N, errors):
    assert Taylor(3, N).fit(us).bse[:2].tolist() == pytest.approx(errors, abs=1e-4)


def test_a_long_sample_recovers_the_parameters():
    model = Taylor(2, 2)
    fit = model.fit(model.simulate(PARAMS, 1500, rng=1))
    assert fit.converged
    assert (abs(fit.params - pd.Series(PARAMS)) < 3.5 * fit.bse).all()


@pytest.mark.parametrize("method", ["whittle", "conditional"])
def test_the_approximations_warn_of_the_unit_moving_average_roots(method):
    model = Taylor(2, 2)
    fit = model.fit(model.simulate(PARAMS, 100, rng=1), method)
    assert fit.converged
    assert "unit moving-average root" in fit.notes[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"beta": 1.2}, r"beta = 1.2 is outside its domain, \[0, 1\]"),
        ({"gamma": -1}, "gamma"),
        ({"gamma": 0}, "unit root"),
        ({"V11": -1}, "V11"),
        ({"V12": 9}, "not positive definite"),
        ({"V22": np.nan}, "V22 must be finite"),
        ({"beta": "high"}, "text"),
        ({"rho": 1}, "'rho'"),
    ],
)
def test_bad_parameters_name_their_cause(us, change, cause):
    model, params = Taylor(3, 4), PARAMS | change
    for call in (
        lambda: model.loglike(params, us),
        lambda: model.autocov(params, 2),
        lambda: model.simulate(params, 5),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize("settings", [{"n": 1}, {"N": 0}, {"n": 2.5}, {"N": 10**9}, {"N": 50_000}])
def test_bad_clocks(settings):
    with pytest.raises(ValueError, match=r"whole number|limit"):
        Taylor(**settings)


@pytest.mark.parametrize(("n", "N"), [(2, 3), (3, 4), (4, 10)])
def test_the_wold_form_has_the_sampled_autocovariances(us, n, N):
    observed = Taylor(n, N).fit(us).observed_process
    acov = observed.autocov(6)
    np.testing.assert_allclose(observed.wold().autocov(6), acov, atol=1e-7 * acov.max())
    system = observed.state_space()
    root = covariance_root(system.cov)
    np.testing.assert_allclose(root @ root.T, system.cov, atol=1e-11 * system.cov.max())
