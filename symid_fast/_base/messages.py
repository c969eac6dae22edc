"""Messages that know which options they mention, so that the command can name its flags instead.

    Message(f"column {name!r} is late: try ", Option("delay", "auto"), ".")

Text is never searched or used as a template, so a user's names and paths stay as they are. An
f-string or `str.join` turns a message into plain text: compose with `Message`, `+` and `joined`.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    """A keyword argument that a message mentions, with a `value` unless that is `...`.

    It prints as `delay=` or `delay="auto"`, or as its `wording` where it has one.
    """

    keyword: str
    value: Any = ...
    wording: str = ""

    def __str__(self) -> str:
        if self.wording:
            return self.wording
        if self.value is ...:
            return f"{self.keyword}="
        if isinstance(self.value, str | list | dict):  # in double quotes
            return f"{self.keyword}={json.dumps(self.value, ensure_ascii=False)}"
        return f"{self.keyword}={self.value}"


# Advice whose surrounding words differ too between Python and the command.
IN_KNOWN = Option("known", wording="in known")
IN_KNOWN_ARGUMENT = Option("known", wording="in known=")
TO_READ_OR_RECORD = Option("hold", wording="to read or Record")
AS_STEP_RESPONSE = Option("curve", wording="StepResponse(y, t), or use symid curve")

Piece = str | Option | BaseException


class Message(str):
    """A string in Python's words that keeps its `pieces`: plain text, and options.

    A piece may also be another message, or an error or a warning, which stands for its message.
    A pickle holds only the text, so that whatever is stored names no private class.
    """

    pieces: tuple[str | Option, ...]

    def __new__(cls, *pieces: Piece) -> "Message":
        flat = tuple(_flattened(pieces))
        message = super().__new__(cls, "".join(map(str, flat)))
        message.pieces = flat
        return message

    def spelled(self, spell: Callable[[Option], str]) -> str:
        """Returns the text with each option as `spell` writes it."""
        return "".join(spell(x) if isinstance(x, Option) else x for x in self.pieces)

    def capitalized(self) -> "Message":
        """Returns the message with a capital first letter, unless it begins with an option."""
        first, *others = self.pieces or ("",)
        return Message(first[:1].upper() + first[1:] if isinstance(first, str) else first, *others)

    def removesuffix(self, suffix: str, /) -> "Message":
        """Removes `suffix` from the last piece of text. An option is never cut."""
        *others, last = self.pieces or ("",)
        return Message(*others, last.removesuffix(suffix) if isinstance(last, str) else last)

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self) if isinstance(other, str) else NotImplemented

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)

    def __copy__(self) -> "Message":
        return self

    def __deepcopy__(self, memo: object) -> "Message":
        return self


def _flattened(pieces: Iterable[Piece]) -> Iterator[str | Option]:
    for piece in pieces:
        if isinstance(piece, BaseException):
            is_structured = len(piece.args) == 1 and isinstance(piece.args[0], Message)
            piece = piece.args[0] if is_structured else str(piece)
        if isinstance(piece, Message):
            yield from piece.pieces
        elif piece:
            yield piece


def keyword(name: str) -> Message:
    """Returns the mention of an option by its bare name, as in "raise max_iterations"."""
    return Message(Option(name, wording=name))


def by_group(column: str) -> Option:
    """Returns the mention of the way to fit each group of a column's rows."""
    return Option("by", column, f"fit_groups(..., {Option('by', column)})")


def joined(separator: str, pieces: Iterable[Piece]) -> Message:
    """Joins as `str.join` does, but keeps the options."""
    return Message(*[each for piece in pieces for each in (separator, piece)][1:])
