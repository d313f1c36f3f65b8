"""H(D) y = E_t J(-D)^-1 (x1 + x2), solved as in section 2 of Hansen and Sargent (1981).

The paper expands J(-D)^-1 over the roots of det J, which must be distinct. Here its formula (8) is one
linear equation in the state of the forcing processes, which holds at any roots.
"""

import decimal
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Complex, Mask, Shape, common_batch, floats, require_size, whole_number
from .._linalg import EPS, eigenvalues, solve
from .base import square_matrices
from .carma import CARMA, ContinuousRational
from .continuous import Continuous, ContinuousStateSpace, Form
from .operators import (
    MAX_STATES,
    companion,
    divide,
    monic,
    operator,
    padded,
    reflected,
    rightmost,
    stacked,
    written,
)

MAX_UNKNOWNS = 2_000
MAX_REFINED = 200  # unknowns that may be solved for again by a safer route
NEGATIVE = "whose real part must be negative"


def solve_forward(
    H: ArrayLike,
    J: ArrayLike,
    z: Continuous,
    x1: Continuous | None = None,
    cov: ArrayLike | None = None,
    loadings: ArrayLike | None = None,
) -> ContinuousStateSpace:
    """The stationary solution (y, z) of H(D) y = E_t J(-D)^-1 (x1 + x2).

    H, J
        (..., order + 1, n, n): coefficients from the constant up. The zeros of det H(s) and det J(s) must
        have negative real parts. Equations may differ in order, as in `CARMA`.
    z
        The observed forcing process: x2 in its first n series, then any information variables x3.
    x1
        The n disturbances that only the agents see. They may hold white noise and its derivatives.
    cov
        The intensity of all the noises, x1's first. By default x1 and z have their own, and are independent.
    loadings
        (..., n, series of z), for x2 = loadings z in place of z's first series.

    A lone model with a root on the wrong side raises ValueError; a member of a batch gets NaN.
    """
    left, ahead = operator(H, "H", square=True), operator(J, "J", square=True)
    n = left.shape[-1]
    parts = {"z": z} if x1 is None else {"x1": x1, "z": z}
    for name, part in parts.items():
        if not isinstance(part, Continuous):
            raise ValueError(f"{name} must be a continuous-time process, not {type(part).__name__}")
    M = np.eye(n, z.nseries) if loadings is None else floats(loadings, "loadings", "n, series")
    if ahead.shape[-1] != n or (x1 is not None and x1.nseries != n):
        raise ValueError(f"H has {n} equations, so J must be {n} by {n} and x1 must have {n} series")
    if M.shape[-2:] != (n, z.nseries) or (loadings is None and z.nseries < n):
        raise ValueError(f"z needs {n} series or more, or else loadings of shape ({n}, {z.nseries})")
    forms = [part.form() for part in parts.values()]
    V = _block_diagonal([form.cov for form in forms])
    if cov is not None:
        shocks, V = V.shape[-1], square_matrices(cov, "cov")
        if V.shape[-1] != shocks:
            raise ValueError(f"cov has shape {V.shape}, but x1 and z have {shocks} noises in all")
    batches = {name: part.batch for name, part in parts.items()}
    batch = common_batch(
        H=left.shape[:-3], J=ahead.shape[:-3], cov=V.shape[:-2], loadings=M.shape[:-2], **batches
    )

    terms = max(form.direct.shape[-3] for form in forms)
    A, B, Z = (_block_diagonal([form[i] for form in forms]) for i in range(3))
    forcing = Form(A, B, Z, _block_diagonal([padded(form.direct, terms) for form in forms]), V)
    if x1 is not None:
        M = np.concatenate([np.eye(n) + np.zeros((*M.shape[:-1], 1)), M], axis=-1)
    with np.errstate(all="ignore"):
        ahead, M = monic(ahead, M[..., None, :, :])
        form = _with_feedback(left, _forecast(ahead, M, forcing, batch), forcing, z.nseries)
        faults = _faults(left, ahead, parts, explain=math.prod(batch) == 1)
    failed = np.any([np.broadcast_to(mask, batch) for mask, _ in faults], axis=0)
    process = ContinuousStateSpace.of(form._replace(B=np.where(failed[..., None, None], np.nan, form.B)))
    if math.prod(batch) == 1 and failed.any():
        process.reason = next(reason for mask, reason in faults if mask.any())
        process.require_stationary()
    return process


