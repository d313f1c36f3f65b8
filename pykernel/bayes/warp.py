"""A triangular map that straightens bananas, opens funnels and takes out skew.

Each coordinate is regressed on those before it. Its mean is linear in them, with a few products. The log of
its deviation is linear in a few of them. What is left is bent toward a normal by a sinh-arcsinh map.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index

FAR = 5.0  # deviations, beyond which the nonlinear terms grow no further
TURNS = 4  # at which nonlinear terms may join a regression
MOST_STEPS = 8  # of its fit at each
SIGNIFICANT = 16  # a term's chi-square
SAMPLE = 8000


def _asinh(x: Array) -> Array:
    """NumPy's hyperbolic functions keep a relative accuracy near zero, at several times the cost."""
    return np.copysign(np.log(np.abs(x) + np.sqrt(1 + x * x)), x)


def _sinh(x: Array) -> Array:
    return ((grown := np.exp(x)) - 1 / grown) / 2


class Bend(NamedTuple):
    """x to (sinh(tail asinh(x) - skew) - centre) / scale, column by column."""

    tail: Array
    skew: Array
    centre: Array
    scale: Array

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Also the log of the slopes."""
        bent = _sinh(self.tail * _asinh(x) - self.skew)
        slopes = np.log((1 + bent * bent) / (1 + x * x)) / 2 + np.log(self.tail / self.scale)
        return (bent - self.centre) / self.scale, slopes

    def backward(self, y: Array) -> Array:
        return _sinh((_asinh(self.centre + self.scale * y) + self.skew) / self.tail)


def fit_bend(x: Array, n: float) -> Bend:
    """For standardised columns that are worth n independent draws, by Gauss and Newton's steps."""
    angle, d = _asinh(x), x.shape[1]
    tail, skew = np.ones(d), np.zeros(d)
    for _ in range(4):
        bent = _sinh(tail * angle - skew)
        y = (bent - bent.mean(axis=0)) / bent.std(axis=0)
        squares = y * y
        third, fourth = (squares * y).mean(axis=0), (squares * squares).mean(axis=0)
        skew = np.clip(skew + 0.7 * _asinh(third) * np.sqrt(3 / fourth), -1.5, 1.5)
        tail = np.clip(tail * (3 / np.maximum(fourth - 1.5 * third**2, 1.5)) ** 0.5, 0.4, 1)
    one = np.ones(d)
    bent, slopes = Bend(tail, skew, 0 * one, one).forward(x)
    kept = 2 * n * (slopes.mean(axis=0) - np.log(bent.std(axis=0) / x.std(axis=0))) > SIGNIFICANT / 2
    bent = np.where(kept, bent, x)
    return Bend(np.where(kept, tail, 1), np.where(kept, skew, 0), bent.mean(axis=0), bent.std(axis=0))


@dataclass(frozen=True)
class Warp:
    order: Index
    centre: Array
    scale: Array
    outer: Bend  # of the standardised coordinates
    linear: Array  # (d, d), strictly upper: a column is one coordinate's regression
    pairs: Index  # (2, products)
    products: Array  # (products, d)
    level: Array  # (d,): the regressions' constants
    spread: Array  # (d, d), strictly upper: slopes of the log deviations
    base: Array  # (d,): their constants
    inner: Bend  # of the residuals

    def scaled(self, factor: float | Array) -> "Warp":
        return replace(self, inner=self.inner._replace(scale=self.inner.scale * factor))

    def width(self, z: Array) -> Array:
        """At each point, the sum of the log deviations that vary."""
        x = self.outer.forward((z[:, self.order] - self.centre) / self.scale)[0]
        return x.clip(-FAR, FAR) @ self.spread.sum(axis=1)

    def forward(self, z: Array) -> tuple[Array, Array]:
        """The image of z (members, d), and the log of the Jacobian."""
        x, outer = self.outer.forward((z[:, self.order] - self.centre) / self.scale)
        near = x.clip(-FAR, FAR)
        mean = (
            self.level + x @ self.linear + (near[:, self.pairs[0]] * near[:, self.pairs[1]]) @ self.products
        )
        logs = self.base + near @ self.spread
        u, inner = self.inner.forward((x - mean) * np.exp(-logs))
        return u, (outer + inner - logs).sum(axis=1) - np.log(self.scale).sum()

    def backward(self, u: Array) -> Array:
        x = (self.inner.backward(u) * np.exp(self.base)).T.copy()  # a row is a residual until its turn
        near = np.empty(x.shape)
        driven, bent = (np.abs(terms).sum(axis=0) > 0 for terms in (self.spread, self.products))
        for j, row in enumerate(x):
            if driven[j]:
                row *= np.exp(self.spread[:j, j] @ near[:j])
            row += self.level[j] + self.linear[:j, j] @ x[:j]
            if bent[j]:
                used = self.products[:, j].nonzero()[0]
                row += self.products[used, j] @ (near[self.pairs[0, used]] * near[self.pairs[1, used]])
            np.maximum(np.minimum(row, FAR), -FAR, out=near[j])
        z = np.empty(u.shape)
        z[:, self.order] = self.centre + self.scale * self.outer.backward(x.T)
        return z


def _least_squares(X: Array, y: Array) -> Array:
    return np.asarray(np.linalg.solve(X.T @ X, X.T @ y), float)


def _strongest(scores: Array, count: int) -> list[int]:
    top = np.argsort(-scores, axis=None, kind="stable")[:count]
    return [int(at) for at in top if scores.flat[at] > max(SIGNIFICANT, scores.max() / 3)]


