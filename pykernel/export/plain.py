"""Arguments and labels in JSON's terms, and back. What JSON lacks becomes an object with a "$type".

docs/saving.md lists the types. Stored files depend on them, so they may be added to but never changed.
"""

import datetime
import inspect
import math
import os
import re
import sys
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import one_of
from ..optimize.domains import Covariance, Deviation, Parameter
from ..sampling.rules import Sampling

# The only classes that a stored value can name.
OBJECTS = {kind.__name__: kind for kind in (Sampling, Parameter, Deviation, Covariance)}


def _typed(kind: str, value: Any) -> dict[str, Any]:
    return {"$type": kind, "value": value}


def plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "mM":
            import pandas as pd

            return plain(pd.Index(value) if value.ndim else pd.Index([value])[0])
        content = plain(value.tolist())
        return _typed("array", content) if value.ndim and value.dtype.kind in "biuf" else content
    if isinstance(value, int | float):
        return value if math.isfinite(value) else _typed("float", str(value))
    if isinstance(value, Real):  # a Fraction, say
        return plain(float(value))
    if isinstance(value, list | range):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return plain(sorted(value, key=str))
    if isinstance(value, tuple):
        return _typed("tuple", plain(list(value)))
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, datetime.date):
        return _typed("time" if isinstance(value, datetime.datetime) else "date", value.isoformat())
    if isinstance(value, Mapping):
        pairs = [[plain(key), plain(item)] for key, item in value.items()]
        named = all(isinstance(key, str) and key != "$type" for key, _ in pairs)
        return dict(pairs) if named else _typed("mapping", pairs)
    if type(value) in OBJECTS.values():
        names = inspect.signature(type(value)).parameters
        return _typed(type(value).__name__, {name: plain(getattr(value, name)) for name in names})
    if "pandas" in sys.modules and (found := _from_pandas(value)):
        return found
    return _typed("unknown", getattr(value, "__qualname__", type(value).__qualname__))


def _from_pandas(value: Any) -> dict[str, Any] | None:
    import pandas as pd

    if isinstance(value, pd.Period):
        return _typed("period", plain(pd.PeriodIndex([value])))
    if isinstance(value, pd.Series):
        values = pd.Index(value, tupleize_cols=False)
        return _typed("series", {"index": plain(value.index), "values": plain(values)})
    if isinstance(value, pd.DataFrame):
        table = {"index": value.index, "columns": value.columns, "data": value.to_numpy().tolist()}
        return _typed("table", plain(table))
    if not isinstance(value, pd.Index):
        return None
    if isinstance(value, pd.MultiIndex):
        return _typed("levels", [plain(value.get_level_values(k)) for k in range(value.nlevels)])
    if isinstance(value, pd.PeriodIndex):
        labels = [re.sub(r"^\d+", lambda year: year[0].zfill(4), str(period)) for period in value]
        kind, content = "periods", {"frequency": value.freqstr, "labels": labels}
    elif isinstance(value, pd.DatetimeIndex):
        zone = None if value.tz is None else str(value.tz)
        instants = value if zone is None else value.tz_convert(None)
        labels = [time.isoformat() for time in instants]
        kind, content = "times", {"zone": zone, "unit": value.unit, "labels": labels}
    elif isinstance(value, pd.TimedeltaIndex):
        kind, content = "durations", {"nanoseconds": value.as_unit("ns").asi8.tolist()}
    else:  # a label is only ever shown, so one of an unknown type is kept as its text
        items = [(plain(label), label) for label in value.tolist()]
        labels = [
            str(label) if isinstance(item, dict) and item.get("$type") == "unknown" else item
            for item, label in items
        ]
        kind, content = "labels", {"labels": labels}
    return _typed(kind, {"name": plain(value.name), **content})


def _to_pandas(kind: str, content: Any) -> Any:
    import pandas as pd

    if kind == "times":
        unit = one_of(content["unit"], "the unit of times", ("s", "ms", "us", "ns"))
        index = pd.DatetimeIndex(np.array(content["labels"], f"M8[{unit}]"), name=content["name"])
        if content["zone"] is None:
            return index
        # pandas would open a file for a zone that is named by a path.
        known = re.fullmatch(r"(?!dateutil)[A-Za-z][\w+-]*(/[\w+-]+)*|UTC[-+][\d:]+", content["zone"])
        return index.tz_localize("UTC").tz_convert(content["zone"] if known else "UTC")
    if kind == "periods":
        years = [str(label)[:4] for label in content["labels"]]
        if content["frequency"][0] == "Q" and years and min(years) < "1000":  # which pandas cannot parse
            ordinals = [4 * (int(text[:4]) - 1970) + int(text[-1]) - 1 for text in content["labels"]]
            return pd.PeriodIndex.from_ordinals(ordinals, freq=content["frequency"], name=content["name"])
        return pd.PeriodIndex(content["labels"], freq=content["frequency"], name=content["name"])
    makers: dict[str, Callable[[], Any]] = {
        "time": lambda: pd.Timestamp(content),
        "period": lambda: content[0],
        "series": lambda: pd.Series(content["values"], content["index"]),
        "table": lambda: pd.DataFrame(content["data"], content["index"], content["columns"]),
        "levels": lambda: pd.MultiIndex.from_arrays(content),
        "durations": lambda: pd.to_timedelta(content["nanoseconds"], unit="ns").rename(content["name"]),
        "labels": lambda: pd.Index(content["labels"], name=content["name"], tupleize_cols=False),
    }
    if kind not in makers:
        raise ValueError(
            f"an argument, {content}, is a Python object that a file cannot hold: give the model as model="
        )
    return makers[kind]()


def restored(value: Any) -> Any:
    if isinstance(value, list):
        return [restored(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$type" not in value:
        return {key: restored(item) for key, item in value.items()}
    kind, content = value["$type"], restored(value["value"])
    if kind in OBJECTS:
        return OBJECTS[kind](**content)
    simple: dict[str, Callable[[Any], Any]] = {
        "float": float,
        "tuple": tuple,
        "array": np.array,
        "mapping": dict,
        "date": datetime.date.fromisoformat,
    }
    return simple[kind](content) if kind in simple else _to_pandas(kind, content)


def describe_model(model: Any, settings: dict[str, Any], files: Mapping[str, str]) -> dict[str, Any]:
    """The model's class, arguments, series and parameters. Equal models have equal descriptions."""
    kind = type(model)
    description = {
        "class": kind.__qualname__,
        "built_in": kind.__module__.startswith("pykernel."),
        "arguments": plain(settings),
        "series": list(model.series),
        "parameters": model.param_names,
    }
    if files:  # with slashes, so that the paths mean the same on every system
        description["arguments"] = plain(settings | {"path": model.path.replace(os.sep, "/")})
        description["files"] = {path.replace(os.sep, "/"): text.split("\n") for path, text in files.items()}
    return description
