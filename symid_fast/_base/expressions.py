"""Arithmetic on columns. The text is parsed here and never reaches Python, so it cannot run code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("**" | "^") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .checks import Array
from .errors import DataError

MAX_LENGTH, MAX_DEPTH = 2000, 50
FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
INTEGRAL, RATE = OVER_TIME = "integral", "rate"  # which only the rows of a log have
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
QUOTED = r"`[^`]*`|\"[^\"]*\"|'[^']*'"
TOKEN = re.compile(
    rf"(?P<quoted>{QUOTED})|(?P<number>{NUMBER})|(?P<word>[^\W\d][\w.]*)|(?P<mark>\*\*|[-+*/^(),])"
)


class Formula(NamedTuple):
    """Holds an expression as steps for a stack, each of them a column's position, a constant, or a
    function of what lies on top."""

    steps: tuple[int | float | np.ufunc | str, ...]

    @property
    def columns(self) -> list[int]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, int)))

    @property
    def integrates(self) -> bool:
        return INTEGRAL in self.steps

    @property
    def over_time(self) -> str | None:
        """Returns the name of the first function in it that acts over time, if there is one."""
        return next((step for step in self.steps if isinstance(step, str)), None)

    @property
    def totals(self) -> set[int]:
        """Returns the columns whose rate it takes, which are running totals."""
        found, stack = set[int](), list[set[int]]()
        for step in self.steps:
            if isinstance(step, np.ufunc):
                stack[-step.nin :] = [set().union(*stack[-step.nin :])]
            elif isinstance(step, str):
                found |= stack[-1] if step == RATE else set()
                stack[-1] = set()
            else:
                stack.append({step} if isinstance(step, int) else set())
        return found

    def __call__(
        self, columns: Mapping[int, Array], **over_time: Callable[[Array], Array]
    ) -> Array:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, np.ufunc):
                    stack[-step.nin :] = [step(*stack[-step.nin :])]
                elif isinstance(step, str):
                    stack[-1] = over_time[step](stack[-1])
                else:
                    stack.append(columns[step] if isinstance(step, int) else step)
        return np.asarray(stack[0])


def likely_names(text: str) -> list[str]:
    """Guesses the names in an expression before the table is known: enough of them to find its
    header by."""
    text = text[:MAX_LENGTH]
    pieces = [piece.strip() for piece in re.split(r"[-+*/^,]", re.sub(QUOTED, "+", text))]
    pieces += [inner for piece in pieces for inner in re.split(r"[()]", piece)]
    pieces += [quoted[1:-1] for quoted in re.findall(QUOTED, text)]
    return [x for x in dict.fromkeys(map(str.strip, pieces)) if x and not re.fullmatch(NUMBER, x)]


def mentions(text: str, name: str) -> bool:
    """Says whether a name stands in an expression, other than as a piece of a longer word."""
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text))


def parse(
    text: str, names: Sequence[str], meaning: Callable[[str], Formula], *, has_time: bool = False
) -> Formula:
    """Parses an expression into a formula. The `names` may stand bare, whatever they hold.
    `meaning` resolves those and all others."""
    if len(text) > MAX_LENGTH:
        raise DataError(f"it is longer than {MAX_LENGTH} characters")
    parser = _Parser(list(_tokens(text, names)), meaning)
    parser.sum(0)
    parser.expect("")
    if (formula := Formula(tuple(parser.steps))).over_time and not has_time:
        raise DataError(f"{formula.over_time} is for define, where a log is read")
    return formula


class _Token(NamedTuple):
    kind: str
    text: str


def _tokens(text: str, names: Sequence[str]) -> Iterator[_Token]:
    bare = [
        x for x in names if x in text and re.search(r"[^\W\d_]", x) and not re.fullmatch(NUMBER, x)
    ]
    bare.sort(key=len, reverse=True)
    while text := text.lstrip():
        found = TOKEN.match(text)
        name = next((x for x in bare if _begins(text, x)), "")
        if name and (not found or len(name) > found.end()):
            yield _Token("name", name)
        elif not found:
            raise DataError(f"{text[0]!r} is not arithmetic. A name may stand in `backticks`")
        elif found.lastgroup == "quoted":
            yield _Token("name", found[0][1:-1])
        else:
            yield _Token(str(found.lastgroup), found[0])
        text = text[max(len(name), found.end() if found else 0) :]
    yield _Token("mark", "")


def _begins(text: str, name: str) -> bool:
    """Returns whether the text begins with that name, and not with a longer word."""
    return text.startswith(name) and not re.fullmatch(r"\w\w", text[len(name) - 1 : len(name) + 1])


class _Parser:
    def __init__(self, tokens: list[_Token], meaning: Callable[[str], Formula]) -> None:
        self.tokens, self.meaning = tokens[::-1], meaning
        self.steps: list[int | float | np.ufunc | str] = []

    def take(self, *marks: str) -> str | None:
        is_next = self.tokens[-1].kind == "mark" and self.tokens[-1].text in marks
        return self.tokens.pop().text if is_next else None

    def expect(self, mark: str) -> None:
        if self.take(mark) is None:
            found, wanted = (repr(x) if x else "the end" for x in (self.tokens[-1].text, mark))
            raise DataError(f"{found} stands where an operator or {wanted} should")

    def sum(self, depth: int) -> None:
        self.product(depth)
        while mark := self.take("+", "-"):
            self.product(depth)
            self.steps.append(OPERATORS[mark])

    def product(self, depth: int) -> None:
        self.signed(depth)
        while mark := self.take("*", "/"):
            self.signed(depth)
            self.steps.append(OPERATORS[mark])

    def signed(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise DataError(f"it is nested more than {MAX_DEPTH} deep")
        if mark := self.take("+", "-"):
            self.signed(depth + 1)
            self.steps += [np.negative] * (mark == "-")
            return
        self.atom(depth)
        if self.take("**", "^"):
            self.signed(depth + 1)
            self.steps.append(np.power)

    def atom(self, depth: int) -> None:
        if self.take("("):
            self.sum(depth + 1)
            self.expect(")")
            return
        kind, text = self.tokens.pop()
        if kind == "mark":
            raise DataError(f"{repr(text) if text else 'the end'} stands where a value should")
        if kind == "number":
            self.steps.append(float(text))
        elif kind == "word" and self.take("("):
            self.call(text, depth)
        else:
            self.steps += self.meaning(text).steps
        if len(self.steps) > MAX_LENGTH:
            raise DataError(f"with what it refers to, it has over {MAX_LENGTH} steps")

    def call(self, name: str, depth: int) -> None:
        if name not in (known := [*FUNCTIONS, *OVER_TIME]):
            raise DataError(f"{name!r} is none of the functions {', '.join(known)}")
        for closing in [","] * (name in FUNCTIONS and FUNCTIONS[name].nin - 1) + [")"]:
            self.sum(depth + 1)
            self.expect(closing)
        self.steps.append(FUNCTIONS.get(name, name))
