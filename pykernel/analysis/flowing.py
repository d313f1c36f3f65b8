"""The chain of a model in continuous time: a step to each row's end, and to each time asked for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, require_size
from .._linalg import stable_root
from ..process.base import Process
from ..process.continuous import Accumulators, Continuous
from ..process.contracts import Contracts
from ..process.diffusion import COVARIOGRAM
from ..process.trending import flow
from ..sampling.from_continuous import Recorded
from ..sampling.recorder import Recorder
from .chain import Chain, Question, blank_links, each, proper_start


class Motion(NamedTuple):
    """Over each gap, of the process's states, its accumulators, and any integrals of the shocks."""

    transition: Array  # (members, gaps, states, states)
    impact: Array  # (members, states, news)
    cov: Array  # (members, gaps, news, news)
    sources: Index
    design: Array  # (members, p, core): the series less their white noise
    start: tuple[Array, Array, Array]  # of the core
    status: Codes


def _diffusing(
    process: Recorded, machine: Recorder, gaps: Array, integrals: int, split: bool, diffuse: bool
) -> Motion:
    """To `split` the news, each shock drives a copy of the states, and the news are those of the copies."""
    fine, members = process.fine, process.members
    bare = fine.diffusion(machine.accumulators, process.clock.interval)
    core, own, shocks = bare.core, bare.drift.shape[-1], bare.cov.shape[-1]
    n, copies = own + integrals, 1 + shocks * split
    require_size((members, len(gaps), n * copies, n * copies), "the smoother's matrices")
    drift, impact = np.zeros((members, copies * n, copies * n)), np.zeros((members, copies, n, shocks))
    impact[:, :, :own], impact[:, :, own:] = each(bare.impact, members)[:, None], np.eye(integrals, shocks)
    impact[:, 1:] *= np.eye(copies - 1, shocks)[:, None]
    for at in range(0, copies * n, n):
        drift[:, at : at + own, at : at + own] = bare.drift
    impact = impact.reshape(members, -1, shocks)
    if diffuse:  # the start is that of even rows
        transition, cov = flow(drift, impact @ bare.cov @ impact.mT, np.append(gaps, process.clock.interval))
        first, variance, codes = (
            transition[:, -1, :core, :core],
            cov[:, -1, :core, :core],
            np.zeros(members, np.int32),
        )
    else:
        transition, cov, codes = bare.widened(drift, impact).over(gaps)
        states = fine.diffusion(Accumulators.none(fine.nseries, False), smooth=True)
        states = replace(states, design=np.eye(core), noise=np.zeros(core))
        first, variance = np.zeros((members, core, core)), states.moments(COVARIOGRAM, np.zeros(1))[0][:, 0]
    start = first, np.where(np.isnan(variance), np.nan, stable_root(variance)), each(np.eye(core), members)
    news = slice(n * split, None)
    loadings = each(np.tile(np.eye(n), copies - split), members)
    sources = np.repeat(np.arange(shocks), n) if split else np.full(n, -1)
    design = each(bare.design[..., :core], members)
    return Motion(transition[..., :n, :n], loadings, cov[..., news, news], sources, design, start, codes)


def _delayed(fine: Contracts, machine: Recorder, interval: float, members: int, integrals: int) -> Motion:
    """Every step is a row. A shock's integral is the first of its coefficients."""
    own, loadings, cov, design = (each(a, members) for a in fine.driven(machine.accumulators, interval))
    n, core, news = own.shape[-1], fine.nstates, loadings.shape[-1]
    transition = np.zeros((members, 1, n + integrals, n + integrals))
    transition[:, 0, :n, :n] = own
    impact = np.concatenate([loadings, each(np.eye(news)[:: news // 2][:integrals], members)], axis=1)
    start, sources = (own[:, :core, :core], loadings[:, :core], cov), np.arange(news) // (news // 2)
    return Motion(transition, impact, cov[:, None], sources, design, start, np.zeros(members, np.int32))


def flowing(
    process: Recorded, variables: Process, rows: int, question: Question, diffuse: bool
) -> tuple[Chain, Codes]:
    """The states are those just after any jump at a row's end. Also says which members have no chain.

    The `variables` are the series and any more, on the same states.
    """
    clock, fine, members, p = process.clock, process.fine, process.members, process.nseries
    machine, lead = process.machine, process.machine.lead + 1
    (gaps, lengths, _), ends, periods = process.schedule(rows, question.instants)
    if question.instants is None:
        periods = ends[lead + question.first :]
    # The shocks are integrated from the start of the first row, and afresh after each time that is asked for.
    integrals, afresh = fine.cov.shape[-1] * question.asks("shock"), np.zeros(len(gaps))
    if integrals:
        afresh[: min(ends[lead - 1], periods.min()) + 1] = 2
        afresh[periods[afresh[periods] == 0]] = afresh[ends[lead : lead + question.first]] = 1
    keys, kind = np.unique(np.column_stack([gaps, lengths, afresh]), axis=0, return_inverse=True)
    distinct, which = np.unique(keys[:, 0], return_inverse=True)
    if not isinstance(fine, Contracts):
        motion = _diffusing(process, machine, distinct, integrals, question.split, diffuse)
    elif question.instants is None:
        motion = _delayed(fine, machine, clock.interval, members, integrals)
    else:
        raise ValueError("a process with delays is smoothed only at the ends of the rows: leave out `times`")

    m, core, news = motion.transition.shape[-1], motion.design.shape[-1], len(motion.sources)
    asked, own, ending = (*question.known, *question.targets), m - integrals, keys[:, 1] > 0
    links = blank_links(members, len(keys), m + p + len(asked), m + news)
    links[:, :, :m, :m], links[:, :, :m, m:] = motion.transition[:, which], motion.impact[:, None]
    links[:, keys[:, 2] == 2, own:m] = 0
    design = motion.design
    if isinstance(variables, Continuous) and variables.nseries > p:
        design = each(variables.form().Z, members)
    values = design[:, None] @ links[:, :, :core]
    reading, jump = process.matrices(machine, motion.design)
    before = links[:, ending, :own]
    before[:, :, core + np.flatnonzero(machine.averaged)] /= keys[ending, 1, None, None]
    links[:, ending, m : m + p], links[:, ending, :own] = reading[:, None] @ before, jump[:, None] @ before
    tables = {"recorded": links[:, :, m:], "series": values, "variable": values, "shock": links[:, :, own:]}
    for at, (table, position) in enumerate(asked, m + p):
        links[:, :, at] = tables[table][:, :, position]
    links[:, keys[:, 2] > 0, own:m] = 0
    start, begins = proper_start(*motion.start, m), int(ends[lead - 1]) + 1
    chain = Chain(
        links,
        motion.cov[:, which],
        start,
        design,
        motion.sources,
        kind.ravel(),
        ends[lead:],
        periods,
        begins,
        True,
    )
    return chain, motion.status
