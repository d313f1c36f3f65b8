"""Array types, checks on what users pass, and the bookkeeping of batch axes."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Codes: TypeAlias = NDArray[np.int32]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]

MAX_ELEMENTS = 2**31  # 16 GiB of doubles
_DOUBLE = np.dtype(np.float64)


def floats(value: Any, name: str, axes: str = "") -> Array:
    """`value` as float64. `axes` names the trailing axes that it must have, as in "T, p"."""
    if type(value) is np.ndarray and value.dtype is _DOUBLE and value.flags.aligned:
        array = value
    else:
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"{name} has rows of unequal length") from None
        require_size(array.shape, name)
        if array.dtype.kind == "O" and not any(isinstance(x, str | bytes | complex) for x in array.flat):
            try:
                array = array.astype(np.float64)
            except (TypeError, ValueError):
                raise ValueError(f"{name} must be numeric, but holds objects that are not numbers") from None
        if array.dtype.kind not in "fiub":
            kind = {"c": "complex numbers", "M": "dates", "m": "durations"}.get(array.dtype.kind, "text")
            raise ValueError(f"{name} must be numeric and real, but holds {kind}")
        array = array.astype(np.float64, copy=not array.flags.aligned)
        if np.ma.isMaskedArray(value):
            array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if axes and array.ndim <= axes.count(","):
        raise ValueError(f"{name} must have shape (..., {axes}), but has shape {array.shape}")
    if array.size > MAX_ELEMENTS:
        require_size(array.shape, name)
    return array


def whole_number(value: Any, name: str, least: int, most: int = MAX_ELEMENTS) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {shown(value)}")
    if value > most:
        raise ValueError(f"{name} is {value:,}, which is past the limit of {most:,}")
    return int(value)


def positive(value: Any, name: str, below: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < value < below:
        raise ValueError(f"{name} must be a number strictly between 0 and {below:g}, not {shown(value)}")
    return float(value)


def probability(value: Any, name: str) -> float:
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {shown(value)}")
    return float(value)


def one_of(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {listed(options)}, not {shown(value)}")
    return value


def several(value: Any) -> tuple[Any, ...]:
    """The items of an argument that may be one value or many. A text is one."""
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def shown(value: Any) -> str:
    """For a message: its repr, with NumPy's texts and numbers written as Python's own."""

    def plain(x: Any) -> Any:
        if type(x) in (list, tuple):
            return type(x)(map(plain, x))
        if type(x) is dict:
            return {plain(key): plain(item) for key, item in x.items()}
        return x.item() if isinstance(x, np.str_ | np.number | np.bool_) else x

    return repr(plain(value))


def listed(names: Collection[Any]) -> str:
    return ", ".join(map(shown, names))


def require_size(shape: Sequence[int], name: str) -> None:
    if math.prod(shape) > MAX_ELEMENTS:
        raise ValueError(
            f"{name} would have shape {tuple(shape)}, past the limit of {MAX_ELEMENTS:,} numbers"
        )


def common_batch(**batches: Shape) -> Shape:
    """The batch shape that the named ones broadcast to."""
    if not any(batches.values()):
        return ()
    distinct = set(batches.values()) - {()}
    if len(distinct) == 1:
        return distinct.pop()
    try:
        batch = np.broadcast_shapes(*distinct)
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in batches.items() if shape)
        raise ValueError(f"the batch shapes do not match: {found}") from None
    require_size(batch, "the batch")
    return batch


def conform(array: Array, axes: int, batch: Shape) -> Array:
    """`array`, whose last `axes` axes are its own, with the whole batch shape or with none."""
    if array.ndim == axes or array.shape[:-axes] == batch:
        return array
    if math.prod(array.shape[:-axes]) == 1:
        return array.reshape(array.shape[-axes:])
    require_size(batch + array.shape[-axes:], "the batch")
    return np.broadcast_to(array, batch + array.shape[-axes:])


def flatten(array: Array, axes: int) -> Array:
    """Contiguous, with exactly one batch axis."""
    if array.ndim == axes:
        return np.ascontiguousarray(array)[None]
    return np.ascontiguousarray(array).reshape(math.prod(array.shape[:-axes]), *array.shape[-axes:])


def matrix(rows: Sequence[Sequence[ArrayLike]]) -> Array:
    """A batch of matrices, from rows whose entries are numbers or arrays over the batch."""
    entries = [entry for row in rows for entry in row]
    if not entries or any(len(row) != len(rows[0]) for row in rows):
        raise ValueError("a matrix needs rows of equal length")
    out = np.empty((*np.broadcast_shapes(*{np.shape(entry) for entry in entries}), len(entries)))
    for i, entry in enumerate(entries):
        out[..., i] = entry
    return out.reshape(*out.shape[:-1], len(rows), len(rows[0]))
