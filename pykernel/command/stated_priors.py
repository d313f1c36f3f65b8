"""Priors on the command line, written as calls of the functions in `pykernel.priors`. No code is run."""

import argparse
import ast
import inspect
import math
import re
from collections.abc import Iterable
from typing import Any

from .. import priors
from .._arrays import listed
from .values import texts_by_name


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id="inf"):
            return math.inf
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() | ast.Name() as operand):
            return -_value(operand)
        case ast.List(elts=items):
            return [_value(item) for item in items]
        case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords) if name in priors.__all__:
            shape = getattr(priors, name)
            given = [_value(item) for item in args], {str(item.arg): _value(item.value) for item in keywords}
            try:
                inspect.signature(shape).bind(*given[0], **given[1])
            except TypeError:
                raise ValueError(
                    f"{name} takes {listed(list(inspect.signature(shape).parameters))}"
                ) from None
            return shape(*given[0], **given[1])
    raise SyntaxError


def _prior(text: str, label: str) -> Any:
    try:
        return _value(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, RecursionError, OverflowError):
        raise ValueError(
            f"--prior {label} is not understood. Write NAME=SHAPE(numbers), as in rho=beta(0.5,0.2), with "
            f"one of {listed(priors.__all__)}"
        ) from None
    except ValueError as error:
        raise ValueError(f"--prior {label}: {error}") from None


def stated_priors(texts: Iterable[str]) -> dict[str, Any]:
    """Each text is NAME=SHAPE(...),... or a ready set such as taylor(). Later ones replace earlier ones."""
    found: dict[str, Any] = {}
    for text in texts:
        if re.match(r"\s*\w+\(", text) and isinstance(ready := _prior(text, text), dict):
            found |= ready
            continue
        try:
            found |= {name: _prior(item, f"{name}={item}") for name, item in texts_by_name(text).items()}
        except argparse.ArgumentTypeError as error:
            raise ValueError(f"--prior: {error}") from None
    return found
