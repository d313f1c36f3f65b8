"""Variables that grow with a trend, which Dynare divides out before it solves a model.

A variable with a deflator stands for its stationary part times the deflator. A trend is one at t, and its
growth factors give it at other dates.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..equations.syntax import Node
from ..equations.tangents import Tangents
from ..equations.text import Text, excerpt
from ..solver.forms import ONE, Form, Term
from ..solver.formulas import Formulas

MAX_CHAIN = 3  # deflators and growth factors within each other


class Trending(NamedTuple):
    """A trend with its growth factor, or a variable with its deflator. With `logs` they add, not multiply."""

    node: Node
    source: Text
    logs: bool
    is_trend: bool


def drift(trend: str) -> Term:
    """The term for the effect of raising a trend at all dates. It is zero where growth is balanced."""
    return Term(trend, steady=True)


class Detrending(Tangents):
    def __init__(
        self, formulas: Formulas, unknown: Callable[[str], Form | None], trending: Mapping[str, Trending]
    ) -> None:
        super().__init__(formulas, unknown)
        self.trending = trending
        self.delays: dict[str, int] = {}  # -1 for a predetermined variable
        self.active = False  # not in steady_state_model, where a name is its stationary part
        self._offset = self._chain = 0
        self._made: dict[tuple[str, int], Form] = {}

    def _form(self, node: Node) -> Form:
        form = super()._form(node)
        named = isinstance(node, str) and node.type == "NAME"  # type: ignore[attr-defined]
        return self._dated(node, form, 0) if named and self.active and self.trending else form

    def _at(self, node: Node, source: Text, date: int) -> Form:
        outer = self._offset, self._source, self._line
        self._offset, self._source = date, source
        try:
            return self._form(node)
        finally:
            self._offset, self._source, self._line = outer

    def _difference(self, node: Node) -> Form:
        if not self.trending:
            return super()._difference(node)
        return self._minus(self._form(node), self._at(node, self._source, self._offset - 1))

    def _dated(self, name: Node, form: Form, periods: int) -> Form:
        date = self._offset + periods
        if not (self.active and name in self.trending):
            if date and any(term.steady and term != ONE for term in form):
                raise self._refusal(
                    f"{excerpt(name)!r} holds a trend, so it can have no lead or lag. Write out its formula"
                )
            return self._moved(form, date) if date else form
        if (name, date) not in self._made:
            if self._chain == MAX_CHAIN:
                raise self._refusal(
                    f"deflators and trends within each other are past the limit of {MAX_CHAIN}. "
                    "Check that none depends on itself"
                )
            self._chain += 1
            try:
                self._made[str(name), date] = self._trended(str(name), self._moved(form, date), date)
            finally:
                self._chain -= 1
        return self._made[name, date]

    def _trended(self, name: str, form: Form, date: int) -> Form:
        node, source, logs, is_trend = self.trending[name]
        if is_trend:
            dates, forward = range(min(date, 0) + 1, max(date, 0) + 1), date > 0
        else:
            dates, forward = range(date := date + self.delays.get(name, 0), date + 1), True
        for at in dates:
            factor = self._at(node, source, at)
            if logs:
                form = self._add(dict(form), factor.items(), "+" if forward else "-")
            else:
                form = self._operation("*" if forward else "/", form, factor)
        return form
