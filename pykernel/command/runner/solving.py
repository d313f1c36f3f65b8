"""The commands that examine a model: its steady state, its roots, and what data could tell of it."""

import numpy as np
import pandas as pd

from ..._arrays import counted
from ...solver.stable import RADIUS
from .points import chosen_point
from .session import Step
from .staged import residuals


def steady(step: Step) -> None:
    levels = step.model.steady_state()
    levels = np.exp(levels) if step.file.logs else levels
    step.out.table("Steady state", levels.to_frame("value"))
    if levels.isna().any():
        step.out.say("A dot marks a variable with a unit root, whose level the equations leave open.")
    step.session.steady = (
        step.at,
        levels.fillna(pd.Series(step.file.initial, dtype=float)).fillna(0).to_numpy(),
    )


def resid(step: Step) -> None:
    session, file = step.session, step.file
    at, levels = session.steady or (0, None)
    if any(statement.word in ("initval", "endval") for statement in session.script[at : step.at]):
        levels = None
    found = residuals(file, session.N, levels).rename(lambda label: label.replace(f"{session.path}, ", ""))
    where = "the initial values" if levels is None else "the latest steady state"
    if step.own.flag("non_zero"):
        found = found[found != 0]
    if len(found):
        where = "the values of steady_state_model" if file.steady_block else where
        step.out.table(f"Residuals of the static equations, at {where}", found.to_frame("residual"))
    else:
        step.out.say("Every residual is zero.")


def _verdict(step: Step, reason: str | None, counts: str) -> None:
    step.out.facts["unique_solution"] = reason is None
    if reason is None:
        step.out.say(f"The Blanchard-Kahn and rank conditions hold, so the solution is unique: {counts}.")
    else:
        step.out.note(f"The Blanchard-Kahn conditions do not hold, or the rank condition does not: {reason}.")


def check(step: Step) -> None:
    roots, reason, counts = step.model.roots()
    if len(roots):
        columns = {"modulus": np.abs(roots), "real": roots.real, "imaginary": roots.imag}
        table = pd.DataFrame(columns, range(1, len(roots) + 1))
        # Rounding leaves an infinite root at any huge size, which would set the whole table's format.
        table.loc[~(table["modulus"] < 1e12)] = [np.inf, np.nan, np.nan]
        step.out.table("Eigenvalues", table)
    _verdict(step, reason, counts)


def model_diagnostics(step: Step) -> None:
    step.model.steady_state()
    roots, reason, counts = step.model.roots()
    step.out.say("The equations are as many as the variables, every variable is in one, and all are finite.")
    _verdict(step, reason, counts)
    if not (units := int((np.abs(np.abs(roots) - 1) < RADIUS - 1).sum())):
        return step.out.say("No root is on the unit circle, so the static equations are not singular.")
    moving = [] if reason else step.model.solve().moments(0)["sd"].loc[lambda sd: sd.isna()].index
    where = f" These variables are not stationary: {', '.join(moving)}." * bool(len(moving))
    step.out.note(
        f"The model has {counted(units, 'root')} on the unit circle. A root of 1 makes the static equations "
        f"singular, so that the steady state is not unique.{where}"
    )


def identification(step: Step) -> None:
    model, estimates = step.observed, step.file.estimates
    usual = "prior_mean" if any(estimate.prior for estimate in estimates.values()) else "calibration"
    name, point = chosen_point(step, step.own.word("parameter_set", usual))
    diffuse = step.settings.flag("diffuse_filter")
    found = model.identification(point, initialization="diffuse" if diffuse else "stationary")
    step.out.facts |= {"rank": found.rank, "parameters": len(found.names), "ridges": found.ridges}
    step.out.say(f"At the {name}, from the means and autocovariances of {', '.join(model.series)}:")
    for line in repr(found).splitlines():
        step.out.say(line)
    if found.local_rank == len(found.names):
        step.out.say("All the parameters are locally identified.")
    step.out.say("Dynare's further measures, of the strength of identification, have no match here.")
