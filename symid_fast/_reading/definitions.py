"""The channels that names stand for: columns of a table, or formulas that `define` gives."""

from collections.abc import Mapping
from typing import NamedTuple, cast

from .._base import expressions
from .._base.errors import DataError
from .._base.expressions import Formula
from .._base.messages import Message
from . import names


class Channel(NamedTuple):
    """A named formula of a table's columns."""

    name: str
    formula: Formula

    @property
    def is_computed(self) -> bool:
        """Says whether it is more than one column as it stands."""
        return len(self.formula.steps) > 1


class Definitions:
    """Resolves names. A definition sees the columns, and the definitions before it. It may replace
    a column. One that is faulty is an error only where it is used."""

    def __init__(self, columns: list[str], texts: Mapping[str, str]) -> None:
        self._columns = columns
        self._formulas: dict[str, Formula | Message] = {}
        self._by_key: dict[str, str] = {}
        for name, text in texts.items():
            self._formulas[name] = self._parsed(name, text)
            self._by_key.setdefault(names.key(name), name)

    def channels(self, wanted: str) -> list[Channel]:
        """Returns the channels that a name stands for."""
        name: str | None = wanted.strip()
        if name not in self._formulas:
            name = None if name in self._columns else self._by_key.get(names.key(wanted))
        if name is None:
            found = names.find(wanted, self._columns)
            return [Channel(self._columns[k], Formula((k,))) for k in found]
        if isinstance(formula := self._formulas[name], Message):
            raise DataError(formula)
        return [Channel(name, formula)]

    def _parsed(self, name: str, text: str) -> Formula | Message:
        """Returns the formula of the next definition, or what is wrong with it."""
        try:
            known = [*self._columns, *self._formulas]
            formula = expressions.parse(text, known, self._formula_of, has_time=True)
            if not formula.columns:
                raise DataError("it uses no column")
        except DataError as error:
            if any(error.args[0] is earlier for earlier in self._formulas.values()):
                return cast(Message, error.args[0])  # which names the definition at fault
            return Message(f"in the definition of {name!r}: ", error)
        return formula

    def _formula_of(self, name: str) -> Formula:
        """Returns what a name in an expression means."""
        channel, *more = self.channels(name)
        if more:
            raise DataError(f"{name!r} is several columns")
        return channel.formula
