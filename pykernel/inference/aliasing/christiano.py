"""The aliasing check of section 4 of Christiano (1985), for any model in discrete time."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._arrays import Array, Complex
from ..._linalg import deviation_products
from ...engine.observer import Observer
from .expansion import Expansion, expand, repeats
from .root_sets import RootSearch, Sets, aliases

MAX_TWINS = 20
MAX_SETS = 2000
MAX_WORK = 5e5  # root sets times roots², which keeps a default search to seconds


@dataclass(frozen=True, repr=False)
class AliasingReport:
    """What `check_aliasing` finds for a model in discrete time.

    identified
        False if there is a twin, True if the whole search found none, and None if it was cut short.
    twins
        Other parameters with the same sampled autocovariances. `aliased` is False for one that also has the
        same autocovariances on the model's own clock.
    conditions, theorem
        Each sufficient condition, as True, False or None for unknown, and the theorem that they establish.
    admissible
        One row for each set of roots that the model can have and that sampling cannot tell from its own.
    root_sets, tested
        How many real sets there are, and how many whole or partial ones had to be tried.
    """

    identified: bool | None
    twins: pd.DataFrame
    conditions: pd.Series
    theorem: int | None
    admissible: Complex
    root_sets: int
    tested: int
    exhaustive: bool
    notes: list[str]

    def __repr__(self) -> str:
        verdict = {
            True: "Identified: no twin exists",
            False: "Not identified",
            None: "Undecided: no twin found",
        }
        count = self.root_sets
        sets = f"{count:,}" if count < 10**9 else f"about 1e{round(math.log10(count))}"
        lines = [
            f"{verdict[self.identified]}{f' (Theorem {self.theorem})' if self.theorem else ''}.",
            f"Real root sets: {sets}. Tried: {self.tested:,}. Admissible: {len(self.admissible)}.",
            self.conditions.map({True: "yes", False: "no"}).fillna("unknown").to_string(),
            *([self.twins.to_string()] if len(self.twins) else []),
            *self.notes,
        ]
        return "\n".join(lines)


def _admissible(search: RootSearch, levels: list[Complex], limit: int) -> tuple[Sets, int, bool]:
    """The sets that survive every level, how many were tried, and whether none was dropped untried."""
    sets, tested, whole = Sets(np.empty((1, 0), complex), search.origin), 0, True
    for choices in levels:
        room = limit - tested
        if len(sets.z) * len(choices) > max(room, 1):  # the model's own set is first, and always stays
            whole, choices = False, choices[: max(room, 1)]
            kept = max(room // len(choices), 1)
            sets = Sets(sets.roots[:kept], sets.z[:kept])
        if len(sets.z) * len(choices) == 1:
            sets = sets._replace(roots=np.append(sets.roots, choices[None], axis=1))
        else:
            tested += len(sets.z) * len(choices)
            sets = search.extend(sets, choices)
    return sets, tested, whole


def _twins(search: RootSearch, sets: Sets, theta: Array) -> pd.DataFrame:
    model, points = search.observer.structure, np.array([theta, *search.twins(sets)[:MAX_TWINS]])
    acov = model.process(points).flat_autocov(search.lags)[0]
    acov = np.broadcast_to(acov, (len(points), *acov.shape[1:]))
    apart = np.abs(acov[1:] - acov[0]) > 1e-5 * deviation_products(acov[0, 0])
    return pd.DataFrame(points[1:], columns=list(model.space.names)).assign(aliased=apart.any(axis=(1, 2, 3)))


def _conditions(observer: Observer, expansion: Expansion, classical: bool, alone: bool | None) -> pd.Series:
    rules, known = observer.rules, expansion.reach is not None
    plain = not observer.noisy and len(set(rules)) == 1 and rules[0].difference == 0
    reach, points = expansion.reach or 0, plain and rules[0].kind == "point"
    table = {
        "1(i) the data are averages": plain and rules[0].kind in ("average", "sum"),
        "2(i) the data are points, and K = 0": points and (reach == 0 if known else None),
        "(ii) the moving average ends by lag m + 1": reach <= 1 if known else None,
        "(iii) classical identification": classical,
        "(iv) no W + W' is zero": bool(expansion.visible.all()) if known else None,
        "(v) the roots are distinct and not zero": expansion.distinct and len(expansion.roots) > 0,
        "(vi) one root set is admissible": alone,
    }
    return pd.Series(table, dtype=object)


def check_discrete(observer: Observer, theta: Array, limit: int | None) -> AliasingReport:
    observer.checked_process(theta)
    step = observer.timing.N * math.gcd(*(rule.span or 1 for rule in observer.rules))
    process = observer.structure.process(theta[None]).alone()
    expansion = expand(process)
    rho = expansion.roots[expansion.visible]
    levels = [aliases(root, step) for root in rho[rho.imag >= 0].tolist()]
    rows = 2 * len(expansion.roots) + process.given_rows + 2 + max(rule.difference for rule in observer.rules)
    search = RootSearch(observer, theta, rows * math.lcm(*(rule.span or 1 for rule in observer.rules)))
    limit = limit or min(MAX_SETS, int(MAX_WORK / search.size**2))
    sets, tested, whole = _admissible(search, levels, limit)
    twins = _twins(search, sets, theta)

    gaps = []
    if not whole:
        gaps.append("it reached `max_sets`, and left root sets untried")
    if step > 1 and (not expansion.distinct or repeats(np.abs(rho) * np.exp(1j * step * np.angle(rho)))):
        gaps.append(
            "two roots have the same N-th power, so they could merge or split in ways that were not tried"
        )
    if step > 1 and not expansion.visible.all():
        gaps.append("a root leaves no trace in the autocovariances, so it could take any value")
    notes = [f"The search was not exhaustive: {gap}." for gap in gaps]
    notes.append(
        "Whether the model can have given roots, or given autocovariances, is settled by least squares from "
        "many starts. That is numerical evidence, and not a proof."
    )
    alone = False if len(sets.z) > 1 else None if gaps else True
    conditions = _conditions(observer, expansion, bool(twins["aliased"].all()), alone)
    holds = [value is True for value in conditions]
    theorem = holds.index(True) + 1 if any(holds[:2]) and all(holds[2:]) and not len(twins) else None
    paired = np.concatenate([sets.roots, sets.roots[:, rho[rho.imag >= 0].imag > 0].conj()], axis=1)
    identified = False if len(twins) else None if gaps else True
    count = math.prod(map(len, levels))
    return AliasingReport(identified, twins, conditions, theorem, paired, count, tested, not gaps, notes)
