"""What the audit counts: hard cases, drawn by seed, and the verdict on each answer."""

import warnings
import zlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

RIGHT, DECLINED, WRONG = "right", "declined", "wrong"


class Trial(NamedTuple):
    description: str  # enough to tell what made the case hard
    ours: str
    peer: str | None = None  # statsmodels' verdict, where it takes the case

    @property
    def fails(self):
        return self.ours == WRONG or (self.ours == DECLINED and self.peer == RIGHT)


class Family(NamedTuple):
    title: str
    case: Callable[[np.random.Generator], Trial]
    count: int  # cases in the whole audit
    quick: int  # of which the tests run the first few

    def trial(self, number):
        """The same case on every run, whatever others are drawn."""
        return self.case(np.random.default_rng([zlib.crc32(self.title.encode()), number]))


def verdict(compute, reference, tolerance, refusals=(ValueError,)):
    """Holds compute() to the reference, element by element, within an absolute tolerance that broadcasts.

    A refusal, or an element that is not finite, counts as declined, unless another element is wrong.
    """
    try:
        found = np.asarray(compute(), float)
    except refusals:
        return DECLINED
    given = np.isfinite(found)
    with np.errstate(all="ignore"):
        if (given & ~(np.abs(found - np.asarray(reference, float)) <= tolerance)).any():
            return WRONG
    return RIGHT if given.all() else DECLINED


def peer_verdict(compute, reference, tolerance):
    """As `verdict`, for a peer: any exception declines, and so does a warning beside a wrong answer."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = verdict(compute, reference, tolerance, Exception)
    return DECLINED if found == WRONG and caught else found


def topics():
    """The modules beside this one that list `FAMILIES`."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return [path.stem for path in paths if "\nFAMILIES = " in path.read_text(encoding="utf-8")]


def families(topic):
    return import_module(f"audit.{topic}").FAMILIES
