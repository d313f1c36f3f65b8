"""A policy problem in the changes of its levels, where neither the equations nor the objective mind a level.

A price level that enters only through inflation has a root of one, and its multiplier one of 1 / discount.
With a discount of one the two cannot be told apart, and backward induction all but stands still.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import gauss_jordan
from .forms import Form, Term
from .formulas import Formulas
from .levels import ROUNDING, Levels, arbitrary_point, in_changes
from .objective import accumulate
from .specification import Specification

MAX_SOUGHT = 500  # variables among which levels are sought


class Changes(NamedTuple):
    """Each anchor p stands for its change, and each follower x for x - weight p."""

    formulas: Formulas
    levels: Levels
    weights: dict[str, float]

    @classmethod
    def found(cls, spec: Specification, forms: Sequence[Form], outside: Collection[str]) -> "Changes | None":
        """The levels that leave all these forms alone, with the same weights at any parameters."""
        present = {term.name for form in forms for term in form}
        fixed = {*outside, *(term.name for form in forms for term in form if term.steady)}
        names = [name for name in spec.variables if name in present and name not in fixed]
        if not 0 < len(names) <= MAX_SOUGHT:
            return None
        column = {name: i for i, name in enumerate(names)}
        entries = [
            (row, column[term.name], term.shift, value)
            for row, form in enumerate(forms)
            for term, value in form.items()
            if term.name in column
        ]
        rows, columns, shifts, formulas = zip(*entries, strict=True)
        points = np.vstack([arbitrary_point(spec, seed) for seed in range(2)])
        values = spec.formulas.program(spec.parameters, formulas)(points)
        if not np.isfinite(values).all():
            return None
        static, dated, size = np.zeros((3, 2 * max(len(forms), len(names)), len(names)))
        at = 2 * np.array(rows) + np.arange(2)[:, None], np.array(columns)
        for total, terms in ((static, values), (dated, values * shifts), (size, np.abs(values))):
            np.add.at(total, at, terms)
        scale, units = np.ones((len(size), 1)), np.ones((1, len(names)))
        for factor, axis in ((units, 0), (scale, 1)) * 4:
            factor *= np.ldexp(1.0, -(np.frexp((scale * size * units).max(axis=axis, keepdims=True))[1] // 2))
        _, singular, right = np.linalg.svd(scale * static * units, full_matrices=False)
        free = right[singular < ROUNDING]
        # A level whose change has no effect either is one that the problem leaves open.
        if not len(free) or np.linalg.svd(scale * dated * units @ free.T, full_matrices=False)[1][-1] < 1e-8:
            return None
        moves, anchors = gauss_jordan(free)
        moves = np.where(np.abs(moves) < 1e-9, 0, moves) * units / units[:, anchors].T
        if not (np.abs(static @ moves.T) <= ROUNDING * (size @ np.abs(moves.T))).all():
            return None
        followers = np.setdiff1d(np.flatnonzero(moves.any(axis=0)), anchors)
        levels = Levels([names[i] for i in anchors], [names[i] for i in followers], [])
        weights = dict(zip(levels.weights(), moves[:, followers].T.ravel().tolist(), strict=True))
        return cls(spec.formulas, levels, weights)

    def of(self, form: Form) -> Form:
        return in_changes(self.formulas, form, self.levels, self.weights)

    def undone(self, form: Form) -> Form:
        """In the levels again."""
        out = dict(form)
        for term, value in form.items():
            lost: Form = {}
            if term.name in self.levels.anchors:
                lost = {Term(term.name, term.shift - 1, min(term.known, term.shift - 1)): -1.0}
            elif term.name in self.levels.followers:
                lost = {term._replace(name=p): -self.weights[f"{term.name}/{p}"] for p in self.levels.anchors}
            accumulate(self.formulas, out, lost, value)
        return out
