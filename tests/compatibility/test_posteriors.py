"""A saved posterior and its checkpoint, as each version wrote them. They must never be written again."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pykernel as pk
from pykernel.bayes.journal import Journal

FOLDER = Path(__file__).parent / "posteriors"
MODEL, FIXED = pk.models.Taylor(n=3, N=2), {"gamma": 0.1, "V11": 10, "V22": 30, "V12": 8}
PRIORS = {"beta": pk.priors.beta(0.4, 0.2)}


def sampled(data, checkpoint, rng=0):
    return MODEL.posterior(data, PRIORS, rng, fixed=FIXED, ess=20, max_likelihoods=100, checkpoint=checkpoint)


def test_a_saved_posterior_loads(us):
    post, grid = pk.load(FOLDER / "version1.json"), np.linspace(0.001, 0.999, 500)
    heights = np.exp(MODEL.loglike(FIXED | {"beta": grid}, us)) * PRIORS["beta"].pdf(grid)
    evidence = np.log(np.trapezoid(heights, grid))
    assert abs(post.log_marginal_likelihood - evidence) < 5 * post.log_marginal_likelihood_se
    some = post.params[::100]
    expected = MODEL.loglike(some, us) + PRIORS["beta"].logpdf(some["beta"])
    np.testing.assert_allclose(post.log_posterior[::100], expected)
    assert post.fixed == FIXED and "1954 to 1976" in str(post.summary())


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_serves_its_own_run_and_no_other(us, tmp_path, version):
    path = shutil.copy(FOLDER / f"version{version}.db", tmp_path)
    with pytest.raises(ValueError, match="another posterior"):
        sampled(us, path, rng=1)
    post, saved = sampled(us, path), pk.load(FOLDER / "version1.json")
    assert post.log_marginal_likelihood == pytest.approx(
        saved.log_marginal_likelihood, abs=7 * saved.log_marginal_likelihood_se
    )


def test_a_checkpoints_batch_is_recalled(us, tmp_path):
    """The file also has its probes as a batch, since another processor may round a run's points otherwise."""
    path, calls = shutil.copy(FOLDER / "version1.db", tmp_path), []
    with closing(sqlite3.connect(path)) as database:
        probes = np.frombuffer(database.execute("SELECT numbers FROM probes").fetchone()[0], "<f8")
    points, values = probes.reshape(-1, 6)[:, :5], probes[5::6]

    def loglike(theta):
        calls.append(len(theta))
        return MODEL.loglike(theta, us)

    with closing(
        Journal(path, SimpleNamespace(values=loglike, differentiable=False, explain=None))
    ) as journal:
        np.testing.assert_allclose(journal.values(points), values)
    assert calls == [len(points)]  # to identify the run
