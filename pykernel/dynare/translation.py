"""From what a .mod file says to equations in its free parameters."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from .._arrays import listed
from ..equations.evaluator import Evaluator, clock
from ..equations.syntax import names_in
from ..equations.text import Place, Text, excerpt
from ..optimize.domains import Deviation, Parameter
from ..solver.forms import ONE, Form, constant, variable
from ..solver.formulas import Formula, Formulas, Slot
from ..solver.reduction import MAX_VARIABLES
from ..solver.specification import Pair, Specification, covariances
from .estimated import natural_bounds
from .grammar import parse
from .modfile import ModFile

_TAGS = {
    **dict.fromkeys(("mcp", "bind", "relax"), "an occasionally binding constraint is not linear"),
    **dict.fromkeys(("static", "dynamic"), "give the steady state in a steady_state_model block"),
}
STEADY_RESIDUAL = 1e-5  # Dynare's own allowance for a steady state that the user gives


class Translation:
    """The free parameters are those of `estimated_params`; without that block, all that the model uses."""

    def __init__(self, file: ModFile, origin: str, N: int, series: Sequence[str]) -> None:
        self.file, self.origin, self.formulas = file, origin, Formulas()
        self.notes = [*file.model_notes, *file.fit_notes]
        self.variables, self.shocks = file.declared("var"), file.declared("varexo")
        if not file.equations:
            raise ValueError(f"{origin}: there is no model block")
        if max(len(self.variables), len(self.shocks)) > MAX_VARIABLES:
            raise ValueError(
                f"{origin}: the model is past the limit of {MAX_VARIABLES:,} variables or shocks"
            )
        self.values = self._calibrated(file.overrides)
        free = file.estimates or [name for name in self.values if not name.startswith("cov.")]
        self.slots: dict[str, Formula] = {name: self.formulas.parameter(name) for name in free}

        self.evaluator = evaluator = Evaluator(self.formulas, clock(N).get)
        self.derived: dict[str, Formula] = {}
        self.used: set[str] = set()
        for name in file.declared("parameters"):
            evaluator.names[name] = constant(self.slots[name]) if name in free else file.numbers.names[name]
        steady = self._steady_state()
        evaluator.steady = steady | dict.fromkeys(self.shocks, 0.0)
        for name in (*self.variables, *self.shocks):
            evaluator.names[name] = variable(name, -(name in file.predetermined))
        self.places: list[Place] = []  # of the equations
        equations = [form for source in file.equations if (form := self._equation(source))]
        cov = self._covariances(series)

        needed = self.formulas.parameters_in([*_coefficients(equations), *cov.values()])
        names = [name for name in free if file.estimates or name in needed]
        loose = self.formulas.beyond(set(names))
        derived = {name: x for name, x in self.derived.items() if isinstance(x, Slot) and x not in loose}
        self.starts = {name: self._start(name) for name in names}
        self.calibration = {name: self.values.get(name, self.starts[name]) for name in names}
        pairs = [name.split(".")[1:] for name in (*names, *self.values) if name.startswith("corr.")]
        correlated = {source for pair in pairs for source in pair}
        self.domains = [self._domain(name, correlated) for name in names]
        if loose.intersection(steady.values()):
            steady = {}
        start, symbols = list(self.starts.values()), (self.variables, self.shocks)
        self.spec = Specification(self.formulas, names, start, *symbols, equations, cov, steady, derived)
        self.spec.check(origin, series)
        self._check_steady_state()
        self._remark()

    def _calibrated(self, overrides: Mapping[str, float]) -> dict[str, float]:
        """The parameters, deviations, correlations and covariances that have a value."""
        file, values = self.file, {}
        for name in file.declared("parameters"):
            form = file.numbers.names[name]
            if not isinstance(form, ValueError) and math.isfinite(value := float(form.get(ONE, 0.0))):  # type: ignore[arg-type]
                values[name] = value
        values |= file.moments
        for name, value in overrides.items():
            word, *sources = name.split(".")
            kinds = {file.kinds.get(source) for source in sources}
            moment = (word, len(sources), len(set(sources))) in (("stderr", 1, 1), ("corr", 2, 2))
            if file.kinds.get(name) != "parameters" and not (moment and kinds in ({"var"}, {"varexo"})):
                raise ValueError(
                    f"calibration names {name!r}, which is not one of the parameters "
                    f"{listed(file.declared('parameters'))}, nor like 'stderr.e' or 'corr.e.u'"
                )
            low, high = natural_bounds(name)
            if not low <= value <= high:
                raise ValueError(f"{name} = {value:g} is outside its domain, [{low:g}, {high:g}]")
            self._replace_pair(values, name, value)
        for name in file.estimates:
            if name.startswith("corr."):
                _, a, b = name.split(".")
                old = self._replace_pair(values, name, math.nan)
                scale = values.get(f"stderr.{a}", 0) * values.get(f"stderr.{b}", 0)
                del values[name]
                if "corr" in old or ("cov" in old and scale):
                    values[name] = old["corr"] if "corr" in old else old["cov"] / scale
        # A shock that the file switches off has no deviation to estimate or to start from.
        kept = {name: value for name, value in values.items() if value or not name.startswith("stderr.")}
        return kept | {name: 0.0 for name in overrides if overrides[name] == 0 and name in file.estimates}

    @staticmethod
    def _replace_pair(values: dict[str, float], name: str, value: float) -> dict[str, float]:
        """Sets a value. If it is a correlation, removes and returns what else was said of that pair."""
        old = {}
        if name.startswith("corr."):
            pair = name.split(".")[1:]
            for kind in ("corr", "cov"):
                for a, b in (pair, pair[::-1]):
                    if f"{kind}.{a}.{b}" in values:
                        old[kind] = values.pop(f"{kind}.{a}.{b}")
        values[name] = value
        return old

    def _steady_state(self) -> dict[str, Formula]:
        """Runs the steady_state_model block, whose parameters follow the free ones."""
        file, evaluator = self.file, self.evaluator
        if not file.steady_block:
            return {}
        outer = dict(evaluator.names)
        for name in (*self.variables, *self.shocks):
            evaluator.names[name] = constant(file.initial.get(name, 0.0))
        for source in file.steady_block:
            if source.text.startswith("["):
                raise source.place().refusal("a call of a MATLAB function is not supported: no code is run")
            name, node = parse(source, "assignment")
            value = evaluator.value(node, source)
            self.used |= names_in(node) - self.derived.keys()
            if name in file.estimates or name in file.overrides or name in self.shocks:
                raise source.place().refusal(
                    f"{str(name)!r} cannot be set here, since it is set or estimated elsewhere"
                )
            evaluator.names[str(name)] = constant(value)
            if file.kinds.get(name) == "parameters":
                outer[str(name)], self.derived[str(name)] = constant(value), value
        steady = {name: evaluator.names[name].get(ONE, 0.0) for name in self.variables}  # type: ignore[union-attr]
        evaluator.names = outer
        return steady

    def _equation(self, source: Text) -> Form | None:
        """None for a local variable, which is kept for the equations after it."""
        evaluator, local = self.evaluator, source.text.startswith("#")
        parts = parse(source.after(1), "assignment") if local else parse(source, "equation")
        self.used.update(*(names_in(node) - self.derived.keys() for node in parts[1:] if node is not None))
        if not local:
            for tag in parts[0].children if parts[0] else ():
                if (word := tag.children[0].lower()) in _TAGS:
                    raise source.place().refusal(f"the tag {word} is not supported: {_TAGS[word]}")
            skipped = re.match(r"""\[(?:'[^']*'|"[^"]*"|[^]])*\]\s*""", source.text)
            self.places.append(source.after(skipped.end() if skipped else 0).place())
            return evaluator.equation(parts[1], parts[2], source)
        name = str(parts[0])
        if name in evaluator.names:
            raise source.place().refusal(
                f"{excerpt(name)!r} is already declared, so it cannot be a local variable"
            )
        try:
            form = evaluator.names[name] = evaluator.form(parts[1], source)
            if form.keys() == {ONE}:
                self.derived[name] = form[ONE]
        except ValueError as error:
            evaluator.names[name] = error
        return None

    def _covariances(self, series: Sequence[str]) -> dict[Pair, Formula]:
        deviations: dict[str, Formula] = {}
        correlations: dict[Pair, Formula] = {}
        given: dict[Pair, Formula] = {}
        moments: dict[str, Formula] = {**self.values, **self.slots}
        random = {*self.shocks, *series}
        for name, value in moments.items():
            word, *sources = name.split(".")
            if unseen := [x for x in sources if x not in random]:
                if name in self.file.estimates and unseen[0] not in self.file.observed:
                    raise self.file.estimates[name].place.refusal(
                        f"{unseen[0]!r} is not observed, so it can have no measurement error"
                    )
            elif word == "stderr" and sources:
                deviations[sources[0]] = value
            elif sources:
                (correlations if word == "corr" else given)[sources[0], sources[1]] = value
        return covariances(self.formulas, deviations, correlations) | given

    def _start(self, name: str) -> float:
        if name not in self.file.estimates:
            return self.values[name]
        calibrated = self.values.get(name, 0.0 if name.startswith("corr.") else math.nan)
        low, high = self.file.estimates[name].bounds(name)
        if name in self.file.overrides:  # it may be set out of bounds, to be solved there
            calibrated = min(max(calibrated, low), high)
        return self.file.estimates[name].first_value(name, calibrated, self.file.use_calibration)

    def _domain(self, name: str, correlated: Collection[str]) -> Parameter:
        estimate = self.file.estimates.get(name)
        low, high = estimate.bounds(name) if estimate else natural_bounds(name)
        alone = name.startswith("stderr.") and name.removeprefix("stderr.") not in correlated
        if alone and (low, high) == (0, math.inf):
            return Deviation(name, start=self.starts[name])
        return Parameter(name, low, high, start=self.starts[name])

    def _check_steady_state(self) -> None:
        """A steady_state_model block must solve the equations. An initval block is kept if it does."""
        spec, file = self.spec, self.file
        steady = spec.steady or {name: file.initial.get(name, 0.0) for name in self.variables}
        if not (spec.steady or any(steady.values())):
            return
        theta = np.array([list(self.calibration.values())])
        levels = self.formulas.program(spec.parameters, list(steady.values()))(theta)[0]
        level = dict(zip(steady, levels.tolist(), strict=True)) | {ONE.name: 1.0}
        program = self.formulas.program(spec.parameters, _coefficients(spec.equations))
        values = iter(program(theta)[0].tolist())
        for form, place in zip(spec.equations, self.places, strict=True):
            terms = [next(values) * level.get(term.name, 0.0) for term in form]
            if not abs(sum(terms)) <= STEADY_RESIDUAL * max([1.0, *map(abs, terms)]):
                if not spec.steady:
                    return
                raise place.refusal(
                    f"the steady_state_model block does not solve this equation: it leaves {sum(terms):.3g}"
                )
        spec.steady = steady

    def _remark(self) -> None:
        file, free = self.file, set(self.spec.parameters)
        if any(estimate.prior for estimate in file.estimates.values()):
            self.notes.append(
                "The file's priors are kept in `priors` and not used: a fit is maximum likelihood (or the "
                "criterion asked for), within the priors' supports. It is not a posterior mode."
            )
        if not file.estimates:
            self.notes.append(
                "The file has no estimated_params, so every parameter and deviation in use is free."
            )
        fixed = self.values.keys() - free
        frozen = [
            f"{name} (from {', '.join(sorted(inputs & free - {name}))})"
            for name, inputs in file.inputs.items()
            if inputs & free - {name} and name in fixed and (name in self.used or "." in name)
        ]
        if frozen:
            self.notes.append(
                f"Worked out once, as in Dynare, so not following the estimates: {'; '.join(frozen)}. "
                "To make one follow, define it with # in the model block."
            )


def _coefficients(equations: Iterable[Form]) -> list[Formula]:
    return [value for form in equations for value in form.values()]
