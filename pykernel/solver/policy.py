"""Closes a model that has fewer equations than variables, by the policy that is best for an objective."""

from collections.abc import Collection, Sequence

import numpy as np

from .._arrays import counted, listed
from .changes import Changes
from .discretion import Rules
from .forms import Form, Term
from .formulas import Formula, Formulas
from .objective import COMMITMENT, Planner, Problem, Product, accumulate, discount_fault, marginals
from .reduction import exogenous, without_idle
from .specification import Specification
from .stable import RADIUS

OTHER_EQUILIBRIA = (
    "Under discretion other equilibria may exist. This is the Markov-perfect one that backward induction "
    "leads to."
)


def _names(forms: Sequence[Form], shocks: Collection[str]) -> set[str]:
    return {term.name for form in forms for term in form if term.name and term.name not in shocks}


def _outside(spec: Specification, forms: Sequence[Form]) -> tuple[set[str], list[int]]:
    """The variables that these equations fix whatever the policy, and the equations that do so."""
    found = set(exogenous([{term: 1.0 for term in form if not term.steady} for form in forms], spec.shocks))
    given = {id(form) for form in forms}
    rows = [i for i, f in enumerate(spec.equations) if id(f) in given and _names([f], spec.shocks) <= found]
    return (found, rows) if len(found) == len(rows) else (set(), [])


def _backward(forms: Sequence[Form]) -> list[Form]:
    return [form for form in forms if all(term.shift == term.known for term in form)]


def _guarded(formulas: Formulas, problem: Problem) -> Formula:
    """The discount, or NaN where it is out of its range."""
    f, discount = formulas.apply, problem.discount
    low = f("<", 0.0, discount) if problem.regime == COMMITMENT else f("-", 1.0, f("<", discount, 0.0))
    inside = f("-", low, f("<", 1.0, discount))
    return f("*", discount, f("/", inside, inside))


def _require_room(spec: Specification, problem: Problem, slopes: dict[Term, Form]) -> None:
    free, instruments = len(spec.variables) - len(spec.equations), problem.instruments
    sizes = f"{counted(len(spec.equations), 'equation')} for {counted(len(spec.variables), 'variable')}"
    if unknown := [name for name in instruments if name not in spec.variables]:
        raise ValueError(f"the instruments {listed(unknown)} must be among the model's variables")
    if free < 1:
        raise ValueError(
            f"the model has {sizes}, which leaves policy no choice. Take out the rule for each instrument"
        )
    if instruments and len(set(instruments)) != free:
        raise ValueError(
            f"the model has {sizes}, so it needs {counted(free, 'instrument')}, and not {listed(instruments)}"
        )
    if not any(term in slopes for form in slopes.values() for term in form):
        raise ValueError("the objective has no square or product of variables, so it has no optimum")
    values = [x for form in slopes.values() for x in form.values() if isinstance(x, float)]
    if not np.isfinite(values).all():
        raise ValueError("a coefficient of the objective is not a finite number")
    present = _names(spec.equations, spec.shocks) | {term.name for term in slopes}
    if absent := [name for name in spec.variables if name not in present]:
        raise ValueError(f"neither an equation nor the objective holds {listed(absent)}")
    if isinstance(problem.discount, float) and (fault := discount_fault(problem.discount, problem.regime)):
        raise ValueError(fault)


def _lasting(spec: Specification, rows: Sequence[int], discount: Formula) -> bool:
    """Whether, at the start, one of these equations has a root that the discount does not wear down."""
    forms = [spec.equations[row] for row in rows]
    program = spec.formulas.program(spec.parameters, [discount, *(x for f in forms for x in f.values())])
    values = iter(program(np.array([spec.start], float))[0].tolist())
    beta, order = next(values), exogenous(forms, spec.shocks)
    for form in forms:
        own = max(_names([form], spec.shocks), key=order.index)
        polynomial = np.zeros(1 - min(term.shift for term in form))
        for term, value in zip(form, values, strict=False):
            polynomial[-term.shift] += value * (term.name == own and not term.steady)
        if np.isfinite(polynomial).all() and (beta * np.abs(np.roots(polynomial)) * RADIUS > 1).any():
            return True
    return False


