"""Unit roots that the series do not show, such as that of a price level when only inflation is observed.

Some variables can then all be raised together, in every period, and every equation still holds. One of
them, p, is replaced by its change, and each other x by x - weight p. That model is stationary.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import gauss_jordan
from .forms import Form, Term
from .formulas import Formula, Formulas
from .specification import Specification

ROUNDING = 1e-12


class Levels(NamedTuple):
    anchors: list[str]  # each p
    followers: list[str]  # each x
    rows: list[int]  # the equations that give the weights

    def weights(self) -> list[str]:
        """Names for them, follower by follower."""
        return [f"{x}/{p}" for x in self.followers for p in self.anchors]


def hidden_levels(spec: Specification, forms: Sequence[Form], wanted: Collection[str]) -> Levels | None:
    """Judged at an arbitrary point, so that what is found is there whatever the parameters."""
    entries = [
        (row, term.name, value)
        for row, form in enumerate(forms)
        for term, value in form.items()
        if not term.steady and term.name not in spec.shocks
    ]
    column = {name: i for i, name in enumerate(sorted({name for _, name, _ in entries}))}
    if len(column) != len(forms) or column.keys() <= set(wanted):
        return None
    nudge = np.random.default_rng(0).uniform(0.01, 0.05, len(spec.parameters))
    point = np.where(np.equal(spec.start, 0), nudge, np.multiply(spec.start, 1 - nudge))
    values = spec.formulas.program(spec.parameters, [value for *_, value in entries])(point[None])[0]
    at = [row for row, *_ in entries], [column[name] for _, name, _ in entries]
    static, size = np.zeros((2, len(forms), len(forms)))
    with np.errstate(all="ignore"):
        np.add.at(static, at, values)
        np.add.at(size, at, np.abs(values))
        for axis in (0, 1) * 4:
            scale = np.sqrt(size.max(axis=axis, keepdims=True))
            static, size = static / scale, size / scale
        if not np.isfinite(size).all():
            return None
        _, singular, right = np.linalg.svd(static)
        moves, anchors = gauss_jordan(right[singular < ROUNDING])
        moves[np.abs(moves) < 1e-9] = 0
        if not anchors or not (np.abs(static @ moves.T) <= ROUNDING * (size @ np.abs(moves.T))).all():
            return None
        followers = np.setdiff1d(np.flatnonzero(moves.any(axis=0)), anchors)
        rows = gauss_jordan(static[:, followers].T)[1]
    names = list(column)
    levels = Levels([names[i] for i in anchors], [names[i] for i in followers], rows)
    shown = {*wanted, *(term.name for form in forms for term in form if term.steady)}
    if shown.intersection(levels.anchors + levels.followers):
        return None
    # Equations that hold with any path of a level repeat each other, which is for the solver to say.
    dated = {term.name for form in forms for term in in_changes(spec.formulas, form, levels)}
    return levels if dated >= set(levels.anchors) else None


def in_changes(formulas: Formulas, form: Form, levels: Levels) -> Form:
    """The equation, with each p standing for its change. The weights are further parameters."""
    first = min((term.known for term in form if not term.steady), default=0)
    out = {term: value for term, value in form.items() if term.name not in levels.anchors}
    for term, value in form.items():
        for p in levels.anchors:
            weight: Formula = float(term.name == p)
            if term.name in levels.followers:
                weight = formulas.parameter(f"{term.name}/{p}")
            if (part := formulas.apply("*", value, weight)) == 0:
                continue
            # p at the equation's first date cancels out, which leaves the changes since then.
            for shift in range(first + 1, term.shift + 1):
                change = Term(p, shift, min(shift, term.known))
                out[change] = formulas.apply("+", out.get(change, 0.0), part)
    return {term: value for term, value in out.items() if value != 0}