def _block_diagonal(blocks: list[Array]) -> Array:
    batch = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    out = np.zeros((*batch, sum(b.shape[-2] for b in blocks), sum(b.shape[-1] for b in blocks)))
    row = column = 0
    for block in blocks:
        out[..., row : (row := row + block.shape[-2]), column : (column := column + block.shape[-1])] = block
    return out


def _forecast_equations(J: Any, M: Any, A: Any, Z: Any, batch: Shape) -> tuple[Any, Any]:
    """The linear system for the K of `_forecast`, in numbers of any type."""
    n, states = J.shape[-1], A.shape[-1]
    system, target = np.zeros((*batch, n, states, n, states), A.dtype), np.zeros((*batch, n, states), A.dtype)
    power = np.eye(states, dtype=A.dtype)
    for k in range(max(J.shape[-3], M.shape[-3])):
        if k < J.shape[-3]:
            system += J[..., k, :, None, :, None] * power.mT[..., None, :, None, :]
        if k < M.shape[-3]:
            target += M[..., k, :, :] @ Z @ power
        power = -power @ A
    return system.reshape(*batch, n * states, n * states), target.reshape(*batch, n * states, 1)


def _precise_forecast(J: Array, M: Array, A: Array, Z: Array) -> Array:
    """One member's K, by elimination in 120 digits."""
    with decimal.localcontext(decimal.Context(prec=120, traps=[])):
        exact = np.frompyfunc(decimal.Decimal, 1, 1)
        rows = exact(np.concatenate(_forecast_equations(exact(J), exact(M), exact(A), exact(Z), ()), axis=1))
        for k in range(len(rows)):
            best = k + np.abs(rows[k:, k]).argmax()
            rows[[k, best]] = rows[[best, k]]
            pivot_row = rows[k, k:] / rows[k, k]
            rows[:, k:] -= rows[:, k, None] * pivot_row
            rows[k, k:] = pivot_row
        return np.array(rows[:, -1:], float)


def _forecast(J: Array, M: Array, forcing: Form, batch: Shape) -> Array:
    """E_t J(-D)^-1 M(-D) x, as a polynomial in D that acts on the forcing state and then on the noises.

    Expected derivatives of the state are powers of A, so its coefficient K solves
    Σ J[k] K (-A)^k = Σ M[k] Z (-A)^k. Where x holds noise itself, (8) keeps the polynomial part.
    """
    A, _, Z, direct, _ = forcing
    n, states, order = J.shape[-1], A.shape[-1], J.shape[-3] - 1
    size = whole_number(n * states, "the number of equations times forcing states", 0, MAX_UNKNOWNS)
    require_size((*batch, size, size), "the forecasting problem")
    system, target = _forecast_equations(J, M, A, Z, batch)
    K = solve(system, target)
    if size <= MAX_REFINED and max(states - 1, order) > 1:
        # Powers of A mix rates of very different sizes, and can leave a small element of K with no digits.
        terms_of, target_terms = _forecast_equations(np.abs(J), np.abs(M), -np.abs(A), np.abs(Z), batch)
        slack = np.abs(system @ K - target) + EPS * (terms_of @ np.abs(K) + target_terms)
        error = np.abs(solve(system, np.eye(size) + 0 * system)) @ slack
        for at in map(
            tuple,
            np.argwhere(
                (error > 1e-11 * np.abs(K)).any(axis=(-2, -1)) & np.isfinite(error).all(axis=(-2, -1))
            ),
        ):
            arrays = (
                np.broadcast_to(a, batch + a.shape[-axes:])[at]
                for a, axes in ((J, 3), (M, 3), (A, 2), (Z, 2))
            )
            K[at] = _precise_forecast(*arrays)
    K = K.reshape(*batch, n, states)

    terms = direct.shape[-3]
    noise = np.zeros((*batch, terms + M.shape[-3] - 1, n, direct.shape[-1]))
    for k in range(M.shape[-3]):
        noise[..., k : k + terms, :, :] += (-1) ** (k + order) * M[..., k : k + 1, :, :] @ direct
    noise = padded(divide((-1) ** order * reflected(J), noise)[0], 1)
    return np.concatenate([padded(K[..., None, :, :], noise.shape[-3]), noise], axis=-1)


