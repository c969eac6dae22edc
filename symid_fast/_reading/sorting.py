"""Which of the rows below a header are data. Every other one is logged, or is an error."""

import re
from dataclasses import dataclass

from .._base.caching import cached_property
from .._base.errors import DataError
from . import names
from .layout import Layout, Row, filled_width, is_comment, matched
from .rows import Log
from .words import is_value

# How a spreadsheet's users label a row that sums the others up.
SUMMARY = (
    r"(?:grand |sub)?total[es]?|sum(?:me|m?a)?|somm[ae]|gesamt|mean|average|avg|median|mittelwert"
    r"|moyenne|min(?:imum)?|max(?:imum)?|count|std|stdev"
)
_SUMMARY = re.compile(rf"(?:{SUMMARY}):?", re.I)


@dataclass
class Sorter:
    layout: Layout
    log: Log
    is_outside: bool = False  # a blank row or text has come since the last row of data
    is_foreign: bool = False  # and another table's header

    @cached_property
    def lead(self) -> int:
        """Returns the first column that holds something."""
        return next(k for k, cell in enumerate(self.layout.body[0]) if cell)

    @cached_property
    def _needed(self) -> int:
        """Returns how many cells a row needs to be whole. A row that lacks only remarks at its end
        has lost no value."""
        holding = (k for row in self.layout.body for k, cell in enumerate(row) if is_value(cell))
        return 1 + max([*holding, *self.layout.used])

    @cached_property
    def _above(self) -> list[list[str]]:
        return [_keys(row) for row in self.layout.above]

    def kept(self, number: int, row: Row) -> Row | None:
        """Returns the row's cells, if they are to be read. Without a time column, a damaged row
        keeps its place as a row of empty cells."""
        layout, columns = self.layout, self.layout.columns
        if not any(row):
            self.is_outside = True
            return None
        if (is_comment(row) or self._is_summary(row)) and not columns.is_keyed(row):
            return self._skipped(number)
        is_whole = self._is_whole(row)
        if is_whole and columns.hold_data(row) and not self.is_foreign:
            self.is_outside = False
            return row
        values, filled = sum(map(is_value, row)), [cell for cell in row if cell]
        own_values, own_words = columns.balance(row)
        is_prose = not is_whole and 2 * values <= len(filled) and not columns.hold_data(row)
        if not own_values or is_prose:
            is_damaged = not own_words or (values and not self.is_outside)
            if is_whole and is_damaged and not self.is_foreign and columns.clock is None:
                return row
            is_header = is_whole and own_words > 0 and not values and len(set(filled)) > 1
            return self._text(number, row, is_header=is_header)
        if self.is_outside:
            return self._skipped(number, "a row that does not fit the table is skipped")
        if filled_width(row) > layout.width:
            raise DataError(f"row {number} has more cells than the {layout.width} columns")
        if is_whole:
            return row
        self.log.add("a row that lacks cells is left out", [number])
        return [""] if columns.clock is None else None

    def _is_summary(self, row: Row) -> bool:
        label = row[self.lead] if self.lead < len(row) else ""
        usual = self.layout.body[0][self.lead]
        return bool(_SUMMARY.fullmatch(label)) and not _SUMMARY.fullmatch(usual)

    def _is_whole(self, row: Row) -> bool:
        if len(row) > self.layout.width and any(row[self.layout.width :]):
            return False
        if len(row) in self.layout.counts or len(row) > max(self.layout.counts):
            return True
        return not self.is_outside and len(row) >= self._needed and bool(row[self._needed - 1])

    def _text(self, number: int, row: Row, *, is_header: bool) -> Row | None:
        layout, keys = self.layout, _keys(row)
        if layout.header and keys == self._above[0]:
            self.log.headers.append(number)
            self.is_foreign = False
        elif keys in self._above:
            pass
        elif matched(row, layout.wanted) >= max(matched(layout.header, layout.wanted), 2):
            raise DataError(f"{Log(headers=[number]).several_tables()}. Give each a file")
        elif is_header and not self.is_outside:
            return row  # whose cells are then reported
        elif is_header:
            self.log.add("another table begins, and is left out", [number])
            self.is_foreign = True
        return self._skipped(number)

    def _skipped(self, number: int, what: str = "a row of text is skipped") -> Row | None:
        self.log.add(what, [number])
        self.is_outside = True
        return None


def _keys(row: Row) -> list[str]:
    return [names.key(cell) for cell in row if cell]
