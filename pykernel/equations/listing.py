"""From equations written in Python, with their shocks and definitions, to a specification."""

import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from .._arrays import listed, one_of
from ..optimize.domains import Covariance, Domain, Parameter, Space
from ..solver.forms import ONE, Form, constant, variable
from ..solver.formulas import Formula, Formulas, Slot
from ..solver.objective import COMMITMENT, REGIMES, Problem
from ..solver.policy import optimize
from ..solver.specification import Pair, Specification, covariances
from .approximation import Knowledge, Written, approximate, initial_values
from .evaluator import Evaluator, NotLinear, clock
from .quadratic import LINEAR_ONLY, quadratic
from .syntax import NAME, parse
from .tangents import Tangents, slopes
from .text import Place, Text, excerpt, tidy

Expression: TypeAlias = str | float


def _split(equations: Any) -> list[Text]:
    """One equation a line. It runs on while a bracket is open, or an operator ends it or begins the next."""
    if isinstance(equations, list | tuple) and all(isinstance(line, str) for line in equations):
        equations = ";\n".join(equations)
    if not isinstance(equations, str):
        raise ValueError(f"equations must be text, or a list of texts, not {type(equations).__name__}")
    text = re.sub(r"#.*", "", tidy(equations, "the equations' text"))
    places = [Place("equations", line + 1) for line in range(text.count("\n") + 1)]
    pieces: list[tuple[int, list[str]]] = []
    depth, last = 0, ";"
    for number, line in enumerate(text.split("\n")):
        for at, part in enumerate(line.split(";")):
            if at:
                depth, last = 0, ";"
            if not (part := part.strip()):
                continue
            runs_on = depth > 0 or last in "+-*/^=" or (part[0] in "+-*/^=" and "=" not in part[1:])
            if last != ";" and runs_on:
                first, parts = pieces[-1]
                parts += [*[""] * (number - first - len(parts)), part]
            else:
                pieces.append((number, [part]))
            depth, last = depth + part.count("(") - part.count(")"), part[-1]
    return [Text("\n".join(parts), places, first) for first, parts in pieces]


def valid_names(names: Any, role: str) -> list[str]:
    listing = list(names) if isinstance(names, Sequence | Mapping) and not isinstance(names, str) else [names]
    if wrong := [name for name in listing if not (isinstance(name, str) and re.fullmatch(NAME, name))]:
        raise ValueError(f"{role} must have names of letters, digits and underscores, not {listed(wrong)}")
    return listing


