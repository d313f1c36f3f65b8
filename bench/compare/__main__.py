"""Times this checkout beside another commit. On one thread, the best of alternating rounds counts."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "bench"))

from page import duration, three_digits  # noqa: E402

ONE_THREAD = dict.fromkeys(("PYKERNEL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
PATIENCE = 15  # seconds, after which a case gets no further round
LEVEL = 1e-3  # heights closer than this are one peak


def build(revision):
    """A folder with that commit's package, compiled at the first use and kept inside this environment."""
    commit = subprocess.check_output(
        ["git", "-C", ROOT, "rev-parse", revision], encoding="utf-8", errors="replace"
    ).strip()
    folder = Path(sys.prefix) / "commits" / commit
    if not (folder / "pykernel").exists():
        print(f"Compiling {revision}. This takes a few minutes, once.", file=sys.stderr)
        source = f"git+{ROOT.as_uri()}@{commit}"
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", folder, source], check=True
        )
    return folder


class Worker:
    def __init__(self, package, files):
        self.process = subprocess.Popen(
            [sys.executable, "-W", "ignore", Path(__file__).with_name("cases.py"), *files],
            env=os.environ
            | ONE_THREAD
            | {"PYTHONPATH": os.pathsep.join([str(package), str(ROOT / "tests")])},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self.cases = json.loads(self.process.stdout.readline())

    def __call__(self, case):
        print(case, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def row(case, workers):
    rounds = []
    while len(rounds) < 7 and sum(seconds for pair in rounds for seconds, _ in pair) < PATIENCE:
        rounds.append([worker(case) for worker in workers])
    old, new = (min(seconds for seconds, _ in side) for side in zip(*rounds, strict=True))
    before, after = (np.nan_to_num(heights, nan=-1e300) for _, heights in rounds[0])
    moved = [
        f"{count} {word}"
        for word, sign in (("higher", 1), ("**lower**", -1))
        if (count := np.count_nonzero(sign * (after - before) > LEVEL))
    ]
    return [case, duration(old), duration(new), three_digits(old / new), ", ".join(moved) or "the same"]


def main():
    parser = argparse.ArgumentParser(prog="./run compare", description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("words", nargs="*", help="only the cases whose names hold one of these")
    parser.add_argument("--mod", action="append", default=[], help="a Dynare file to read and solve as well")
    options = parser.parse_args()
    workers = [Worker(package, options.mod) for package in (build(options.revision), ROOT)]
    print(f"| case | {options.revision} | this checkout | times as fast | values |\n|---|---|---|---|---|")
    for case in workers[0].cases:
        if not options.words or any(word in case for word in options.words):
            print("|", " | ".join(row(case, workers)), "|", flush=True)
    for worker in workers:
        worker.process.communicate()


if __name__ == "__main__":
    main()
