"""The exact Gaussian likelihood, by the cheapest algorithm, and in more precision where that fails."""

from functools import lru_cache

import numpy as np

from .._arrays import Array, Codes, Mask, one_of, require_size
from .._kernels import native, status, threads
from .._linalg import EPS, TOLERANCE, diagonal
from ..data.panel import Panel
from ..process.base import MAX_STATES, Process
from .criterion import LOG_2PI, Criterion, Data, Scores, period_densities, scores_from

ALGORITHMS = ("auto", "toeplitz", "lowrank", "kalman", "dense")
MAX_DENSE = 10_000
CALL_COST = 1e5  # nanoseconds in Python, to build a state space and filter it
PLAIN_CANCELLATION = 16  # a likelihood's own check allows for the rounding that this much leaves


@lru_cache(maxsize=256)
def costs(n: int, p: int, T: int, direct: float | None) -> dict[str, float]:
    """Nanoseconds a member, for n states. `direct` is the work for autocovariances without a state.

    The constants are fitted to bench/test_algorithms.py. Only sizes enter, never a clock, so that a
    problem always takes the same path and gives the same digits. "lowrank" stands for the inversion too:
    the kernel chooses between those two from each member's own zeros, and neither passes this by much.
    """
    start = 200 + 0.65 * n**3 + 9 * n * n
    acov = 1.2 * start + 0.3 * T * p * n * (p + 2) if direct is None else 0.05 * direct
    if direct is not None:
        start += 1000 + 0.3 * n**3
    return {
        "toeplitz": acov + T * (7 + 1.5 * p * p) + 0.055 * T * T * p * p * (p + 0.5) * (1 if p <= 3 else 2),
        "lowrank": start + T * (1 + 0.25 * n * p + 0.05 * p**3) + 0.065 * min(T, 50) * n * p * (n + 2 * p),
        "kalman": start + T * (3 * p + n * n * (0.4 + 0.23 * p)),
        "dense": acov + 7e4 + 4.2 * (T * p) ** 2 + 0.017 * (T * p) ** 3,
    }


def cheapest(process: Process, T: int, complete: bool) -> tuple[str, float]:
    cost = costs(process.nstates, process.nseries, T, process.direct_cost(T))
    name, other = ("toeplitz", "lowrank") if complete else ("dense", "kalman")
    if process.nstates <= MAX_STATES and (
        cost[other] < cost[name] or (not complete and T * process.nseries > MAX_DENSE)
    ):
        name = other
    return name, cost[name]


def exact_scores(
    process: Process, members: int, data: Data, complete: bool, algorithm: str = "auto", whiten: bool = False
) -> Scores:
    """`process` has `members` members, or one."""
    if process.irregular:
        if algorithm not in ("auto", "kalman"):
            raise ValueError(
                f"the {algorithm} algorithm needs evenly spaced rows; irregular times take 'kalman'"
            )
        return Scores(*process.own_loglike(members, data, whiten))
    if len(fragile := process.fragile()) and len(fragile) == process.members:
        return Scores(*process.own_loglike(members, data, whiten))
    scores = _fast_scores(process, members, data, complete, algorithm, whiten)
    if np.count_nonzero(scores.status):
        scores.status[fragile] = status.OK
        _mend(scores, process, data, complete, algorithm, whiten)
    if len(fragile):
        scores.put(
            fragile, Scores(*process.take(fragile).own_loglike(len(fragile), data.take(fragile), whiten))
        )
    return scores


def _mend(scores: Scores, process: Process, data: Data, complete: bool, algorithm: str, whiten: bool) -> None:
    """Works the doubtful members again in more digits.

    Where that is dear a filter is tried first. Data that do not fit magnify its rounding less.
    """
    if not len(at := status.doubtful(scores.status)):
        return
    T, name = data.values.shape[-2], "lowrank" if complete else "kalman"
    direct, by_filter = _precise_costs(process, T, complete)
    if algorithm == "auto" and process.nstates <= MAX_STATES and cheapest(process, T, complete)[0] != name:
        cost = costs(process.nstates, process.nseries, T, process.direct_cost(T))[name]
        if 2 * cost + CALL_COST < min(direct, by_filter):
            hard = process.take(at % process.members)
            scores.put(at, again := _fast_scores(hard, len(at), data.take(at), complete, name, whiten))
            if not len(at := at[again.status != status.OK]):
                return
    arguments = process.take(at % process.members).source(), data.take(at), direct < by_filter, whiten
    scores.put(at, Scores(*native.precise_loglike(len(at), threads.count(), *arguments)))


