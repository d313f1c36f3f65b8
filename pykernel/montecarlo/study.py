"""The results of a Monte Carlo study, and their statistics with Monte Carlo standard errors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, counted, listed, probability, whole_number
from ..data.panel import Panel
from ..front.results import Results
from ..optimize.examine import CONVERGED, FAILURES
from .rows import Rows
from .units import FLAGS, Cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTCOMES = {CONVERGED: "converged", **FAILURES}
# Each note follows a count of fits, and reads rightly after one or many.
FAILED = "failed, which the summaries leave out. `outcome` in the table says why."
FLAT = (
    "ended on a flat direction, where an estimate is arbitrary or runs to infinity. Such a fit is kept, and "
    "can swamp a mean, a bias or an RMSE."
)
INEXACT = (
    "had standard errors withheld, since the criterion's derivatives could not be made accurate enough to "
    "give them to 1%."
)
NO_ERRORS = {  # the criteria that have another reason too
    "gmm": "lacked some standard errors. Such a fit ended on a fold, where the model can come no nearer to "
    "the moments, or else its derivatives could not be made accurate enough. Its estimates are kept."
}


def _mean(name: str, values: Any) -> dict[str, float]:
    values, count = np.asarray(values, float), len(values)
    return {
        name: values.mean() if count else math.nan,
        f"{name}_se": values.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan,
    }


def _accuracy(estimates: Array, errors: Array, true: float, null: float, critical: float) -> dict[str, float]:
    kept = np.isfinite(estimates)
    estimates, errors = estimates[kept], errors[kept]
    mean, square = _mean("mean", estimates), _mean("mse", (estimates - true) ** 2)
    rmse = math.sqrt(square["mse"])
    tested = np.isfinite(errors)

    def rejects(value: float) -> Any:
        return (np.abs(estimates - value) > critical * errors)[tested & ~np.isnan(value)]

    return {
        "true": true,
        "median": float(np.median(estimates)) if len(estimates) else math.nan,
        **mean,
        "sd": mean["mean_se"] * math.sqrt(len(estimates)),
        **_mean("bias", estimates - true),
        "rmse": rmse,
        "rmse_se": square["mse_se"] / (2 * rmse) if rmse else 0.0,
        **_mean("coverage", ~rejects(true)),
        **_mean("size", rejects(true)),
        **_mean("power", rejects(null)),
        "used": len(estimates),
        "with_bse": int(tested.sum()),
    }


def distinct_labels(labels: list[dict[str, Any]]) -> pd.DataFrame:
    """One row a cell. A value that is neither a number nor text stands as its text."""
    plain = [{k: v if np.isscalar(v) else repr(v) for k, v in label.items()} for label in labels]
    frame = pd.DataFrame(plain, range(len(plain)))
    if frame.duplicated().any():
        raise ValueError(f"the study has one design twice: {plain[int(frame.duplicated().argmax())]}")
    return frame


def _table(labels: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """It takes over the arrays of `rows`. Joining frames would copy them."""
    table, (codes, *flags) = pd.DataFrame(rows.numbers.T, columns=list(rows.names), copy=False), rows.flags
    head = {key: labels[key].array.repeat(len(rows.replications)) for key in labels}
    head["replication"] = rows.replications if len(labels) == 1 else np.tile(rows.replications, len(labels))
    head["converged"] = codes == CONVERGED
    head["outcome"] = pd.Categorical.from_codes(codes, [OUTCOMES[code] for code in sorted(OUTCOMES)])
    head |= {name: flag.view(bool) for name, flag in zip(FLAGS[1:], flags, strict=True)}
    for at, name in enumerate(list(head)):
        kind = labels[name].dtype if name in labels else None
        table.insert(at, name, pd.Series(head.pop(name), dtype=kind, copy=False), allow_duplicates=True)
    return table


class Study:
    """What `monte_carlo` returns.

    `table` has a row for every fit, failures included: its design and estimator, `replication`,
    `converged`, `outcome`, `on_bound`, `flat`, the criterion, each estimate, each `bse.<name>`, and the
    user's statistics. The methods that summarise it use the fits that converged, and say how many.
    """

    _remarks: Sequence[str] = ()

    def __init__(self, labels: pd.DataFrame, cells: Sequence[Cell], rows: Rows, remarks: list[str]) -> None:
        self._labels, self._cells, self._remarks = labels, cells, remarks
        self._columns, self._count = [rows.columns[at] for at in range(len(cells))], len(rows.replications)
        self.table = _table(labels, rows)

    def __repr__(self) -> str:
        shown = ["true", "median", "bias", "bias_se", "rmse", "coverage", "coverage_se"]
        tables = [self.counts(), self.summary()[shown], self.rejections()]
        texts = [table.to_string(float_format="{:.4g}".format) for table in tables if len(table)]
        return "\n\n".join([*texts, *self.notes])

    @property
    def notes(self) -> list[str]:
        """What must be known before the summary is used."""
        counts = self.counts().sum()
        found = Counter({FAILED: counts["failed"], FLAT: counts["flat"]})
        for at, _, fits in self._each():
            found[NO_ERRORS.get(self._cells[at].estimator.method, INEXACT)] += self._withheld(at, fits)
        own = [f"{counted(int(count), 'fit')} {note}" for note, count in found.items() if count]
        return [*own, *self._remarks]

    def _withheld(self, at: int, fits: pd.DataFrame) -> int:
        """How many of a cell's fits lack a standard error for no reason that the table gives."""
        estimator = self._cells[at].estimator
        free = [name for name in estimator.space.names if name not in estimator.effort.fixed]
        errors = fits[[f"bse.{name}" for name in free]]
        return int((errors.isna().any(axis=1) & fits["converged"] & ~fits["on_bound"] & ~fits["flat"]).sum())

    def _indexed(self, columns: Any) -> Any:
        keys = [*self._labels.columns, "replication"]
        return self.table[columns].set_axis(self.table[keys].set_index(keys).index)

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for cell in self._cells for name in cell.estimator.space.names))

    @property
    def params(self) -> pd.DataFrame:
        return self._indexed(self._names)

    @property
    def bse(self) -> pd.DataFrame:
        return self._indexed([f"bse.{name}" for name in self._names]).set_axis(self._names, axis=1)

    @property
    def converged(self) -> pd.Series:
        return self._indexed("converged")

    def _rows(self, at: int) -> pd.DataFrame:
        return self.table.iloc[at * self._count : (at + 1) * self._count]

    def _each(self) -> Iterator[tuple[int, dict[str, Any], pd.DataFrame]]:
        for at in range(len(self._cells)):
            yield at, {key: self._labels[key].iloc[at] for key in self._labels}, self._rows(at)

    def _frame(self, rows: list[dict[str, Any]], *more: str, without: str = "") -> pd.DataFrame:
        keys = [key for key in (*self._labels.columns, *more) if key != without]
        return pd.DataFrame(rows).set_index(keys) if keys and rows else pd.DataFrame(rows)

    def counts(self) -> pd.DataFrame:
        """How many fits converged and failed, and how many converged on a bound or a flat direction."""
        rows = []
        for _, label, fits in self._each():
            good = fits["converged"]
            flagged = {name: (fits[name] & good).sum() for name in FLAGS[1:]}
            counts = {"fits": len(fits), "converged": good.sum(), "failed": (~good).sum()}
            rows.append(label | counts | flagged)
        return self._frame(rows)

    def _quantities(self, at: int) -> dict[str, float]:
        """A cell's free parameters and statistics, with their true values where they have any."""
        source, estimator = self._cells[at].source, self._cells[at].estimator
        truth, names, columns = source.truth, estimator.space.names, self._columns[at]
        own = columns[columns.index(f"bse.{names[-1]}") + 1 :]
        free = {name: truth.get(name, math.nan) for name in names if name not in estimator.effort.fixed}
        return free | dict.fromkeys(own, math.nan)

    def summary(self, alpha: float = 0.05, null: Mapping[str, float] | None = None) -> pd.DataFrame:
        """A row for each parameter and statistic. Each `_se` is the Monte Carlo standard error.

        `coverage` is that of the interval from the standard error. `size` and `power` are how often the
        t test at level `alpha` rejects the true value, and the value in `null`, by default zero. These
        three rest on the `with_bse` fits that have a standard error.
        """
        critical, null = special.ndtri(1 - probability(alpha, "alpha") / 2), dict(null or {})
        names = self._names
        if unknown := [name for name in null if name not in names]:
            raise ValueError(f"null names {listed(unknown)}, but the parameters are {listed(names)}")
        rows = []
        for at, label, fits in self._each():
            good = fits["converged"].to_numpy()
            for name, true in self._quantities(at).items():
                estimates = fits[name].to_numpy()[good]
                errors = fits[f"bse.{name}"].to_numpy()[good] if name in names else estimates * np.nan
                accuracy = _accuracy(estimates, errors, true, null.get(name, 0), critical)
                rows.append(label | {"name": name} | accuracy)
        return self._frame(rows, "name")

    def rejections(self, alpha: float = 0.05) -> pd.DataFrame:
        """How often each column whose name ends in "pvalue" is below `alpha`: a test's size, or its power."""
        level, rows = probability(alpha, "alpha"), []
        for at, label, fits in self._each():
            for name in (name for name in self._columns[at] if name.endswith("pvalue")):
                values = fits.loc[fits["converged"], name].dropna()
                rows.append(label | {"name": name, **_mean("rejected", values < level), "used": len(values)})
        return self._frame(rows, "name")

    def _heights(
        self, estimators: Sequence[Any] | None = None
    ) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """By design, the estimators' log-likelihoods on the samples where all of them converged."""
        known = list(dict.fromkeys(self._labels.get("estimator", [])))
        chosen = known if estimators is None else estimators
        if len(set(chosen)) < 2 or not set(chosen) <= set(known):
            raise ValueError(
                f"this compares two or more of the study's estimators, which are: {listed(known)}"
            )
        for first in range(0, len(self._cells), len(known)):
            cells = {name: first + known.index(name) for name in chosen}
            unlike = len({self._cells[at].scored() for at in cells.values()}) > 1
            if unlike or not all("llf" in self._columns[at] for at in cells.values()):
                raise ValueError(
                    "the estimators must have the same likelihood, of the same values, to be compared"
                )
            fits = {name: self._rows(at) for name, at in cells.items()}
            heights = {name: rows["llf"].where(rows["converged"]).to_numpy() for name, rows in fits.items()}
            yield {key: self._labels[key].iloc[first] for key in self._labels}, pd.DataFrame(heights).dropna()

    def selection(self) -> pd.DataFrame:
        """How often each estimator has the highest likelihood. Over clocks, this is the estimated N."""
        rows = []
        for label, heights in self._heights():
            for i, name in enumerate(heights):
                chosen = _mean("chosen", heights.to_numpy().argmax(axis=1) == i)
                rows.append(label | {"estimator": name, **chosen, "used": len(heights)})
        return self._frame(rows)

    def lr_test(self, full: Any, restricted: Any, df: int, alpha: float = 0.05) -> pd.DataFrame:
        """How often the chi-square likelihood-ratio test rejects one estimator's model against another's."""
        critical = special.chdtri(whole_number(df, "df", 1), probability(alpha, "alpha"))
        rows = []
        for label, heights in self._heights([full, restricted]):
            rejected = 2 * (heights[full] - heights[restricted]) > critical
            label.pop("estimator")
            rows.append(label | _mean("rejected", rejected) | {"used": len(heights)})
        return self._frame(rows, without="estimator")

    def _locate(self, row: int) -> tuple[Cell, Panel]:
        cell = self._cells[whole_number(row, "row", 0, len(self.table) - 1) // self._count]
        return cell, replace(cell.samples(np.array([self.table["replication"].iloc[row]])), batch=())

    def sample(self, row: int) -> Array:
        """The data (T, p) behind one row of `table`, simulated again."""
        return self._locate(row)[1].values[0]

    def rerun(self, row: int) -> Results:
        """That row's fit by itself, with its notes and every optimum."""
        cell, data = self._locate(row)
        return cell.refit(data)

    def plot(self, names: Sequence[str] | None = None) -> Figure:
        """The distribution of each parameter and statistic, by design and estimator, and its true value."""
        from .plots import distributions

        cells = [(label, fits, self._quantities(at)) for at, label, fits in self._each()]
        return distributions(self.table, cells, names)
