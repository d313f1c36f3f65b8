"""The base class of models in continuous time."""

from typing import Any

from ..engine.timekeeping import Flow
from ..sampling.clock import Clock, as_dates
from .model import Model


class ContinuousModel(Model):
    """A model whose `process` runs in continuous time. In place of `N`, it takes these options:

    interval
        The time between rows of the data, in the model's own unit: 0.25 for quarters if that is a year.
    times
        The time of each row, where they are not evenly spaced: numbers, or dates, which are counted in
        years of 365.25 days from the first. Labels that tell the time are checked against them.
    growth
        γ, where the data are the stationary series times exp(γ t / 2). Log-likelihoods are those of the
        data as given, so they can be compared across values of γ.
    """

    def __init__(
        self, *, interval: float = 1.0, times: Any = None, growth: float = 0.0, **options: Any
    ) -> None:
        if options.get("N", 1) != 1:
            raise ValueError("a continuous-time model has no N; `interval` is the time between rows")
        super().__init__(**options)
        self._clock = Clock.checked(interval, times, growth)
        if self._clock.origin is not None and "times" in self._arguments[1]:  # as text, a file can hold them
            self._arguments[1]["times"] = as_dates(times).tz_convert(None).astype(str).tolist()
        if times is not None and self._deterministic.seasonal:
            raise ValueError("seasonal terms need evenly spaced rows, so they cannot go with `times`")

    def _own_timing(self) -> Flow:
        return Flow(self._clock)

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in self._settings.items()}
        if self._clock.times is not None:
            shown["times"] = f"<{len(self._clock.times)} times>"
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in shown.items())})"
