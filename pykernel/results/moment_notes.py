"""Notes on moments: how equivalent optima split them, and where GMM's inference is not to be trusted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..criteria.moments import GMM
from ..estimation.conditions import label
from ..estimation.gmm import EXACT_FIT
from .notes import _named, twins

if TYPE_CHECKING:
    from .base import Results

MAX_SHOWN = 3


def _splits(results: Results) -> list[str]:
    """Equivalent optima agree on every moment, but may disagree on which shocks make them."""
    equivalent = [at for at, twin in enumerate(twins(results)) if twin == 0][:MAX_SHOWN]
    if not equivalent or (results.model._clock and results.model._clock.times is not None):
        return []
    series = tuple(results.model.series)
    variances = [label(series, i, i, 0) for i in range(len(series))]

    def shares(optimum: int) -> list[list[str]]:
        parts = results.autocov_decomposition(0, optimum=optimum).loc[variances]
        return [
            [f"{name} {abs(part / row.sum()):.0%}" for name, part in row.items()]
            for _, row in parts.iterrows()
        ]

    out, best = [], shares(0)
    for at in equivalent:
        for name, ours, theirs in zip(series, best, shares(at), strict=True):
            if ours != theirs:
                out.append(
                    f"The shocks' shares are not identified. These estimates split the variance of {name} as "
                    f"{', '.join(ours)}; the equivalent optimum {at} as {', '.join(theirs)}."
                )
                break
    return out


def describe(results: Results) -> list[str]:
    out, gmm = _splits(results), results._gmm
    if gmm is None or not isinstance(criterion := results._problem.criterion, GMM):
        return out
    peaks = results._peaks
    folded = np.isnan(peaks.spread[0]).any(axis=1)
    if results.converged and folded.any():
        out.append(
            f"On a fold, so without standard errors: {_named(results, folded)}. The model can come no "
            "nearer to the moments, which to first order do not change as these move together. The other "
            "standard errors take the fold as given."
        )
    spare = len(gmm.names) - len(results.params) + len(results.fixed) + int(peaks.on_bound[0].sum())
    if (
        not spare
        and (np.abs(gmm.errors) > 0.01 * gmm.deviations).any()
        and (gmm.df or not results.converged or folded.any())
    ):
        out.append(
            "No root: there are as many conditions as parameters, but the search found no point at which all "
            "are zero. If there is one, other starts may reach it."
        )
    sizes = gmm.deviations[gmm.deviations > 0]
    plain = gmm.sample is None and (criterion.first is None or str(criterion.first) == "identity")
    troubled = not results.converged or peaks.inexact[0].any()
    if spare and plain and troubled and sizes.max(initial=0) > 1e4 * sizes.min(initial=np.inf):
        out.append(
            "Badly scaled: the conditions differ by over 10,000 times in size, so under identity weights the "
            'small ones are lost in rounding. Rescale them, or give first_step="standardized".'
        )
    if gmm.no_j == EXACT_FIT:
        return [*out, f"An exact fit: {EXACT_FIT}. There are no standard errors, and no J test."]
    if not gmm.settled:
        out.append("The renewed weights did not settle. Try a larger maxiter, or other weights.")
    if gmm.df and gmm.no_j:
        out.append(f"No J test: {gmm.no_j}.")
    elif gmm.df and 2 * len(gmm.names) * max(gmm.bandwidth, 2) > gmm.N:
        errors = ", and the standard errors may be too small" if criterion.updating else ""
        out.append(
            f"Few rows for the weights: {gmm.N} rows at a bandwidth of {gmm.bandwidth:.3g} say little "
            f"about the covariance of {len(gmm.names)} moments. J may be far from chi-square{errors}."
        )
    return out
