# The interface of the C++ kernels in every instruction set. The headers in csrc/ give the shapes.
# An array holds one item for each member, or a single item that all members share.
import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Codes, Complex, Index, Mask

_System = tuple[Array, Array, Array, Array, Array]  # transition, impact, cov, design, noise
_Data = tuple[Array, Index | None, Array | None, Array | None]  # values, choice, regressors, coefficients
_Source = tuple[tuple[Array, ...], tuple[tuple[Array, Array, int, bool], ...]]  # arrays, stages
_Diffusion = tuple[Array, Array, Array, int]  # drift, impact, cov, core
_Schedule = tuple[Array, Array, Array, Mask, Array, Array]  # design, jump, noise, averaged, gaps, lengths
_Program = tuple[int, Array, Index, Index]  # inputs, constants, steps, outputs
_Static = tuple[_Program, Index, Index]  # program, blocks, positions
_Layout = tuple[int, int, int, int, Index, Index, Index | None]  # the fields of solver.stable.Layout

lanes: int

def has_avx2() -> bool: ...
def roots(members: int, threads: int, coefficients: Array, /) -> tuple[Complex, Codes]: ...
def spectral_factor(members: int, threads: int, c: Array, /) -> tuple[Array, Codes]: ...
def rational_autocov(
    members: int, threads: int, a: Array, C: Array, cov: Array, w: Array, step: int, lags: int, path: int, /
) -> tuple[Array, Codes, Array]: ...
def state_autocov(
    members: int, threads: int, system: _System, lags: int, wrapped: bool, /
) -> tuple[Array, Codes]: ...
def transfer_spectrum(
    members: int,
    threads: int,
    left: Array,
    right: Array,
    cov: Array,
    design: Array,
    noise: Array,
    points: Array,
    /,
) -> Complex: ...
def factor_spectrum(members: int, threads: int, S: Complex, floor: Array, /) -> Array: ...
def stationarity(members: int, threads: int, system: _System, /) -> Codes: ...
def weigh(members: int, threads: int, roots: Array, rows: Index, values: Array, /) -> Array: ...
def singular(members: int, threads: int, matrix: Array, /) -> tuple[Array, Array]: ...
def orthonormal(members: int, threads: int, A: Array, kept: Mask, /) -> tuple[Array, Array]: ...
def substitute(members: int, threads: int, L: Array, x: Array, /) -> Array: ...
def moment_gaps(
    members: int, threads: int, sample: Array, sets: Index, places: Index, acov: Array, /
) -> Array: ...
def moment_products(
    members: int,
    threads: int,
    N: int,
    y: Array,
    weights: Array,
    sets: Index,
    first: Index,
    second: Index,
    expected: Array,
    /,
) -> Array: ...
def marquardt_step(
    members: int, threads: int, nudge: float, nudged: Array, residuals: Array, gaps: Array, dampings: Array, /
) -> tuple[Array, Array, Array, Array, Codes]: ...
def marquardt_bend(
    members: int, threads: int, slopes: Array, factors: Array, moves: Array, residuals: Array, found: Array, /
) -> Array: ...
def meet(
    members: int,
    threads: int,
    reach: float,
    residual_reach: float,
    rows: Index,
    going: Mask,
    z: Array,
    residuals: Array,
    costs: Array,
    now: int,
    /,
) -> Index: ...
def formulas(
    members: int, threads: int, inputs: Array, program: _Program, d_values: Array | None, /
) -> Array: ...
def static_residuals(
    members: int, threads: int, inputs: Array, program: _Program, floor: float, /
) -> tuple[Array, Array]: ...
def static_root(
    members: int,
    threads: int,
    equations: _Static,
    theta: Array,
    start: Array,
    held: Array,
    origin: Array | None,
    attempts: int,
    slack: float,
    /,
) -> tuple[Array, Mask, Codes, Codes]: ...
def static_adjoint(
    members: int, threads: int, equations: _Static, inputs: Array, held: Array, d_root: Array, slack: float, /
) -> Array: ...
def solve_expectations(
    members: int,
    threads: int,
    layout: _Layout,
    values: Array,
    guess: Array | None,
    radius: float,
    tolerance: float,
    /,
) -> tuple[Array, Array, Array, Codes]: ...
def solve_formulas(
    members: int,
    threads: int,
    inputs: Array,
    program: _Program,
    layout: _Layout,
    places: Index,
    idle: int,
    series: int,
    radius: float,
    tolerance: float,
    /,
) -> tuple[Array, Array, Array, Array, Array, Array, Codes | None]: ...
def solution_adjoint(
    members: int, threads: int, layout: _Layout, values: Array, slopes: Array, d_rules: Array, /
) -> tuple[Array, Codes]: ...
def toeplitz(
    members: int, threads: int, acov: Array, data: _Data, whiten: bool, /
) -> tuple[Array, Codes, Array | None]: ...
def unit_roots(
    members: int, threads: int, system: _System, /
) -> tuple[Array, Array, Codes, Codes, Codes]: ...
def diffuse_filter(
    members: int,
    threads: int,
    system: _System,
    data: _Data,
    start: int,
    variances: Array | None,
    uneven: tuple[Array, Array, Index] | None,
    whiten: bool,
    wanted: tuple[Mask, Mask] | None,
    /,
) -> tuple[tuple[Array, Codes, Array | None], Array, tuple[Array, ...]]: ...
def filter(
    members: int, threads: int, system: _System, data: _Data, kalman: bool, whiten: bool, /
) -> tuple[Array, Codes, Array | None]: ...
def filter_adjoint(
    members: int,
    threads: int,
    system: _System,
    data: _Data,
    kalman: bool,
    in_A: Mask,
    in_Z: Mask,
    tolerance: float,
    /,
) -> tuple[Array, Codes, tuple[NDArray[np.float64], ...]]: ...
def conditional(
    members: int,
    threads: int,
    recursion: tuple[Array, ...],
    data: _Data,
    skipped: int,
    cov: Array | None,
    terms: Array | None,
    wanted: int,
    /,
) -> tuple[Array, Codes, Array, tuple[Array, ...]]: ...
def precise_autocov(
    members: int, threads: int, source: _Source, lags: int, wrapped: bool, /
) -> tuple[Array, Codes]: ...
def precise_loglike(
    members: int, threads: int, source: _Source, data: _Data, direct: bool, whiten: bool, /
) -> tuple[Array, Codes, Array | None]: ...
def precise_toeplitz(
    members: int, threads: int, acov: Array, data: _Data, whiten: bool, /
) -> tuple[Array, Codes, Array | None]: ...
def precise_adjoint(
    members: int, threads: int, source: _Source, data: _Data, in_A: Mask, in_Z: Mask, /
) -> tuple[Array, Codes, tuple[NDArray[np.float64], ...]]: ...
def precise_smooth(
    members: int, threads: int, source: _Source, data: _Data, loadings: Array, /
) -> tuple[Array, Array, Codes]: ...
def chain_condition(
    members: int,
    threads: int,
    links: Array,
    cov: Array,
    start: tuple[Array, ...],
    y: Array,
    noise: Array,
    kind: Index,
    row: Index,
    shown: Mask,
    period: int,
    horizon: int,
    variances: bool,
    precisely: bool,
    /,
) -> tuple[Array, Array, Codes]: ...
def chain_walk(
    members: int, threads: int, links: Array, kind: Index, first: Array, news: Array, /
) -> Array: ...
def precise_paths(
    members: int, threads: int, source: _Source, start: Array, shocks: Array, /
) -> tuple[Array, Codes]: ...
def precise_lyapunov(members: int, threads: int, A: Array, Q: Array, /) -> tuple[Array, Codes]: ...
def discretize(
    members: int, threads: int, system: _Diffusion, schedule: _Schedule, /
) -> tuple[Array, Array, Array, Array, Codes]: ...
def irregular_filter(
    members: int,
    threads: int,
    system: _Diffusion,
    schedule: _Schedule,
    data: _Data,
    whiten: bool,
    tracked: bool,
    /,
) -> tuple[Array, Codes, Array | None]: ...
def irregular_smooth(
    members: int, threads: int, system: _Diffusion, schedule: _Schedule, data: _Data, loadings: Array, /
) -> tuple[Array, Array, Codes]: ...
def irregular_walk(
    members: int, threads: int, system: _Diffusion, schedule: _Schedule, draws: Array, /
) -> Array: ...
def residue_autocov(
    members: int,
    threads: int,
    theta: Array,
    psi: Array,
    cov: Array,
    averaged: Mask,
    lags: int,
    wrapped: bool,
    /,
) -> tuple[Array, Codes, Complex, Complex]: ...

