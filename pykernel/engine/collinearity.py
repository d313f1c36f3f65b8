"""How far each regressor stands apart from the trend and from the others."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index, Mask, listed
from ..criteria.criterion import Data
from .deterministic import least_squares
from .observer import Sample

COLLINEAR = 1e-13  # what a term leaves beside the others, over the size of all that cancels: only rounding
FEW_ROWS = 8


class Terms(NamedTuple):
    """The deterministic terms (p, terms) of a sample that has regressors."""

    places: Index  # of their coefficients among the parameters; -1 for one that has none of its own
    free: Mask
    left: Array  # of a free term by the earlier ones, as COLLINEAR measures it
    mix: Array  # (p, terms, terms): the design times this has each free term less those earlier ones


def terms_of(sample: Sample, fixed: Collection[str], steady: bool = False) -> Terms:
    """With `steady`, a mean that is the model's steady state counts as free."""
    assert sample.exog is not None
    assert sample.design is not None
    space, own = sample.space, len(sample.structure.bare.trend.terms)
    places: Index = np.full(sample.design.shape[1:], -1)
    if len(means := np.arange(len(space.names))[space.slices["_mean"][1]]):
        places[:, :own] = means.reshape(-1, own)
    places[:, own:][sample.exog.enters] = np.arange(len(space.names))[space.slices["_exog"][1]]
    free = (places >= 0) & ~space.among(fixed)[places]
    free[:, :own] |= steady and not len(means)

    left, mix = np.ones(places.shape), np.tile(np.eye(places.shape[-1]), (len(places), 1, 1))
    for i, there in enumerate(sample.panel.seen.T):
        X = sample.design[there, i]
        basis: list[int] = []
        lengths = np.linalg.norm(X, axis=0)
        for j in np.flatnonzero(free[i]).tolist():
            for _ in range(2):  # Gram and Schmidt's steps leave rounding, which a second round takes out
                weights = X[:, j] @ X[:, basis] / (X[:, basis] ** 2).sum(axis=0)
                X[:, j] -= X[:, basis] @ weights
                mix[i, :, j] -= mix[i][:, basis] @ weights
            left[i, j] = np.linalg.norm(X[:, j]) / (np.abs(mix[i, :, j]) @ lengths or 1)
            basis += [j] * bool(left[i, j] > COLLINEAR)
    return Terms(places, free, left, mix)


def apart(sample: Sample, moves: Array, free: Mask) -> Array:
    """The parameters' moves (k, k), with the earlier terms offsetting what they can of a regressor's."""
    terms = terms_of(
        sample, [name for name, moved in zip(sample.space.names, free, strict=True) if not moved]
    )
    out = moves.copy()
    for places, used, mix in zip(terms.places, terms.free, terms.mix, strict=True):
        block = np.ix_(places[used], places[used])
        out[block] = moves[block] @ mix[np.ix_(used, used)].T
    return out


def has_level(sample: Sample) -> bool:
    """Whether the model has a mean, or some series has regressors that add up to one."""
    assert sample.exog is not None
    if sample.structure.bare.trend.terms:
        return True
    X = np.nan_to_num(sample.exog.rows(len(sample.values[0])))
    ones = np.ones((1, *X.shape[:2]))
    left = Data(ones, None, X, least_squares(ones, X)[0]).centred()
    return bool((np.abs(left).max(axis=1) < 1e-9).any())


def require_distinct(sample: Sample, fixed: Mapping[str, float]) -> None:
    """Refuses a regressor whose coefficient no amount of such data could tell from the others'."""
    assert sample.design is not None
    terms, names, own = terms_of(sample, fixed), sample.space.names, len(sample.structure.bare.trend.terms)
    for i, j in np.argwhere(terms.left[:, own:] <= COLLINEAR) + np.array([0, own]):
        regressor, series, label = sample.trend.terms[j], sample.model.series[i], names[terms.places[i, j]]
        X = sample.design[sample.panel.seen[:, i], i]
        shares = np.abs(terms.mix[i, :j, j]) * np.linalg.norm(X[:, :j], axis=0)
        others = [sample.trend.terms[at] for at in np.flatnonzero(shares > 1e-9 * np.linalg.norm(X[:, j]))]
        fault = f"collinear with {listed(others)}" if others else "zero"
        raise ValueError(
            f"the regressor {regressor!r} is {fault} in the rows where {series!r} is observed, so its "
            f"coefficient is not identified. Drop it, or give fixed={{{label!r}: 0}}"
        )
    assert sample.exog is not None
    left, values = (
        np.nansum(x[0] ** 2, axis=0) for x in (regression_start(sample, fixed)[-1], sample.values)
    )
    for i in np.flatnonzero((left <= COLLINEAR**2 * values) & terms.free[:, own:].any(axis=1)).tolist():
        raise ValueError(
            f"the regressors explain the series {sample.names[i]!r} exactly, which leaves no variance. "
            "A series must not be among its own regressors"
        )


def thinly_supported(sample: Sample, fixed: Collection[str]) -> list[str]:
    """The coefficients that only a few rows decide, as one row does for a dummy of that row."""
    assert sample.design is not None
    terms, own = terms_of(sample, fixed), len(sample.structure.bare.trend.terms)
    squares = (np.einsum("tpj,pjk->tpk", sample.design, terms.mix) * sample.panel.seen[..., None]) ** 2
    shares = squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)
    thin = terms.free & ((shares**2).sum(axis=0) > 1 / FEW_ROWS)
    return [sample.space.names[at] for at in terms.places[:, own:][thin[:, own:]]]


def regression_start(sample: Sample, fixed: Mapping[str, float]) -> tuple[Index, Array, Array, Array]:
    """Least squares: some parameters' places, their values and scales (sets, places), and residuals."""
    assert sample.design is not None
    terms = terms_of(sample, fixed, steady=True)
    used, own = terms.free & (terms.left > COLLINEAR), terms.places >= 0
    held = np.array([fixed.get(name, 0.0) for name in sample.space.names])[terms.places] * own
    values = Data(sample.values, None, sample.design, held[None]).centred()
    apart = np.einsum("tpj,pjk->tpk", sample.design, terms.mix) * used
    found, sizes = least_squares(values, apart)
    residuals = Data(values, None, apart, found).centred()
    coefficients = held + (terms.mix @ found[..., None])[..., 0]
    sizes = np.maximum((np.abs(terms.mix) @ sizes[..., None])[..., 0], np.abs(coefficients))
    return terms.places[own], coefficients[:, own], sizes[:, own], residuals
