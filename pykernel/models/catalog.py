"""Models by name: built from plain options, and described in plain values that JSON can hold."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from .._arrays import listed
from .._files import Location
from ..estimation.model import Model
from ..optimize.domains import Covariance, Deviation, Parameter
from ..sampling.rules import Sampling

# The objects that may stand among a model's arguments. A description can name nothing else.
OBJECTS = {kind.__name__: kind for kind in (Sampling, Parameter, Deviation, Covariance)}


def built_in() -> dict[str, type[Model]]:
    """The model classes of `pykernel.models`, by their public names."""
    package = import_module(__package__)
    public = {name: getattr(package, name) for name in package.__all__}
    return {
        name: kind
        for name, kind in public.items()
        if isinstance(kind, type) and issubclass(kind, Model) and not inspect.isabstract(kind)
    }


def is_file(name: Location) -> bool:
    return str(name).lower().endswith(".mod")


def model_class(name: str) -> type[Model]:
    """The class of this name, in any case and with or without hyphens: "labor-demand" is LaborDemand."""
    for known, kind in built_in().items():
        if known.lower() == str(name).lower().replace("-", "").replace("_", ""):
            return kind
    raise ValueError(f"there is no model {name!r}: give a .mod file, or one of {', '.join(built_in())}")


def model_options(kind: type[Model]) -> dict[str, inspect.Parameter]:
    """A constructor's arguments, with those that it passes on to the constructors of its bases."""
    found: dict[str, inspect.Parameter] = {}
    for base in kind.__mro__:
        if "__init__" not in vars(base):
            continue
        own = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        for option in own:
            needed_by_base = found and option.default is option.empty and option.name not in found
            if option.kind not in (option.VAR_KEYWORD, option.VAR_POSITIONAL) and not needed_by_base:
                found.setdefault(option.name, option)
        if not any(option.kind is option.VAR_KEYWORD for option in own):
            break
    return found


def make_model(name: Location, options: Mapping[str, Any] | None = None) -> Model:
    """The built-in model of this name, or the one in a .mod file, with these constructor's arguments.

    A rule of sampling may be given as a mapping of `Sampling`'s arguments: {"kind": "sum", "span": 3}.
    """
    if not isinstance(options, Mapping | None):
        raise ValueError(f"a model's options must be a mapping by name, not {options!r}")
    settings = dict(options or {})
    build: Callable[..., Model]
    if is_file(name):
        label, build = str(name), partial(import_module(__package__).from_mod, name)
    else:
        build = kind = model_class(str(name))
        label, known = kind.__name__, model_options(kind)
        if unknown := [key for key in settings if key not in known]:
            raise ValueError(f"{label} has no option {listed(unknown)}; it has {listed(known)}")
        if missing := [k for k, o in known.items() if o.default is o.empty and k not in settings]:
            raise ValueError(f"{label} needs the option {listed(missing)}")
    try:
        if "sampling" in settings:
            settings["sampling"] = _rules(settings["sampling"])
        return build(**settings)
    except TypeError as error:
        raise ValueError(f"{label} cannot be made with the options {options}: {error}") from None


def _rules(value: Any) -> Any:
    if isinstance(value, Mapping):
        if "kind" in value and set(value) <= {field.name for field in fields(Sampling)}:
            return Sampling(**value)
        return {name: _rules(rule) for name, rule in value.items()}
    return type(value)(map(_rules, value)) if type(value) in (list, tuple) else value


def plain(value: Any) -> Any:
    """An argument in JSON's terms. What JSON lacks becomes an object with a "$type"."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if isinstance(value, int | float):
        return value if math.isfinite(value) else {"$type": "float", "value": str(value)}
    if isinstance(value, list | range):
        return [plain(item) for item in value]
    if isinstance(value, tuple):
        return {"$type": "tuple", "value": plain(list(value))}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"$type": "array", "value": plain(value.tolist())}
    if hasattr(value, "keys"):
        pairs = [[plain(key), plain(item)] for key, item in value.items()]
        if all(isinstance(key, str) and key != "$type" for key, _ in pairs):
            return dict(pairs)
        return {"$type": "mapping", "value": pairs}
    if hasattr(value, "tolist"):  # a pandas Index, or an array of names
        return plain(value.tolist())
    if type(value) in OBJECTS.values():
        names = inspect.signature(type(value)).parameters
        return {"$type": type(value).__name__, "value": {name: plain(getattr(value, name)) for name in names}}
    return {"$type": "unknown", "value": getattr(value, "__qualname__", type(value).__qualname__)}


def restored(value: Any) -> Any:
    """The inverse of `plain`."""
    if isinstance(value, list):
        return [restored(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$type" not in value:
        return {key: restored(item) for key, item in value.items()}
    kind, content = value["$type"], restored(value["value"])
    if kind in OBJECTS:
        return OBJECTS[kind](**content)
    simple: dict[str, Any] = {"float": float, "tuple": tuple, "array": np.array, "mapping": dict}
    if kind not in simple:
        raise ValueError(f"an argument, {content}, is a Python object that a file cannot hold")
    return simple[kind](content)


def describe_model(model: Model) -> dict[str, Any]:
    """The model's class, arguments, series and parameters. Equal models have equal descriptions."""
    name = next((name for name, kind in built_in().items() if kind is type(model)), None)
    return {
        "class": name or type(model).__qualname__,
        "built_in": name is not None,
        "arguments": plain(model._settings),
        "series": list(model.series),
        "parameters": model.param_names,
    }


def rebuild_model(description: Mapping[str, Any], model: Model | type[Model] | None = None) -> Model:
    """The model that `describe_model` described. Nothing that a description names is imported or run.

    A class of the user's own must be given as `model`: the class, or a model made from it.
    """
    name = description["class"]
    if isinstance(model, type) and issubclass(model, Model):
        try:
            model = model(**restored(description["arguments"]))
        except TypeError as error:
            raise ValueError(f"the class does not take the arguments of {name}: {error}") from None
    elif model is None:
        if not description["built_in"]:
            raise ValueError(
                f"the model is a {name}, which is not built in: give it, or its class, as model="
            )
        model = make_model(model_class(name).__name__, restored(description["arguments"]))
    elif not isinstance(model, Model):
        raise ValueError(f"model must be a Model or a class of them, not {type(model).__name__}")
    for what, names in (("series", list(model.series)), ("parameters", model.param_names)):
        if names != description[what]:
            raise ValueError(
                f"{model!r} has the {what} {listed(names)}, "
                f"but the stored {name} has {listed(description[what])}"
            )
    return model
