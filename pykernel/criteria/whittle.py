"""Whittle's likelihood: the Fourier coefficients of the data, taken as independent."""

from itertools import combinations

import numpy as np

from .._arrays import Array, Codes, Complex, Index, Mask
from .._kernels import native, status, threads
from ..data.panel import Panel
from ..process.base import Process
from ..process.spectra import MANY_STATES
from .criterion import LOG_2PI, Criterion, Data, Scores, scores_from
from .pooled import Pool, joined

ZERO = 1e-13  # a spectrum under this share of its usual level, at one frequency alone, has a zero there
USUAL = 2 * np.pi * np.array([0.15, 0.33, 0.46])  # frequencies whose median is that level
AGREEMENT = 3e-10  # of two ways to a pivot
SPIKE = 3e-6  # the share of its neighbours, under which one frequency's pivot is on its way to zero

# Here a spectrum S is (p, p, members, frequencies), and only its lower triangle counts. It is factored in
# place as L D L*, and the pivots D are (p, members, frequencies).


def _own(S: Complex) -> Array:
    return np.einsum("iikf->ikf", S).real


def _factor(S: Complex, level: Array) -> Array:
    """A pivot that is only rounding, beside each series' level (p, members), counts as zero."""
    return native.factor_spectrum(S.shape[2], threads.count(), S, ZERO * level)


def _median(x: Array) -> Array:
    a, b, c = x[..., -3], x[..., -2], x[..., -1]
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _factored_transfer(process: Process, omega: Array, twin: bool = False) -> tuple[Complex, Array]:
    """L and D from the transfer function, at omega and then at the USUAL frequencies."""
    found = (process.twin_spectrum if twin else process.fast_spectrum)(np.concatenate([omega, USUAL]))
    shape = found.shape[-3:]
    S = np.broadcast_to(found, process.batch + shape) if found.shape[:-3] != process.batch else found
    S = np.require(S.reshape(-1, *shape).transpose(2, 3, 0, 1), requirements=["C", "W"])
    return S, _factor(S, _median(_own(S)))


def _by_transfer(process: Process, omega: Array, first: int) -> tuple[Complex, Array, Mask]:
    """L and D, and the members for which a second evaluation does not confirm them from `first` on."""
    (L, pivots), others = _factored_transfer(process, omega), _factored_transfer(process, omega, True)[1]
    judged = np.s_[..., first : len(omega)]
    gaps = np.abs(others / np.where(pivots > 1e-280, pivots, 0) - 1)[judged]
    if process.nstates > MANY_STATES:  # the safe route would take seconds to confirm a zero
        gaps[_isolated((pivots == 0)[judged] & (others == 0)[judged])] = 0
    # All of a fragile member's frequencies share a few rounding errors, so they may come close by chance.
    tolerance = np.full(process.members, AGREEMENT)
    tolerance[process.fragile()] = 1e-12
    return L[..., : len(omega)], pivots[..., : len(omega)], ~(gaps.mean(axis=-1) < tolerance).all(axis=0)


def _isolated(zero: Mask) -> Mask:
    """A pivot may vanish, but only at one frequency at a time."""
    absent = (zero[..., 1:] & zero[..., :-1]).any(axis=-1, keepdims=True) | zero.all(axis=-1, keepdims=True)
    return zero & ~absent


def _by_autocovariances(process: Process, T: int, omega: Array, first: int) -> tuple[Complex, Array, Codes]:
    """L and D from the transform of wrapped autocovariances. A member is IMPRECISE if that loses digits."""
    wrapped, codes = process.fast_autocov(T, wrapped=True)
    p, members = process.nseries, len(wrapped)
    S, both = np.zeros((p, p, members, len(omega)), complex), np.empty((members, T))
    for i in range(p):
        for j in range(i + 1):
            ahead, behind = wrapped[..., i, j], wrapped[..., j, i]
            np.add(ahead[:, 1:], behind[:, :0:-1], out=both[:, 1:])
            both[:, 0] = ahead[:, 0] + behind[:, 0]
            np.fft.rfft(both, out=S[i, j])
    # The transform errs by a share of its terms, which show a peak between the frequencies too.
    peak = np.maximum(_own(S).max(axis=-1), np.abs(np.einsum("khii->ikh", wrapped)).max(axis=-1))
    pivots = _factor(S, _own(S).mean(axis=-1))
    sound = (1e4 * pivots[..., first:].min(axis=-1) > peak + 1e-270).all(axis=0)
    if len(at := np.flatnonzero(~sound & (codes == status.OK))):
        D = pivots[:, at, first:]
        ratios = np.where(_isolated(~(D > 1e-280)), 0, peak[:, at, None] / np.where(D > 1e-280, D, 0))
        if len(at := at[~(ratios.mean(axis=-1) <= 1e4).all(axis=0)]):
            codes[at[~_confirmed(process.take(at), omega[first:], pivots[:, at, first:])]] = status.IMPRECISE
    return S, pivots, codes


def _confirmed(process: Process, omega: Array, pivots: Array) -> Mask:
    """The members whose pivots match the transfer function's at a few frequencies."""
    some = np.linspace(0, len(omega) - 1, 5).astype(np.intp)
    gaps = np.abs(pivots[..., some] - _factored_transfer(process, omega[some])[1][..., :5])
    # A trough between those frequencies errs by as much as they do.
    trough = np.sort(gaps)[..., 2] < AGREEMENT * pivots.min(axis=-1)
    return np.asarray(((gaps < AGREEMENT * pivots[..., some]).all(axis=-1) & trough).all(axis=0))