def _fast_scores(
    process: Process, members: int, data: Data, complete: bool, algorithm: str, whiten: bool
) -> Scores:
    T = data.values.shape[-2]
    chosen = cheapest(process, T, complete)[0] if algorithm == "auto" else algorithm
    if chosen in ("lowrank", "kalman"):
        system = process.state_space()
        scores = Scores(
            *native.filter(members, threads.count(), system.arrays, data, chosen == "kalman", whiten)
        )
        system.with_doubts(scores.status)
        return scores
    acov, codes, roughness = _autocovariances(process, T)
    if chosen == "dense":
        return _dense(acov, codes, roughness, data, members, whiten)
    scores = Scores(*native.toeplitz(members, threads.count(), acov, data, whiten))
    np.copyto(scores.status, codes, where=codes != 0)
    if roughness is not None:
        at = np.flatnonzero((roughness > 1) & (scores.status == status.OK))
        own = at % len(acov)
        scores.status[at[_too_rough(acov[own], roughness[own], scores.values[at])]] = status.IMPRECISE
    return scores


def _autocovariances(process: Process, T: int) -> tuple[Array, Codes, Array | None]:
    """With their statuses, and their rounding as a multiple of the usual; None where that is 1 for all.

    Where a moving average cancels a root, the errors are alike from lag to lag, and add up over the sample.
    """
    if (direct := process.direct_autocov(T)) is None:
        return *process.flat_autocov(T), None
    acov, codes = process.mended(*direct[:2])
    if not np.count_nonzero(rough := direct[2] > PLAIN_CANCELLATION):
        return acov, codes, None
    return acov, codes, np.where(rough, np.maximum(direct[2] * (T * process.nseries / 500), 1), 1)


def _too_rough(acov: Array, roughness: Array, loglike: Array) -> Mask:
    """The check of `whitened`, by way of the likelihoods of no data and of white noise."""
    members, T, p = acov.shape[:3]
    probes = np.sqrt(diagonal(acov[:, :1])) * _probes(T * p)[:, 0].reshape(T, p)
    highest, probed = (
        native.toeplitz(members, threads.count(), acov, Data(y), False)[0] for y in (np.zeros((T, p)), probes)
    )
    with np.errstate(all="ignore"):
        magnified = 2 * (highest - probed) / (T * p)
        # The roughness already counts the errors' adding up, so a poor fit counts only once.
        allowance = np.clip(30 / np.maximum(2 * (highest - loglike) - 1.5 * T * p, 30), 4e-4, 1)
        return ~(4 * EPS * roughness * magnified <= TOLERANCE * allowance)


def _allowance(squares: Array, count: int) -> Array:
    """As in csrc/likelihood/toeplitz.cpp: data that do not fit may meet the worst of the rounding."""
    return np.maximum(30 / np.maximum(squares - 1.5 * count, 30), 0.02) ** 2


def _precise_costs(process: Process, T: int, complete: bool) -> tuple[float, float]:
    """Of the precise route, from autocovariances and by a filter: multiply-adds, of about a nanosecond."""
    n, p, acov = process.nstates, process.nseries, process.direct_cost(T)
    factor = (T * p) ** 2 * (p + 2 if complete else T * p / 6)
    return np.inf if acov is None else acov + factor, n * n * (30 * n + T * (p + 4) / 4)


