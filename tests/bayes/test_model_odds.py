import dataclasses
import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from references.conjugate import Noise, wishart_posterior
from scipy import special, stats

import pykernel as pk
from pykernel.bayes.rescaling import times
from pykernel.front.posterior import Posterior
from pykernel.front.timing_posterior import _on_each_clock

DATA = np.random.default_rng(3).standard_normal((10, 1))
BRIEF = {"ess": 20, "max_likelihoods": 100}  # too few to converge, but enough for the evidence
PRIORS = {"V": stats.invwishart(5, 3.0)}


@pytest.fixture(scope="module")
def found():
    """The mean of N draws of white noise has the variance V / N."""
    return pk.timing_posterior(Noise(1, sampling="average"), DATA, [1, 2, 4], PRIORS, odds=[1, 2, 5], ess=50)


def test_the_probabilities_against_their_closed_form(found):
    evidence = np.array([wishart_posterior(DATA, 5, np.eye(1) * 3 / N)[0] for N in (1, 2, 4)])
    for result, odds in ((found, [1, 2, 5]), (found.with_odds({4: 1, 2: 1, 1: 1}), [1, 1, 1])):
        exact, table = special.softmax(evidence + np.log(odds)), result.table
        assert (abs(table["probability"] - exact) < 5 * table["probability_se"]).all()
        assert table["probability_se"].max() < 0.01 and result.best is found.posteriors[2 ** exact.argmax()]
    assert found.converged and "different economies" in found.notes[-1]
    assert found.with_odds([0, 1, 0]).probabilities.tolist() == [0, 1, 0]
    assert "largest N tried, 4" in found.with_odds([1, 1, 1e3]).notes[0]


def test_the_errors_against_simulated_evidence(found, rng):
    table = found.table
    logs = rng.normal(table["log_marginal_likelihood"], table["log_marginal_likelihood_se"], (20_000, 3))
    spread = special.softmax(logs + np.log([1, 2, 5]), axis=1).std(axis=0)
    np.testing.assert_allclose(table["probability_se"], spread, rtol=0.05)


def test_priors_of_one_economy_leave_the_odds_alone_and_each_clock_has_a_checkpoint(tmp_path):
    model, folder = Noise(1, sampling="average"), tmp_path / "run"
    same = pk.timing_posterior(
        model, DATA, [1, 5], lambda m: {"V": stats.invwishart(5, 3.0 * m.N)}, checkpoint=folder, **BRIEF
    )
    assert (abs(same.probabilities - 0.5) < 5 * same.table["probability_se"]).all()
    assert "economies" not in str(same) and len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(
    ("root", "verdict"), [("rho", "on different clocks"), ("rho^dt", "none is converted")]
)
def test_priors_that_expect_other_rows_on_other_clocks_are_told(root, verdict):
    model = pk.models.Equations(f"y = {root}*y(-1) + e", ["y"], [pk.Parameter("rho", 0, 1)], {"e": 1})
    if "dt" in root:
        model = model.replace(shocks={"e": "sqrt(dt)"})
    found = pk.timing_posterior(model, DATA, [1, 6], {"rho": stats.uniform(0.69, 0.02)}, **BRIEF)
    assert verdict in found.notes[-1]
    assert "dt" in root or re.search(
        r"autocorrelation of y is about 0\.(7|69).* 1 and 0\.11", found.notes[-1]
    )


def test_taylors_priors_and_fixed_values_are_per_row(us):
    fixed, prior = {"beta": 0.3, "gamma": 0.1, "V11": 5, "V12": 0}, stats.gamma(4, scale=5)
    found = pk.timing_posterior(
        pk.models.Taylor(), us, [1, 3], {"V22": prior}, n=[2, 3], fixed=fixed, **BRIEF
    )
    grid, evidence = np.geomspace(0.5, 200, 120), []
    for n in (2, 3):
        for N in (1, 3):
            model = pk.models.Taylor(n, N)
            heights = model.loglike(fixed | {"V11": 5 * N, "V22": N * grid}, us) + prior.logpdf(grid)
            evidence.append(special.logsumexp(heights, b=grid * np.log(grid[1] / grid[0])))
    table, exact = found.table, special.softmax(evidence).reshape(2, 2)
    assert (abs(table["log_marginal_likelihood"] - evidence) < 5 * table["log_marginal_likelihood_se"]).all()
    for name, sums in (("N", exact.sum(axis=0)), ("n", exact.sum(axis=1))):
        part = found.marginal(name)
        assert (abs(part["probability"] - sums) < 5 * part["probability_se"]).all()
    for odds in ([1, 3], {3: 3, 1: 1}, [1, 3, 1, 3]):
        np.testing.assert_allclose(found.with_odds(odds).marginal()["prior"], [0.25, 0.75])
    ax = found.plot(Figure())
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], found.probabilities, atol=1e-15)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "3"] and "per row" in str(found)


