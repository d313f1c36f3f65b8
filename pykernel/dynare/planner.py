"""The problem of optimal policy that a .mod file poses."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._arrays import listed
from ..equations.evaluator import Evaluator
from ..equations.quadratic import LINEAR_ONLY, quadratic
from ..equations.syntax import NAME, names_in
from ..equations.text import Text
from ..solver.forms import variable
from ..solver.objective import COMMITMENT, DISCRETION, Problem, discount_fault, marginals
from .grammar import parse
from .policy_options import COMMANDS, DISCOUNT, SOLVERS
from .statements import Statement, options


class Policy(NamedTuple):
    objective: Statement
    command: Statement
    instruments: list[str]
    notes: list[str]

    def refusal(self, error: ValueError | None = None) -> ValueError:
        """For equations that must be approximated. An `error` may say which."""
        if error is not None and str(error):
            return ValueError(f"{error}. {LINEAR_ONLY}")
        return self.command.place.refusal(
            f"{self.command.word} cannot go with loglinear, trends, static or dynamic tags, or a function "
            f"for the steady state. {LINEAR_ONLY}"
        )

    @property
    def regime(self) -> str:
        return DISCRETION if self.command.word == "discretionary_policy" else COMMITMENT

    def require_discount(self, calibration: Mapping[str, float]) -> None:
        if fault := discount_fault(calibration.get(DISCOUNT, 1.0), self.regime):
            raise self.command.place.refusal(fault)

    def problem(
        self, evaluator: Evaluator, kinds: Mapping[str, str], used: set[str], notes: list[str]
    ) -> Problem:
        """From the model block's evaluator. `used` gains its names, and `notes` where Dynare differs."""
        # As in Dynare, predetermined_variables does not change the objective's dates.
        evaluator.names |= {name: variable(name) for name, kind in kinds.items() if kind == "var"}
        source, place = self.objective.rest, self.command.place
        products = quadratic(evaluator, node := parse(source, "expression")[0], source)
        used |= {DISCOUNT, *names_in(node)}
        text = Text(DISCOUNT if DISCOUNT in kinds else "1", [place])
        discount = evaluator.value(parse(text, "expression")[0], text)
        slopes, own = marginals(evaluator.formulas, products, []), self.instruments
        others = {term.name for at, form in slopes.items() if at.name in own for term in form} - {"", *own}
        if self.regime == DISCRETION and others:
            notes.append(
                f"The objective multiplies an instrument by {listed(sorted(others))}. Dynare 5 leaves such "
                "products out under discretion, and here they count, so its numbers differ."
            )
        return Problem(products, discount, self.regime, self.instruments, str(place))


def read_policy(script: Sequence[Statement]) -> Policy | None:
    """Dynare gathers these statements before it runs anything, wherever they stand."""
    objectives = [statement for statement in script if statement.word == "planner_objective"]
    commands = [statement for statement in script if statement.word in COMMANDS]
    if not (objectives and commands):
        for statement in script:
            if statement.word in (*COMMANDS, "planner_objective", "evaluate_planner_objective"):
                raise statement.place.refusal(
                    "optimal policy needs a planner_objective, and one of ramsey_model, ramsey_policy and "
                    "discretionary_policy. Add what is missing, or take this line out"
                )
        return None
    first = commands[0]
    for command in commands:
        if (command.word == "discretionary_policy") != (first.word == "discretionary_policy"):
            raise command.place.refusal(
                f"a file cannot have both {first.word} and {command.word}. Choose between them with @#if"
            )
    if len(objectives) > 1:
        raise objectives[1].place.refusal("there can be only one planner_objective. Choose one with @#if")
    instruments = re.findall(NAME, options(first).get("instruments", ""))
    return Policy(objectives[0], first, instruments, _notes(script, instruments))


def _notes(script: Sequence[Statement], instruments: Sequence[str]) -> list[str]:
    notes, order = {}, ""
    for statement in script:
        word, place = statement.word, statement.place
        if word in ("stoch_simul", "estimation", *SOLVERS):
            order = "" if word == "discretionary_policy" else options(statement).get("order", order)
        if order == "1" and word in ("ramsey_policy", "evaluate_planner_objective"):
            notes["order"] = (
                f"With order=1, Dynare's value of the objective ({place}) leaves out the variances. Here the "
                "loss is exact, as Dynare's is with order=2."
            )
        known = word == "shocks" and any(x.text[:7] == "periods" for x in statement.body)
        if known or word in ("histval", "histval_file", "smoother2histval"):
            notes["start"] = (
                "The conditional loss starts from the steady state, with no shock in its first period. "
                f"Dynare's would start from the values of {word} ({place})."
            )
        elif word == "steady_state_model":
            _require_unconditional(statement.body, script, instruments)
            notes[word] = (
                f"The steady state is the one that the policy leads to, so steady_state_model ({place}) "
                "serves only to set parameters."
            )
    return list(notes.values())


def _require_unconditional(block: Sequence[Text], script: Sequence[Statement], given: Sequence[str]) -> None:
    """Dynare searches over the instruments' steady state, and runs the block at each value that it tries."""
    declared = " ".join(statement.rest.text for statement in script if statement.word == "parameters")
    parameters, moving = set(re.findall(NAME, declared)), set(given)
    for source in block:
        if source.text.startswith("["):
            continue
        name, node = parse(source, "assignment")
        if not moving & names_in(node):
            moving.discard(name)
        elif name in parameters:
            raise source.place().refusal(
                f"the parameter {str(name)!r} cannot follow an instrument's steady state: give its value"
            )
        else:
            moving.add(str(name))
