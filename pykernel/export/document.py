"""JSON that any reader takes, and text that goes to a file or back to the caller."""

import json
import math
from typing import Any

import numpy as np

from .._files import Location, write_bytes


def strict(value: Any) -> Any:
    """With lists for arrays, null for NaN, and "inf" or "-inf", since JSON has no such numbers."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def as_json(document: Any) -> str:
    """ASCII, with one line for each list of plain values, so that a table reads as a table."""

    def written(value: Any, margin: str) -> str:
        inner = margin + "  "
        if isinstance(value, dict) and value:
            lines = [f"{inner}{json.dumps(key)}: {written(item, inner)}" for key, item in value.items()]
            return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
        if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
            return "[\n" + ",\n".join(inner + written(item, inner) for item in value) + f"\n{margin}]"
        return json.dumps(value, allow_nan=False)

    return written(strict(document), "") + "\n"


def one_line(text: str) -> str:
    """With spaces for line breaks and for characters that do not print."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def shortened(text: str, length: int) -> str:
    return one_line(text if len(text) <= length else text[: length - 1] + "…")


def delivered(text: str, path: Location | None, encoding: str = "utf-8") -> str | None:
    """The text, or None once it is written to `path`."""
    if path is None:
        return text
    write_bytes(path, text.encode(encoding, "replace"))
    return None