@pytest.mark.parametrize(
    "prior",
    [
        stats.gamma(3, 0.5, scale=2),
        stats.uniform(1, 4),
        stats.rv_histogram(([1, 3], [1, 2, 4]), density=True),
        stats.invwishart(4, 2.0),
        stats.wishart(4, 2.0),
        *([stats.Normal(mu=1, sigma=2)] if hasattr(stats, "Normal") else []),
    ],
)
def test_a_rescaled_prior_has_the_density_of_the_multiple(prior):
    assert times(prior, 4).logpdf(4 * 2.5) == pytest.approx(prior.logpdf(2.5) - math.log(4))


def test_continuous_time_takes_v_as_stated_and_has_no_serial_correlation():
    model, given = pk.models.Taylor(N=3, serial_correlation=True), {"V12": 2, "delta": 0.5, "beta": 0.3}
    fast, limit = _on_each_clock(given, [model, model.continuous_limit()], [3, math.inf])
    assert fast == given | {"V12": 6} and limit == {"V12": 2, "beta": 0.3}


def test_taylors_ready_priors_rescale_as_a_covariance():
    model, priors = pk.models.Taylor(), pk.priors.taylor()
    expected = model.log_prior([0.3, 0.1, 5, 15, 4], priors) - 3 * math.log(4)
    for wider in (priors | {"V": times(priors["V"], 4)}, pk.priors.taylor(2)):
        assert model.log_prior([0.3, 0.1, 20, 60, 16], wider) == pytest.approx(expected)


def test_a_comparison_of_models_is_the_same_sum(found):
    titled = {f"N = {N}": post for N, post in found.posteriors.items()}
    for posteriors, odds in ((titled, {"N = 4": 5, "N = 1": 1, "N = 2": 2}), (titled.values(), (1, 2, 5))):
        np.testing.assert_array_equal(pk.compare_posteriors(posteriors, odds).table, found.table)


def restated(post, data=DATA, method="exact", run=None, **options):
    problem = post.model._problem(data, method, options, None)
    return Posterior(problem, dataclasses.replace(post._run, **run or {}), {}, [])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": 2 * DATA}, "other data"),
        ({"data": DATA[1:]}, "other data"),
        ({"method": "whittle"}, "same `method`"),
        ({"presample": 2}, "same `presample`"),
        ({"initialization": "diffuse"}, "start differently"),
    ],
)
def test_evidence_for_other_things_is_refused(found, change, message):
    with pytest.raises(ValueError, match=message):
        pk.compare_posteriors([found.best, restated(found.best, **change)])


def test_a_comparison_tells_of_failures_and_of_unequal_cuts(found):
    other = restated(found.best, run={"wanted": 10**6, "solved": 0.5})
    first, second = pk.compare_posteriors({"good": found.best, "poor": other}).notes
    assert first.startswith("Not converged: poor") and "factor of up to 2." in second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"odds": [1, 2, 3]}, "must be 2 weights"),
        ({"odds": [1, -1]}, "not negative"),
        ({"odds": {1: 1, 3: 1}}, "a weight for each"),
        ({"priors": PRIORS | {"W": stats.norm()}}, "in Noise.*W"),
        ({"priors": None}, "no prior for"),
        ({"checkpoint": __file__}, "must be a folder"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        pk.timing_posterior(Noise(1), DATA, **{"N": [1, 2], "priors": PRIORS} | options)