def _precisely(process: Process, at: Index, omega: Array) -> tuple[Complex, Array, Codes]:
    found, codes = process.safe_spectrum(at, np.concatenate([omega, USUAL]), factored=True)
    L = found.transpose(2, 3, 0, 1)
    D, level = _own(L)[..., :-3], _median(_own(L))[..., None]
    around = np.pad(D, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
    zero = (ZERO * level >= D) & (1e-6 * np.minimum(around[..., :-2], around[..., 2:]) >= D)
    return L[..., :-3], np.where(zero, 0, D), codes


def factored_spectrum(process: Process, T: int, from_zero: bool) -> tuple[Complex, Array, Codes]:
    """L, D and statuses for the spectrum at 2πj / T. Its value at j = 0 is wanted only `from_zero`.

    Each way leaves the members that it cannot vouch for to the next: the autocovariances, the transfer
    function, and more digits.
    """
    first, omega = int(not from_zero), 2 * np.pi * np.arange(T // 2 + 1) / T
    if process.quick_transfer:
        L, pivots, doubtful = _by_transfer(process, omega, first)
        codes = process.statuses()
        at = np.flatnonzero(doubtful & (codes == status.OK))
    else:
        L, pivots, codes = _by_autocovariances(process, T, omega, first)
        if len(at := np.flatnonzero(codes == status.IMPRECISE)):
            some = process.take(at)
            L[:, :, at], pivots[:, at], doubtful = _by_transfer(some, omega, first)
            codes[at] = some.statuses()
            at = at[doubtful & (codes[at] == status.OK)]
    if len(at) and process.nstates > MANY_STATES:  # the safe route is slow, and redundancy shows without it
        lost = (pivots[:, at] == 0).mean(axis=-1) > 0.5
        codes[at] = lost.any(axis=0) * (status.SINGULAR + status.SERIES * lost.argmax(axis=0))
        at = at[codes[at] == status.OK]
    if len(at):
        L[:, :, at, first:], pivots[:, at, first:], codes[at] = _precisely(process, at, omega[first:])
    L[..., :first] = pivots[..., :first] = 0
    return L, pivots, codes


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
        self._pool: Pool[Whittle] = Pool(panel, self._part)
        self._level = True

    def _part(self, panel: Panel) -> "Whittle":
        part = Whittle(panel)
        if not self._level:
            part.forgo_level()
        return part

    def forgo_level(self) -> None:
        """Leaves frequency zero out, for regressors that give the series no mean."""
        self._level = False

    def from_zero(self, data: Data) -> bool:
        return self._level and data.coefficients is not None

    def _transform(self, values: Array) -> Complex:
        return np.fft.rfft(values.transpose(2, 0, 1), norm="ortho")

    def _errors(self, process: Process, data: Data) -> tuple[list[Complex], Array, Codes]:
        """Each series' Fourier coefficients less what those before it predict, the pivots and statuses."""
        if data.coefficients is not None:
            y = self._transform(data.centred())
        else:
            shared = data.choice is None or len(data.values) == 1
            y = self.transform if shared else self.transform[:, data.choice]
        L, pivots, codes = factored_spectrum(process, self.T, self.from_zero(data))
        errors = list(y)
        for i, j in combinations(range(len(errors)), 2):
            errors[j] = errors[j] - L[j, i] * errors[i]
        return errors, pivots, codes

    def on_spike(self, process: Process, data: Data) -> Mask:
        """The members whose spectrum is all but singular at one frequency, where the data let it be so.

        The periodogram of several series has rank one, so the likelihood grows without bound that way.
        """
        if process.irregular:
            parts = self._pool.parts(process, data)
            return np.asarray(np.any([part.on_spike(even, rows) for part, even, rows in parts], axis=0))
        with np.errstate(all="ignore"):
            errors, pivots, codes = self._errors(process, data)
            around = np.pad(pivots[..., 1:], ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
            narrow = pivots[..., 1:] < SPIKE * np.minimum(around[..., :-2], around[..., 2:])
            fitting = [np.abs(error) ** 2 < 10 * pivot for error, pivot in zip(errors, pivots, strict=True)]
        return np.asarray((narrow & np.array(fitting)[..., 1:]).any(axis=(0, 2)) & (codes == status.OK))

    def terms(self, process: Process, data: Data) -> tuple[Array, Codes, Array]:
        """Each frequency's term, the statuses, and the standardised errors (members, p) at frequency zero."""
        with np.errstate(all="ignore"):
            errors, pivots, codes = self._errors(process, data)
            total, at_zero = np.zeros(()), []
            for i, pivot in enumerate(pivots):
                density, inverse, lost = LOG_2PI + np.log(pivot), 1 / pivot, pivot == 0
                density[lost] = inverse[lost] = density[:, 0] = 0
                at_zero.append(errors[i][:, 0].real * np.sqrt(inverse[:, 0]))
                total = total + density + (errors[i].real ** 2 + errors[i].imag ** 2) * inverse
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
