"""What a reader must know of a posterior, and its summary."""

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Mask
from ..bayes.diagnostics import MOST_DRIFT, MOST_RHAT
from ..bayes.joint import Joint
from ..bayes.marginal import Marginal
from ..bayes.sampler import Run
from ..engine.problem import Problem
from .summary import Summary, number

SHOWN = 8  # names in one note
UNCHANGED = 0.08  # the largest gap between the distribution functions of a prior and its posterior
DEEP_FUNNEL = 3.0  # Neal's, in ten dimensions, has 20
MOST_ERROR = 0.1  # of the log evidence
LOST = 5.0  # by Markov's inequality, a sound tempering passes the log evidence by this once in 150 runs


def _some(names: Sequence[str], chosen: Mask) -> str:
    found = [name for name, wanted in zip(names, chosen, strict=True) if wanted]
    return ", ".join(found[:SHOWN]) + f" and {len(found) - SHOWN} more" * (len(found) > SHOWN)


def _percent(share: float) -> str:
    return f"{100 * share:.{2 if share < 0.99 else 5}g}%"


def converged(run: Run) -> bool:
    lost = run.tempered_evidence > run.evidence + LOST
    return run.mixing.enough(run.wanted) and run.evidence_error < MOST_ERROR and not lost


def _sampling(run: Run, names: Sequence[str]) -> list[str]:
    out, mixing, faults = [], run.mixing, []
    sizes = np.minimum(mixing.bulk, mixing.tail)
    if (few := sizes < run.wanted).any():
        faults.append(
            f"there are fewer than {run.wanted:,} effective draws of {_some(names, few)} (down to "
            f"{sizes.min():,.0f}, in the middle or in the tails)"
        )
    if (apart := ~(mixing.rhat < MOST_RHAT)).any():
        faults.append(f"the chains disagree on {_some(names, apart)}")
    if (moving := ~(mixing.drift < MOST_DRIFT)).any():
        faults.append(f"the chains are still drifting in {_some(names, moving)}")
    if not run.evidence_error < MOST_ERROR:
        faults.append(f"the log marginal likelihood has an error of {run.evidence_error:.2g}")
    if faults:
        out.append(
            f"Not converged: after {run.likelihoods:,} likelihoods, {'; '.join(faults)}. The draws, the "
            "evidence and its error are not to be trusted. Raise max_likelihoods, or fix or constrain those "
            "parameters."
        )
    if (deep := run.funnels > DEEP_FUNNEL).any():
        out.append(
            f"The posterior is a deep funnel along {_some(names, deep)}. Its neck is reached last, so that "
            "tail may lack a few draws in a thousand, and the errors may be twice what is stated. Raise "
            "`ess` to check, or state the other parameters in units of their spread."
        )
    if math.isnan(run.tempered_evidence):
        out.append(
            "The way from the prior was too long to finish, so modes were sought by climbing alone. If there "
            "may be several, raise max_likelihoods, or give a prior that is less vague or nearer the data."
        )
    if run.tempered_evidence > run.evidence + LOST:
        out.append(
            f"A mode may be lost: on its way from the prior the sampler put the log marginal likelihood at "
            f"{run.tempered_evidence:.1f}, well above what the draws give. Compare runs from other seeds."
        )
    return out


