"""Whittle's likelihood: the Fourier coefficients of the data, taken as independent."""

import numpy as np

from .._arrays import Array, Codes, Complex, Mask, flatten
from .._kernels import status
from .._linalg import eigenvalues
from ..data.panel import Panel
from ..process.base import Process
from ..process.spectra import precise_spectrum, units
from ..process.varma import VARMA
from .criterion import LOG_2PI, Criterion, Data, Scores, scores_from
from .pooled import Pool, joined

MAX_WRAPPED_STATES = 60
ZERO = 1e-13  # a spectrum under this share of its usual level, at one frequency alone, has a zero there


def _wrapped(process: Process, T: int) -> bool:
    return process.nstates <= MAX_WRAPPED_STATES or process.direct_cost(T) is None


def _wrapped_autocov(process: Process, T: int) -> tuple[Array, Codes]:
    """NaN for a persistent VARMA that is plainly stationary, whose transfer function is the cheaper way."""
    if not isinstance(process, VARMA):
        return process.flat_autocov(T, wrapped=True)
    acov, codes = process.fast_autocov(T, wrapped=True)
    if len(at := np.flatnonzero(codes == status.IMPRECISE)):
        A, c = flatten(process.take(at).state_space().transition, 2), units(process.nstates)
        radius, again = (np.abs(eigenvalues(M)).max(axis=-1) for M in (A, c[:, None] * A.mT / c))
        plain = at[np.broadcast_to(1 - radius > 1e-11 + 1e3 * np.abs(again - radius), at.shape)]
        acov[plain], codes[plain] = np.nan, status.OK
    return process.mended(acov, codes, wrapped=True)


