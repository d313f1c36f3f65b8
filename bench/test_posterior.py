"""The posterior of Smets and Wouters' model: 36 parameters, on their series from 1966.

Times are CPU seconds on one thread, and every sampler's effective draws are the least of ArviZ's bulk sizes.
The series are looked for where tests/test_shared_data.py looks.

DIME runs in emcee on our batched likelihood, from draws of the prior, with the burn-in that suits it best. We
start from the prior too, and the file's initial values are set to its means. But one of our climbs still
starts from the file's calibration, which is near the mode. So DIME is also shown without its burn-in.

Dynare's random walk would need hours. So its time for a draw is measured in Dynare, on a short run, and its
draws for an effective draw come from the same proposal on our likelihood: the inverse Hessian at the mode,
scaled so that a quarter of the moves are taken. It is given the mode, the scale and its burn-in for nothing.
"""

import os
import time
from pathlib import Path

import numpy as np
import posterior_peers as peers
import pytest
from dynare import needs_dynare
from dynare_numbers import FOLDER, ROOT
from page import three_digits

import pykernel as pk

SERIES = Path(os.environ.get("PYKERNEL_SHARED", ROOT.parent / "shared")) / "data/smets_wouters.csv"
# Means and deviations.
LONG_RUN = {
    "adjustment_cost": (5.81, 1.05),
    "sigma_c": (1.32, 0.13),
    "habit": (0.727, 0.042),
    "wage_stickiness": (0.695, 0.063),
    "price_stickiness": (0.645, 0.054),
    "inflation_response": (2.05, 0.18),
}
pytestmark = pytest.mark.skipif(not SERIES.exists(), reason="Smets and Wouters' series are absent")


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


class Case:
    def __init__(self, folder):
        text = (FOLDER / "smets_wouters.mod").read_text("utf-8")
        self.path = folder / "smets_wouters.mod"
        self.path.write_text(text[: text.index("estimated_params_init")], "utf-8")
        self.model, self.data = pk.models.from_mod(self.path), pk.read(SERIES).loc["1966":]
        self.post = None

    def sample(self):
        if self.post is None:
            self.model.log_prior(self.model.calibration)  # imports are no part of the time
            start = time.process_time()
            self.post = self.model.posterior(self.data, threads=1, progress=False)
            self.seconds = time.process_time() - start
            self.rate = peers.least_ess(self.post._run.theta) / self.seconds
        return self.post

    def gaps(self, draws):
        """The largest between a peer's means and ours, in the posterior's deviations."""
        ours = self.post.params
        return (abs(draws.mean(axis=(0, 1)) - ours.mean()) / ours.std()).max()


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Case(tmp_path_factory.mktemp("posterior"))


def test_the_default_run(benchmark, record, case):
    post = benchmark.pedantic(case.sample, rounds=1)
    draws, error = post.params, post.log_marginal_likelihood_se
    benchmark.extra_info.update(likelihoods=post.likelihoods, seconds=case.seconds, rate=case.rate)
    record("the default run, from the prior", case.seconds, "1 minute", case.seconds <= 60)
    record("its likelihoods", f"{post.likelihoods:,}", "400,000", post.likelihoods <= 400_000)
    text = f"{post.ess.min():,.0f}, or {three_digits(case.rate)} a second"
    record("its least effective draws", text, "1,000", post.converged)
    text = f"{post.log_marginal_likelihood:.3f} ({error:.3f})"
    record("its log marginal likelihood (error)", text, "an error of 0.1", error < 0.1)
    for name, (mean, sd) in LONG_RUN.items():
        text = f"{draws[name].mean():.4g} ({draws[name].std():.3g})"
        record(f"`{name}`: mean (deviation)", text, f"{mean} ({sd}), by another long run")
        assert abs(draws[name].mean() - mean) < 0.15 * sd and abs(draws[name].std() / sd - 1) < 0.1


def test_beside_dime(record, case):
    pytest.importorskip("dime_sampler")
    case.sample()
    target, start = peers.target_of(case.model, case.data), time.process_time()
    draws = peers.dime(target, chains=144, steps=3500)
    seconds = time.process_time() - start
    burns = [len(draws) * tenths // 10 for tenths in range(1, 8)]
    size, burn = max((peers.least_ess(draws[burn:]), burn) for burn in burns)
    ratio, kept = case.rate / (size / seconds), 1 - burn / len(draws)
    text = f"{size:,.0f} effective draws from {target.spent:,} likelihoods, in {seconds:.0f} s"
    record("DIME, from the prior", text)
    record("our effective draws a second, over DIME's", f"**{three_digits(ratio)}×**", "2×", ratio >= 2)
    text = f"{three_digits(ratio * kept)}×, at {kept * target.spent / size:.0f} likelihoods an effective draw"
    record("the same, if DIME's burn-in is free and ours is not", text)
    late = draws[len(draws) // 2 :]  # the burn-in that flatters its size may be too short for its means
    assert case.gaps(late) < 0.02 + 5 / np.sqrt(peers.least_ess(late))


@needs_dynare
def test_beside_dynares_random_walk(record, case):
    post, rng = case.sample(), np.random.default_rng(0)
    target, mode = peers.target_of(case.model, case.data), post.mode.to_numpy()
    curvature = peers.inverse_hessian(target, mode, 0.01 * post.params.std().to_numpy())
    starts = post.params.sample(40, random_state=0).to_numpy()
    scale = peers.tuned(target, starts, curvature, rng)
    dynare = peers.dynare_walk(
        case.path, case.model, case.data[list(case.model.series)].to_numpy(), mode, scale**2 * curvature
    )
    np.testing.assert_allclose(dynare["height"], peers.height(target, mode[None]), rtol=1e-5)
    draws, taken = peers.walk(target, starts, scale**2 * curvature, steps := 6000, rng)
    size = peers.least_ess(draws)
    each = len(starts) * steps / size
    ratio = case.rate * each * dynare["seconds"]
    record("a draw of the random walk, in Dynare", dynare["seconds"])
    text = f"{each:,.0f}, at a scale of {scale:.2f}, which takes {taken:.0%} of the moves"
    record("its draws for an effective draw, on our likelihood", text)
    record(
        "our effective draws a second, over Dynare's", f"**{three_digits(ratio)}×**", "1,000×", ratio >= 1000
    )
    assert case.gaps(draws) < 0.02 + 5 / np.sqrt(size) and abs(dynare["taken"] - taken) < 0.2
