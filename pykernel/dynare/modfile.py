"""Reads the statements of a .mod file in order, and keeps what each says about the model."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from .._arrays import listed
from ..equations.evaluator import DISTRIBUTIONS, Evaluator, clock
from ..equations.syntax import Node, names_in
from ..equations.text import Text, excerpt
from ..solver.forms import Form, constant
from ..solver.formulas import Formulas
from . import matlab
from .estimated import Estimate, read_estimate, read_line, require_sources
from .grammar import parse
from .matlab_values import tree
from .statements import DECLARATIONS, EXPERIMENTS, LISTS, Statement, declaration, names, options, statements
from .trends import Trending
from .unapplied import Unapplied
from .workspace import Workspace

_CHANGE_THE_MODEL = ("partial_information", "dsge_var")
_FORESIGHT = ("simul", "perfect_foresight_solver", "extended_path")
_IN_ORDER = ("=", "shocks", "initval", "endval", "homotopy_setup", "observation_trends")
_LATER_CHANGE = re.compile(r"set_param_value|\bM_\.(params|Sigma_e|H)\b[^=;]{0,80}=(?!=)")


class ModFile:
    """The file as it stands at its first `estimation`, or else at its first experiment, or else at its end.

    Values outside the model block are numbers, worked out once. `overrides` replace the file's own.
    `files` has the text of the file at `path`, and gains that of the scripts and the values that it loads.
    """

    def __init__(
        self, source: Text, N: int, overrides: Mapping[str, float], files: dict[str, str], path: str
    ) -> None:
        self.overrides = overrides
        self.kinds: dict[str, str] = {}
        self.long_names: dict[str, str] = {}
        self.observed: list[str] = []
        self.predetermined: set[str] = set()
        self.equations: list[Text] = []
        self.steady_block: list[Text] = []
        self.initial: dict[str, float] = {}  # guesses for the variables, and the shocks' means
        self.trending: dict[str, Trending] = {}
        self.observation_trends: dict[str, tuple[Node, Text]] = {}
        self.homotopy: dict[str, tuple[float, float]] = {}  # from and to, of parameters and shocks' means
        self.logs = self.unchecked = False  # loglinear; and nocheck, for the steady state
        self.moments: dict[str, float] = {}  # by the names stderr.e, corr.e.u and cov.e.u
        self.estimates: dict[str, Estimate] = {}
        self.use_calibration = self.prefilter = False
        self.inputs: dict[str, set[str]] = {}  # the names from which each value was worked out
        self._unapplied = Unapplied()
        self.skipped, self._skip = self._unapplied.skipped, self._unapplied.skip
        self.model_notes: list[str] = []
        self.fit_notes: list[str] = []
        self.approximation_notes: list[str] = []  # for a model that is not linear

        builtin = {"pi": math.pi, "inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}
        defaults = clock(N) | {name: constant(value) for name, value in builtin.items()}
        self.numbers = Evaluator(Formulas(), defaults.get)
        self.workspace = Workspace(
            self.numbers, self.kinds, overrides, self._assign, self._unapplied, files, os.path.dirname(path)
        )
        self._covariances: dict[str, float] = {}  # of each correlation, at the end of its shocks block
        self._path: list[Text] = []  # the lines of homotopy_setup
        self._eases = False  # whether homotopy_mode is set
        # The values when a command last found the steady state, and the parameters that it set.
        self._solved: dict[str, Form | ValueError] = {}
        self._settled: set[str] = set()
        self._unapplied.first_line(source)
        self._read(list(statements(source)))

    def declared(self, kind: str) -> list[str]:
        return [name for name, found in self.kinds.items() if found == kind]

    def outcome(self) -> str:
        """All that its values decide, for comparing two readings of a file."""
        forms = [self.numbers.names[name] for name in self.declared("parameters")]
        values = [form if isinstance(form, dict) else None for form in forms]
        return repr((values, self.moments, self.initial, self.estimates, self.homotopy, self.model_notes))

    def _read(self, script: Sequence[Statement]) -> None:
        words = [statement.word for statement in script]
        experiments = [i for i, word in enumerate(words) if word in EXPERIMENTS]
        end = words.index("estimation") if "estimation" in words else min(experiments, default=len(words))
        for statement in script:
            if statement.word == "steady_state_model":
                self._head(statement)
                self.steady_block += statement.body
        lines: list[Text] = []  # of MATLAB, one after another
        for i, statement in enumerate(script):
            if (word := statement.word) == "steady_state_model":
                continue
            if word in (*DECLARATIONS, "model", *LISTS, "external_function"):
                # Dynare gathers these before it runs anything, wherever they stand.
                getattr(self, "_declare" if word in DECLARATIONS else f"_{word}")(statement)
            elif i > end and not (word.startswith("estimated_params") and "estimation" not in words):
                self._skip(statement.source)
            elif word == "matlab":
                lines.append(statement.source)
                if words[i + 1 : i + 2] != ["matlab"]:
                    self._skip(*self.workspace.run(lines))
                    lines = []
            elif word in _IN_ORDER or word.startswith("estimated_params"):
                if branches := self.workspace.branches:
                    raise statement.place.refusal(
                        f"this depends on the MATLAB branch or loop at {branches[-1]}, "
                        "and no code is run. Use @#if or @#for"
                    )
                getattr(self, "_assignment" if word == "=" else f"_{word}")(statement)
            else:
                self._command(statement, i == end)
        if self._path and not self.homotopy:
            self.model_notes.append(
                "homotopy_setup is not applied, as in Dynare 5, since no steady command sets homotopy_mode."
            )
        later = script[end:]
        if changes := [s for s in later if s.word in _IN_ORDER or _LATER_CHANGE.search(s.source.text)]:
            self.model_notes.append(
                f"The model is the one at the {words[end]} command ({script[end].place}). "
                f"Later changes, from line {changes[0].place.line} on, are not applied."
            )
        if "estimation" in words:
            self._unapplied.after_estimation(later)
        self._hold_covariances("estimation" in words)
        self.model_notes += self._unapplied.solution_notes()
        self.fit_notes += self._unapplied.fit_notes()

    def _number(self, node: Node, source: Text) -> float:
        if node is None:
            return math.nan
        own = self.numbers.names
        if self._settled and self._settled & names_in(node):
            self.numbers.names = own | self._as_settled()
        try:
            value = self.numbers.value(node, source)
        except ValueError:
            value = self.workspace.calculate(node, source)
        finally:
            self.numbers.names = own
        assert isinstance(value, float)
        return value

    def _trace(self, name: str, used: set[str]) -> None:
        self.inputs[name] = used.union(*(self.inputs.get(other, ()) for other in used))

    def _assign(self, name: str, value: float | ValueError, used: set[str]) -> None:
        """A value that cannot be worked out is an error only if the model comes to need it."""
        if name in self.overrides and self.kinds.get(name) == "parameters":
            return
        self.numbers.names[name] = value if isinstance(value, ValueError) else constant(value)
        self._trace(name, used)
        self._settled.discard(name)

    def _set(
        self, name: str, node: Node, source: Text, work: Callable[[Node, Text], float] | None = None
    ) -> None:
        try:
            self._assign(name, (work or self._number)(node, source), names_in(node))
        except ValueError as error:
            self._assign(name, error, set())

    def _declare(self, statement: Statement) -> None:
        listing, node, logs = declaration(statement)
        for name, long_name in listing.items():
            if long_name and statement.word in ("var", "varexo"):
                self.long_names[name] = long_name
            if node is not None:
                self.trending[name] = Trending(node, statement.rest, logs, statement.word != "var")
            if self.kinds.setdefault(name, statement.word) != statement.word:
                raise statement.place.refusal(f"{name!r} is already declared by {self.kinds[name]}")
            if statement.word == "parameters" and name in self.overrides:
                self.numbers.names[name] = constant(self.overrides[name])
            elif statement.word == "parameters" or name not in self.numbers.names:
                reason = f"{name!r} is declared here, and is used before it is given a value. " + (
                    f"Write `{name} = ...;` before its first use, or give its value in `calibration`"
                    if statement.word == "parameters"
                    else "Outside the model, use a parameter in its place"
                )
                self.numbers.names.setdefault(name, statement.place.refusal(reason))

    def _variables(self, statement: Statement) -> list[str]:
        listing = list(names(statement))
        if wrong := [name for name in listing if self.kinds.get(name) != "var"]:
            raise statement.place.refusal(
                f"{statement.word} lists {listed(wrong)}, which var does not declare"
            )
        return listing

    def _varobs(self, statement: Statement) -> None:
        if self.observed:
            raise statement.place.refusal("there can be only one varobs")
        self.observed = self._variables(statement)

    def _predetermined_variables(self, statement: Statement) -> None:
        self.predetermined.update(self._variables(statement))

    def _external_function(self, statement: Statement) -> None:
        if (name := options(statement).get("name", "")) not in DISTRIBUTIONS:
            raise statement.place.refusal(
                f"the external_function {excerpt(name)!r} is not supported, since no MATLAB code is run. "
                "Write its formula in the equations"
            )
        self.model_notes.append(
            f"{name} is taken to be MATLAB's function of that name, with exact derivatives."
        )

    def _head(self, statement: Statement, allowed: Sequence[str] | None = ()) -> dict[str, str]:
        """A block's options. Anything else in its first statement shows that a semicolon is missing."""
        if not re.fullmatch(r"\s*(\([^()]*\))?", statement.rest.text):
            raise statement.place.refusal(f"{statement.word} lacks its semicolon")
        found = options(statement)
        if allowed is not None and (others := [name for name in found if name not in allowed]):
            raise statement.place.refusal(f"{statement.word}({excerpt(others[0])}) is not supported")
        return found

    def _model(self, statement: Statement) -> None:
        self._head(statement, None)
        self.equations += statement.body

    def _assignment(self, statement: Statement) -> None:
        if re.match(r"\w+\s*\.", statement.source.text):
            raise statement.place.refusal("this form of prior is not supported: use estimated_params")
        if statement.source.text in self.kinds:
            return self._skip(statement.source)
        source, work = statement.source, None
        if head := re.match(r"(\w+)\s*=(?=.*?(\[|\b[^\W\d]\w*+\.[^\W\d]))", source.text, re.DOTALL):
            name, node, work = head[1], tree(source.after(head.end())), self.workspace.calculate
        else:
            name, node = parse(source, "assignment")
        if self.kinds[name] != "parameters":
            raise statement.place.refusal(f"{str(name)!r} is not a parameter, so it cannot be assigned here")
        self._set(str(name), node, source, work)
        self.workspace.values.pop(name, None)

    def _command(self, statement: Statement, decisive: bool) -> None:
        self._skip(statement.source)
        self._unapplied.command(statement)
        found, word = options(statement), statement.word
        # These options last from one command to the next.
        self.logs |= "loglinear" in found
        self.unchecked |= (word == "steady" and "nocheck" in found) or "diffuse_filter" in found
        if word == "steady":
            self._eases = found.get("homotopy_mode", "1" if self._eases else "0") != "0"
        if word == "steady" and self._eases:
            self._follow_homotopy()
        if word in ("steady", "check", "stoch_simul"):
            symbols = (*self.declared("var"), *self.declared("varexo"))
            self._solved = self.numbers.names | {x: constant(self.initial.get(x, 0.0)) for x in symbols}
            self._settled = set(map(matlab.first_word, self.steady_block)) & set(self.declared("parameters"))
        if not decisive:
            return
        self._note_approximation(statement, found)
        if wrong := [name for name in _CHANGE_THE_MODEL if name in found]:
            raise statement.place.refusal(f"the option {wrong[0]} of {statement.word} is not supported")
        if word == "estimation":
            self.prefilter = found.get("prefilter", "0") != "0"

    def _as_settled(self) -> dict[str, Form | ValueError]:
        """Finding the steady state runs steady_state_model, and later assignments see what it sets."""
        block = Evaluator(Formulas(), self.numbers.unknown)
        block.names = dict(self._solved)
        for source in self.steady_block:
            if source.text.startswith("["):
                continue
            name, node = parse(source, "assignment")
            try:
                block.names[str(name)] = block.form(node, source)
            except ValueError as error:
                block.names[str(name)] = error
        return {name: block.names[name] for name in self._settled}

    def _note_approximation(self, statement: Statement, found: Mapping[str, str]) -> None:
        word, notes = statement.word, self.approximation_notes
        order = found.get("order", "2" if word == "stoch_simul" else "1")
        if word in _FORESIGHT:
            notes.append(
                f"The file asks for perfect foresight ({statement.place}). The model is solved at first "
                "order instead, about the steady state at the shocks' last values in initval or endval, and "
                "paths of shocks that are known in advance are not used."
            )
        elif order != "1":
            why = "" if "order" in found else ", which is Dynare's default"
            notes.append(
                f"The file asks for an approximation of order {excerpt(order)}{why} ({statement.place}). The "
                "model is solved at first order, so means and responses leave out the effects of risk."
            )
        if self.logs:
            notes.append("The file asks for loglinear, so each variable stands for its logarithm.")
        if self.logs and "logdata" not in found:
            self.fit_notes.append(
                "The data must be the series' logarithms. Dynare would take those of the file's data itself."
            )

    def _initval(self, statement: Statement) -> None:
        self._head(statement, ["all_values_required"])
        outer, symbols = dict(self.numbers.names), (*self.declared("var"), *self.declared("varexo"))
        self.numbers.names |= {name: constant(self.initial.get(name, 0.0)) for name in symbols}
        for source in statement.body:
            name, node = parse(source, "assignment")
            if self.kinds.get(name) not in ("var", "varexo"):
                raise source.place().refusal(f"{excerpt(name)!r} is not a declared variable or shock")
            if self._solved and self.kinds[name] == "varexo" and names_in(node) & set(self.declared("var")):
                raise source.place().refusal("a shock's mean cannot depend on a steady state: give its value")
            self._set(str(name), node, source)
            if self.kinds[name] == "var" and isinstance(self.numbers.names[name], ValueError):
                self._skip(source)
            elif math.isfinite(value := self._number(name, source)):
                self.initial[str(name)] = value
            elif self.kinds[name] == "varexo":
                raise source.place().refusal(f"the mean of the shock {str(name)!r} is not a finite number")
        self.numbers.names = outer

    _endval = _initval  # a later command finds the steady state from these values

    def _homotopy_setup(self, statement: Statement) -> None:
        self._head(statement)
        self._path = statement.body

    def _follow_homotopy(self) -> None:
        """`steady` leaves each value at the end of its path."""
        for source in self._path:
            token, second, *fields = parse(source, "estimate")
            name, ends = str(token), [self._number(field.children[0], source) for field in fields]
            kind = self.kinds.get(name)
            if second or len(ends) not in (1, 2) or kind not in ("parameters", "varexo"):
                raise source.place().refusal(
                    "the line must give a parameter or a shock, and one or two values"
                )
            if not all(map(math.isfinite, ends)):
                raise source.place().refusal(f"the path of {name!r} has an end that is not a finite number")
            if len(ends) == 1:
                ends.insert(
                    0, self.initial.get(name, 0.0) if kind == "varexo" else self._number(token, source)
                )
            if kind == "varexo":
                self.initial[name] = ends[1]
            else:
                self.workspace.keep(name)
                self._set(name, fields[-1].children[0], source)
            self.homotopy.setdefault(name, (ends[0], ends[1]))

    def _observation_trends(self, statement: Statement) -> None:
        self._head(statement)
        for source in statement.body:
            name, node = parse(source, "trend")
            if self.kinds.get(name) != "var":
                raise source.place().refusal(f"{excerpt(name)!r} is not a declared variable")
            self.observation_trends[str(name)] = node, source

    def _shocks(self, statement: Statement) -> None:
        if self._head(statement, ["overwrite"]):
            self.moments.clear()
        waiting = None  # the shock of a bare `var e;`
        for source in statement.body:
            word = matlab.first_word(source)
            rest, word = source.after(len(word)), word.lower()
            if word == "stderr" and waiting:
                self._moment(f"stderr.{waiting}", parse(rest, "expression")[0], rest)
                waiting = None
            elif word in ("periods", "values") and waiting:
                self._skip(source)
                waiting = waiting if word == "periods" else None
            elif word in ("var", "corr") and not waiting:
                first, second, node = parse(rest, "shock")
                pair = [first] if second is None else [first, second]
                require_sources(pair, self.kinds, source.place())
                if node is None and (word, second) == ("var", None):
                    waiting = first
                elif node is None or (word, second) == ("corr", None):
                    raise source.place().refusal("write `corr e, u = value;` or `var e, u = value;`")
                else:
                    kind = "var" if second is None else "cov" if word == "var" else "corr"
                    self._moment(".".join([kind, *pair]), node, rest)
            else:
                raise source.place().refusal(f"{excerpt(source.text)!r} is out of place in a shocks block")
        if waiting:
            raise statement.body[-1].place().refusal(f"the shock {str(waiting)!r} lacks its stderr")
        for name in self.moments:
            if name.startswith("corr.") and name not in self._covariances:
                self._covariances[name] = self.moments[name] * self._scale(name)

    def _scale(self, correlation: str) -> float:
        return math.prod(self.moments.get(f"stderr.{x}", 0.0) for x in correlation.split(".")[1:])

    def _hold_covariances(self, estimation: bool) -> None:
        """Dynare makes a correlation a covariance at the end of its block, until it estimates a variance."""
        estimated = {self.kinds[name.split(".")[1]] for name in self.estimates if estimation and "." in name}
        for name, covariance in self._covariances.items():
            if name not in self.moments or self.moments[name] * (scale := self._scale(name)) == covariance:
                continue
            if self.kinds[name.split(".")[1]] in estimated:
                outcome = "The correlation is kept, as in Dynare's estimation."
            else:
                outcome = f"As in Dynare, the covariance stays at {covariance:g} unless corr is given again."
                if scale and abs(covariance) <= scale:
                    self.moments[name] = covariance / scale
                else:
                    del self.moments[name]
                    self.moments[name.replace("corr.", "cov.", 1)] = covariance
            self.model_notes.append(f"A later shocks block changes a variance under {name}. {outcome}")

    def _moment(self, name: str, node: Node, source: Text) -> None:
        kind, *pair = name.split(".")
        value = self._number(node, source)
        if not math.isfinite(value) or (kind == "var" and value < 0) or (kind == "corr" and abs(value) > 1):
            raise source.place().refusal(f"{value:g} cannot be the {kind} of {' and '.join(pair)}")
        if len(pair) == 1:
            name, value = f"stderr.{pair[0]}", math.sqrt(value) if kind == "var" else abs(value)
        else:
            for old in ("corr", "cov"):
                for a, b in (pair, pair[::-1]):
                    self.moments.pop(f"{old}.{a}.{b}", None)
                    self._covariances.pop(f"{old}.{a}.{b}", None)
        self.moments[name] = value
        self._trace(name, names_in(node))

    def _line(self, source: Text) -> tuple[str, list[Node]]:
        name, fields = read_line(source, self.kinds)
        word, *pair = name.split(".")
        twin = ".".join([word, *pair[::-1]])
        return twin if twin in self.estimates else name, fields

    def _estimated_params(self, statement: Statement) -> None:
        if self._head(statement, ["overwrite"]):
            self.estimates.clear()
        for source in statement.body:
            name, fields = self._line(source)
            if name in self.estimates:
                raise source.place().refusal(f"{name} is already estimated, at {self.estimates[name].place}")
            self.estimates[name] = read_estimate(source.place(), fields, partial(self._number, source=source))

    def _amend(self, statement: Statement, *attributes: str) -> None:
        for source in statement.body:
            name, fields = self._line(source)
            if name not in self.estimates:
                raise source.place().refusal(f"{name} is not in estimated_params")
            if len(fields) != len(attributes):
                raise source.place().refusal(f"a line of {statement.word} has {len(attributes)} value(s)")
            for attribute, node in zip(attributes, fields, strict=True):
                setattr(self.estimates[name], attribute, self._number(node, source))

    def _estimated_params_init(self, statement: Statement) -> None:
        self.use_calibration |= bool(self._head(statement, ["use_calibration"]))
        self._amend(statement, "start")

    def _estimated_params_bounds(self, statement: Statement) -> None:
        self._head(statement)
        self._amend(statement, "low", "high")
