"""Models by name: built from plain options, and described in plain values that JSON can hold."""

import inspect
import os
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from .. import models
from .._arrays import listed
from .._files import Location
from ..dynare.macros import Complete
from ..export import plain
from ..front.continuous_model import ContinuousModel
from ..front.model import Model, structure_of
from ..models.dynare import DynareModel, from_mod
from ..sampling.rules import Sampling


def built_in() -> dict[str, type[Model]]:
    """The model classes of `pykernel.models`, by their public names."""
    public = {name: getattr(models, name) for name in models.__all__}
    classes = {name: kind for name, kind in public.items() if isinstance(kind, type)}
    return {name: kind for name, kind in classes.items() if not inspect.isabstract(kind)}


def by_name() -> dict[str, type[Model]]:
    """Those of them that need no more than their name, and perhaps that of their series."""
    return {
        name: kind
        for name, kind in built_in().items()
        if all(key == "series" or o.default is not o.empty for key, o in model_options(kind).items())
    }


def is_file(name: Location) -> bool:
    return str(name).lower().endswith(".mod")


def model_class(name: str) -> type[Model]:
    """The class of this name, in any case and with or without hyphens: "labor-demand" is LaborDemand."""
    for known, kind in built_in().items():
        if known.lower() == str(name).lower().replace("-", "").replace("_", ""):
            return kind
    raise ValueError(f"there is no model {name!r}: give a .mod file, or one of {', '.join(by_name())}")


def model_options(kind: type[Model]) -> dict[str, inspect.Parameter]:
    """A constructor's arguments, with those that it passes on to the constructors of its bases."""
    found: dict[str, inspect.Parameter] = {}
    first = True
    for base in kind.__mro__:
        if "__init__" not in vars(base):
            continue
        own = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        # A subclass supplies its base's positional arguments itself.
        kinds = (inspect.Parameter.KEYWORD_ONLY, *[inspect.Parameter.POSITIONAL_OR_KEYWORD] * first)
        found |= {option.name: option for option in own if option.kind in kinds and option.name not in found}
        first = False
        if not any(option.kind is option.VAR_KEYWORD for option in own):
            break
    if issubclass(kind, ContinuousModel):
        found.pop("N", None)
    return found


def make_model(name: Location, options: Mapping[str, Any] | None = None) -> Model:
    """The built-in model of this name, or the one in a .mod file, with these constructor's arguments.

    A rule of sampling may be given as a mapping of `Sampling`'s arguments: {"kind": "sum", "span": 3}.
    """
    if not isinstance(options, Mapping | None):
        raise ValueError(f"a model's options must be a mapping by name, not {options!r}")
    settings = dict(options or {})
    kind = DynareModel if is_file(name) else model_class(str(name))
    label, known = kind.__name__, model_options(kind)
    if kind is DynareModel:
        label = str(name)
        del known["path"]
    if unknown := [key for key in settings if key not in known]:
        raise ValueError(f"{label} has no option {listed(unknown)}; it has {listed(known)}")
    if missing := [key for key, o in known.items() if o.default is o.empty and key not in settings]:
        raise ValueError(f"{label} needs the option {listed(missing)}")
    for key, value in settings.items():  # one name is not a list of letters
        if isinstance(value, str) and re.fullmatch(r"[\w.]*Sequence\[str\]", str(known[key].annotation)):
            settings[key] = [value]
    try:
        if "sampling" in settings:
            settings["sampling"] = _rules(settings["sampling"])
        return from_mod(name, **settings) if is_file(name) else kind(**settings)
    except TypeError as error:
        raise ValueError(f"{label} cannot be made with the options {options}: {error}") from None


def _rules(value: Any) -> Any:
    if isinstance(value, Mapping):
        if "kind" in value and set(value) <= {field.name for field in fields(Sampling)}:
            return Sampling(**value)
        return {name: _rules(rule) for name, rule in value.items()}
    return type(value)(map(_rules, value)) if type(value) in (list, tuple) else value


def describe_model(model: Model) -> dict[str, Any]:
    structure = structure_of(model)
    return plain.describe_model(model, structure.settings, structure.advice.files)


def _from_files(kind: type[DynareModel], arguments: dict[str, Any], files: Mapping[str, list[str]]) -> Model:
    """From the text that was stored, whatever has become of the files."""
    texts = {os.path.normpath(path): "\n".join(lines) for path, lines in files.items()}
    if os.path.normpath(arguments["path"]) not in texts:
        raise ValueError(f"the text of {arguments['path']} is missing")
    return kind.from_text(Complete(texts), **arguments)


def rebuild_model(description: Mapping[str, Any], model: Model | type[Model] | None = None) -> Model:
    """The model that `describe_model` described. Nothing that a description names is imported or run.

    A class of the user's own must be given as `model`: the class, or a model made from it.
    """
    name = description["class"]
    if model is None:
        if not description["built_in"]:
            raise ValueError(
                f"the model is a {name}, which is not built in: give it, or its class, as model="
            )
        storable = built_in() | {"DynareModel": DynareModel}  # stored files keep these names for ever
        if (model := storable.get(name)) is None:
            raise ValueError(f"this release has no model {name!r}: a later one may have written the file")
    if isinstance(model, type) and issubclass(model, Model):
        arguments = plain.restored(description["arguments"])
        try:
            if issubclass(model, DynareModel):
                model = _from_files(model, arguments, description["files"])
            else:
                model = model(**arguments)
        except TypeError as error:
            raise ValueError(f"the class does not take the arguments of {name}: {error}") from None
    elif not isinstance(model, Model):
        raise ValueError(f"model must be a Model or a class of them, not {type(model).__name__}")
    require_same_names(model, description)
    return model


def require_same_names(model: Any, description: Mapping[str, Any]) -> None:
    for what, names in (("series", list(model.series)), ("parameters", model.param_names)):
        if names != description[what]:
            raise ValueError(
                f"{model!r} has the {what} {listed(names)}, "
                f"but the stored {description['class']} has {listed(description[what])}"
            )
