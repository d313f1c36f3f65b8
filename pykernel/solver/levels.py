"""Unit roots that the series do not show, such as that of a price level when only inflation is observed.

Some variables can then all be raised together, in every period, and every equation still holds. One of
them, p, is replaced by its change, and each other x by x - weight p. That model is stationary.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Index
from .._linalg import gauss_jordan
from .balancing import DENSE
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


def _matrix(values: Any, at: tuple[Index, Index], n: int) -> Any:
    if n <= DENSE:
        return np.bincount(at[0] * n + at[1], values, n * n).reshape(n, n)
    from scipy.sparse import csc_array

    return csc_array((values, at), (n, n))


def _null_space(matrix: Any) -> Array:
    """Orthonormal rows. Those of a sparse matrix are sought in a span that inverse iteration narrows down."""
    if (n := matrix.shape[0]) <= DENSE:
        _, singular, right = np.linalg.svd(matrix)
        return np.asarray(right[singular < ROUNDING])
    from scipy import sparse
    from scipy.sparse.linalg import splu

    # The lower right block of the inverse is a multiple of (M'M + ROUNDING²)⁻¹.
    shift = ROUNDING * sparse.identity(n)
    factors, count = splu(sparse.bmat([[shift, matrix], [matrix.T, -shift]], "csc")), 4
    while True:
        span = np.random.default_rng(0).standard_normal((n, min(count, n)))
        for _ in range(2):
            span = np.linalg.qr(factors.solve(np.vstack([np.zeros_like(span), span]))[n:]).Q
        _, singular, right = np.linalg.svd(matrix @ span, full_matrices=False)
        if singular[0] >= ROUNDING or count >= n:
            return np.asarray(right[singular < ROUNDING] @ span.T)
        count *= 4


def arbitrary_point(spec: Specification, seed: int = 0) -> Array:
    """(1, k), near the start."""
    nudge = np.random.default_rng(seed).uniform(0.01, 0.05, len(spec.parameters))
    if spec.expansion:
        nudge /= 100  # a steady state may not reach far
    return np.where(np.equal(spec.start, 0), nudge, np.multiply(spec.start, 1 - nudge))[None]


def free_levels(spec: Specification, forms: Sequence[Form], wanted: Collection[str] = ()) -> Levels | None:
    """Judged at an arbitrary point, so that what is found is there whatever the parameters.

    None is sought where all the variables are `wanted`.
    """
    shocks = set(spec.shocks)
    entries = [
        (row, term.name, value)
        for row, form in enumerate(forms)
        for term, value in form.items()
        if not term.steady and term.name not in shocks
    ]
    column = {name: i for i, name in enumerate(sorted({name for _, name, _ in entries}))}
    if len(column) != len(forms) or column.keys() <= set(wanted):
        return None
    point = arbitrary_point(spec)
    program = spec.formulas.program(spec.inputs, [value for *_, value in entries])
    values = program(spec.extension.nearby(point) if spec.extension else point)[0]
    n = len(forms)
    pairs, pair = np.unique([row * n + column[name] for row, name, _ in entries], return_inverse=True)
    at, static, size = divmod(pairs, n), np.bincount(pair, values), np.bincount(pair, np.abs(values))
    with np.errstate(all="ignore"):
        for line in (at[1], at[0]) * 4:
            largest = np.zeros(n)
            np.maximum.at(largest, line, size)
            static, size = static / np.sqrt(largest[line]), size / np.sqrt(largest[line])
        if not np.isfinite(size).all():
            return None
        matrix, sizes = _matrix(static, at, n), _matrix(size, at, n)
        moves, anchors = gauss_jordan(_null_space(matrix))
        moves[np.abs(moves) < 1e-9] = 0
        if not anchors or not (np.abs(matrix @ moves.T) <= ROUNDING * (sizes @ np.abs(moves.T))).all():
            return None
        followers = np.setdiff1d(np.flatnonzero(moves.any(axis=0)), anchors)
        columns = matrix[:, followers]
        rows = gauss_jordan((columns.toarray() if n > DENSE else columns).T)[1]
    names = list(column)
    return Levels([names[i] for i in anchors], [names[i] for i in followers], rows)


def are_hidden(spec: Specification, forms: Sequence[Form], levels: Levels, wanted: Collection[str]) -> bool:
    """Whether the model in their changes can stand in for this one."""
    shown = {*wanted, *(term.name for form in forms for term in form if term.steady)}
    if shown.intersection(levels.anchors + levels.followers):
        return False
    # Equations that hold with any path of a level repeat each other, which is for the solver to say.
    dated = {term.name for form in forms for term in in_changes(spec.formulas, form, levels)}
    return dated >= set(levels.anchors)


def in_changes(
    formulas: Formulas, form: Form, levels: Levels, weights: Mapping[str, float] | None = None
) -> Form:
    """The equation, with each p standing for its change. Weights that are not given are further inputs."""
    first = min((term.known for term in form if not term.steady), default=0)
    out = {term: value for term, value in form.items() if term.name not in levels.anchors}
    for term, value in form.items():
        if term.shift <= first or (term.name not in levels.anchors and term.name not in levels.followers):
            continue
        for p in levels.anchors:
            weight: Formula = float(term.name == p)
            if term.name in levels.followers:
                name = f"{term.name}/{p}"
                weight = formulas.parameter(name) if weights is None else weights[name]
            if (part := formulas.apply("*", value, weight)) == 0:
                continue
            # p at the equation's first date cancels out, which leaves the changes since then.
            for shift in range(first + 1, term.shift + 1):
                change = Term(p, shift, min(shift, term.known))
                out[change] = formulas.apply("+", out.get(change, 0.0), part)
    return {term: value for term, value in out.items() if value != 0}
