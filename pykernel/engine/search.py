"""The search for the maxima of one problem, for any number of data sets and starts at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Index, Mask
from ..optimize.coordinates import Coordinates
from ..optimize.derivatives import Objective
from ..optimize.examine import Peaks
from ..optimize.newton import Ascent
from .problem import Task
from .starts import hold

MAX_FREE = 500
SAME_VALUE = 1e-5  # ends that differ by less are at one height
STRAGGLING = 1 / 32  # the share of a batch that may be left for another


class Search(ABC):
    """Each of `cases` is a data set, given by `sets`, with its own scales and fixed values.

    `starts` is (cases, starts, k) and `scale` (cases, k). A fixed value is a number or one a case.
    `robust` asks for the sandwich covariance.
    """

    comparable: ClassVar[bool]  # whether values from separate searches are on one scale

    def __init__(
        self,
        task: Task,
        starts: Array,
        scale: Array,
        fixed: Mapping[str, ArrayLike],
        sets: Index | None = None,
        robust: bool = False,
    ) -> None:
        space, self.robust = task.space, robust
        self.task, self.sets = task, np.arange(len(starts)) if sets is None else sets
        self.starts = hold(space, starts, fixed)
        self.maxiter = 0  # of the last climb, which its examination may carry on
        self.left: Mask | None = None  # if given, it marks the data sets that the search leaves unfinished
        self.brief = False  # whether only the best end is wanted
        self.merging = False  # whether starts that come near may go on as one, though that can lose a twin
        self.free = ~space.among(fixed)
        if self.free.sum() > MAX_FREE:
            raise ValueError(f"the model has {self.free.sum()} free parameters, past the limit of {MAX_FREE}")
        self.coordinates = Coordinates(space, self.free, self.starts[:, 0], scale)
        self.objective = self._objective(self.coordinates)
        self._set_up()

    @abstractmethod
    def _set_up(self) -> None: ...

    @abstractmethod
    def _objective(self, coordinates: Coordinates) -> Objective: ...

    @abstractmethod
    def climb(self, maxiter: int) -> Ascent:
        """The end of every start, case by case."""

    @abstractmethod
    def examine(self, ascent: Ascent, at: Index) -> Peaks: ...

    @abstractmethod
    def tabulate(self, peaks: Peaks) -> tuple[Peaks, dict[str, Array]]:
        """Each case's best end with its final errors, and the criterion's figures there."""

    @abstractmethod
    def conclude(self, peaks: Peaks) -> tuple[Peaks, str, Any]:
        """One case's ends with their final errors, the name of those, and what else the criterion records."""

    @abstractmethod
    def explain(self) -> NoReturn:
        """Raises the reason why no start has a value."""

    def _no_value(self, diagnose: Callable[[Array], None]) -> NoReturn:
        try:
            diagnose(self.starts[0, :1])
        except ValueError as error:
            raise ValueError(f"the criterion has no value at any start: {error}") from None
        raise ValueError("the criterion has no value at any start, given the fixed parameters")

    def leave(self, cases: Index) -> bool:
        """Whether the last few cases may be left, to be fitted afresh among other stragglers."""
        if self.left is None or len(cases) > STRAGGLING * len(self.starts):
            return False
        self.left[self.sets[cases]] = True
        return True

    def draw_in(self) -> None:  # noqa: B027
        """Moves each start that the held values leave without a value to where it has one, if it can."""

    def scatter(self, count: int, rng: np.random.Generator) -> None:
        """Adds starts about the present ones, the same distances away in every case."""
        cases, present, _ = self.starts.shape
        rows = np.arange(cases)
        centres = np.stack([self.coordinates.encode(self.starts[:, s], rows) for s in range(present)], axis=1)
        centres = centres[:, np.arange(count) % present]
        moves = 0.7 * rng.standard_normal((count, centres.shape[-1])) + 0 * centres
        for _ in range(12):  # draw back toward the centre where the model has no solution
            points, both = centres + moves, self.objective.both  # which spends nothing on the last digits
            outside = ~np.isfinite(both(points, rows)[0] if both else self.objective.value(points, rows))
            moves[outside] *= 0.6
            if not outside.any():
                break
        self.starts = np.concatenate([self.starts, self.coordinates.decode(centres + moves, rows)], axis=1)

    @property
    def rows(self) -> Index:
        """The case of each start."""
        return np.arange(len(self.starts)).repeat(self.starts.shape[1])

    def theta(self, ascent: Ascent) -> Array:
        return self.coordinates.decode(ascent.z[:, None], self.rows)[:, 0]

    def highest(self, ascent: Ascent) -> Index:
        """The position of each case's highest end."""
        values = ascent.value.reshape(len(self.starts), -1)
        return np.arange(len(values)) * values.shape[1] + values.argmax(axis=1)
