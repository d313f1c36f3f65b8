"""Gaussian conditioning in one piece: everything is a row of loadings on the same independent normals."""

import numpy as np
from scipy import linalg

import pykernel as pk


def root_of(cov):
    scale = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), 1))
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def conditional(data, values, targets, flat=0):
    """Means and deviations of targets (..., normals) given data @ normals = values, which may have NaN.

    Nothing is known of the first `flat` normals.
    """
    shape, seen = targets.shape[:-1], ~np.isnan(np.ravel(values))
    data, values = data.reshape(-1, data.shape[-1])[seen], np.ravel(values)[seen]
    targets, mean = targets.reshape(-1, targets.shape[-1]), 0
    if flat:
        solve, rest = np.linalg.pinv(data[:, :flat]), linalg.null_space(data[:, :flat].T).T
        mean = targets[:, :flat] @ solve @ values
        targets = targets[:, flat:] - targets[:, :flat] @ solve @ data[:, flat:]
        data, values = rest @ data[:, flat:], rest @ values
    Q, R = np.linalg.qr(data.T)
    mean = mean + targets @ Q @ np.linalg.solve(R.T, values)
    return np.reshape(mean, shape), np.linalg.norm(targets - targets @ Q @ Q.T, axis=1).reshape(shape)


class Ticks:
    """A state space on a clock of N periods a row, with its first `series` rows of design recorded by rules.

    `variables`, `shocks` and `recorded` are (periods or rows, count, normals), and `parts` the variables by
    source. `start` is the first state's root, whose first `flat` columns are diffuse.
    """

    def __init__(self, system, rules, N, rows, noise=0, series=None, start=None, flat=0):
        A, B, cov, Z, own = (np.asarray(a) for a in system.arrays)
        weights = [
            (rule if isinstance(rule, pk.Sampling) else pk.Sampling(rule)).weights(N) for rule in rules
        ]
        series, p, s = list(series or range(len(rules))), len(rules), len(cov)
        lead = -(-max(map(len, weights)) // N) * N - N
        periods = lead + rows * N
        if start is None:
            start = root_of(linalg.solve_discrete_lyapunov(A, B @ cov @ B.T))
        cuts = np.cumsum([start.shape[1], periods * s, periods * p, rows * p])
        first, news, slips, errors = np.split(np.eye(cuts[-1]), cuts[:-1])
        shocks = root_of(cov) @ news.reshape(periods, s, -1)
        parts, states = np.zeros((s + 1, len(A), cuts[-1])), []
        parts[-1] = start @ first
        for t, shock in enumerate(shocks):
            parts = A @ parts
            if t < lead:
                parts[-1] += B @ shock
            else:
                parts[:-1] += B.T[..., None] * shock[:, None]
            states.append(Z @ parts)
        variables = np.sum(states, axis=1)
        fine = variables[:, series] + np.sqrt(own[series])[:, None] * slips.reshape(periods, p, -1)
        ends = lead + N * np.arange(1, rows + 1) - 1
        self.recorded = np.stack(
            [w @ fine[ends[:, None] - np.arange(len(w)), i] for i, w in enumerate(weights)], 1
        )
        self.recorded += np.sqrt(noise)[..., None] * errors.reshape(rows, p, -1)
        self.variables, self.series, self.shocks = variables[lead:], fine[lead:], shocks[lead:]
        self.parts, self.N, self.flat = np.moveaxis(states[lead:], 1, 2), N, flat

    def draw(self, rng):
        return self.recorded @ rng.normal(size=self.recorded.shape[-1])

    def given(self, y, targets):
        return conditional(self.recorded[: len(y)], y, targets, self.flat)

    def filtered(self, y, targets):
        """Each period's, given the rows that have ended."""
        found = [self.given(y[: (t + 1) // self.N], target) for t, target in enumerate(targets)]
        return tuple(np.array(found).swapaxes(0, 1))


class Flow:
    """Dx = A x + B w on a grid of times, whose noise is expanded in polynomials within each gap.

    `values` are (times, series, normals) and `parts` those by source since the time at `begins`. `integrals`
    of the series and `shocks` are cumulated from the first time.
    """

    TERMS = 12

    def __init__(self, process, times, begins=0, spare=0):
        A, B, Z, direct, cov = process.form()
        (n, s), p, K, steps = B.shape, len(Z), self.TERMS, len(times) - 1
        drift = np.block([[A, np.zeros((n, p + s))], [Z, np.zeros((p, p + s))], [np.zeros((s, n + p + s))]])
        impact = np.vstack([B, direct[0] if len(direct) else np.zeros((p, s)), np.eye(s)])
        first, news, self.spare = np.split(np.eye(n + steps * K * s + spare), [n, n + steps * K * s])
        news = root_of(cov) @ news.reshape(steps, K, s, -1)
        nodes, shares = np.polynomial.legendre.leggauss(2 * K)
        basis = (
            np.polynomial.legendre.legvander(nodes, K - 1)
            * np.sqrt(2 * np.arange(K) + 1)
            * shares[:, None]
            / 2
        )
        parts = np.zeros((s + 1, len(drift), first.shape[1]))
        parts[-1, :n] = root_of(linalg.solve_continuous_lyapunov(A, -B @ cov @ B.T)) @ first
        states = [parts]
        for t, gap in enumerate(np.diff(times)):
            responses = linalg.expm(drift * gap * (1 - nodes)[:, None, None] / 2) @ impact
            added = np.sqrt(gap) * np.einsum("gk,gij,kjn->jin", basis, responses, news[t], optimize=True)
            parts = linalg.expm(drift * gap) @ parts
            if t < begins:
                parts[-1] += added.sum(axis=0)
            else:
                parts[:-1] += added
            states.append(parts)
        total = np.sum(states, axis=1)
        self.values, self.integrals, self.shocks = Z @ total[:, :n], total[:, n : n + p], total[:, n + p :]
        self.parts = np.moveaxis(Z @ np.array(states)[:, :, :n], 1, 2)


def assert_same(found, expected, unit=None, tolerance=1e-8):
    """In units of each column's typical error. The root of a variance of zero has only half its digits."""
    mean, deviation = expected
    if unit is None:
        unit = np.sqrt((deviation**2).mean(axis=0) + (mean**2).mean(axis=0) / 100)
    np.testing.assert_allclose(found.predicted_mean / unit, mean / unit, rtol=0, atol=tolerance)
    errors, known = found.se_mean.to_numpy() / unit, deviation / unit < 1e-5
    np.testing.assert_allclose(errors[~known], (deviation / unit)[~known], rtol=0, atol=tolerance)
    np.testing.assert_allclose(errors[known] ** 2, (deviation / unit)[known] ** 2, rtol=0, atol=1e-12)
