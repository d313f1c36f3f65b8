"""From the expansions of nonlinear equations, and what is known of their steady state, to a specification."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, listed
from ..solver.expansion import Expansion, Labelled
from ..solver.finders import Closed, Finder, Nested, Searched, Statics, Supplied
from ..solver.forms import Form
from ..solver.formulas import Formula
from ..solver.specification import Specification
from .tangents import Tangents, level


class Written(NamedTuple):
    """An equation, which may hold only in the steady state or only in the dynamics."""

    form: Form
    label: str
    static: bool = True
    dynamic: bool = True


class Traced(NamedTuple):
    """What closed formulas rest on: unknowns with their root at the calibration, and conditions."""

    root: Mapping[str, float] = {}
    equations: Sequence[Formula] = ()
    conditions: Sequence[Labelled] = ()


class Knowledge(NamedTuple):
    """Of the steady state. The first of `function`, `closed` and `guess` that is given serves."""

    function: Callable[[Any], Any] | None
    known: Mapping[str, Formula]  # the values that the function is given
    closed: Mapping[str, Formula]
    closed_by: str  # in words
    guess: Mapping[str, float]
    traced: Traced = Traced()


def initial_values(initial: Any, variables: Sequence[str]) -> dict[str, float]:
    """The argument `initial`, checked."""
    if initial is not None and not hasattr(initial, "keys"):
        raise ValueError(f"initial must map variables to numbers, and is a {type(initial).__name__}")
    values = {} if initial is None else dict(initial)
    if unknown := [name for name in values if name not in variables]:
        raise ValueError(f"initial names {listed(unknown)}, which must be among the model's variables")
    if wrong := [name for name, x in values.items() if not (isinstance(x, Real) and math.isfinite(x))]:
        raise ValueError(f"initial must give a finite number for {listed(wrong)}")
    return {name: float(x) for name, x in values.items()}


def statics_of(
    evaluator: Tangents,
    parameters: Sequence[str],
    variables: Sequence[str],
    written: Sequence[Written],
    hidden: Iterable[str] = (),
) -> Statics:
    residuals = [level(equation.form) for equation in written if equation.static]
    return Statics(evaluator.formulas, parameters, variables, residuals, tuple(hidden))


def approximate(
    spec: Specification,
    evaluator: Tangents,
    written: Sequence[Written],
    knowledge: Knowledge,
    theta: Array,
    logs: bool = False,
) -> Expansion:
    """Gives the specification its steady state. The calibration is theta (1, k)."""
    traced, formulas = knowledge.traced, spec.formulas
    statics = statics_of(evaluator, spec.parameters, spec.variables, written, traced.root)
    finder: Finder
    source, checked = "the steady state", written
    if knowledge.function:
        finder, source = Supplied(statics, knowledge.function, knowledge.known, theta), "steady_state"
    elif traced.root:
        root, source = np.array(list(traced.root.values())), knowledge.closed_by
        finder = Nested(statics, knowledge.closed, traced.equations, theta, root)
    elif knowledge.closed:
        finder, source = Closed(statics, knowledge.closed), knowledge.closed_by
    else:
        finder = Searched(statics, theta, np.array([knowledge.guess.get(x, 0.0) for x in spec.variables]))
        checked = [equation for equation in written if not equation.static]
    labels = [equation.label for equation in written if equation.static]
    residuals = [Labelled(level(equation.form), equation.label) for equation in checked]
    spec.expansion = Expansion(
        statics, labels, finder, source, residuals, list(evaluator.kinks), logs, traced.conditions
    )
    levels = dict(zip(spec.variables, map(formulas.parameter, statics.levels), strict=False))
    spec.steady = {name: formulas.apply("log", x) if logs else x for name, x in levels.items()}
    return spec.expansion
