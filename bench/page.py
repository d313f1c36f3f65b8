"""The measured figures, as the tables of docs/benchmarks.md."""

import os
import platform
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from pykernel._kernels import INSTRUCTION_SET

MARK = "<!-- `./run bench --page` writes everything below. -->"


def three_digits(number):
    return f"{float(f'{number:.3g}'):,g}"


def duration(seconds):
    unit, size = next(
        (pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= pair[1]), ("ns", 1e-9)
    )
    return f"{three_digits(seconds / size)} {unit}"


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text("utf-8")) if info.exists() else None
    packages = []
    for name in ("numpy", "scipy", "statsmodels", "arch", "celerite2"):
        try:
            packages.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    return (
        f"Measured on {named[1] if named else platform.machine()} with {os.cpu_count()} cores available, the "
        f"{INSTRUCTION_SET} kernels, {platform.system()}, Python {platform.python_version()}, "
        f"{', '.join(packages)}."
    )


def table(header, rows):
    return (
        ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)] + [""]
        if rows
        else []
    )


class Figures:
    def __init__(self):
        self.topics = {}

    def add_race(self, topic, label, ours, peer, theirs, target):
        ratio = theirs / ours
        goal = "" if target is None else f"{target:,}×" + (", **missed**" if ratio < target else "")
        row = [label, duration(ours), peer, duration(theirs), f"**{three_digits(ratio)}×**", goal]
        self.topics.setdefault(topic, ([], []))[0].append(row)

    def add_figure(self, topic, label, text, target, met):
        self.topics.setdefault(topic, ([], []))[1].append(
            [label, text, target + ("" if met else ", **missed**")]
        )

    def markdown(self):
        lines = [machine(), ""]
        for topic, (races, figures) in self.topics.items():
            lines += [f"### {topic}", ""]
            lines += table(["case", "pykernel", "peer", "its time", "ratio", "target"], races)
            lines += table(["case", "measured", "target"], figures)
        return "\n".join(lines)

    def write(self, path):
        head = path.read_text(encoding="utf-8").partition(MARK)[0]
        path.write_text(f"{head}{MARK}\n\n{self.markdown()}", encoding="utf-8")