def fourier_spectrum(process: Process, T: int) -> tuple[Complex, Codes]:
    """(p, p, members, T // 2 + 1): the spectrum at 2πj / T, of which only the lower triangle is sure."""
    p = process.nseries
    if _wrapped(process, T):
        wrapped, codes = _wrapped_autocov(process, T)
        S, both = np.zeros((p, p, len(wrapped), T // 2 + 1), complex), np.empty((len(wrapped), T))
        for i in range(p):
            for j in range(i + 1):
                ahead, behind = wrapped[..., i, j], wrapped[..., j, i]
                np.add(ahead[:, 1:], behind[:, :0:-1], out=both[:, 1:])
                both[:, 0] = ahead[:, 0] + behind[:, 0]
                np.fft.rfft(both, out=S[i, j])
        return S, codes
    spectrum = process.fast_spectrum(2 * np.pi * np.arange(T // 2 + 1) / T)
    spectrum = np.broadcast_to(spectrum, (*process.batch, T // 2 + 1, p, p))
    return spectrum.reshape(-1, T // 2 + 1, p, p).transpose(2, 3, 0, 1).copy(), process.flat_autocov(1)[1]


def _factored(S: Complex) -> tuple[Array, Array]:
    """S = L D L* in place, at all frequencies at once. Returns D (p, members, frequencies), and S's diagonal.

    A pivot that is only rounding counts as zero.
    """
    own = np.einsum("iikf->ikf", S).real.copy()
    pivots, floor = np.empty_like(own), ZERO * own.mean(axis=-1, keepdims=True)
    for i in range(len(S)):
        pivots[i] = np.where(S[i, i].real > floor[i], S[i, i].real, 0)
        if i + 1 < len(S):
            column = S[i + 1 :, i].conj()
            S[i + 1 :, i] *= np.where(pivots[i] > 0, 1 / pivots[i], 0)
            for j in range(i + 1, len(S)):
                S[j, i + 1 : j + 1] -= S[j, i] * column[: j - i]
    return pivots, own


def _doubtful(pivots: Array, terms: Array, most: float) -> Mask:
    """The members whose pivots are on average under 1 / `most` of their terms.

    A pivot may vanish, but only at one frequency at a time.
    """
    if (most * pivots > terms + 1e-270).all():
        return np.zeros(pivots.shape[1], bool)
    zero = ~(pivots > 1e-280)
    absent = (zero[..., 1:] & zero[..., :-1]).any(axis=-1) | zero.all(axis=-1)
    return np.asarray((absent | (np.where(zero, 0, terms / pivots).mean(axis=-1) > most)).any(axis=0))


def _confirmed(process: Process, T: int, first: int, pivots: Array) -> Mask:
    """The members whose pivots, from frequency `first` on, match the transfer function's at a few."""
    some = np.linspace(0, pivots.shape[-1] - 1, 5).astype(np.intp)
    shape = (process.members, len(some), process.nseries, process.nseries)
    S = np.broadcast_to(process.fast_spectrum(2 * np.pi * (first + some) / T), shape)
    gaps = np.abs(pivots[..., some] - _factored(S.transpose(2, 3, 0, 1).copy())[0])
    # A trough between those frequencies errs by as much as they do.
    trough = np.sort(gaps)[..., 2] < 3e-10 * pivots.min(axis=-1)
    return np.asarray(((gaps < 3e-10 * pivots[..., some]).all(axis=-1) & trough).all(axis=0))


def _by_transfer(process: Process, omega: Array) -> tuple[Complex, Array, Mask]:
    """L and D from the transfer function, and the members for which a second evaluation confirms them."""
    shape = (process.members, len(omega), process.nseries, process.nseries)
    L, twin = (
        np.broadcast_to(S, shape).transpose(2, 3, 0, 1).copy()
        for S in (process.fast_spectrum(omega), process.twin_spectrum(omega))
    )
    pivots, others = _factored(L)[0], _factored(twin)[0]
    gaps = np.where(pivots > 1e-280, np.abs(others / pivots - 1), np.inf)
    # All of a fragile member's frequencies share a few rounding errors, so they may come close by chance.
    tolerance = np.full(process.members, 3e-10)
    tolerance[process.fragile()] = 1e-12
    return L, pivots, np.asarray((gaps.mean(axis=-1) < tolerance).all(axis=0))


def factored_spectrum(process: Process, T: int, from_zero: bool) -> tuple[Complex, Array, Codes]:
    """L, D and statuses for the spectrum L D L* at 2πj / T. Its value at j = 0 is wanted only `from_zero`."""
    L, codes = fourier_spectrum(process, T)
    pivots, own = _factored(L)
    first = int(not from_zero)
    pivots[..., :first] = 0
    # Transformed autocovariances err by a share of the spectrum's peak, a transfer function of its value.
    terms = own.max(axis=-1, keepdims=True) if _wrapped(process, T) else own[..., first:]
    if not _wrapped(process, T):
        # The safe route takes seconds on a state so large, and a transfer function shows redundancy as it is.
        lost = (np.einsum("iikf->ikf", L).real <= ZERO * own).mean(axis=-1) > 0.5
        codes = np.where(
            (codes == 0) & lost.any(axis=0), status.SINGULAR + status.SERIES * lost.argmax(axis=0), codes
        )
    at = np.flatnonzero(
        _doubtful(pivots[..., first:], terms, 1e4 if _wrapped(process, T) else 1e6) & (codes == 0)
    )
    if len(at) and _wrapped(process, T) and len(some := at[np.isfinite(terms[0, at, 0])]):
        at = np.setdiff1d(at, some[_confirmed(process.take(some), T, first, pivots[:, some, first:])])
    if len(at) and _wrapped(process, T):
        again, left, right = _by_transfer(process.take(at), 2 * np.pi * np.arange(first, T // 2 + 1) / T)
        L[:, :, at, first:], pivots[:, at, first:] = again, left
        L[:, :, at, :first] = 0
        at = at[~right]
    if len(at):
        points = np.exp(2j * np.pi * np.r_[np.arange(first, T // 2 + 1) / T, 0.15, 0.33, 0.46])
        found, codes[at] = precise_spectrum(len(at), process.exactly(at), points, factored=True)
        D = np.einsum("kfii->ikf", found).real
        D, level = D[..., :-3], np.median(D[..., -3:], axis=-1, keepdims=True)
        around = np.pad(D, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
        zero = (ZERO * level >= D) & (1e-6 * np.minimum(around[..., :-2], around[..., 2:]) >= D)
        pivots[:, at, first:], L[:, :, at, first:] = np.where(zero, 0, D), found[:, :-3].transpose(2, 3, 0, 1)
        L[:, :, at, :first] = 0
    return L, pivots, codes


class Whittle(Criterion):
    """-1/2 Σ [p log 2π + log det S(ω) + trace S(ω)^-1 I(ω)] over ω = 2πj / T, j = 1..T - 1.

    Frequency zero is left out: centred data have nothing there, so the likelihood would grow without
    bound as S(0) fell. A model with a mean keeps the trace term there, which identifies that mean.
    A term is also left out where a unit moving-average root makes S singular. At irregular times, the value
    is a sum over the stretches of evenly spaced rows.
    """

    title = "Whittle likelihood"
    ratios_at_edge = False  # it can rise right up to a unit root, where each value needs the precise route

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

    def terms(self, process: Process, data: Data) -> tuple[Array, Codes, Array]:
        """Each frequency's term, the statuses, and the standardised errors (members, p) at frequency zero."""
        has_mean = data.coefficients is not None
        if has_mean:
            y = self._transform(data.centred())
        else:
            shared = data.choice is None or len(data.values) == 1
            y = self.transform if shared else self.transform[:, data.choice]
        with np.errstate(all="ignore"):
            L, pivots, codes = factored_spectrum(process, self.T, has_mean)
            errors, total, at_zero = list(y), np.zeros(()), []
            for i, pivot in enumerate(pivots):
                density, inverse, lost = LOG_2PI + np.log(pivot), 1 / pivot, pivot == 0
                density[lost] = inverse[lost] = density[:, 0] = 0
                at_zero.append(errors[i][:, 0].real * np.sqrt(inverse[:, 0]))
                total = total + density + (errors[i].real ** 2 + errors[i].imag ** 2) * inverse
                for j in range(i + 1, len(errors)):
                    errors[j] = errors[j] - L[j, i] * errors[i]
        return -0.5 * self.multiplicity * total, codes, np.stack(at_zero, axis=1)

    def __call__(self, process: Process, data: Data) -> Scores:
        if process.irregular:
            return joined([part(even, rows) for part, even, rows in self._pool.parts(process, data)])
        terms, codes, _ = self.terms(process, data)
        with np.errstate(invalid="ignore"):
            return scores_from(terms.sum(axis=-1), codes)

    def contributions(self, process: Process, data: Data) -> Array:
        parts = self._pool.parts(process, data) if process.irregular else [(self, process, data)]
        found = [part.terms(even, rows) for part, even, rows in parts]
        columns = [sum(terms[:, :1] for terms, _, _ in found), *(terms[:, 1:] for terms, _, _ in found)]
        if data.coefficients is not None:
            # A mean rests on frequency zero alone, whose score is nil at the estimate. Its variance is the
            # information whatever the shocks, and these pairs, which sum to nothing, have that as their own.
            columns += [sign * np.sqrt(0.5) * at_zero for _, _, at_zero in found for sign in (1, -1)]
        return np.concatenate(columns, axis=1)

    def nobs(self, process: Process) -> int:
        return round(self.shares(process).sum()) * process.nseries

    def shares(self, process: Process) -> Array:
        return self._pool.shares(process) if process.irregular else np.full(self.T, 1 - 1 / self.T)
