"""A replication's output: text and tables on the terminal, and figures in a folder."""

import math
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..presentation.summary import text_table


def cells(values: Iterable[Any], form: int | str = "{:z.4g}") -> list[str]:
    """With `form` decimals, or in that format. NaN is an empty cell."""
    text = form if isinstance(form, str) else f"{{:z.{form}f}}"
    return ["" if math.isnan(float(value)) else text.format(float(value)) for value in values]


def paired(ours: Iterable[Any], paper: Iterable[Any], form: int | str = "{:z.4g}") -> list[str]:
    """Each of our figures, followed by the paper's."""
    return cells((value for pair in zip(ours, paper, strict=True) for value in pair), form)


def response_header(pairs: Iterable[tuple[str, str]], names: tuple[str, str]) -> list[list[str]]:
    """Three rows, over two columns for each pair of a series and a shock."""
    series, shocks = zip(*pairs, strict=True)
    sides = ("response of", series), ("to a shock in", shocks)
    rows = [[label, *(cell for name in side for cell in (name, ""))] for label, side in sides]
    return [*rows, ["lag", *names * len(series)]]


class Report:
    """Prints each part as it comes, unless it is `quiet`, and keeps them all in `parts`."""

    def __init__(self, title: str, folder: Path, quiet: bool = False) -> None:
        self.folder, self.quiet = folder, quiet
        self.parts: list[dict[str, object]] = []
        self._add("title", title, f"{title}\n{'=' * len(title)}")

    def _add(self, kind: str, content: object, shown: str) -> None:
        self.parts.append({kind: content})
        if not self.quiet:
            print(shown, flush=True)

    def heading(self, text: str) -> None:
        self._add("heading", text, f"\n{text}\n{'-' * len(text)}")

    def text(self, *sentences: str) -> None:
        """One paragraph. A remark that does not apply is empty, and is left out."""
        if text := " ".join(filter(None, sentences)):
            self._add("text", text, textwrap.fill(text, 100, break_on_hyphens=False) + "\n")

    def table(self, rows: list[list[str]], left: int = 1) -> None:
        self._add("table", rows, "\n".join(text_table(rows, left)) + "\n")

    def figure(self, name: str, figure: Figure) -> None:
        path = self.folder / f"{name}.png"
        figure.savefig(path, dpi=130)
        self._add("figure", str(path), f"Wrote {path}")
