"""Staggered contracts in continuous time: a process with delays, and so with no finite state.

    x(t) = ∫ a(s) x(t - s) ds + u(t),    p(t) = ∫ x(t - s) ds / n,    y(t) = η(t) - β p(t),

with both integrals over 0 < s < n. Within each unit of time, x is expanded in Legendre polynomials. What
is recorded weights the past noises by a function that is analytic between the whole times, so a few
polynomials give it to near rounding.
"""

from functools import cache, lru_cache
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre

from .._arrays import Array, Mask, require_size
from .._kernels import status
from .._linalg import solve
from .continuous import Accumulators, Continuous, Form, Stride
from .statespace import StateSpace

KERNEL_TERMS = 18  # polynomials for a(s)
ROW_TERMS = 8  # and for x within a unit of time
MAX_FEEDBACK = 100.0  # the largest γβ; those give nine digits up to 10, and five here


def _basis(v: Array, terms: int) -> Array:
    """(..., terms): the polynomials that are orthonormal on [0, 1]."""
    return np.asarray(legendre.legvander(2 * v - 1, terms - 1) * np.sqrt(2 * np.arange(terms) + 1), float)


def _nodes(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _triangle() -> tuple[Array, Array, Array]:
    """Points 0 < low < high < 1, with weights that integrate our polynomials exactly."""
    nodes, weights = _nodes(2 * KERNEL_TERMS)
    points = np.outer(nodes, nodes).ravel(), nodes.repeat(len(nodes))
    return *points, np.outer(nodes * weights, weights).ravel()


@cache
def _autocorrelation() -> Array:
    """(j, m i): T with Σ T a[i] a[j] twice the m-th coefficient of ∫ a(u) a(u + τ) du."""
    low, high, weights = _triangle()
    lag, early, late = (_basis(v, KERNEL_TERMS) for v in (high - low, low, high))
    T = np.einsum("nm,ni,nj->jmi", weights[:, None] * lag, early, late)
    return (T + T.transpose(2, 1, 0)).reshape(KERNEL_TERMS, -1)


def wage_kernel(feedback: Array) -> Array:
    """(members, terms): a(s) for n = 1, from the factorisation of the contract equation, given c = γβ:

    -a(τ) + ∫ a(u) a(u + τ) du = (c - 1) (1 - τ).

    Newton's iteration stays stable from a stable start. The equation's mean says that 1 - ∫ a = √c, which
    is imposed as it stands, since its square would lose digits as c nears zero.
    """
    ramp = np.zeros(KERNEL_TERMS)
    ramp[:2] = 1 / 2, -1 / np.sqrt(12)
    c = feedback[:, None]
    a, identity = 2 * (1 - np.sqrt(c)) * ramp, np.eye(KERNEL_TERMS)
    for _ in range(8):
        slope = (a[:, None] @ _autocorrelation()).reshape(-1, KERNEL_TERMS, KERNEL_TERMS)
        error = (slope @ a[..., None])[..., 0] / 2 - a - (c - 1) * ramp
        a[:, 1:] -= solve((slope - identity)[:, 1:, 1:], error[:, 1:, None])[..., 0]
    return a


@lru_cache(maxsize=8)
def _convolutions(n: int) -> Array:
    """(kernel terms, row terms, (n + 1) row terms): how each polynomial of a kernel carries x forward."""
    low, high, weights = _triangle()
    early, late = _basis(low, ROW_TERMS), _basis(high, ROW_TERMS)
    out = np.zeros((KERNEL_TERMS, ROW_TERMS, n + 1, ROW_TERMS))
    for j in range(n):
        for back, lag, to, of in ((j, j + high - low, late, early), (j + 1, j + 1 + low - high, early, late)):
            kernel = weights[:, None] * _basis(lag / n, KERNEL_TERMS) / n
            out[:, :, back] += (kernel.T[:, None] * to.T) @ of
    return out.reshape(KERNEL_TERMS, ROW_TERMS, -1)


class Contracts(Continuous):
    """(y, p) for contracts of n units of time, where (η, u) has intensity `cov`. All carry one batch axis."""

    _axes: ClassVar = {"beta": 1, "gamma": 1, "cov": 2}
    rational = False
    nseries = 2

    def __init__(self, n: int, beta: Array, gamma: Array, cov: Array) -> None:
        self.n, self.beta, self.gamma, self.cov = n, beta[:, None], gamma[:, None], cov
        self.batch, self.nstates = beta.shape, n * ROW_TERMS

    @property
    def given_rows(self) -> int:
        return self.n

    def form(self) -> Form:
        raise ValueError("this applies only to a rational process, and staggered contracts have delays")

    def require_stationary(self) -> None:
        if not self.batch and np.isnan(self.stride(Accumulators.none(2, False), 1.0).transition).any():
            raise ValueError(status.cause(status.NONSTATIONARY))

    def _white(self) -> Array:
        return np.array([[[1.0, 0], [0, 0]]])

    def stride(self, extra: Accumulators, interval: float) -> Stride:
        transition, impact, cov, design = self.driven(extra, interval)
        return Stride(transition, impact @ cov @ impact.mT, design)

    def driven(self, extra: Accumulators, interval: float) -> tuple[Array, ...]:
        """A row's transition, the impact of its coefficients of η and of u, their covariance, and the design.

        The state is x's coefficients in the last n rows, the latest first.
        """
        from scipy.linalg import expm

        if interval != 1:
            raise ValueError("staggered contracts in continuous time are recorded once in each unit of time")
        K, core, r = ROW_TERMS, self.nstates, len(extra.drift)
        require_size((self.members, core + r, core + r), "the state space")
        beta, feedback = self.beta.reshape(-1, 1, 1), (self.beta * self.gamma).ravel()
        usable: Mask = (feedback > 1e-24) & (feedback <= MAX_FEEDBACK) & ~extra.points[0]
        a, carry = wage_kernel(np.where(usable, feedback, np.nan)), _convolutions(self.n)
        M = (a[:, None] @ carry.reshape(KERNEL_TERMS, -1)).reshape(len(a), K, -1)

        # Everything in this row, on the old state and then this row's coefficients of η and of u.
        sources = np.eye(core + 2 * K)
        wage = solve(np.eye(K) - M[..., :K], M[..., K:] @ sources[:core] + sources[-K:])
        price = carry[0, :, :K] @ wage + carry[0, :, K:] @ sources[:core]
        output = sources[core:-K] - beta * price
        nodes, weights = _nodes(2 * K)
        gathered = (
            expm(extra.drift * (1 - nodes)[:, None, None]) @ extra.inflow if r else np.zeros((2 * K, 0, 2))
        )
        shares = np.einsum("nri,nk->irk", gathered, weights[:, None] * _basis(nodes, K))
        older = np.broadcast_to(sources[: core - K], (len(a), core - K, len(sources)))
        new = np.concatenate([wage, older, shares[0] @ output + shares[1] @ price], axis=1)

        transition = np.zeros((len(a), core + r, core + r))
        transition[..., :core] = new[..., :core]
        if r:
            transition[:, core:, core:] = expm(extra.drift)
        cov = (self.cov.reshape(-1, 2, 1, 2, 1) * np.eye(K)[:, None]).reshape(-1, 2 * K, 2 * K)
        level = (np.arange(core) % K == 0)[None] / self.n
        design = np.concatenate([-beta * level, level + 0 * beta], axis=1)
        return tuple(a.reshape(self.batch + a.shape[1:]) for a in (transition, new[..., core:], cov, design))

    def _impulse(self) -> Array:
        # An impulse in η is gone at once. One in u is a spike in x at the very end of a row.
        impulse = np.zeros((self.nstates, 2))
        impulse[:ROW_TERMS, 1] = _basis(np.ones(1), ROW_TERMS)[0]
        return np.concatenate([impulse, self._white()[0]])

    def unit_responses(self, count: int) -> tuple[Array, Array]:
        transition, _, design = self.stride(Accumulators.none(2, False), 1.0)
        return StateSpace(transition, self._impulse()[: self.nstates], design, self.cov).unit_responses(count)
