"""Reads the posteriors that export/saved_posterior.py writes."""

from typing import Any

import numpy as np

from .._arrays import Array
from ..bayes.diagnostics import Mixing
from ..bayes.sampler import Run
from ..engine.checks import checked_fixed
from ..engine.problem import Problem
from ..front.posterior import Posterior


def restored_posterior(document: dict[str, Any], problem: Problem) -> Posterior:
    stored, fixed = document["run"], checked_fixed(problem.space, document["fixed"])
    k = len(problem.space.names)

    def table(value: Any, *shape: int) -> Array:
        """-1 in `shape` stands for any length."""
        array = np.array(value, float)
        if array.size and (array.ndim != len(shape) or array.reshape(shape).shape != array.shape):
            raise ValueError(f"a table of the draws has the wrong shape, {array.shape}")
        return array.reshape(shape)

    length, chains = np.shape(stored["log_posterior"])
    shapes = {"theta": (length, chains, k), "log_posterior": (length, chains), "prior_theta": (-1, k)}
    shapes |= {"peaks": (-1, k), "shares": (-1,), "mode": (k,)}
    numbers = "evidence", "evidence_error", "tempered_evidence", "solved", "mode_height", "laplace"
    parts: dict[str, Any] = {name: table(stored[name], *shape) for name, shape in shapes.items()}
    parts |= {name: table(stored[name]).item() for name in numbers}
    parts |= {name: int(stored[name]) for name in ("likelihoods", "wanted")}
    parts["climbs"] = int(stored.get("climbs", 0))
    parts["funnels"] = table(stored.get("funnels", [0] * (k - len(fixed))), k - len(fixed))
    run = Run(
        mixing=Mixing._make(table(stored["mixing"][x], k - len(fixed)) for x in Mixing._fields), **parts
    )
    found, expected = problem.loglike(run.mode), float(document["loglike_at_mode"])
    if not abs(found - expected) < 1e-6 * (1 + abs(expected)):
        raise ValueError(
            f"{problem.model!r} does not give the stored log-likelihood at the mode. It is not the model "
            "that was sampled, or the file has been edited"
        )
    return Posterior(problem, run, fixed, [str(note) for note in document["notes"]])
