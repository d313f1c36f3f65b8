"""Notes on moments: how equivalent optima split them, and where GMM's inference is not to be trusted."""

import numpy as np

from ..analysis.responses import decomposition_table, shocks_of
from ..engine.conditions import label
from ..engine.moment_search import EXACT_FIT
from ..inference.fitted import Fit, MomentFit
from .notes import named, twins

MAX_SHOWN = 3


def splits(fit: Fit) -> list[str]:
    """Equivalent optima agree on every moment, but may disagree on which shocks make them."""
    equivalent = [at for at, twin in enumerate(twins(fit)) if twin == 0][:MAX_SHOWN]
    if not equivalent or fit.problem.timing.times is not None:
        return []
    series = tuple(fit.task.model.series)
    variances = [label(series, i, i, 0) for i in range(len(series))]

    def shares(optimum: int) -> list[list[str]]:
        shocks = shocks_of(fit.problem.structure, fit.theta)
        parts = decomposition_table(fit.problem, fit.peaks.theta[optimum], 0, shocks)
        rows = (parts.loc[name] for name in variances)
        return [[f"{name} {abs(part / row.sum()):.0%}" for name, part in row.items()] for row in rows]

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


def describe(fit: MomentFit) -> list[str]:
    out, gmm, criterion = [], fit.record, fit.task.criterion
    peaks = fit.peaks
    folded = np.isnan(peaks.spread[0]).any(axis=1)
    if fit.converged and folded.any():
        out.append(
            f"On a fold, so without standard errors: {named(fit, folded)}. The model can come no "
            "nearer to the moments, which to first order do not change as these move together. The other "
            "standard errors take the fold as given."
        )
    spare = len(gmm.names) - int(fit.free.sum()) + int(peaks.on_bound[0].sum())
    missed = (np.abs(gmm.errors) > 0.01 * gmm.deviations).any()
    if not spare and missed and (gmm.df or not fit.converged or folded.any()):
        out.append(
            "No root: there are as many conditions as parameters, but the search found no point at which all "
            "are zero. If there is one, other starts may reach it."
        )
    sizes = gmm.deviations[gmm.deviations > 0]
    plain = gmm.sample is None and (criterion.first is None or str(criterion.first) == "identity")
    troubled = not fit.converged or peaks.inexact[0].any()
    if spare and plain and troubled and sizes.max(initial=0) > 1e4 * sizes.min(initial=np.inf):
        out.append(
            "Badly scaled: the conditions differ by over 10,000 times in size, so under identity weights the "
            'small ones are lost in rounding. Rescale them, or give first_step="standardized".'
        )
    if gmm.no_j == EXACT_FIT:
        return [
            *out,
            f"An exact fit: {EXACT_FIT}. There are no standard errors, and no J test. If the data have any "
            "noise, they have dropped out of the conditions here, and the estimates are not to be trusted: "
            "try other starts, or bounds that keep this point out.",
        ]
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
