"""The model and steady_state_model blocks, as forms in some free values."""

import re
from collections.abc import Mapping

from .._arrays import counted
from ..equations.approximation import Written
from ..equations.evaluator import Evaluator, NotLinear, clock
from ..equations.syntax import Node, names_in
from ..equations.text import Place, Text, excerpt
from ..solver.forms import ONE, Form, constant, variable
from ..solver.formulas import Formula, Formulas
from .grammar import parse
from .modfile import ModFile
from .trends import Detrending, drift

_CONSTRAINTS = ("mcp", "bind", "relax")


class ModelBlock:
    """`values` stand for some parameters and shocks' means, in place of the file's numbers.

    If the equations are taken as `linear` and are not, it raises NotLinear. Without `closed`, the
    steady_state_model block is left out.
    """

    def __init__(
        self,
        file: ModFile,
        N: int,
        formulas: Formulas,
        values: Mapping[str, Formula],
        linear: bool,
        closed: bool = True,
    ) -> None:
        self.file, self.variables, self.shocks = file, file.declared("var"), file.declared("varexo")
        self.tangents = tangents = None if linear else Detrending(formulas, clock(N).get, file.trending)
        self.evaluator = evaluator = tangents or Evaluator(formulas, clock(N).get)
        self.derived: dict[str, Formula] = {}
        self.used: set[str] = set()
        for name in file.declared("parameters"):
            evaluator.names[name] = constant(values[name]) if name in values else file.numbers.names[name]
        means = {name: values.get(name, file.initial.get(name, 0.0)) for name in self.shocks}
        self.steady = self._steady_state(means) if closed and file.steady_block else {}
        self.known = {x: f.get(ONE, 0.0) for x, f in evaluator.names.items() if not isinstance(f, ValueError)}
        self.growth = {name: self._value(*given) for name, given in file.observation_trends.items()}

        evaluator.steady = means if file.policy else self.steady | means
        evaluator.names |= {name: variable(name) | constant(mean) for name, mean in means.items()}
        for name in self.variables:
            shift = -(name in file.predetermined)
            evaluator.names[name] = (
                tangents.variable(name, shift, file.logs) if tangents else variable(name, shift)
            )
        if tangents:
            tangents.active, tangents.delays = True, dict.fromkeys(file.predetermined, -1)
            for name, trending in file.trending.items():
                if trending.is_trend:
                    evaluator.names[name] = constant(float(not trending.logs)) | {drift(name): 1.0}
        self.written: list[Written] = []
        self.places: list[Place] = []  # of the equations
        for source in file.equations:
            (self._local if source.text.startswith("#") else self._equation)(source)
        only_static = sum(not equation.dynamic for equation in self.written)
        if only_static != (only_dynamic := sum(not equation.static for equation in self.written)):
            first = next(i for i, equation in enumerate(self.written) if equation.static != equation.dynamic)
            raise self.places[first].refusal(
                f"the model has {counted(only_static, 'equation')} with the tag static, and {only_dynamic} "
                "with the tag dynamic. There must be as many of each"
            )

    def _value(self, node: Node, source: Text) -> Formula:
        self.used |= names_in(node) - self.derived.keys()
        return self.evaluator.value(node, source)

    def _steady_state(self, means: Mapping[str, Formula]) -> dict[str, Formula]:
        """Runs the steady_state_model block, whose parameters follow the free ones."""
        file, evaluator = self.file, self.evaluator
        outer = dict(evaluator.names)
        evaluator.names |= {name: constant(file.initial.get(name, 0.0)) for name in self.variables}
        evaluator.names |= {name: constant(mean) for name, mean in means.items()}
        for source in file.steady_block:
            if source.text.startswith("["):
                raise source.place().refusal(
                    "a call of a MATLAB function is not supported: no code is run. Give from_mod a Python "
                    "function as steady_state, or replace the block by initval"
                )
            name, node = parse(source, "assignment")
            value = self._value(node, source)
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

    def _equation(self, source: Text) -> None:
        marks, left, right = parse(source, "equation")
        self.used.update(
            *(names_in(node) - self.derived.keys() for node in (left, right) if node is not None)
        )
        tags = {tag.children[0].lower(): tag.children[1] for tag in (marks.children if marks else ())}
        if wrong := [word for word in _CONSTRAINTS if word in tags]:
            raise source.place().refusal(
                f"the tag {wrong[0]} is not supported: an approximation about the steady state cannot keep "
                "an occasionally binding constraint. Remove the tag, to solve the model without it"
            )
        if "static" in tags and "dynamic" in tags:
            raise source.place().refusal("an equation cannot have both the tags static and dynamic")
        if ("static" in tags or "dynamic" in tags) and not self.tangents:
            raise NotLinear
        skipped = re.match(r"""\[(?:'[^']*'|"[^"]*"|[^]])*\]\s*""", source.text)
        equation = source.after(skipped.end() if skipped else 0)
        name = tags.get("name")
        label = f"{equation.place()} ({excerpt(name[1:-1] if isinstance(name, str) else equation.text)})"
        self.places.append(equation.place())
        form = self.evaluator.equation(left, right, source)
        self.written.append(Written(form, label, "dynamic" not in tags, "static" not in tags))

    def _local(self, source: Text) -> None:
        """A value that cannot be worked out is an error only if an equation comes to need it."""
        evaluator, (token, node) = self.evaluator, parse(source.after(1), "assignment")
        self.used |= names_in(node) - self.derived.keys()
        if (name := str(token)) in evaluator.names:
            raise source.place().refusal(
                f"{excerpt(name)!r} is already declared, so it cannot be a local variable"
            )
        try:
            form: Form = evaluator.form(node, source)
        except ValueError as error:
            evaluator.names[name] = error
            return
        evaluator.names[name] = form
        if form.keys() == {ONE}:
            self.derived[name] = form[ONE]
