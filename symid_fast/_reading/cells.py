"""From the blocks of a table to rows of numbers. How its cells are spelled is judged once."""

import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import keyword
from . import arrow, marks, packed_stamps, zones
from .marks import Marks
from .rows import Log, Parsed, Rows, Times
from .selection import Selection
from .table import Block, Kinds, Table, merged
from .words import is_number

SHORT = 1 << 15  # rows of a block that is parsed sooner than a thread starts
ISO = re.compile(
    r"(?:19|20)\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[-+]\d\d:?\d\d)?)?"
)


@dataclass(frozen=True)
class Parser:
    selection: Selection
    marks: Marks
    kinds: Kinds
    witnesses: Block | None  # times that stand before every block's, and settle how all are spelled

    @classmethod
    def of(cls, table: Table, chosen: Selection, log: Log) -> "Parser":
        kinds, witnesses = dict.fromkeys(chosen.columns, "."), None
        head = table.head([k for k in chosen.time_columns if k in table.textual])
        first = str(next(iter(head.values()))[0]).strip() if head else "0"
        is_spelled = chosen.time and not chosen.time.is_computed and not is_number(first)
        stamp = ISO.fullmatch(first)
        if chosen.request.time_format:
            if not chosen.time or chosen.time.is_computed:
                raise DataError(keyword("time_format") + " needs a time column as it stands")
            from . import stamps  # which loads pandas

            chosen = stamps.with_date_column(table, chosen, first, log)
            kinds |= dict.fromkeys(chosen.time_columns, "text")
        elif is_spelled and stamp and chosen.date is None and not chosen.request.timezone:
            kinds[chosen.time_columns[0]] = "zoned" if stamp[1] else "local"
            witnesses = Block(np.zeros(1, np.int64), {chosen.time_columns[0]: [first]})
        elif is_spelled or chosen.date is not None:
            from . import stamps  # which loads pandas

            chosen = stamps.with_date_column(table, chosen, first, log)
            kinds |= dict.fromkeys(chosen.time_columns, "text")
            witnesses = stamps.witnesses(table, chosen.time_columns)
        numeric = [k for k, kind in kinds.items() if kind == "."]
        found = marks.judged(table, numeric, chosen.request.decimal, log)
        kinds |= {k: mark or "text" for k, mark in found.items()}
        return cls(chosen, found, kinds, witnesses)

    def whole(self, blocks: Iterable[Block]) -> Parsed:
        """Parses all blocks into one set of rows."""
        parts = list(self.block_by_block(blocks))
        times = next((x.times for x in parts if x.times and x.times.assumption), parts[0].times)
        return Parsed(Rows.followed_by(*(part.rows for part in parts)), times)

    def as_logged(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        """Parses blocks in turn for a look at their rows, which may be in any order."""
        return (part.rows for part in self._each(blocks))

    def block_by_block(self, blocks: Iterable[Block]) -> Iterator[Parsed]:
        """Parses the blocks in turn, onto one time axis."""
        return zones.settled_parts(self._each(blocks))

    def _each(self, blocks: Iterable[Block]) -> Iterator[Parsed]:
        """Parses each block on its own, and leaves open what a clock change does."""
        step, count, first = self.selection.request.dt or 1.0, 0, None
        with ThreadPoolExecutor(1) as beside:
            for block in blocks:
                is_long = len(block.number) > SHORT
                channels = beside.submit(self.values, block) if is_long else None
                if self.selection.time:
                    times = self.times(block, first)
                    t, first = times.t, (first or times)._replace(t=np.empty(0), folds=times.folds)
                else:
                    t = step * np.arange(count, count + len(block.number), dtype=float)
                u, y = channels.result() if channels else self.values(block)
                yield Parsed(Rows(block.number, t, u, y), first)
                count += len(t)

    def values(self, block: Block) -> tuple[Array, Array]:
        """Returns the values of the columns that the inputs need, and of those that the outputs
        need."""
        chosen, rows = self.selection, len(block.number)
        u, y = np.empty((rows, len(chosen.u_columns))), np.empty((rows, len(chosen.y_columns)))
        for target, k in zip([*u.T, *y.T], chosen.u_columns + chosen.y_columns, strict=True):
            self.measure(block, k, chosen.names[k], target)
        return u, y

    def measure(self, block: Block, k: int, name: str, target: Array) -> None:
        request = self.selection.request
        if not arrow.copied(block.columns[k], target):
            from . import numbers

            mark = self.marks.get(k, request.decimal or ".")
            target[:] = numbers.measured(block.series(k), name, request, mark)
        if request.missing_codes:
            target[np.isin(target, request.missing_codes)] = np.nan

    def times(self, block: Block, earlier: Times | None = None) -> Times:
        """Returns the block's times, counted from the origin of the `earlier` ones."""
        chosen, origin = self.selection, earlier.origin if earlier else None
        assert chosen.time
        found = None
        needs_pandas = chosen.request.timezone or chosen.request.time_format
        if not chosen.time.is_computed and chosen.date is None and not needs_pandas:
            found = arrow.times(block.columns[chosen.time_columns[0]], origin)
        found = found or self._spelled(block)
        is_plain = chosen.request.time_unit or chosen.time.is_computed
        if found.kind == "number" and not (is_plain or chosen.unit_of(chosen.time, "time")):
            packed_stamps.check_plain(found.t, chosen.time.name)
        if found.kind != "number" and chosen.request.seconds != 1:
            name = chosen.time.name
            raise DataError(
                f"column {name!r} has a unit of its own, so "
                + keyword("time_unit")
                + " cannot apply"
            )
        if earlier and found.kind != earlier.kind:
            raise DataError(f"row {block.number[0]}: from here on the times are of another kind")
        if origin is None or found.origin in (None, origin):
            return found
        return found._replace(t=found.t + ((found.origin or 0) - origin) / 1e9, origin=origin)

    def _spelled(self, block: Block) -> Times:
        from . import numbers, stamps

        chosen, rows = self.selection, len(block.number)
        assert chosen.time
        k, name = chosen.time_columns[0], chosen.time.name
        block = block._replace(columns={j: block.columns[j] for j in chosen.time_columns})
        if self.witnesses and not hasattr(getattr(block.columns[k], "type", ""), "unit"):
            block = merged([self.witnesses, block])
        column = block.series(k)
        if chosen.time.is_computed:
            parts = {
                j: numbers.to_numbers(block.series(j), chosen.names[j], self.marks.get(j, "."))
                for j in chosen.time.formula.columns
            }
            column = Block(block.number, {k: chosen.time.formula(parts)}).series(k)
        if chosen.date is None:
            found = stamps.to_times(column, name, chosen.request, self.marks.get(k, "."))
        else:
            days, names = block.series(chosen.date), (chosen.names[chosen.date], name)
            found = stamps.with_dates(days, column, names, chosen.request)
        folds = None if found.folds is None else found.folds[-rows:]
        return found._replace(t=found.t[-rows:], folds=folds)