def _with_feedback(H: Array, forecast: Array, forcing: Form, observed: int) -> Form:
    """(y, z) with H(D) y = forecast(D) (state, noises). The states of y come first."""
    A, B, Z, direct, cov = forcing
    H, forecast = monic(H, forecast)
    quotient, remainder = divide(H, forecast)
    batch, n, states, gain = quotient.shape[:-3], H.shape[-1], A.shape[-1], stacked(remainder)
    own = gain.shape[-2]
    total = whole_number(own + states, "the number of states", 0, MAX_STATES)
    drift, impact = np.zeros((*batch, total, total)), np.zeros((*batch, total, B.shape[-1]))
    drift[..., :own, :own], drift[..., own:, own:] = companion(H), A
    drift[..., :own, own:] = gain[..., :states]
    impact[..., :own, :], impact[..., own:, :] = gain[..., states:], B
    design = np.zeros((*batch, n + observed, total))
    design[..., :n, :own], design[..., n:, own:] = np.eye(n, own), Z[..., -observed:, :]
    rough = np.zeros((*batch, max(quotient.shape[-3], direct.shape[-3]), n + observed, B.shape[-1]))
    if quotient.shape[-3]:
        design[..., :n, own:] = quotient[..., 0, :, :states]
    rough[..., : quotient.shape[-3], :n, :] = quotient[..., states:]
    rough[..., : direct.shape[-3], n:, :] = direct[..., -observed:, :]
    return Form(drift, impact, design, rough, cov)


def _faults(H: Array, J: Array, parts: dict[str, Continuous], explain: bool) -> list[tuple[Mask, str]]:
    """Where each of the paper's assumptions fails, and with `explain` what to say of the only member."""
    faults: list[tuple[Mask, str]] = []

    def check(root: Complex, wrong: Mask, reason: str) -> None:
        faults.append((wrong, reason.format(written(root)) if explain and wrong.any() else ""))

    # Unstable roots of H and of the forcing processes stay in the solution, where every kernel finds them.
    for name, part in parts.items():
        if explain:
            root = rightmost(part.form().A)
            check(
                root,
                root.real >= 0,
                f"the forcing process {name} is non-stationary: it has the root {{}}, " + NEGATIVE,
            )
        if (zero := _noninvertible(part)) is not None:
            reason = (
                f"the noises of {name} cannot be told from its past: det ψ(s) has the zero {{}}, "
                "whose real part must not be positive"
            )
            check(zero, zero.real > 1e-7 * np.abs(zero), reason)
    feedback = monic(H, H[..., :1, :, :])[0] if explain else J
    for name, P in (("H", feedback), ("J", J)):
        reason = (
            f"the highest coefficients of the equations in {name} are not finite, or form a singular matrix"
        )
        faults.append((np.isnan(P[..., -1, :, :].sum(axis=(-2, -1))), reason))
    if explain:
        root = rightmost(companion(feedback))
        check(root, root.real >= 0, "y is explosive: det H(s) has the zero {}, " + NEGATIVE)
    root = -rightmost(companion(J))
    check(
        root,
        root.real <= 0,
        "the forward integral does not converge: det J(-s) has the zero {}, whose real part must be positive",
    )
    return faults


def _noninvertible(process: Continuous) -> Complex | None:
    """The zero of det ψ(s) furthest to the right, for a process with a square moving-average part ψ."""
    if not isinstance(process, CARMA | ContinuousRational):
        return None
    psi = process.ma if isinstance(process, CARMA) else process.numerator
    terms = psi.shape[-3]
    if terms == 1 or psi.shape[-1] != psi.shape[-2]:
        return None
    # In μ = 1 / (s - c) the leading coefficient is ψ(c), which is regular even if ψ's own is not. Zeros at
    # infinity become μ = 0, and are told from the others by c, the scale of ψ's outer coefficients.
    sizes = np.abs(psi).sum(axis=(-2, -1))
    c = (sizes[..., :1] / sizes[..., -1:]) ** (1 / (terms - 1))
    c = 1.1 * np.where(np.isfinite(c) & (c > 0), c, 1)
    binomials = np.array([[math.comb(k, j) for k in range(terms)] for j in range(terms)], float)[::-1]
    shifted = binomials @ (psi.reshape(*sizes.shape, -1) * (c ** np.arange(terms))[..., None])
    mu = eigenvalues(companion(monic(shifted.reshape(psi.shape), psi[..., :1, :, :])[0])) + 0j
    zeros = 1 + 1 / mu
    zeros = np.where((np.abs(mu) > 1e-4) & (np.abs(zeros) > 1e-7), c * zeros, 0)
    return np.take_along_axis(zeros, zeros.real.argmax(axis=-1)[..., None], axis=-1)[..., 0]
