"""Runs the code of tutorial.md, which writes its pictures beside it."""

import contextlib
import re
from pathlib import Path

HERE = Path(__file__).resolve().parent


def run(folder: Path) -> dict[str, object]:
    """The names that the code defines."""
    names = {}
    blocks = re.findall(r"^```python\n(.*?)^```", (HERE / "tutorial.md").read_text("utf-8"), re.M | re.S)
    with contextlib.chdir(folder):
        exec("\n".join(blocks), names)
    return names


if __name__ == "__main__":
    run(HERE)
