"""The gain of forecasts from a long but finite past, with the way back from derivatives in it.

The variance of the state's forecast error starts at the stationary one, and takes 2^doublings steps of

    P <- L P L' + Q + K H K',   where F = Z P Z' + H,   K = A P Z' F^-1,   L = A - K Z.

With a moving-average root on the unit circle, as in Taylor's model, it has not settled by then, so the steps
themselves are reversed. Measured from a fixed P* near their end, each is X <- D + L X (I + G X)^-1 L', and
two of that form make a third.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._linalg import solve, symmetrized

STATIONARY_DOUBLINGS = 48


def _summed(M: Array, S: Array, doublings: int) -> Array:
    """Σ M^j S M'^j over the first 2^doublings powers."""
    for _ in range(doublings):
        S, M = S + M @ S @ M.mT, M @ M
    return symmetrized(S)


def _gain(A: Array, Z: Array, H: Array, P: Array) -> tuple[Array, Array]:
    F = symmetrized(Z @ P @ Z.mT + H)
    return solve(F, Z @ P @ A.mT).mT, F


def _through_gain(A: Array, Z: Array, P: Array, K: Array, F: Array, dK: Array, dF: Array) -> list[Array]:
    """From derivatives in K and F to those in A, Z, H and P."""
    dAPZ = solve(F, dK.mT).mT
    dF = dF - symmetrized(K.mT @ dAPZ)
    return [dAPZ @ Z @ P, (dAPZ.mT @ A + 2 * dF @ Z) @ P, dF, symmetrized(A.mT @ dAPZ @ Z) + Z.mT @ dF @ Z]


def reversible_gain(
    A: Array, Q: Array, Z: Array, H: Array, guess: Array, doublings: int
) -> tuple[Array, Array, Callable[[Array, Array], list[Array]]]:
    """K and F, and a function from derivatives in those to derivatives in A, Q, Z and H.

    All have one batch axis, and `guess` is near K. A filter that forgets its start needs no stationarity.
    """
    identity = np.eye(A.shape[-1]) + 0 * A
    centre = _summed(A - guess @ Z, Q + guess @ H @ guess.mT, doublings)
    K0, F0 = _gain(A, Z, H, centre)
    L0, weighted = A - K0 @ Z, solve(F0, Z)
    L, G, D = L0, Z.mT @ weighted, symmetrized(L0 @ centre @ L0.mT + Q + K0 @ H @ K0.mT) - centre
    tape = []
    for _ in range(doublings):
        W = solve(identity + D @ G, identity)
        tape.append((L, G, D, W))
        L, G, D = L @ W @ L, symmetrized(G + L.mT @ G @ W @ L), symmetrized(D + L @ W @ D @ L.mT)
    last, remembers = L, ~(np.abs(L * L.mT).sum(axis=(1, 2), keepdims=True) < 1e-60)
    stationary, moving = np.zeros_like(A), np.where(remembers, A, 0)
    if remembers.any():
        stationary = _summed(moving, Q * remembers, STATIONARY_DOUBLINGS)
    start = (stationary - centre) * remembers
    C = solve(identity + start @ G, identity) * remembers
    Y = symmetrized(C @ start)
    P = centre + D + L @ Y @ L.mT
    K, F = _gain(A, Z, H, P)

    def pull(dK: Array, dF: Array) -> list[Array]:
        dA, dZ, dH, dD = _through_gain(A, Z, P, K, F, dK, dF)
        dY, dQ = last.mT @ dD @ last, np.zeros_like(A)
        dL, dG = 2 * dD @ last @ Y, -Y @ dY @ Y
        if remembers.any():
            dQ = _summed(moving.mT, C.mT @ dY @ C, STATIONARY_DOUBLINGS)
            dA += 2 * dQ @ A @ stationary
        for L, G, D, W in reversed(tape):
            U, V = L @ W, W @ L
            dDG = -W.mT @ (L.mT @ dL @ L.mT + G @ L @ dG @ L.mT + L.mT @ dD @ L @ D) @ W.mT
            dL, dG, dD = (
                dL @ V.mT + U.mT @ dL + 2 * (G @ V @ dG + dD @ U @ D),
                symmetrized(dG + L @ dG @ V.mT + D @ dDG),
                symmetrized(dD + U.mT @ dD @ L + dDG @ G),
            )
        # K* makes D least, so it moves only L.
        more_A, more_Z, more_H, _ = _through_gain(
            A, Z, centre, K0, F0, -dL @ Z.mT, -weighted @ dG @ weighted.mT
        )
        dL = dL + 2 * dD @ L0 @ centre
        dZ += more_Z - K0.mT @ dL + 2 * weighted @ dG
        return [dA + more_A + dL, dQ + dD, dZ, dH + more_H + K0.mT @ dD @ K0]

    return K, F, pull