def _mapping(value: Any, role: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{role} must be a mapping, not a {type(value).__name__}")
    return dict(value or {})


class Policymaker(NamedTuple):
    """The arguments of the model `Equations` that pose a problem of optimal policy."""

    objective: str
    discount: Expression
    regime: str
    instruments: list[str]

    @classmethod
    def given(cls, objective: Any, discount: Any, policy: Any, instruments: Any) -> "Policymaker | None":
        if all(argument is None for argument in (objective, discount, policy, instruments)):
            return None
        if not isinstance(objective, str) or discount is None:
            raise ValueError(
                "optimal policy needs an objective in text, such as 'p^2 + 0.25*x^2', and a discount, such "
                "as 0.99 or 'beta'"
            )
        regime = COMMITMENT if policy is None else one_of(policy, "policy", REGIMES)
        return cls(
            objective,
            discount,
            regime,
            valid_names([] if instruments is None else instruments, "instruments"),
        )

    def problem(self, evaluator: Evaluator, discount: Formula) -> Problem:
        source = Text(tidy(self.objective, "objective"), [Place("objective", 0)])
        products = quadratic(evaluator, parse(source, "expression")[0], source)
        return Problem(products, discount, self.regime, self.instruments, "equations")


class Listing:
    """The arguments are those of the model `Equations`."""

    def __init__(
        self,
        equations: str | Sequence[str],
        series: Sequence[str],
        parameters: Sequence[Domain],
        shocks: Sequence[str] | Mapping[str, Expression],
        define: Mapping[str, Expression] | None,
        cov: str | None,
        errors: Mapping[str, Expression] | None,
        correlations: Mapping[Pair, Expression] | None,
        steady_state: Mapping[str, Expression] | Callable[[Any], Any] | None = None,
        initial: Mapping[str, float] | None = None,
        policymaker: Policymaker | None = None,
    ) -> None:
        kinds = Parameter | Covariance
        if not isinstance(parameters, Sequence) or not all(isinstance(p, kinds) for p in parameters):
            raise ValueError("parameters must be a list of Parameter, Deviation and Covariance")
        self.series, self.parameters, self._policymaker = series, list(parameters), policymaker
        self._equations = list(equations) if isinstance(equations, list) else equations
        self._shock_names, self._cov = valid_names(shocks, "shocks"), cov
        self._deviations = dict(shocks) if isinstance(shocks, Mapping) else None
        self._define, self._errors = _mapping(define, "define"), _mapping(errors, "errors")
        self._correlations = _mapping(correlations, "correlations")
        self._function, self._initial = steady_state if callable(steady_state) else None, initial
        self._closed = {} if self._function else _mapping(steady_state, "steady_state, if it is no function,")

    def specification(self, N: int) -> Specification:
        try:
            return self._specification(
                N, linear=not (self._function or self._closed or self._initial is not None)
            )
        except NotLinear as error:
            if self._policymaker:
                raise ValueError(f"{error}. {LINEAR_ONLY}") from None
            return self._specification(N, linear=False)

    def _specification(self, N: int, linear: bool) -> Specification:
        if self._policymaker and not linear:
            raise ValueError(
                "the optimal policy decides the steady state: leave out steady_state and initial"
            )
        own = Space(self.parameters)
        formulas, labels, variables = Formulas(), valid_names(own.names, "parameters"), []
        given = [*labels, *self._shock_names, *valid_names(self._define, "define")]
        if twice := {name for name in given if given.count(name) > 1}:
            raise ValueError(f"these names are given twice: {listed(sorted(twice))}")
        reserved = {name: form for name, form in clock(N).items() if name not in self.series}
        tangents = None if linear else Tangents(formulas, reserved.get)
        evaluator = tangents or Evaluator(formulas, reserved.get)
        evaluator.names |= {name: constant(formulas.parameter(name)) for name in labels}

        def value(expression: Any, role: str) -> Formula:
            if isinstance(expression, Real):
                return float(expression)
            if not isinstance(expression, str):
                raise ValueError(f"{role} must be a number or text, not a {type(expression).__name__}")
            source = Text(tidy(expression, role), [Place(role, 0)])
            return evaluator.value(parse(source, "expression")[0], source)

        derived = {}
        for name, expression in self._define.items():
            derived[name] = value(expression, f"define[{name!r}]")
            evaluator.names[name] = constant(derived[name])
        deviations = (self._deviations or dict.fromkeys(self._shock_names, 1.0)) | self._errors
        self._require_sources()
        sizes = {name: value(x, f"the deviation of {name}") for name, x in deviations.items()}
        pairs = {pair: value(x, f"correlations[{pair!r}]") for pair, x in self._correlations.items()}
        cov = covariances(formulas, sizes, pairs)
        if (matrix := self._matrix()) is not None:
            for (i, j), label in zip(matrix.pairs, matrix.labels, strict=True):
                cov[self._shock_names[i], self._shock_names[j]] = formulas.parameter(label)

        known = {**{name: formulas.parameter(name) for name in labels}, **derived}
        known |= {name: form[ONE] for name, form in reserved.items() if name not in known}
        outer, closed = dict(evaluator.names), {}
        if twice := {*given, *reserved}.intersection(valid_names(self._closed, "steady_state")):
            raise ValueError(
                f"steady_state sets {listed(sorted(twice))}, which must be variables or new names"
            )
        for name, expression in self._closed.items():
            closed[name] = value(expression, f"steady_state[{name!r}]")
            evaluator.names[name] = constant(closed[name])
        evaluator.names = outer
        used: set[str] = set()

        def new_variable(name: str) -> Form:
            used.add(name)
            if name in reserved:
                return reserved[name]
            variables.append(name)
            form = evaluator.names[name] = tangents.variable(name) if tangents else variable(name)
            return form

        evaluator.names |= {name: variable(name) for name in self._shock_names}
        evaluator.unknown, evaluator.steady = new_variable, dict.fromkeys(self._shock_names, 0.0)
        written = []
        for text in _split(self._equations):
            _, left, right = parse(text, "equation")
            label = f"line {text.place().line} ({excerpt(text.text)})"
            written.append(Written(evaluator.equation(left, right, text), label))
        equations = [slopes(equation.form) if tangents else equation.form for equation in written]
        derived = {name: formula for name, formula in derived.items() if isinstance(formula, Slot)}
        start, shocks = own.default.tolist(), self._shock_names
        spec = Specification(formulas, labels, start, variables, shocks, equations, cov, {}, derived)
        if len(equations) > len(variables) and (clash := sorted(used & reserved.keys())):
            raise ValueError(
                f"equations: {listed(clash)} stands for the clock, so a variable needs another name"
            )
        if maker := self._policymaker:
            evaluator.unknown = reserved.get
            optimize(spec, maker.problem(evaluator, value(maker.discount, "discount")))
        spec.check("equations", self.series)
        if tangents:
            if closed and (missing := [name for name in variables if name not in closed]):
                raise ValueError(f"steady_state gives no value for {listed(missing)}")
            guess = initial_values(self._initial, variables)
            knowledge = Knowledge(self._function, known, closed, "steady_state", guess)
            approximate(spec, tangents, written, knowledge, own.default[None])
        return spec

    def _require_sources(self) -> None:
        if unknown := [name for name in self._errors if name not in self.series]:
            raise ValueError(f"errors names {listed(unknown)}, but the series are {listed(self.series)}")
        sources = {*self._errors, *(self._shock_names if self._cov is None else ())}
        for pair in self._correlations:
            if not (isinstance(pair, tuple) and len(sources & set(pair)) == len(pair) == 2):
                raise ValueError(
                    f"correlations has the key {pair!r}, which is no pair of {listed(sorted(sources))}"
                )
            if pair[::-1] in self._correlations:
                raise ValueError(f"correlations has {pair!r} twice")

    def _matrix(self) -> Covariance | None:
        if self._cov is None:
            return None
        wanted = self._cov, len(self._shock_names)
        for domain in self.parameters if self._deviations is None else ():
            if isinstance(domain, Covariance) and (domain.name, domain.size) == wanted:
                return domain
        raise ValueError(
            f"cov must name a Covariance of size {len(self._shock_names)} among the parameters, "
            "and shocks must then be a list of names"
        )

    def scaling(self, spec: Specification) -> dict[str, int]:
        """The parameters that stand only in the covariances, as a deviation's factor or in `cov`."""
        formulas = spec.formulas
        elsewhere = formulas.parameters_in([c for form in spec.equations for c in form.values()])
        elsewhere |= spec.extension.depends_on if spec.extension else set()
        texts = [x for x in ((self._deviations or {}) | self._errors).values() if isinstance(x, str)]
        leading = {match[1] for text in texts if (match := re.match(rf"\s*({NAME})\s*($|/|\*(?!\*))", text))}
        powers = {name: 1 for name in spec.parameters if name in leading}
        if (matrix := self._matrix()) is not None:
            powers |= dict.fromkeys(matrix.labels, 2)
        return {name: power for name, power in powers.items() if name not in elsewhere}
