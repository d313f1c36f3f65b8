"""What a model says of the past and the future, given the data."""

from typing import Any

from .._arrays import whole_number
from ..analysis import prediction
from .located import Located


class History(Located):
    @property
    def _presample(self) -> int | None:
        return None

    def forecast(self, steps: int = 1, *, exog: Any = None) -> prediction.Prediction:
        """The observed series in the next rows, with the parameters taken as known.

        `exog` has the regressors in those rows, unless they were given that far with the data.
        """
        sample = self._sample.ahead(steps := whole_number(steps, "steps", 1, 10**7), exog)
        return prediction.forecast(sample, self._theta, steps, self._presample).prediction(
            sample.model.series
        )

    def smooth(self, times: Any = None) -> prediction.Prediction:
        """The model's series in every period of its own clock, given all the data.

        In continuous time they are those at the ends of the rows, or at any `times`: dates, or numbers by
        which row t ends at t intervals. White noise in a series is left out, having no value at an instant.
        """
        return prediction.smooth(self._sample, self._theta, times).prediction(self._sample.model.series)
