"""Long-run covariances that allow for heteroskedasticity and autocorrelation."""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Mask, flatten, floats, one_of, require_size, shown, whole_number
from .._kernels import threads as threading
from .._linalg import diagonal, solve, symmetrized
from .bandwidths import KERNELS, andrews, newey_west

RULES = ("andrews", "newey-west")
MAX_MOMENTS = 5_000
SMALL_WORK = 2**19  # multiply-adds, below which it costs more to manage threads than to do the work
TASK_WORK = 2**25  # that one thread takes at a time


@cache
def _compiled() -> Any:
    from .._kernels import hac  # on first use, since it loads SciPy's BLAS

    return hac


class LongRun(NamedTuple):
    """One way to estimate the matrix. `bandwidth` is a number, or the name of a rule."""

    kernel: str
    bandwidth: float | str
    center: bool
    prewhiten: bool

    @classmethod
    def checked(
        cls, lags: Any, bandwidth: Any, kernel: Any, center: Any, prewhiten: Any, name: str = "lags"
    ) -> "LongRun":
        one_of(kernel, "kernel", KERNELS)
        if lags is not None:
            if bandwidth is not None:
                raise ValueError(f"give {name} or bandwidth, not both: the bandwidth is {name} + 1")
            bandwidth = whole_number(lags, name, 0) + 1.0
        elif bandwidth is None or isinstance(bandwidth, str):
            bandwidth = one_of(RULES[0] if bandwidth is None else bandwidth, "a bandwidth's rule", RULES)
            if (kernel, bandwidth) == ("flat", "newey-west"):
                raise ValueError("Newey and West's rule does not cover the flat kernel: use 'andrews'")
        elif (value := floats(bandwidth, "bandwidth")).ndim or not 0 < value < np.inf:
            raise ValueError(
                f"bandwidth must be one positive number, or a rule's name, not {shown(bandwidth)}"
            )
        else:
            bandwidth = float(value)
        if prewhiten not in (False, True):
            raise ValueError(
                f"prewhiten must be True, for a VAR of one lag, or False, not {shown(prewhiten)}"
            )
        return cls(kernel, bandwidth, bool(center), bool(prewhiten))

    def __call__(self, x: Array, bandwidths: Array | None = None) -> tuple[Array, Array, bool]:
        """For rows (members, N, k): the matrices, the bandwidths used, and whether all are finite."""
        if not isinstance(self.bandwidth, str):
            bandwidths = np.array([self.bandwidth])
        if bandwidths is not None and not self.prewhiten:
            S, finite = _weighted(x, bandwidths, self.kernel, self.center)
            return S, bandwidths, finite
        with np.errstate(all="ignore"):
            if self.center:
                x = x - x[:, :1]
                x -= x.mean(axis=1, keepdims=True)
            N = x.shape[1]
            if self.prewhiten:
                x, colour = _prewhitened(x)
            if bandwidths is None:
                kernel = KERNELS[self.kernel]
                if self.bandwidth == "newey-west":
                    bandwidths = newey_west(x, kernel, self.prewhiten)
                else:
                    bandwidths = andrews(x, kernel) if x.shape[1] > 1 else np.ones(len(x))
            S = _weighted(x, bandwidths, self.kernel, False)[0]
            if self.prewhiten:
                S = symmetrized(colour @ S @ colour.mT) * ((N - 1) / N)
        return S, bandwidths, bool(np.isfinite(S).all())


def _prewhitened(x: Array) -> tuple[Array, Array]:
    """The residuals of x(t) = A x(t - 1) + e(t), and (I - A)^-1. NaN if the columns are collinear."""
    N, k = x.shape[1:]
    if k + 2 > N:
        raise ValueError(f"prewhitening needs more rows than moments: {k + 2} or more for {k}, not {N}")
    size = np.abs(x).max(axis=1, keepdims=True)
    unit = x / size
    Q, R = np.linalg.qr(np.nan_to_num(unit[:, :-1]))
    R[~(np.abs(diagonal(R)) > 1e-10).all(axis=1)] = np.nan
    A = solve(R, Q.mT @ unit[:, 1:]).mT
    colour = solve(np.eye(k) - A, np.eye(k)) * size.mT / size
    return (unit[:, 1:] - unit[:, :-1] @ A.mT) * size, colour


def _by_transform(x: Array, bandwidth: float, code: int, center: bool) -> Array:
    """For one member whose weights reach far. The filter is then a product, frequency by frequency."""
    from scipy import fft

    N, k = x.shape
    length = 2 * fft.next_fast_len(N, real=True)
    weights = np.zeros(length)
    _compiled().weights(code, bandwidth, weights[:N])
    gain = 4 * fft.rfft(weights).real - 2  # each frequency stands for its mirror image too
    gain[[0, -1]] /= 2
    waves = np.empty((k, len(gain)), complex)
    for wave, column in zip(waves, x.T, strict=True):
        if center:
            column = column - column[0]
            column -= column.mean()
        wave[:] = fft.rfft(column, length)
    parts, gain, S = waves.view(float), gain.repeat(2), np.zeros((k, k))
    for first in range(0, len(gain), 1024):
        block = parts[:, first : first + 1024]
        S += block * gain[first : first + 1024] @ block.T
    return symmetrized(S) / (length * N)