def _shape(run: Run, joint: Joint) -> list[str]:
    out, names, draws = [], joint.names, run.theta.reshape(-1, len(joint.free))[:, joint.free]
    if len(order := [at for at in np.argsort(-run.shares) if run.shares[at] > 0.01]) > 1:
        peaks = run.peaks[order][:, joint.free]
        at = int((np.ptp(peaks, axis=0) / draws.std(axis=0)).argmax())
        places = ", ".join(
            f"{x:.3g} ({run.shares[i]:.0%})" for x, i in zip(peaks[:SHOWN, at], order, strict=False)
        )
        out.append(
            f"Several modes: the draws gather about {len(order)} peaks, with {names[at]} near {places}. A "
            "mean may fall between them, and Laplace's approximation counts only the highest."
        )
    if math.isnan(run.laplace):
        out.append(
            "No Laplace approximation: the mode is on a bound, on a ridge, or at the edge of the region "
            "where the model has a solution. The draws and the marginal likelihood do not depend on it."
        )
    prior, posterior = np.sort(run.prior_theta[:, joint.free], axis=0), np.sort(draws, axis=0)
    levels = (np.arange(len(prior)) + 0.5) / len(prior)
    gaps = np.array(
        [
            np.abs(np.searchsorted(b, a) / len(b) - levels).max()
            for a, b in zip(prior.T, posterior.T, strict=True)
        ]
    )
    if (same := gaps < UNCHANGED).any():
        out.append(
            f"The data leave the prior of {_some(names, same)} nearly unchanged: it is the prior that speaks."
        )
    middle = posterior[len(posterior) // 2]
    if len(prior) > 500 and (far := (middle < prior[0]) | (middle > prior[-1])).any():
        out.append(
            f"The data and the prior of {_some(names, far)} conflict: the posterior lies beyond all of "
            f"{len(prior):,} draws of the prior, so it depends on the shape of that prior's tail."
        )
    for block, _, own in joint.blocks:
        if isinstance(block, Marginal) and (tail := joint.tails.get(block.name, 0)):
            ends = block.given.cdf(np.quantile(draws[:, own], [0.01, 0.99]))
            if min(ends[0], 1 - ends[1]) < min(100 * tail, 1e-4):
                out.append(
                    f"The draws of {block.name} press on an end of [{block.low:.4g}, {block.high:.4g}]. "
                    f"As in Dynare, prior_trunc cuts {tail:g} from each tail of a file's prior. To lift that "
                    "cut, write prior_trunc=0 in `estimation`, or give the prior in `priors`."
                )
    return out


def prior_notes(joint: Joint, solved: float) -> list[str]:
    """`solved` is the share of the prior within its bounds at which the model has an answer."""
    out, cuts = list(joint.remarks), []
    if outside := [f"{x.name} ({_percent(1 - x.mass)})" for x, _, _ in joint.blocks if x.mass < 0.999]:
        cuts.append(f"Part of the prior lies beyond the bounds of {', '.join(outside)}.")
    if solved < 1:
        cuts.append(
            f"At {_percent(1 - solved)} of the prior's draws the model has no unique stable solution, or is "
            "otherwise undefined, or its numbers overflow."
        )
    if cuts:
        out.append(
            f"{' '.join(cuts)} The prior is cut off there and, as in Dynare, not renormalised. Renormalising "
            f"would add {-math.log(solved * joint.mass):.3g} to the log marginal likelihood."
        )
    return out


def posterior_notes(run: Run, joint: Joint, problem: Problem) -> list[str]:
    out = [*_sampling(run, joint.names), *_shape(run, joint), *prior_notes(joint, run.solved)]
    if problem.method != "exact":
        out.append(
            f"The {problem.method} likelihood stands in for the exact one. Compare this marginal likelihood "
            "only with others of its kind, on the same rows."
        )
    return [*out, *problem.panel.notes, *joint.notes]


def _interval(draws: Array, alpha: float) -> list[list[str]]:
    ends = np.nanquantile(draws, [alpha / 2, 1 - alpha / 2], axis=0).T
    return [[number(low, 4), number(high, 4)] for low, high in ends]


def _rows(names: Sequence[str], draws: Array, alpha: float) -> list[list[str]]:
    figures = zip(names, draws.mean(axis=0), draws.std(axis=0, ddof=1), _interval(draws, alpha), strict=True)
    return [[name, number(mean, 4), number(sd, 3), *ends] for name, mean, sd, ends in figures]


def posterior_summary(
    run: Run, problem: Problem, free: Mask, derived: dict[str, Array], notes: list[str], alpha: float
) -> Summary:
    panel, (length, chains, k) = problem.panel, run.theta.shape
    span = "" if panel.index is None else f", {panel.index[0]} to {panel.index[-1]}"
    facts = [
        ["Likelihood", problem.method],
        ["Observations", f"{panel.values.shape[1]} rows{span}"],
        ["Log marginal likelihood", f"{run.evidence:.3f} (standard error {run.evidence_error:.2g})"],
        ["By Laplace's method", "none" if math.isnan(run.laplace) else f"{run.laplace:.3f}"],
        ["Draws", f"{length * chains:,} in {chains} chains, from {run.likelihoods:,} likelihoods"],
        *[["Modes", f"sought by tempering and {run.climbs} climbs"]] * bool(run.climbs),
        ["Converged", "yes" if converged(run) else "NO"],
    ]
    head = ["mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    table = [["", *head, "mode", "ess", "R-hat", f"prior {head[2]}", head[3]]]
    mixing = iter(zip(run.mixing.bulk, run.mixing.rhat, strict=True))
    rows = _rows(problem.space.names, run.theta.reshape(-1, k), alpha)
    for row, mode, prior, moves in zip(rows, run.mode, _interval(run.prior_theta, alpha), free, strict=True):
        if moves:
            size, rhat = next(mixing)
            table.append([*row, number(mode, 4), f"{size:.0f}", f"{rhat:.2f}", *prior])
        else:
            table.append([row[0], number(mode, 4), "fixed", *[""] * 7])
    tables = [table]
    if known := {name: x for name, x in derived.items() if np.isfinite(x).all()}:
        tables.append([["derived", *head], *_rows(list(known), np.column_stack(list(known.values())), alpha)])
    return Summary(f"Posterior of {problem.model!r}", facts, tables, notes)
