"""A study described in a TOML file. docs/montecarlo.md lists the keys."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .._arrays import listed, several
from .._files import as_path
from ..data.read import Regressors, chosen_column, read
from ..front.model import Model
from ..loading.catalog import is_file, make_model

VALUES = ("nobs", "reps", "rng", "shocks", "checkpoint", "initial")
TABLES = ("model", "params", "fit", "designs", "estimators", "exog")
BACKSLASH = "In double quotes a backslash is an escape: write a path with /, or in single quotes"
MAX_BYTES = 2**20


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table, not {value!r}")
    return dict(value)


def _flat(table: dict[str, Any]) -> dict[str, Any]:
    """TOML reads the name mean.output as a table within a table."""
    out: dict[str, Any] = {}
    for key, value in table.items():
        inner = _flat(value) if isinstance(value, dict) else {"": value}
        out |= {f"{key}.{name}".removesuffix("."): item for name, item in inner.items()}
    return out


def _path(name: str, folder: Path) -> Path:
    if any(letter in name for letter in "\b\t\n\f\r"):
        raise ValueError(f"the path {name!r} has a control character. {BACKSLASH}")
    return folder / as_path(name)


def _model(value: Any, folder: Path) -> Model:
    options = {"name": value} if isinstance(value, str) else _table(value, "model")
    if not isinstance(name := options.pop("name", None), str):
        raise ValueError('a model needs a name, such as name = "Taylor" or name = "model.mod"')
    return make_model(_path(name, folder) if is_file(name) else name, options)


def _exog(value: Any, folder: Path) -> Any:
    """A file's columns, for every series or as a table `series` shares them out. `false` is for none."""
    if value is False:
        return None
    options = {"file": value} if isinstance(value, str) else _table(value, "exog")
    if not isinstance(options.get("file"), str) or set(options) - {"file", "sheet", "columns", "series"}:
        raise ValueError(
            'exog needs a file, as in file = "x.csv", and may have `sheet`, `columns` or `series`'
        )
    names = None if options.get("columns") is None else several(options["columns"])
    source = Regressors(_path(options["file"], folder), names)
    frame = read(source, columns=names, sheet=options.get("sheet"))
    if "series" not in options:
        return frame
    return {
        series: frame[[chosen_column(frame, name) for name in several(names)]]
        for series, names in _table(options["series"], "exog.series").items()
    }


def _arguments(value: Any, name: str) -> dict[str, Any]:
    arguments = _table(value, name)
    tables = [key for key in ("fixed", "start") if isinstance(arguments.get(key), dict)]
    return arguments | {key: _flat(arguments[key]) for key in tables}


def _document(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is past the limit of {MAX_BYTES:,} bytes")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        raise ValueError(f"it is not in UTF-8, as TOML must be: {error}") from None
    except tomllib.TOMLDecodeError as error:
        if re.search("Unescaped|hex value|Unicode scalar", str(error)):
            raise ValueError(f"{error}. {BACKSLASH}") from None
        raise
    except RecursionError:
        raise ValueError("its values are nested too deeply") from None


def read_study(path: Path) -> dict[str, Any]:
    """The arguments of `monte_carlo`. Files that it names are found from its own folder."""
    document = _document(path)
    if unknown := [key for key in document if key not in (*VALUES, *TABLES)]:
        raise ValueError(f"it has the keys {listed(unknown)}, but a study's are {listed((*VALUES, *TABLES))}")
    if "model" not in document:
        raise ValueError("it has no [model]")
    model = _model(document["model"], path.parent)
    params = dict(getattr(model, "calibration", {})) | _flat(_table(document.get("params", {}), "params"))
    arguments = {key: document[key] for key in VALUES if key in document} | {"model": model, "params": params}
    if "checkpoint" in arguments:
        arguments["checkpoint"] = _path(str(arguments["checkpoint"]), path.parent)
    if "exog" in document:
        arguments["exog"] = _exog(document["exog"], path.parent)
    if isinstance(designs := document.get("designs"), list):
        arguments["designs"] = [_flat(_table(design, "each design")) for design in designs]
    elif designs is not None:
        arguments["designs"] = _flat(_table(designs, "designs"))
    if "estimators" in document:
        arguments["estimators"] = {}
        for label, given in _table(document["estimators"], "estimators").items():
            own = _arguments(
                {"method": given} if isinstance(given, str) else given, f"the estimator {label!r}"
            )
            if "model" in own:
                own["model"] = _model(own["model"], path.parent)
            if "exog" in own:
                own["exog"] = _exog(own["exog"], path.parent)
            arguments["estimators"][label] = own
    fit = _arguments(document.get("fit", {}), "fit")
    if misplaced := [key for key in fit if key in (*VALUES, *TABLES)]:
        raise ValueError(f"{listed(misplaced)} must stand above the first table, not in [fit]")
    return arguments | fit