# `exact` is (diffusion, schedule, slip, times). A `source` is that, or a discrete one.
def precise_diffusion_moments(
    members: int, threads: int, exact: tuple[object, ...], kind: int, lead: int, /
) -> tuple[Array, Codes]: ...
def precise_diffusion_filter(
    members: int, threads: int, exact: tuple[object, ...], data: _Data, whiten: bool, loadings: Array, /
) -> tuple[tuple[Array, Codes, Array | None], Array, Array]: ...
def precise_diffusion_walk(
    members: int, threads: int, exact: tuple[object, ...], draws: Array, /
) -> Array: ...
def precise_spectrum(
    members: int, threads: int, source: tuple[object, ...], points: Array, direct: Array, factored: bool, /
) -> tuple[Array, Codes]: ...
def precise_wold(
    members: int, threads: int, source: tuple[object, ...], doublings: int, y: Array, /
) -> tuple[Array, Array, Array, Codes]: ...
def precise_residuals(
    members: int, threads: int, ar: Array, ma: Array, y: Array, /
) -> tuple[Array, Codes]: ...

# `arrays` is (place, steps, numbers, held, scale), and `rows` gives each member's row in the last two.
def decode(members: int, threads: int, arrays: tuple[object, ...], rows: Index, z: Array, /) -> Array: ...
def encode(
    members: int, threads: int, arrays: tuple[object, ...], rows: Index, theta: Array, /
) -> tuple[Array, Mask]: ...
def pull_back(
    members: int, threads: int, arrays: tuple[object, ...], rows: Index, z: Array, gradient: Array, /
) -> Array: ...

class Climbers:
    def __init__(self, starts: Array, rows: Index, rounds: float, exact: bool, gentle: bool, /) -> None: ...
    def wanted(self) -> int: ...
    def points(self, first: int, last: int, /) -> tuple[Array, Index]: ...
    def advance(self, threads: int, values: Array, gradients: Array, /) -> None: ...
    def abandon(self, floors: Array, hope: float, /) -> None: ...
    def ends(self) -> tuple[Array, Array, Array, Array]: ...
