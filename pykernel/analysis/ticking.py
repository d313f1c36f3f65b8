"""The chain of a model in discrete time: a step for each of its own periods."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._arrays import Array, Index, require_size
from ..process.statespace import StateSpace
from ..sampling.from_discrete import weight_matrix
from ..sampling.rules import Sampling
from .chain import Chain, Question, blank_links, each, proper_start


@lru_cache(maxsize=16)
def _running_sums(rules: tuple[Sampling, ...], N: int) -> tuple[Array, Index, int]:
    """The rules as a machine. Sum b of a series holds its share so far in the observation b rows ahead.

    Returns the matrices (kinds, sums + p, sums + p) that take the sums and the series in a period to the new
    sums and the observations; the kind of each period of a row; and how many earlier rows the rules reach.
    """
    weights = weight_matrix(rules, N)
    p, reach = len(rules), weights.shape[1] - (weights[:, ::-1] != 0).argmax(axis=1)
    rows = -(-reach // N)
    counts = np.where(reach == 1, 0, rows - (N == 1))
    shares = np.zeros((p, (rows.max() + 1) * N))
    shares[:, : weights.shape[1]] = weights
    shares = shares.reshape(p, -1, N)[..., ::-1]  # by series, rows ahead and period of the row
    inner, kind = np.unique(shares[..., :-1].reshape(p * shares.shape[1], -1).T, axis=0, return_inverse=True)
    total = int(counts.sum())
    require_size((len(inner) + 1, total + p, total + p), "the running sums")
    machines, first = np.zeros((len(inner) + 1, total + p, total + p)), 0
    for i, count in enumerate(counts.tolist()):
        sums = np.arange(first, first := first + count)
        machines[:-1, sums, sums] = 1
        machines[:-1, sums, total + i] = inner.reshape(len(inner), p, shares.shape[1])[:, i, :count]
        # At a row's end the first sum is read, and the others move up.
        machines[-1, sums[:-1], sums[1:]] = machines[-1, total + i, sums[:1]] = 1
        machines[-1, [total + i, *sums], total + i] = shares[i, : count + 1, -1]
    return machines, np.append(kind.ravel(), len(inner)).astype(np.intp), int(rows.max()) - 1


def ticking(
    own: StateSpace,
    hidden: tuple[StateSpace, Sequence[int]] | None,
    rules: tuple[Sampling, ...],
    N: int,
    rows: int,
    members: int,
    question: Question,
    wide: float = 0,
) -> Chain:
    """`hidden` is the system of all the variables, with the series' positions among them.

    The news are the shocks, and then any measurement errors of the process itself, which are sampled with it.
    With a `wide` variance, the states of the first period are further news, and nothing else moves them.
    """
    system, p, shocks = hidden[0] if hidden else own, own.nseries, own.cov.shape[-1]
    machines, phases, lead = _running_sums(rules, N)
    require_size((lead + rows, N), "the model's periods")
    A, B = each(system.transition, members), each(system.impact, members)
    loadings = system.design @ A, system.design @ B
    design, fresh = each(system.design, members), np.eye(system.nstates, system.nstates * bool(wide))
    firsts = design @ fresh
    if hidden and len(lagged := np.flatnonzero((A != 0).any(axis=(0, 1), where=~np.isnan(A)))):
        # Most variables are read off the few that are carried on.
        A, B, design = A[:, lagged[:, None], lagged], B[:, lagged], loadings[0][..., lagged]
        loadings, fresh = (design, loadings[1]), fresh[lagged]
    n, driving = B.shape[-2:]
    m = n + machines.shape[-1] - p
    usual = shocks + p
    news = usual + fresh.shape[1]

    variables = np.zeros((members, system.nseries, m + news))
    variables[..., :n], variables[..., m : m + driving] = loadings
    variables[..., m + usual :] = firsts
    series = variables[:, hidden[1] if hidden else np.arange(p)]
    # Measurement errors that are correlated with anything are the last shocks, and move no variable.
    series[..., m + driving : m + shocks] = own.design @ own.impact[..., driving:]
    series[..., m + shocks : m + usual] = np.eye(p)
    units = np.eye(m + news)

    asked = (*question.known, *question.targets)
    links = blank_links(members, len(machines), m + p + len(asked), m + news)
    links[:, :, :n, m + usual :] = fresh
    links[:, :, :n, :n], links[:, :, :n, m : m + driving] = A[:, None], B[:, None]
    links[:, :, n : m + p] = machines[..., m - n :] @ series[:, None]
    links[:, :, n : m + p, n:m] = machines[..., : m - n]
    tables = {"series": series, "variable": variables, "shock": units[None, m:]}
    for at, (kind, position) in enumerate(asked, m + p):
        links[:, :, at] = links[:, :, m + position] if kind == "recorded" else tables[kind][:, None, position]

    cov = np.zeros((members, len(machines), news, news))
    cov[..., :shocks, :shocks] = each(own.cov, members)[:, None]
    cov[..., shocks:usual, shocks:usual] = each(own.noise, members, 1)[:, None, None] * np.eye(p)
    impact = np.zeros((members, n, shocks))
    impact[..., :driving] = B
    start = proper_start(A, impact, each(own.cov, members), m)

    ends = N * np.arange(lead + 1, lead + rows + 1) - 1
    periods = (
        ends[question.first :] if question.recorded else np.arange(N * (lead + question.first), ends[-1] + 1)
    )
    sources, kinds = np.append(np.arange(shocks), np.full(news - shocks, -1)), np.tile(phases, lead + rows)
    if wide:
        links, cov = (np.concatenate([array, array[:, kinds[:1]]], axis=1) for array in (links, cov))
        moved = np.flatnonzero([True] * (m + p) + [kind != "shock" for kind, _ in asked])
        links[:, -1, moved, m : m + driving], cov[:, -1, usual:, usual:] = 0, wide * np.eye(news - usual)
        start, kinds[0] = proper_start(0 * A, 0 * impact, start[2], m), len(machines)
    return Chain(links, cov, start, design, sources, kinds, ends, periods, N * lead)


def from_given_rows(chain: Chain, count: int, question: Question) -> Chain:
    """A VARMA's chain as a conditional likelihood starts it: from `count` rows, in which there is no shock.

    In those, the series are moved by the news that otherwise stand for measurement errors.
    """
    m, p = chain.states, chain.cov.shape[-1] // 2
    links, cov = np.repeat(chain.links, 2, axis=1), np.repeat(chain.cov, 2, axis=1)
    cov[:, 1, p:, p:], cov[:, 1, :p, :p] = cov[:, 0, :p, :p], 0
    links[:, 1, :p, m + p :] = np.eye(p)
    for at, (kind, position) in enumerate((*question.known, *question.targets), m + p):
        if kind != "shock":
            links[:, 1, at, m + p + position] = 1
    A, B, shocks, directions = chain.start
    kinds = (np.arange(len(chain.kind)) < count).astype(np.intp)
    return replace(chain, links=links, cov=cov, start=(0 * A, 0 * B, shocks, directions), kind=kinds)
