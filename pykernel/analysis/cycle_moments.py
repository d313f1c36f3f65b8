"""The moments of one process after a filter: the integral of its spectrum times the squared gain.

That is finite wherever the filter stops the unit roots.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array, Complex
from .._linalg import TOLERANCE, diagonal, eigenvalues, solve, stable_root
from ..process.base import Process
from ..process.statespace import StateSpace
from .cycles import Gains
from .second_moments import SETTLED, SecondMoments, singly

EXPLOSIVE = (
    1e-5  # how far a root must be outside the unit circle, since a repeated one is found to few digits
)
AIM = 1e-11  # of an integral: the error allowed in one panel
NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
MOST_HALVINGS, MOST_PANELS = 45, 400


def _adapted(density: Callable[[Array], Array], edges: Array) -> tuple[Array, Array, Array]:
    """Nodes, weights and the values (nodes, p) there, that integrate some densities between the edges.

    A panel is halved until its Gauss rule agrees with those of its halves. A density whose panels never
    agree, as at a pole or where rounding has spoilt it, gets NaN.
    """

    def rule(left: Array, width: Array) -> tuple[Array, Array, Array, Array]:
        nodes, weights = left[:, None] + width[:, None] * (NODES + 1) / 2, width[:, None] * WEIGHTS / 2
        values = density(nodes.ravel()).reshape(*nodes.shape, -1)
        return nodes, weights, values, (weights[..., None] * values).sum(axis=1)

    left, width, kept = edges[:-1], np.diff(edges), []
    whole = rule(left, width)[-1]
    settled, error = np.zeros((2, whole.shape[1]))
    floor = SETTLED * np.fmax.reduce(whole.sum(axis=0))
    for halving in range(MOST_HALVINGS + 1):
        left, width = np.stack([left, left + width / 2], axis=1).ravel(), width.repeat(2) / 2
        *panels, halves = rule(left, width)
        misses, total = np.abs(halves[::2] + halves[1::2] - whole), settled + halves.sum(axis=0)
        rough = (misses > AIM * total + floor).any(axis=1)
        rough &= halving < MOST_HALVINGS and rough.sum() <= MOST_PANELS + len(edges)
        done = ~rough.repeat(2)
        kept.append([part[done] for part in panels])
        settled, error = settled + halves[done].sum(axis=0), error + misses[~rough].sum(axis=0)
        left, width, whole = left[~done], width[~done], halves[~done]
        if not len(left):
            break
    nodes, weights, values = (np.concatenate(part) for part in zip(*kept, strict=True))
    values[..., ~(error <= TOLERANCE * total + MOST_PANELS * floor)] = np.nan
    return nodes.ravel(), weights.ravel(), values.reshape(nodes.size, -1)


class Filtered(SecondMoments):
    """`work` is how many numbers one frequency takes."""

    def __init__(self, gains: Gains, nseries: int, work: int) -> None:
        self._gains, self._nseries, self._work = gains, nseries, work
        self._rules: dict[int, tuple[Array, Array, Array]] = {}

    @abstractmethod
    def _density(self, omega: Array) -> Array:
        """(frequencies, p): each series' own spectrum, after the filter."""

    @abstractmethod
    def _products(self, omega: Array, weights: Array) -> Array:
        """(p, p): a weighted sum of the filtered spectrum's real part. Its diagonal is not used."""

    def _pieces(self, count: int, work: int = 1) -> Iterator[slice]:
        step = max(2**20 // max(self._work, work), 1)
        return (slice(first, first + step) for first in range(0, count, step))

    def _passed(self, omega: Array) -> Array:
        """`_density`, with no work at the frequencies that are stopped."""
        out, passed = np.zeros((len(omega), self._nseries)), np.flatnonzero(self._gains(omega).any(axis=1))
        for piece in self._pieces(len(passed)):
            out[passed[piece]] = self._density(omega[passed[piece]])
        return out

    def _rule(self, nlags: int = 0) -> tuple[Array, Array, Array]:
        """As `_adapted`, for the mean over (0, π), less the nodes that the filter stops."""
        panels = max(nlags // 2 + 1, 3)  # each holds at most one wave of the last lag
        if panels not in self._rules:
            edges = np.unique([*np.linspace(0, np.pi, panels + 1), *self._gains.corners])
            with np.errstate(all="ignore"):
                nodes, weights, values = _adapted(self._passed, edges)
            passed = self._gains(nodes).any(axis=1)
            self._rules[panels] = nodes[passed], weights[passed] / np.pi, values[passed]
        return self._rules[panels]

    def own(self, nlags: int) -> Array:
        nodes, weights, values = self._rule(nlags)
        out = np.zeros((nlags + 1, self._nseries))
        for at in self._pieces(len(nodes), nlags):
            out += (np.cos(np.arange(nlags + 1)[:, None] * nodes[at]) * weights[at]) @ values[at]
        return out

    def covariance(self) -> Array:
        nodes, weights, values = self._rule()
        variances = weights @ values
        cov = 0 * np.add.outer(variances, variances)
        for at in self._pieces(len(nodes)):
            cov += self._products(nodes[at], weights[at])
        np.fill_diagonal(cov, variances)
        return np.asarray(cov)


class FromTransfer(Filtered):
    """Of y = C x(t - 1) + D w + noise and x = A x(t - 1) + B w, in the states that have a future."""

    def __init__(self, system: StateSpace, gains: Gains) -> None:
        A, B, cov, Z, self._noise = system.arrays
        lagged = A.any(axis=0)
        self._matrices = A[np.ix_(lagged, lagged)], B[lagged], Z @ A[:, lagged], Z @ B
        if lagged.any() and np.abs(eigenvalues(self._matrices[0])).max() > 1 + EXPLOSIVE:
            raise ValueError("the process is explosive, and no filter makes it stationary")
        self._root = stable_root(cov)
        super().__init__(gains, len(Z), (lagged.sum() + len(Z)) * (lagged.sum() + len(cov)))

    def _transfer(self, omega: Array, root: Array) -> Complex:
        """(frequencies, p, shocks), after the filter."""
        A, B, C, D = self._matrices
        states = solve(np.exp(1j * omega)[:, None, None] * np.eye(len(A)) - A, (B @ root + 0j)[None])
        return np.asarray((C @ states + D @ root) * self._gains(omega)[..., None])

    def _density(self, omega: Array) -> Array:
        transfer = self._transfer(omega, self._root)
        return np.asarray(np.vecdot(transfer, transfer).real + self._noise * self._gains(omega) ** 2)

    def _products(self, omega: Array, weights: Array) -> Array:
        rows = np.hstack([*self._transfer(omega, self._root) * np.sqrt(weights)[:, None, None]])
        return np.asarray((rows @ rows.conj().T).real)

    def parts(self, root: Array) -> Array:
        nodes, weights, values = self._rule()
        parts = np.zeros((self._nseries, len(root))) * values.sum(axis=0)[:, None]
        for at in self._pieces(len(nodes)):
            parts += np.tensordot(weights[at], np.abs(self._transfer(nodes[at], root)) ** 2, 1)
        return np.asarray(parts)


class FromSpectrum(Filtered):
    """Of a stationary process that has a better way to its spectrum than a state space. `seen` samples it."""

    def __init__(self, process: Process, seen: Callable[[Process], Process], gains: Gains) -> None:
        self._process, self._seen, self._observed = process, seen, seen(process)
        super().__init__(gains, process.nseries, process.nseries * self._observed.nstates)

    def _spectrum(self, omega: Array) -> Array:
        gains = self._gains(omega)
        return np.asarray(self._observed.spectrum(omega).real * gains[..., None] * gains[:, None])

    def _density(self, omega: Array) -> Array:
        return diagonal(self._spectrum(omega))

    def _products(self, omega: Array, weights: Array) -> Array:
        return np.tensordot(weights, self._spectrum(omega), 1)

    def parts(self, root: Array) -> Array:
        each = (FromSpectrum(part, self._seen, self._gains) for part in singly(self._process, root))
        return np.array([part.own(0)[0] for part in each]).T
