"""The way back from a ready model's process to its parameters, by a recording of its arithmetic."""

import operator
from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array, Mask
from ...engine.structure import Linearized
from ...front.model import Model, structure_of
from ...optimize.domains import Domain, Values
from ...process.base import Process
from ...sampling.backward import wanted
from .recorded import Recording


class Reversal:
    """Serves as `Advice.linearized`.

    `arrays` makes those of the model's process, in the order of `sampling.backward.inputs`, but for the
    noise of a state space. It is recorded when the first gradient is asked for.
    """

    recording: Recording
    moving: tuple[Mask, Mask]

    def __init__(self, model: Model, arrays: Callable[[Values], Sequence[Array]]) -> None:
        self.model, self.arrays = model, arrays
        self.settings: list[object] = []  # the model's attributes, which the recording holds as constants

    def hidden(self) -> Sequence[Domain]:
        """Further values that `arrays` reads, which a subclass solves for."""
        return ()

    def _record(self, process: Process) -> None:
        settings = [value for name, value in vars(self.model).items() if not name.startswith("_")]
        if len(settings) != len(self.settings) or any(map(operator.is_not, settings, self.settings)):
            self.recording = Recording(self.arrays, [*self.model.parameters, *self.hidden()])
            self.moving, self.settings = wanted(process, self.recording.moving), settings

    def pull(self, p: Values, slopes: Sequence[Array]) -> Array:
        """Derivatives in the arrays, as a gradient in the model's own parameters."""
        return self.recording.pull(p[...], *slopes)

    def __call__(self, theta: Array) -> Linearized:
        p = Values(structure_of(self.model).space, theta)
        self._record(process := self.model.process(p))

        def pull(slopes: Sequence[Array], dmean: Array) -> Array:
            own = self.pull(p, slopes[: len(self.recording.parts)])
            return np.hstack([own, dmean.reshape(len(theta), -1), np.zeros_like(p["_noise"])])

        return Linearized(process, p["_mean"], self.moving, pull)
