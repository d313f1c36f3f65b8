"""Whittle's likelihood: the Fourier coefficients of the data, taken as independent."""

import numpy as np

from .._arrays import Array, Codes, Complex
from .._kernels import status
from ..data.panel import Panel
from ..process.base import Process
from .base import LOG_2PI, Criterion, Data, Scores, scores_from
from .pooled import Pool, joined

MAX_WRAPPED_STATES = 60


def fourier_spectrum(process: Process, T: int) -> tuple[Complex, Codes]:
    """(p, p, members, T // 2 + 1): the spectrum at 2πj / T, laid out for arithmetic along frequencies."""
    p = process.nseries
    if process._states <= MAX_WRAPPED_STATES or process._direct_cost(T) is None:
        wrapped, codes = process._autocov(T, wrapped=True)
        half = np.fft.rfft(wrapped.transpose(2, 3, 0, 1))
        return half + half.conj().swapaxes(0, 1), codes
    spectrum = process._spectrum(2 * np.pi * np.arange(T // 2 + 1) / T)
    spectrum = np.broadcast_to(spectrum, (*process.batch, T // 2 + 1, p, p))
    return spectrum.reshape(-1, T // 2 + 1, p, p).transpose(2, 3, 0, 1).copy(), process._autocov(1)[1]


class Whittle(Criterion):
    """-1/2 Σ [p log 2π + log det S(ω) + trace S(ω)^-1 I(ω)] over ω = 2πj / T, j = 1..T - 1.

    Frequency zero is left out: centred data have nothing there, so the likelihood would grow without
    bound as S(0) fell. A model with a mean keeps the trace term there, which identifies that mean.
    A term is also left out where a unit moving-average root makes S singular. At irregular times, the value
    is a sum over the stretches of evenly spaced rows.
    """

    title = "Whittle likelihood"

    def __init__(self, panel: Panel) -> None:
        panel.require_complete("the Whittle likelihood")
        self.panel, self.T = panel, panel.values.shape[1]
        if self.T < 2:
            raise ValueError("the data have too few rows: the Whittle likelihood needs at least 2")
        self.transform = self._transform(panel.values)
        self.multiplicity = np.full(self.T // 2 + 1, 2.0)
        self.multiplicity[0] = 1
        self.multiplicity[-1] -= self.T % 2 == 0
        self._pool: Pool[Whittle] = Pool(panel, Whittle)

    def _transform(self, values: Array) -> Complex:
        return np.fft.rfft(values.transpose(2, 0, 1), norm="ortho")

    def _terms(self, process: Process, data: Data) -> tuple[Array, Codes, Array]:
        """Each frequency's term, the statuses, and the standardised errors (members, p) at frequency zero."""
        has_mean = data.coefficients is not None
        if has_mean:
            y = self._transform(data.centred())
        else:
            y = (
                self.transform
                if data.choice is None or len(data.values) == 1
                else self.transform[:, data.choice]
            )
        with np.errstate(all="ignore"):
            S, codes = fourier_spectrum(process, self.T)
            floor = 1e-13 * np.einsum("iikf->ikf", S).real.mean(axis=-1, keepdims=True)
            errors, total, at_zero = list(y), np.zeros(()), []
            for i in range(len(errors)):  # an LDL* factorisation at all frequencies at once
                pivot = S[i, i].real
                lost = ~(pivot > floor[i])
                redundant = 2 * lost[:, 1:].sum(axis=-1) > self.T // 2
                codes = np.where((codes == 0) & redundant, status.SINGULAR + status.SERIES * i, codes)
                density, inverse = LOG_2PI + np.log(pivot), 1 / pivot
                density[lost] = inverse[lost] = density[:, 0] = 0
                inverse[:, 0] *= has_mean
                at_zero.append(errors[i][:, 0].real * np.sqrt(inverse[:, 0]))
                total = total + density + (errors[i].real ** 2 + errors[i].imag ** 2) * inverse
                for j in range(i + 1, len(errors)):
                    ratio = S[j, i] * inverse
                    errors[j] = errors[j] - ratio * errors[i]
                    S[j, i + 1 : j + 1] -= ratio * S[i + 1 : j + 1, i].conj()
        return -0.5 * self.multiplicity * total, codes, np.stack(at_zero, axis=1)

    def __call__(self, process: Process, data: Data) -> Scores:
        if process._irregular:
            return joined([part(even, rows) for part, even, rows in self._pool.parts(process, data)])
        terms, codes, _ = self._terms(process, data)
        with np.errstate(invalid="ignore"):
            return scores_from(terms.sum(axis=-1), codes)

    def contributions(self, process: Process, data: Data) -> Array:
        parts = self._pool.parts(process, data) if process._irregular else [(self, process, data)]
        found = [part._terms(even, rows) for part, even, rows in parts]
        columns = [sum(terms[:, :1] for terms, _, _ in found), *(terms[:, 1:] for terms, _, _ in found)]
        if data.coefficients is not None:
            # A mean rests on frequency zero alone, whose score is nil at the estimate. Its variance is the
            # information whatever the shocks, and these pairs, which sum to nothing, have that as their own.
            columns += [sign * np.sqrt(0.5) * at_zero for _, _, at_zero in found for sign in (1, -1)]
        return np.concatenate(columns, axis=1)

    def nobs(self, process: Process) -> int:
        return round(self.shares(process).sum()) * process.nseries

    def shares(self, process: Process) -> Array:
        return self._pool.shares(process) if process._irregular else np.full(self.T, 1 - 1 / self.T)
