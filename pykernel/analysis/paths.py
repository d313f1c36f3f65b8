"""Within the sample: variables and shocks, each shock's part in a variable, and draws of paths."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Mask, flatten, listed, require_size
from .._linalg import lyapunov, stable_root
from ..engine.problem import Problem
from .chain import Found, Question, Target
from .inquiry import Inquiry, instants_of, shock_targets, targets_of
from .posed import Posed
from .responses import named

INITIAL, EXOG = "initial", "exog"
AT_ONCE = 2**21  # numbers in the draws that are made together


def path(sample: Problem, targets: Mapping[str, Target], horizon: int, times: Any = None) -> Inquiry:
    """In each of the model's own periods, or in continuous time at any `times`."""
    instants, labels = (None, None) if times is None else instants_of(sample, times)
    question = Question(tuple(targets.values()), horizon, instants=instants)
    if (
        instants is not None
        and question.asks("shock")
        and not (len(instants) and (np.diff(instants) > 0).all())
    ):
        raise ValueError(
            "shocks are integrated from each of the times to the next, so the times must increase"
        )
    return Inquiry(sample, list(targets), question, labels)


def _grouped(shocks: list[str], groups: Any) -> dict[str, Mask]:
    """Each source's shocks. One that is in no group stands for itself."""
    if groups is not None and not isinstance(groups, Mapping):
        raise ValueError('groups must map names to lists of shocks, as in {"demand": ["eg", "eb"]}')
    members = {name: named(some, shocks, f"the group {name!r}") for name, some in (groups or {}).items()}
    placed = [shock for some in members.values() for shock in some]
    if twice := [shock for shock in shocks if placed.count(shock) > 1]:
        raise ValueError(f"{listed(twice)} must not be in two groups, or the parts would not add up")
    alone = {shock: [shock] for shock in shocks if shock not in placed}
    if taken := [name for name in members if name in alone] + [INITIAL] * (INITIAL in members | alone):
        raise ValueError(f"two sources would be named {taken[0]!r}: give groups with other names")
    return {name: np.isin(shocks, some) for name, some in (members | alone).items()}


class Decomposition(Inquiry):
    """Means (..., periods, variables, sources): the shocks, what they leave, and any regressors."""

    def __init__(self, sample: Problem, theta: Array, variables: Any, groups: Any) -> None:
        targets = targets_of(sample, theta, variables, "variable")
        super().__init__(sample, list(targets), Question(tuple(targets.values()), split=True))
        self.sources = _grouped(list(shock_targets(sample, theta)), groups)
        self.others = [INITIAL, *[EXOG] * (sample.exog is not None)]
        if EXOG in self.sources and EXOG in self.others:
            raise ValueError(f"two sources would be named {EXOG!r}: give groups with other names")

    @property
    def columns(self) -> Any:
        return pd.MultiIndex.from_product(
            [self.names, [*self.sources, *self.others]], names=["variable", "source"]
        )

    def answer(self, posed: Posed, variances: bool) -> Found:
        found, count = posed.answer(posed.data(), None, False), len(self.names)
        chain, total = posed.chain, found.mean[:, 0, :, :count]
        shocks = chain.sources >= 0
        shares = np.array([mask[chain.sources[shocks]] for mask in self.sources.values()])
        require_size((posed.members, len(shares), len(chain.kind), chain.links.shape[2]), "the decomposition")
        news = np.zeros((posed.members, len(shares), len(chain.kind), len(shocks)))
        news[:, :, chain.begins :, shocks] = found.mean[..., count:] * shares[:, None]
        rows = np.r_[: chain.states, -np.arange(count + shocks.sum(), shocks.sum(), -1)]
        driven = replace(chain, links=chain.links[:, :, rows]).walk(
            np.zeros((len(shares), chain.states)), news
        )
        parts = np.moveaxis(driven[:, :, chain.begins :], 1, -1)
        parts = np.concatenate([parts, (total - parts.sum(axis=-1))[..., None]], axis=-1)
        if (inflation := self.inflation(self.question.targets, self.times)) is not None:
            parts *= inflation[..., None]
        if self.sample.exog is not None:
            parts = np.concatenate([parts, self.regression(posed.theta)[..., None]], axis=-1)
        return Found(parts, None, found.status)


def _drawn(inquiry: Inquiry, posed: Posed, count: int, rng: np.random.Generator) -> Found:
    """Durbin and Koopman's: a path from the model, plus the smoothed mean of what it misses in the data."""
    y = posed.data()
    found = posed.answer(y, None, False)  # which settles how any unit roots start
    chain, (members, _, rows, p) = posed.chain, y.shape
    (A, B, cov, _), steps, s = chain.start, len(chain.kind), chain.cov.shape[-1]
    variance = np.array([lyapunov(*pair) for pair in zip(A, B @ cov @ B.mT, strict=True)])
    first = np.where(np.isnan(variance), np.nan, stable_root(variance))
    roots, cuts = stable_root(chain.cov)[:, chain.kind], [chain.states, chain.states + steps * s]
    require_size((members, count, *found.mean.shape[2:]), "the draws")
    out = np.empty((members, count, *found.mean.shape[2:]))
    # Each draw takes its numbers from the stream in one piece, so batching does not matter.
    batch = count if members > 1 else max(AT_ONCE // (steps * sum(chain.links.shape[2:])), 1)
    for done in range(0, count, batch):
        normal = rng.standard_normal((members, min(batch, count - done), cuts[1] + rows * p))
        start, news, errors = np.split(normal, cuts, axis=-1)
        news = (roots[:, None] @ news.reshape(members, -1, steps, s, 1))[..., 0]
        paths = chain.walk((first[:, None] @ start[..., None])[..., 0], news)
        recorded = paths[:, :, chain.ends, :p] + np.sqrt(posed.noise)[:, None] * errors.reshape(
            members, -1, rows, p
        )
        missed = posed.answer(y - recorded, None, False)
        out[:, done : done + batch] = missed.mean + paths[:, :, chain.periods, p:]
        np.copyto(found.status, missed.status, where=found.status == 0)
    out[found.status != 0] = np.nan
    return Found(inquiry.restored(posed.theta, out, None)[0], None, found.status)


def draws(inquiry: Inquiry, theta: Array, count: int, rng: np.random.Generator) -> Array:
    """(count, periods, targets) given the data. They go evenly through the points that have an answer."""
    if theta.ndim == 1:
        return inquiry.over(theta, lambda posed: _drawn(inquiry, posed, count, rng))[0]
    points = flatten(theta, 1)
    ends = Inquiry(
        inquiry.sample, inquiry.names, replace(inquiry.question, first=inquiry.rows - 1, instants=None)
    )
    usable = np.flatnonzero(~np.isnan(ends(points, False)[0]).any(axis=(1, 2)))
    if not len(usable):
        inquiry(points[0], False)
    chosen = usable[((np.arange(count) + 0.5) * len(usable) / count).astype(np.intp)]
    return inquiry.over(points[chosen], lambda posed: _drawn(inquiry, posed, 1, rng), 16)[0][:, 0]
