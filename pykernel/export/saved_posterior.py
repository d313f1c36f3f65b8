"""A posterior as versioned JSON. docs/bayesian.md defines every key, and they may only be added to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

from .._files import Location, write_bytes
from .._version import VERSION as RELEASE
from ..engine.problem import Problem
from .document import as_json
from .plain import describe_model, plain
from .saved import stored_data

if TYPE_CHECKING:
    from ..bayes.sampler import Run

FORMAT, VERSION = "pykernel-posterior", 1


def save_posterior(
    problem: Problem, run: Run, fixed: Mapping[str, float], notes: list[str], path: Location
) -> None:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"pykernel {RELEASE}",
        "notes": notes,
        "model": describe_model(problem.model, problem.structure.settings, problem.advice.files),
        "method": problem.method,
        "options": plain(problem.options),
        "fixed": dict(fixed),
        "loglike_at_mode": problem.loglike(run.mode),
        **stored_data(problem.panel, problem),
        "run": {part.name: getattr(run, part.name) for part in fields(run)}
        | {"mixing": run.mixing._asdict()},
    }
    write_bytes(path, as_json(document).encode())