def _weighted(x: Array, bandwidths: Array, kernel: str, center: bool) -> tuple[Array, bool]:
    members, N, k = x.shape
    S, code = np.empty((members, k, k)), KERNELS[kernel].code

    def fill(x: Array, bandwidths: Array, S: Array) -> bool:
        undone, finite = _compiled().covariances(x, bandwidths, code, center, S)
        for at in undone:
            with np.errstate(all="ignore"):
                S[at] = _by_transform(x[at], bandwidths[at % len(bandwidths)], code, center)
            finite &= np.isfinite(S[at]).all()
        return bool(finite)

    work = N * k * (k + 16)
    if members * work < SMALL_WORK:
        return S, fill(x, bandwidths, S)
    with threading.alone(None):
        # A member too long to wait for stays on this thread, where Ctrl-C reaches it.
        if threading.count() == 1 or members * work < TASK_WORK or work > TASK_WORK:
            return S, fill(x, bandwidths, S)
        from concurrent.futures import ThreadPoolExecutor  # which brings logging, and is slow to load

        each, step = np.broadcast_to(bandwidths, members).copy(), max(TASK_WORK // work // 2, 1)
        with ThreadPoolExecutor(threading.count()) as pool:
            tasks = [slice(first, first + step) for first in range(0, members, step)]
            return S, all(list(pool.map(lambda s: fill(x[s], each[s], S[s]), tasks)))


def first_gap(x: Array) -> tuple[int, int, str] | None:
    """The row and column of the first value of x (N, k) that is not finite, and what it is."""
    if (finite := np.isfinite(x)).all():
        return None
    row, column = divmod(int(finite.argmin()), x.shape[1])
    return row, column, "NaN" if np.isnan(x[row, column]) else "infinite"


def indefinite(S: Array) -> Mask:
    """Which matrices have a negative eigenvalue that is more than rounding, in any units."""
    size = np.sqrt(np.abs(diagonal(S)))[..., None]
    with np.errstate(all="ignore"):
        unit = np.nan_to_num(S / size / size.mT, posinf=2, neginf=-2)
    return np.linalg.eigvalsh(unit)[..., 0] < -1e-10


def _explain(x: Array, how: LongRun) -> None:
    if gap := first_gap(x):
        raise ValueError(f"the moments must be finite, but row {gap[0]} of column {gap[1]} is {gap[2]}")
    if np.abs(x).max() > 1e140:
        raise ValueError("the moments are so large that their products overflow")
    if how.prewhiten:
        raise ValueError("prewhitening failed: the moments are collinear, or their VAR has a root of one")
    raise ValueError("the rule gives no finite bandwidth for these moments: give lags or a bandwidth")


def hac(
    moments: ArrayLike,
    lags: int | None = None,
    kernel: str = "bartlett",
    center: bool = False,
    *,
    bandwidth: float | str | None = None,
    prewhiten: bool = False,
    return_bandwidth: bool = False,
    threads: int | None = None,
) -> Any:
    """The long-run covariance (..., k, k) of moments (..., N, k): Σ w((s - t) / b) x(s) x(t)' / N.

    lags, bandwidth
        `bandwidth` is b: a number, "andrews" (the default) or "newey-west". `lags=L` means b = L + 1,
        which gives L lags a weight. The quadratic-spectral kernel weighs every lag, whatever b is.
    kernel
        w: "bartlett", "parzen", "quadratic-spectral" or "flat". The last can give a matrix that is
        indefinite, and then warns.
    center, prewhiten
        Take off each column's mean; smooth the residuals of a VAR(1), and put its dynamics back after.
    return_bandwidth
        Return a pair, whose second part is the b that was used.

    A member of a batch that fails gets NaN; a lone problem raises ValueError.
    """
    x = floats(moments, "moments")
    if x.ndim == 1:
        x = x[:, None]
    if x.ndim == 0 or 0 in x.shape[-2:]:
        raise ValueError(f"moments must have shape (..., N, k), with a row and a column, not {x.shape}")
    how = LongRun.checked(lags, bandwidth, kernel, center, prewhiten)
    batch, (N, k) = x.shape[:-2], x.shape[-2:]
    whole_number(k, "the number of moments (columns)", 1, MAX_MOMENTS)
    if k > N:
        require_size((*batch, k, k), "the covariances")
        message = f"there are more moments ({k}) than rows ({N}), so their long-run covariance is singular"
        warnings.warn(message, stacklevel=2)
    x = flatten(x, 2)
    if threads is None:
        S, used, finite = how(x)
    else:
        with threading.using(threads):
            S, used, finite = how(x)
    if not finite:
        if not batch:
            _explain(x[0], how)
        S[~np.isfinite(S).all(axis=(1, 2))] = np.nan
    if kernel == "flat" and (count := indefinite(S).sum()):
        where = f" for {count} of {len(S)} members" if batch else ""
        message = (
            f"the flat kernel gives an indefinite matrix{where}, which is no covariance: use another kernel"
        )
        warnings.warn(message, stacklevel=2)
    S = S.reshape(*batch, k, k)
    if not return_bandwidth:
        return S
    return S, np.broadcast_to(used, len(x)).reshape(batch).copy() if batch else used.item()