class _Regression:
    """Of y on the columns of x. Terms join by turns, the strongest first, while they are significant."""

    def __init__(self, y: Array, x: Array, n: float) -> None:
        rows, width = x.shape
        near, ones = x.clip(-FAR, FAR), np.ones((rows, 1))
        self.pairs: list[tuple[int, int]] = []
        self.drivers: list[int] = []
        self.logs, self.weights, squares = np.zeros(1), ones[:, 0], near * near
        for turn in range(TURNS + 1):
            X = np.column_stack([ones, x, *(near[:, a] * near[:, b] for a, b in self.pairs)])
            self._fit(y, X, np.column_stack([ones, near[:, self.drivers]]))
            if turn == TURNS or not width:
                break
            pull, excess = self.residuals * self.weights, np.minimum(self.residuals**2, FAR**2)
            bends = ((near.T * pull) @ near) ** 2 / ((squares.T * pull**2) @ squares)
            slopes = ((excess - excess.mean()) @ near) ** 2 / ((excess - excess.mean()) ** 2 @ squares)
            pairs = [divmod(at, width) for at in _strongest(n / rows * np.triu(bends), 3)]
            pairs = [pair for pair in pairs if pair not in self.pairs]
            drivers = [at for at in _strongest(n / rows * slopes, 2) if at not in self.drivers]
            if not (pairs or drivers):
                break
            self.pairs += pairs
            self.drivers += drivers

    def _fit(self, y: Array, X: Array, S: Array) -> None:
        """The mean in X and the log deviation in S, by turns, since in a funnel each needs the other."""
        self.logs = np.append(self.logs, np.zeros(S.shape[1] - len(self.logs)))
        for _ in range(MOST_STEPS):
            self.mean = _least_squares(X * self.weights[:, None], y * self.weights)
            errors = y - X @ self.mean
            sizes = (errors * self.weights) ** 2
            # Scoring is efficient near the answer, but crawls toward a steep slope. Logs get there at once.
            step = _least_squares(S, np.log(sizes + 0.02 * np.median(sizes))) / 2
            if near := np.abs(step[1:]).sum() < 0.2:
                step = _least_squares(S, np.minimum(sizes / sizes.mean(), FAR**2)) / 2
            self.logs[1:] += step[1:]
            self.logs[0] += np.log(np.mean((errors * np.exp(-S @ self.logs)) ** 2)) / 2
            self.weights = np.exp(-S @ self.logs)
            if near:
                break
        self.residuals = errors * self.weights


def _order(x: Array) -> Index:
    """Last comes the coordinate that most depends on the others' squares, or whose spread most varies."""
    left, order, cov = list(range(x.shape[1])), [], x.T @ x / len(x)
    near = x.clip(-FAR, FAR)
    squares = near * near
    squares = (squares - squares.mean(axis=0)) / squares.std(axis=0)
    while len(left) > 1:
        precision = np.linalg.inv(cov[np.ix_(left, left)])
        errors = x[:, left] @ (precision / np.sqrt(np.diag(precision)))
        sizes = np.abs(errors)
        sizes = (sizes - sizes.mean(axis=0)) / sizes.std(axis=0)
        gains = (squares[:, left].T @ errors) ** 2 + (near[:, left].T @ sizes) ** 2
        np.fill_diagonal(gains, 0)
        order.append(left.pop(int(gains.max(axis=0).argmax())))
    return np.array([*left, *order[::-1]])


def _fitted(z: Array, n: float, bent: bool) -> Warp:
    """`bent` takes the skew out of the margins first."""
    d, centre, scale = z.shape[1], z.mean(axis=0), z.std(axis=0)
    outer = fit_bend(x := (z - centre) / scale, n * bent)
    x = outer.forward(x)[0]
    x = x[:, order := _order(x[:: len(x) // 2500 + 1])]
    fits = [_Regression(x[:, j], x[:, :j], n) for j in range(d)]
    pairs = sorted({pair for fit in fits for pair in fit.pairs})
    linear, spread, products = np.zeros((d, d)), np.zeros((d, d)), np.zeros((len(pairs), d))
    for j, fit in enumerate(fits):
        linear[:j, j], spread[fit.drivers, j] = fit.mean[1 : j + 1], fit.logs[1:]
        products[[pairs.index(pair) for pair in fit.pairs], j] = fit.mean[j + 1 :]
    return Warp(
        order,
        centre[order],
        scale[order],
        Bend._make(array[order] for array in outer),
        linear,
        np.array(pairs, np.intp).reshape(-1, 2).T,
        products,
        np.array([fit.mean[0] for fit in fits]),
        spread,
        np.array([fit.logs[0] for fit in fits]),
        fit_bend(np.column_stack([fit.residuals for fit in fits]), n),
    )


def fit_warp(z: Array, n: float) -> Warp | None:
    """To points that are worth n independent draws; None if they are too degenerate for one.

    Skew in the margins is best taken out first, unless it comes from a banana.
    """
    z = z[:: len(z) // int(min(SAMPLE, 1000 + 200 * z.shape[1], 1000 + 2 * n)) + 1]
    best, highest = None, -np.inf
    for bent in (True, False):
        with suppress(np.linalg.LinAlgError):
            u, volume = (warp := _fitted(z, min(n, len(z)), bent)).forward(z)
            if (fit := (volume - (u * u).sum(axis=1) / 2).mean()) > highest:
                best, highest = warp, fit
    return best
