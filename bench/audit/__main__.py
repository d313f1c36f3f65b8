"""Runs the accuracy audit. It fails if an answer is silently wrong, or declined where the peer's is right."""

import argparse
import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path[:] = [str(ROOT / "bench"), str(ROOT / "tests"), *(p for p in sys.path if Path(p).name != "audit")]

from page import table  # noqa: E402
from threadpoolctl import threadpool_limits  # noqa: E402

from audit.trials import DECLINED, RIGHT, WRONG, families, topics  # noqa: E402

MARK = "<!-- `./run audit --page` writes everything below. -->"
HEADER = ["cases", "drawn", "right", "declined", "silently wrong", "statsmodels: right", "declined", "wrong"]


def run(job):
    topic, place, number = job
    with threadpool_limits(1):
        return families(topic)[place].trial(number)


def row(title, trials):
    ours, peers = Counter(t.ours for t in trials), Counter(t.peer for t in trials if t.peer)
    counts = [
        f"{side[word]:,}" if side else "" for side in (ours, peers) for word in (RIGHT, DECLINED, WRONG)
    ]
    return [title, f"{len(trials):,}", *counts]


def audit(chosen, share, each):
    rows, every = [], []
    for topic in chosen:
        for place, family in enumerate(families(topic)):
            trials = list(each(run, [(topic, place, i) for i in range(math.ceil(share * family.count))]))
            for number, trial in enumerate(trials):
                if trial.ours != RIGHT:
                    note = "FAILS" if trial.fails else "declined"
                    print(f"{note}: {topic}, {family.title}, case {number}: {trial}", file=sys.stderr)
            rows.append(row(family.title[0].upper() + family.title[1:], trials))
            every += trials
    return "\n".join(table(HEADER, [*rows, row("**all**", every)])), sum(trial.fails for trial in every)


def main():
    parser = argparse.ArgumentParser(prog="./run audit", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(topics())}; by default all")
    parser.add_argument("--share", type=float, default=1.0, help="how much of each family to draw")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--page", action="store_true", help="write the table into docs/accuracy.md")
    args = parser.parse_args()
    if unknown := set(args.topics) - set(topics()):
        parser.error(f"no topic {', '.join(sorted(unknown))}; there are {', '.join(topics())}")
    if args.page and args.topics:
        parser.error("--page needs every topic")
    with ProcessPoolExecutor(args.workers) as pool:
        text, failures = audit(args.topics or topics(), args.share, pool.map if args.workers > 1 else map)
    print(f"{text}\n{failures} silently wrong, or declined where statsmodels is right")
    if args.page:
        page = ROOT / "docs/accuracy.md"
        head = page.read_text(encoding="utf-8").partition(MARK)[0]
        drawn = "" if args.share == 1 else f"With `--share {args.share:g}`.\n\n"
        page.write_text(f"{head}{MARK}\n\n{drawn}{text}", encoding="utf-8")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
