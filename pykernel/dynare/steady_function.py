"""Reads the MATLAB function that Dynare would call for a file's steady state, without running it."""

import math
import re
from collections.abc import Mapping, Sequence

from ..equations.evaluator import Evaluator
from ..equations.text import Place, Text
from ..solver.forms import ONE, constant
from ..solver.formulas import Formula, Formulas
from . import matlab
from .grammar import parse
from .statements import matlab_lines

UNKNOWN = 0.5  # for what a solver or another function returns: fit for a share, a power or a logarithm
_SETS_PARAMETERS = re.compile(
    r"set_param_value|(params\s*\(\w*\)\s*|^[ \t]*M_\.params\b[^\n;=]*)=(?!=)"
    r"|\beval\s*\(\s*\[\s*'(M_\.)?params",
    re.MULTILINE,
)


def require_no_parameters(code: str, name: str) -> None:
    if _SETS_PARAMETERS.search(re.sub("%.*", "", code)):
        raise ValueError(
            f"{name} sets parameters of the model, and no code is run. Move its formulas into a "
            "steady_state_model block, or give from_mod their values and a Python function as steady_state"
        )


def guesses(code: str, parameters: Mapping[str, Formula], variables: Sequence[str]) -> dict[str, float]:
    """What its plain assignments give the variables. Whatever any other command sets is UNKNOWN.

    They only start the search for a steady state, so one that is wrong cannot pass for a solution.
    """
    numbers = Evaluator(Formulas())
    numbers.names |= {name: constant(value) for name, value in parameters.items()}
    try:
        lines = list(matlab_lines(Text(code, [Place("", 0)])))
    except ValueError:
        return {}
    for command in (command for line in lines for command in matlab.commands(line)):
        try:
            name, node = parse(command, "assignment")
            numbers.names[str(name)] = constant(numbers.value(node, command))
        except ValueError:
            for name in matlab.assigned(command):
                numbers.names.setdefault(name, constant(UNKNOWN))
    forms = {name: numbers.names.get(name) for name in variables}
    values = {name: form.get(ONE, 0.0) for name, form in forms.items() if isinstance(form, dict)}
    return {name: x for name, x in values.items() if isinstance(x, float) and math.isfinite(x)}
