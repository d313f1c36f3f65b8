"""Optimal policy in state-space form: [k(t + 1); E q(t + 1)] = A [k; q] + B i.

The loss is z'W z, for z = [k; q; i]. Each function gives the path of z after k(0) = `start`.
"""

import numpy as np
from scipy import linalg


def _path(rule, A, B, start, steps):
    """`rule` gives z from k."""
    out, k = [], start
    for _ in range(steps):
        out.append(rule @ k)
        k = (np.hstack([A, B]) @ out[-1])[: len(k)]
    return np.array(out)


def regulator(A, B, W, beta, start, steps):
    """With no q, by the discounted Riccati equation. Also the loss of that path."""
    n, root = len(A), np.sqrt(beta)
    P = linalg.solve_discrete_are(root * A, root * B, W[:n, :n], W[n:, n:], s=W[:n, n:])
    F = np.linalg.solve(W[n:, n:] + beta * B.T @ P @ B, beta * B.T @ P @ A + W[n:, :n])
    return _path(np.vstack([np.eye(n), -F]), A, B, start, steps), start @ P @ start


def backward_induction(A, B, W, beta, start, steps, horizon=1500):
    """Discretion: each policymaker minimises over i, given the successor's value V and rule q = C k."""
    n, m = len(start), B.shape[1]
    V, C, AB = np.zeros((n, n)), np.zeros((len(A) - n, n)), np.hstack([A, B])
    for _ in range(horizon):
        gap = AB[n:] - C @ AB[:n]
        q = -np.linalg.solve(gap[:, n : len(A)], np.delete(gap, np.s_[n : len(A)], axis=1))
        z = np.vstack([np.eye(n, n + m), q, np.eye(m, n + m, n)])  # from [k; i]
        total = z.T @ (W + beta * AB[:n].T @ V @ AB[:n]) @ z
        choice = np.vstack([np.eye(n), -np.linalg.solve(total[n:, n:], total[n:, :n])])
        V, C = choice.T @ total @ choice, q @ choice
    return _path(z @ choice, A, B, start, steps)


def whole_plan(A, B, W, beta, start, steps, horizon=70):
    """Commitment: least squares over all the paths that obey the equations and come to rest."""
    n, size = len(A), len(W)
    laws = np.kron(np.eye(horizon), np.hstack([A, B])) - np.kron(np.eye(horizon, k=1), np.eye(n, size))
    rows = np.vstack([np.eye(len(start), horizon * size), laws])
    one = np.linalg.lstsq(rows, np.r_[start, np.zeros(len(laws))])[0]
    free, loss = linalg.null_space(rows), np.kron(np.diag(beta ** np.arange(horizon)), W)
    path = one - free @ np.linalg.solve(free.T @ loss @ free, free.T @ loss @ one)
    return path.reshape(horizon, size)[:steps]
