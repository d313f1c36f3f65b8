"""The estimates that a run of Dynare left in its mode_file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._matlab_file import MAX_BYTES, contents, is_mat

MAX_VALUES = 1_000  # and the file may hold a few Hessians of so many


def record(path: Path) -> str:
    """As text that a saved model can keep: a line for each value, with its name if the file has names."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it is past the limit of {MAX_BYTES:,} bytes")
    if not is_mat(raw := path.read_bytes()):
        raise ValueError("it is not in MATLAB's format 6 or 7, which `save -v7` writes")
    found = contents(raw, 4 * MAX_VALUES**2, MAX_BYTES)
    if not isinstance(values := found.get("xparam1"), np.ndarray) or not np.isfinite(values).all():
        raise ValueError("it has no vector xparam1 of finite numbers")
    if not 0 < values.size <= MAX_VALUES:
        raise ValueError(f"its xparam1 is empty, or past the limit of {MAX_VALUES:,} values")
    names = found.get("parameter_names", [""] * values.size)
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or len(names) != values.size or not all(isinstance(x, str) for x in names):
        raise ValueError("its parameter_names do not give a name for each value")
    pairs = zip(values.astype(float).ravel().tolist(), names, strict=True)
    return "\n".join(" ".join([repr(value), *name.split()]) for value, name in pairs)


def _spellings(name: str) -> list[str]:
    """What Dynare's releases call a parameter, without spaces."""
    word, *sources = name.split(".")
    if word == "corr" and sources:
        return [f"corr{a},{b}" for a, b in (sources, sources[::-1])] + ["_".join(["CC", *sources])]
    return [prefix + sources[0] for prefix in ("", "stderr", "SE_", "SE_EOBS_")] if sources else [name]


def recorded(text: str, estimated: Sequence[str], kinds: Mapping[str, str]) -> dict[str, float]:
    """The values of those of the estimated parameters that the record has."""
    lines = [(float(value), "".join(name)) for value, *name in map(str.split, text.splitlines())]
    if named := {name: value for value, name in lines if name}:
        return {name: named[x] for name in estimated for x in _spellings(name) if x in named}
    if len(lines) != len(estimated):
        raise ValueError(f"it has {len(lines)} values without names, for {len(estimated)} parameters")

    def rank(name: str) -> tuple[int, bool]:
        """Dynare's order: deviations, correlations, the rest; and shocks before measurement errors."""
        word, *sources = name.split(".")
        return (int(word == "corr"), kinds[sources[0]] == "var") if sources else (2, False)

    return {name: value for name, (value, _) in zip(sorted(estimated, key=rank), lines, strict=True)}
