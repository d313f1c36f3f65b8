"""The sampler on hard densities. bench/calibration.py has the long versions."""

import numpy as np
import pytest
from references import densities
from references.conjugate import Persistent, ranks
from scipy import signal, stats

from pykernel.bayes.diagnostics import mixing
from pykernel.bayes.evidence import bridge
from pykernel.bayes.mixture import Component, Mixture
from pykernel.bayes.warp import fit_warp
from pykernel.presentation.posterior_notes import DEEP_FUNNEL


@pytest.mark.parametrize(
    "known", [densities.modes(), densities.truncated(3), densities.skewed(4)], ids=["modes", "edge", "skew"]
)
def test_moments_and_evidence(known):
    run = known.run(0, ess=400)
    assert run.funnels.max() < DEEP_FUNNEL
    assert run.mixing.enough(400) and np.abs(known.errors(run)).max() < 4.5
    assert abs(run.evidence - known.evidence) < 4.5 * run.evidence_error < 0.1


def test_a_posterior_far_narrower_than_its_prior_and_far_from_it():
    mean, sd = np.array([3e-9, 40.0]), np.array([1e-9, 0.01])
    priors = [stats.norm(0, 1e3), stats.norm()]
    evidence = stats.norm(0, np.hypot([1e3, 1], sd)).logpdf(mean).sum()
    known = densities.Known(
        priors, lambda x: stats.norm.logpdf(x, mean, sd).sum(axis=1), evidence, None, None
    )
    run = known.run(0, ess=100, budget=40_000)
    assert run.mixing.enough(100) and abs(run.evidence - evidence) < 5 * run.evidence_error
    assert run.laplace == pytest.approx(evidence, abs=1e-3)


def test_a_needle_that_no_climb_can_feel_is_weighed_once_it_is_named():
    known = densities.modes(d=2, share=0.4, narrow=1e-6)
    run = known.run(0, ess=400, hints=[[1.5 + 1e-6, 1.5]])
    assert (
        abs(known.errors(run)) < 4.5 and abs(run.evidence - known.evidence) < 4.5 * run.evidence_error < 0.1
    )


@pytest.mark.long
def test_the_neck_of_a_funnel_is_reached():
    known = densities.funnel(6)
    run = known.run(0)
    assert run.mixing.enough(1000) and run.theta[..., 0].min() < stats.norm(0, 3).ppf(0.002)
    assert (run.funnels > DEEP_FUNNEL).tolist() == [True] + [False] * 5
    assert abs(run.evidence - known.evidence) < 4.5 * run.evidence_error


def test_a_warp_finds_a_steep_funnels_slope(rng):
    v, x = 3 * rng.standard_normal(4000), rng.standard_normal((4000, 3))
    z = np.column_stack([v, 5 + np.exp(v / 2)[:, None] * x])
    exact = stats.norm(0, 3).logpdf(v) + (stats.norm.logpdf(x) - v[:, None] / 2).sum(axis=1)
    u, volume = fit_warp(z, len(z)).forward(z)
    assert (exact - volume - stats.norm.logpdf(u).sum(axis=1)).mean() < 0.05


@pytest.mark.long
def test_ranks_are_uniform():
    found = ranks(Persistent(), {"a": stats.norm(0.6, 0.4)}, 10, 16, fixed={"s": 1}, ess=50)
    assert stats.kstest(found[:, 0], "uniform").pvalue > 0.001


def test_steps_of_every_size_keep_the_mixture(rng):
    x = rng.standard_normal((3000, 3))
    z = np.column_stack([x[:, 0], x[:, 0] ** 2 + 0.3 * x[:, 1], np.exp(x[:, 0] / 2) * x[:, 2]])
    warp = fit_warp(z, len(z))
    u, volume = warp.forward(z)
    np.testing.assert_allclose(warp.backward(u), z, atol=1e-9)
    slopes = np.stack([warp.forward(z[:9] + h)[0] - warp.forward(z[:9] - h)[0] for h in 1e-6 * np.eye(3)], 1)
    np.testing.assert_allclose(np.linalg.slogdet(slopes / 2e-6)[1], volume[:9], atol=1e-6)
    assert np.abs(np.corrcoef(np.column_stack([u, u * u]).T) - np.eye(6)).max() < 0.1

    parts = [Component(np.zeros(3), np.eye(3), 9, warp), Component(np.ones(3), 2 * np.eye(3), 3)]
    mixture, count = Mixture(parts, [0.7, 0.3]), 8000
    fresh = mixture.draw(count, rng)
    moved = mixture.step(np.zeros((count, 3)), np.zeros((count, 2)), np.ones(count), rng)
    for size in (0.85, 0.6, 0.4, 0.85):
        moved = mixture.step(moved, mixture.weigh(moved)[1], np.full(count, size), rng)
    assert stats.ks_2samp(fresh, moved).pvalue.min() > 1e-4


def test_the_evidences_error_is_its_spread_when_chains_are_slow(rng):
    def weights(x):
        return 3 + stats.norm.logpdf(x) - stats.norm.logpdf(x, 1, 1.5)

    found = []
    for _ in range(60):
        states = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal((100, 64)), axis=0)[60:]
        trials = weights(rng.normal(1, 1.5, (20, 64)))
        evidence, error = bridge([(trials, weights(states))], 0.3)
        found.append((evidence - 3) / error)
    assert abs(np.mean(found)) < 0.5 and 0.7 < np.std(found) < 1.35


def test_chains_that_creep_together_or_stand_apart_are_seen(rng):
    z = rng.standard_normal((100, 125, 1))
    assert mixing(z, z).enough(1000)
    for fault in (np.linspace(0, 0.3, 100)[:, None, None], 3.0 * (np.arange(125) < 10)[:, None]):
        assert not mixing(z + fault, z + fault).enough(1000)
    z[:60] = z[:60].clip(-2.3, None)  # the last hundredth of a tail is found late
    assert not mixing(z, z).enough(1000)
