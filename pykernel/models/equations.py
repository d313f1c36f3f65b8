"""A rational-expectations model, written as its equations."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._arrays import counted
from ..equations.listing import Expression, Listing, Policymaker, valid_names
from ..optimize.domains import Domain
from ..solver.specification import Pair, Specification
from .shared.equation_model import EquationModel


class Equations(EquationModel):
    """A model from text such as `p = beta*p(+1) + kappa*y + u`, with one equation a line.

    x(-1) is a lag, x(+1) an expected lead, and E(-1)(...) an expectation of one period before.
    `sum(s = 1:L, x(-s))` is a sum. N is the number of periods in a row of the data, and dt is 1 / N.
    Any name that is not given below is a variable. Nonlinear equations are approximated at first order,
    about their steady state.

    series
        The variables that are observed.
    parameters
        A list of `Parameter`, `Deviation` and `Covariance`: all that is estimated.
    shocks
        Each shock's standard deviation, by name; or the names alone, for deviations of one or for `cov`.
    define
        Constants and derived parameters, in order. They follow the parameters that they are made of.
    cov
        The name of the `Covariance` of the shocks.
    errors
        The standard deviations of measurement errors, by series.
    correlations
        By pairs of shocks, or of series with errors.
    steady_state
        Each variable's steady state, in order, with any other names that they need. Or a function from the
        parameters `p` to a mapping by variable. Without it, the steady state is found numerically.
    initial
        Guesses for that search, by variable. The others start at zero.
    objective, discount
        For optimal policy: a loss for one period, quadratic in the variables, and its discount factor. The
        equations are then linear, with one fewer than the variables for each instrument.
    policy, instruments
        "commitment", which is the default, or "discretion"; and the instruments' names, as a check.

    Each of those values is a number, or text in the parameters. A guess is a number.
    """

    def __init__(
        self,
        equations: str | Sequence[str],
        series: Sequence[str],
        parameters: Sequence[Domain],
        shocks: Sequence[str] | Mapping[str, Expression],
        *,
        define: Mapping[str, Expression] | None = None,
        cov: str | None = None,
        errors: Mapping[str, Expression] | None = None,
        correlations: Mapping[Pair, Expression] | None = None,
        steady_state: Mapping[str, Expression] | Callable[[Any], Any] | None = None,
        initial: Mapping[str, float] | None = None,
        objective: str | None = None,
        discount: Expression | None = None,
        policy: str | None = None,
        instruments: Sequence[str] | None = None,
        **options: Any,
    ) -> None:
        self.series = valid_names(series, "series")
        super().__init__(**options)
        self._listing = Listing(
            equations,
            self.series,
            parameters,
            shocks,
            define,
            cov,
            errors,
            correlations,
            steady_state,
            initial,
            Policymaker.given(objective, discount, policy, instruments),
        )
        self.parameters = self._listing.parameters
        spec = self._specification()
        self._compile(spec, dict(zip(spec.parameters, spec.start, strict=True)), self._listing.scaling(spec))

    def __repr__(self) -> str:
        own = inspect.signature(Equations).parameters
        options = [f"{name}={value!r}" for name, value in self._settings.items() if name not in own]
        size = f"<{counted(len(self.variables), 'equation')}>"
        return f"{type(self).__name__}({', '.join([size, *options])})"

    def _specification(self) -> Specification:
        return self._listing.specification(self.N)