def _commit(
    spec: Specification, slopes: dict[Term, Form], discount: Formula, binding: Sequence[Form]
) -> tuple[list[str], list[str]]:
    """Adds the first-order conditions of Σ β^t (objective + Σ MULT_i equation_i). Returns names and notes.

    A term in x(t + s), as expected at t + k, gives x's condition β^-s times its factor as expected at t + k,
    moved s periods back. Past multipliers stay in the conditions, which is the timeless perspective.
    """
    formulas, notes, kept = spec.formulas, [], {id(form) for form in binding}
    multipliers = {row: f"MULT_{row + 1}" for row in range(len(spec.equations))}
    if taken := sorted({*spec.variables, *spec.shocks}.intersection(multipliers.values())):
        raise ValueError(f"{listed(taken)} is the name of a multiplier: give the variable another")
    outside, rows = _outside(spec, _backward(spec.equations))
    if _lasting(spec, rows, discount):
        notes.append(
            f"The multipliers {listed([multipliers.pop(row) for row in rows])} are left out. They belong to "
            "exogenous variables and bear on nothing else, and a root that is not discounted leaves them "
            "without a finite value."
        )
    else:
        outside = set()
    idle = set(spec.variables) - _names(binding, spec.shocks) - {term.name for term in slopes}
    parts = list(slopes.items())
    for row, name in multipliers.items():
        # The multiplier on a price level that nothing depends on is zero, with a discount of one too.
        unused = set() if id(form := spec.equations[row]) in kept else idle
        parts += [(t, {Term(name): x}) for t, x in form.items() if not (t.shift < 0 and t.name in unused)]
    conditions: dict[str, Form] = {name: {} for name in spec.variables if name not in outside}
    for term, factor in parts:
        if not term.steady and term.name in conditions:
            weight = formulas.apply("^", discount, float(-term.shift)) if term.shift else 1.0
            for other, value in factor.items():
                seen = other.expected(term.known).moved(-term.shift)
                accumulate(formulas, conditions[term.name], {seen: value}, weight)
    spec.equations = [*spec.equations, *conditions.values()]
    spec.variables = [*spec.variables, *multipliers.values()]
    return list(multipliers.values()), notes


def _reoptimize(
    spec: Specification, slopes: dict[Term, Form], discount: Formula, binding: Sequence[Form]
) -> None:
    """Puts the equilibrium's rules in place of the constraints, but for those of exogenous variables."""
    outside, rows = _outside(spec, _backward(binding))
    chosen = (_names(binding, spec.shocks) | {term.name for term in slopes}) - outside
    wanted = [name for name in spec.variables if name in chosen]
    spec.rules = Rules(spec.formulas, spec.parameters, binding, slopes, discount, spec.shocks, wanted)
    replaced = {id(form) for form in binding} - {id(spec.equations[row]) for row in rows}
    spec.equations = [*(form for form in spec.equations if id(form) not in replaced), *spec.rules.equations]
    spec.variables = [*spec.variables, *spec.rules.added]


def _binding(spec: Specification, slopes: dict[Term, Form]) -> list[Form]:
    """An equation that only defines a variable on which nothing else depends is no constraint."""
    cared_for = _names([dict.fromkeys(slopes, 1.0), *slopes.values()], spec.shocks)
    return without_idle(spec.equations, set(spec.shocks), cared_for)


def _close(spec: Specification, problem: Problem, binding: Sequence[Form]) -> tuple[list[str], list[str]]:
    """Returns the multipliers and the notes."""
    slopes = marginals(spec.formulas, problem.objective, spec.shocks)
    discount = _guarded(spec.formulas, problem)
    if problem.regime == COMMITMENT:
        return _commit(spec, slopes, discount, binding)
    _reoptimize(spec, slopes, discount, binding)
    return [], [OTHER_EQUILIBRIA]


def _close_in_changes(
    spec: Specification, problem: Problem, binding: Sequence[Form], changes: Changes
) -> tuple[list[str], list[str]]:
    """The same problem without its levels. What it adds to the equations is written back in them."""
    restated = {id(form): changes.of(form) for form in binding}
    written = {id(restated.get(id(form), form)): form for form in spec.equations}
    spec.equations = [restated.get(id(form), form) for form in spec.equations]
    objective = [Product(weight, *map(changes.of, factors)) for weight, *factors in problem.objective]
    found = _close(spec, problem._replace(objective=objective), list(restated.values()))
    spec.equations = [written.get(id(form)) or changes.undone(form) for form in spec.equations]
    return found


def optimize(spec: Specification, problem: Problem) -> None:
    """Completes a specification of linear equations. The instruments are counted, and play no other part."""
    slopes = marginals(spec.formulas, problem.objective, spec.shocks)
    try:
        _require_room(spec, problem, slopes)
        binding = _binding(spec, slopes)
        outside = _outside(spec, _backward(binding))[0]
        forms = [*binding, *(form for _, *factors in problem.objective for form in factors)]
        if changes := Changes.found(spec, forms, outside):
            multipliers, notes = _close_in_changes(spec, problem, binding, changes)
        else:
            multipliers, notes = _close(spec, problem, binding)
    except ValueError as error:
        raise ValueError(f"{problem.origin}: {error}") from None
    spec.steady = {}
    spec.planner = Planner(spec.formulas, spec.parameters, problem, slopes, outside, multipliers, notes)