def fails_fast_check(process: Process, data: Data, algorithm: str = "auto") -> bool:
    """Whether unchecked double precision may give this process, on these data, a wrong exact likelihood.

    So it may where a fast route fails its check, and where the square of a variance is out of range.
    """
    if len(process.fragile()):
        return True
    acov, codes = process.fast_autocov(2)
    variances = diagonal(acov[:, 0])
    if len(status.doubtful(codes)) or ((variances < 1e-140) | (variances > 1e140)).any():
        return True
    complete = not np.isnan(data.values).any()
    # Innovations are asked for, so that a filter gives its own verdict and the inversion cannot stand in.
    scores = _fast_scores(process, data.members(process), data, complete, algorithm, True)
    return len(status.doubtful(scores.status)) > 0


def dense_covariance(acov: Array) -> Array:
    """The block-Toeplitz matrix (27) of acov (T, p, p)."""
    T, p = acov.shape[:2]
    if T * p > MAX_DENSE:
        raise ValueError(f"a dense covariance of {T * p:,} values is past the limit of {MAX_DENSE:,}")
    both = np.concatenate([acov[:0:-1].mT, acov])
    return both[T - 1 + np.subtract.outer(np.arange(T), np.arange(T))].swapaxes(1, 2).reshape(T * p, T * p)


@lru_cache(maxsize=4)
def _probes(count: int) -> Array:
    return np.random.default_rng(0).standard_normal((count, 2))


def whitened(cov: Array, y: Array, tolerance: float = TOLERANCE) -> tuple[Array, Array] | None:
    """The Cholesky factor L of cov, and L^-1 y. None if cov's rounding would move them by over `tolerance`.

    White noise of the variables' own sizes is whitened too, and shows how far that rounding is magnified.
    """
    from scipy.linalg import lapack

    root, info = lapack.dpotrf(cov, lower=True)
    if info:
        return None
    size = np.sqrt(cov.diagonal())
    solved = lapack.dtrtrs(root, np.column_stack([y, size[:, None] * _probes(len(y))]), lower=True)[0]
    with np.errstate(all="ignore"):
        magnified = np.square(solved[:, 1:]).mean() + np.square(size / root.diagonal()).max()
        allowance = _allowance(solved[:, 0] @ solved[:, 0], len(y))
    return (root, solved[:, 0]) if 4 * EPS * magnified <= tolerance * allowance else None


def _dense(
    acov: Array, codes: Codes, roughness: Array | None, data: Data, members: int, whiten: bool
) -> Scores:
    """One Cholesky factorisation a member: for gaps in a short sample of a process with a large state."""
    y = data.centred()
    T, p = y.shape[1:]
    values, codes = np.zeros(members), np.array(np.broadcast_to(codes, members))
    require_size((members, 2, T * p), "the innovations")
    innovations = np.full((members, 2, T * p), np.nan)
    for k in np.flatnonzero(codes == 0):
        seen = np.flatnonzero(~np.isnan(y[k % len(y)]))
        if not len(seen):  # as a presample's rows may be
            continue
        cov = dense_covariance(acov[k % len(acov)])[np.ix_(seen, seen)]
        tolerance = TOLERANCE if roughness is None else TOLERANCE / roughness[k % len(acov)]
        if (found := whitened(cov, y[k % len(y)].ravel()[seen], tolerance)) is None:
            codes[k] = status.IMPRECISE
            continue
        root, errors = found
        values[k] = -0.5 * (len(seen) * LOG_2PI + errors @ errors) - np.log(root.diagonal()).sum()
        innovations[k, 0, seen], innovations[k, 1, seen] = errors, root.diagonal() ** 2
    return scores_from(values, codes, innovations.reshape(members, 2, T, p) if whiten else None)


class Exact(Criterion):
    title = "exact maximum likelihood"

    def __init__(self, panel: Panel, algorithm: str = "auto") -> None:
        self.panel, self.algorithm = panel, one_of(algorithm, "algorithm", ALGORITHMS)
        if algorithm in ("toeplitz", "lowrank"):
            panel.require_complete(f"the {algorithm} algorithm")

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        return exact_scores(process, data.members(process), data, self.panel.complete, self.algorithm, whiten)

    def contributions(self, process: Process, data: Data) -> Array:
        return period_densities(self(process, data, whiten=True))
