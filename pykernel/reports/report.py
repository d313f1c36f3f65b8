"""A replication's output: text and tables on the terminal, and figures in a folder."""

import textwrap
from pathlib import Path

from matplotlib.figure import Figure

from ..estimation.summary import text_table


class Report:
    def __init__(self, title: str, folder: Path) -> None:
        self.folder = folder
        print(f"{title}\n{'=' * len(title)}")

    def heading(self, text: str) -> None:
        print(f"\n{text}\n{'-' * len(text)}")

    def text(self, text: str) -> None:
        print(textwrap.fill(text, 100), end="\n\n")

    def table(self, rows: list[list[str]], left: int = 1) -> None:
        print("\n".join(text_table(rows, left)), end="\n\n", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        path = self.folder / f"{name}.png"
        figure.savefig(path, dpi=130)
        print(f"Wrote {path}")
