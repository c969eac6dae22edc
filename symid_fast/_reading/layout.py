"""Where the names and the data are in a grid of cells that may start with titles and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from .._base.errors import DataError
from . import names, numbers
from .request import Request

Row = Sequence[str]

_TIME = re.compile(
    r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}([ T,].*)?|\d+:\d\d(:\d\d.*)?|.*\d{4},? \d\d?:\d\d.*"
)


def is_value(cell: str) -> bool:
    return numbers.is_number(cell) or bool(_TIME.fullmatch(cell))


def filled_width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


def matched(header: Row, wanted: Sequence[str]) -> int:
    keys = {names.key(cell) for cell in header if cell}
    return sum(names.key(name) in keys for name in wanted)


@dataclass(frozen=True)
class Layout:
    header: Row  # empty if there is none
    first_data: int
    width: int  # the columns that hold something

    @classmethod
    def of(cls, rows: Sequence[Row], request: Request) -> "Layout":
        """From the first rows. The header is the row with most of the names that are wanted."""
        wanted, blank = request.names, numbers.MISSING | request.missing_words
        top = max(range(len(rows)), key=lambda k: matched(rows[k], wanted), default=0)
        valued = [row for row in rows[top:] if any(map(is_value, row))]
        valued = valued or [row for row in rows if any(map(is_value, row))]
        if not valued:
            raise DataError("it holds no rows of numbers")
        body = valued[len(valued) // 2 :]
        counts = Counter(k for row in body for k, cell in enumerate(row) if is_value(cell))
        columns = [k for k, count in counts.items() if 10 * count >= len(body)]
        width = Counter(map(filled_width, body)).most_common(1)[0][0]

        def balance(row: Row) -> int:
            """Values less words, in the columns that hold values further down."""
            cells = [row[k] for k in columns if k < len(row) and row[k].lower() not in blank]
            return sum(1 if is_value(x) or x.lower() in numbers.SWITCHES else -1 for x in cells)

        def is_data(row: Row) -> bool:
            # The values of a long table hold the words of sensors that are not asked for.
            return (
                balance(row) >= -bool(request.long)
                and any(map(is_value, row))
                and not row[0].startswith(("#", "%"))
            )

        if not matched(rows[top], wanted):
            start = next(
                (k for k, row in enumerate(rows) if balance(row) > 0 and len(row) >= width), 0
            )
            sizes = [len(set(row) - {""}) for row in rows[:start]]
            top = sizes.index(max(sizes)) if sizes and 2 * max(sizes) > width else -1
            if top < 0:
                return cls(
                    [],
                    next(
                        (k for k in range(start) if is_data(rows[k]) and len(rows[k]) >= width),
                        start,
                    ),
                    width,
                )
        first = next((k for k in range(top + 1, len(rows)) if is_data(rows[k])), None)
        if first is None:
            raise DataError("it holds no rows of numbers below its header")
        return cls(rows[top], first, width)


def without_notes(block: pd.DataFrame, header: Row, notes: list[int]) -> pd.DataFrame:
    """Drops blank rows. Comments, lone remarks and repeats of the header go to `notes`."""
    text_columns = [k for k in block.columns if block[k].dtype.kind not in "biufmM"]
    is_numeric = block.drop(columns=text_columns).notna().any(axis=1).to_numpy()
    kept = is_numeric.copy()
    is_suspect = ~is_numeric & block[text_columns].notna().any(axis=1).to_numpy()
    suspects = block.loc[is_suspect, text_columns].itertuples()
    for position, (row, *cells) in zip(is_suspect.nonzero()[0], suspects, strict=True):
        filled = [text for cell in cells if not pd.isna(cell) and (text := str(cell).strip())]
        is_comment = bool(filled) and re.match(r"#(?![A-Z/0]+[!?]?$)", filled[0]) is not None
        is_remark = (
            len(filled) == 1 and not is_value(filled[0]) and re.search(r"[^\W\d]{3}", filled[0])
        )
        if is_comment or is_remark or (filled and filled == [cell for cell in header if cell]):
            notes.append(row)
        else:
            kept[position] = bool(filled)
    return block if kept.all() else block[kept]
