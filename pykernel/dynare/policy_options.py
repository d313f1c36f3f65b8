"""The words of Dynare's commands for optimal policy, and their option planner_discount."""

import re

from ..equations.text import Text

DISCOUNT = "optimal_policy_discount_factor"
SOLVERS = ("ramsey_policy", "discretionary_policy")  # each is a stoch_simul too
COMMANDS = ("ramsey_model", *SOLVERS)


def without_discount(command: Text) -> tuple[Text, Text | None]:
    """The command without its planner_discount, and the assignment for which that option stands."""
    text = command.text
    if not (option := re.search(r"(?<=[(,])\s*planner_discount\s*=", text, re.IGNORECASE)):
        return command, None
    depth, end = 0, len(text)
    for mark in re.finditer(r"[(),]", text[option.end() :]):
        depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
        if depth < 0 or (depth == 0 and mark[0] == ","):
            end = option.end() + mark.start()
            break
    value = command.after(option.end())._replace(text=f"{DISCOUNT} = {text[option.end() : end]}")
    lines = "\n" * text.count("\n", option.start(), end)
    rest = text[: option.start()] + lines + text[end:].removeprefix(",")
    return command._replace(text=re.sub(r",(?=\s*\))", "", rest)), value
