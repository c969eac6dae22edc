"""From the blocks of a table to rows of numbers. How its cells are spelled is judged once."""

import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from . import arrow, marks
from .marks import Marks
from .rows import Log, Parsed, Rows, Times
from .selection import Selection
from .table import Block, Kinds, Table, merged
from .words import is_number

ISO = re.compile(
    r"(?:19|20)\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[-+]\d\d:?\d\d)?)?"
)
WITNESSES = 40  # days, within which one has a day above 12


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
        first = (
            str(next(iter(head.values()), [""])[:1].pop()).strip() if any(head.values()) else "0"
        )
        if (
            chosen.time and not chosen.time.is_computed and not is_number(first)
        ) or chosen.date is not None:
            if (
                (stamp := ISO.fullmatch(first))
                and not chosen.request.timezone
                and chosen.date is None
            ):
                kinds[chosen.time_columns[0]] = "zoned" if stamp[1] else "local"
                witnesses = Block(np.zeros(1, np.int64), {chosen.time_columns[0]: [first]})
            else:
                chosen = _with_date(table, chosen, first, log)
                kinds |= dict.fromkeys(chosen.time_columns, "text")
                witnesses = _witnesses(table, chosen)
        found = marks.judged(
            table, [k for k, kind in kinds.items() if kind == "."], chosen.request.decimal, log
        )
        return cls(
            chosen, found, kinds | {k: mark or "text" for k, mark in found.items()}, witnesses
        )

    def whole(self, blocks: Iterable[Block]) -> Parsed:
        """The hour that a clock change repeats is judged as a whole, so no block may end in it."""
        parts = list(
            self.block_by_block(
                [merged(list(blocks))] if self.selection.request.timezone else blocks
            )
        )
        return Parsed(Rows.followed_by(*(part.rows for part in parts)), parts[0].times)

    def block_by_block(self, blocks: Iterable[Block]) -> Iterator[Parsed]:
        chosen, count, first = self.selection, 0, None
        with ThreadPoolExecutor(1) as beside:
            for block in (each for each in blocks if len(each.number)):
                channels = beside.submit(self.values, block)
                if chosen.time:
                    times = self.times(block, first)
                    t, first = times.t, first or times._replace(t=np.empty(0))
                else:
                    t = (chosen.request.dt or 1.0) * np.arange(
                        count, count + len(block.number), dtype=float
                    )
                yield Parsed(Rows(block.number, t, *channels.result()), first)
                count += len(t)
        if not count:
            raise DataError("it holds no rows of numbers")

    def values(self, block: Block) -> tuple[Array, Array]:
        """Of the columns that the inputs need, and of those that the outputs do."""
        chosen = self.selection
        u, y = (
            np.empty((len(block.number), len(own))) for own in (chosen.u_columns, chosen.y_columns)
        )
        for target, k in zip([*u.T, *y.T], chosen.u_columns + chosen.y_columns, strict=True):
            self.measure(block, k, chosen.names[k], target)
        return u, y

    def measure(self, block: Block, k: int, name: str, target: Array) -> None:
        request = self.selection.request
        if not arrow.copied(block.columns[k], target):
            from . import numbers

            target[:] = numbers.measured(
                block.series(k), name, request, self.marks.get(k, request.decimal or ".")
            )
        if request.missing_codes:
            target[np.isin(target, request.missing_codes)] = np.nan

    def times(self, block: Block, earlier: Times | None = None) -> Times:
        """From the origin of the `earlier` ones."""
        chosen, origin = self.selection, earlier.origin if earlier else None
        assert chosen.time
        found = None
        if (
            len(chosen.time.formula.steps) == len(chosen.time_columns) == 1
            and not chosen.request.timezone
        ):
            found = arrow.times(block.columns[chosen.time_columns[0]], origin)
        if not found or (found.kind != "number" and chosen.request.time_unit):
            found = self._spelled(block)
        if earlier and found.kind != earlier.kind:
            raise DataError(f"row {block.number[0]}: from here on the times are of another kind")
        if origin is None or found.origin in (None, origin):
            return found
        return found._replace(t=found.t + ((found.origin or 0) - origin) / 1e9, origin=origin)

    def _spelled(self, block: Block) -> Times:
        from . import numbers, stamps

        chosen, rows = self.selection, len(block.number)
        assert chosen.time
        block = block._replace(columns={k: block.columns[k] for k in chosen.time_columns})
        if self.witnesses and not hasattr(
            getattr(block.columns[chosen.time_columns[0]], "type", ""), "unit"
        ):
            block = merged([self.witnesses, block])
        column, name = block.series(k := chosen.time_columns[0]), chosen.time.name
        if chosen.time.is_computed:
            parts = {
                j: numbers.to_numbers(block.series(j), chosen.names[j], self.marks.get(j, "."))
                for j in chosen.time.formula.columns
            }
            column = Block(block.number, {k: chosen.time.formula(parts)}).series(k)
        if chosen.date is None:
            found = stamps.to_times(column, name, chosen.request, self.marks.get(k, "."))
        else:
            found = stamps.with_dates(
                block.series(chosen.date), column, (chosen.names[chosen.date], name), chosen.request
            )
        return found._replace(t=found.t[-rows:])


def _with_date(table: Table, chosen: Selection, first: str, log: Log) -> Selection:
    """A time of day goes with the column of dates beside it, if that ever changes."""
    from . import stamps

    k = chosen.time_columns[0]
    if chosen.date is not None or not stamps.is_clock(first):
        return chosen
    for j in (j for j in (k - 1, k + 1) if 0 <= j < len(table.names) and j not in chosen.columns):
        if all(map(stamps.is_date, first_date := table.head([j])[j][:1])):
            blocks = table.blocks({j: "text"}, Log())
            if any(set(block.cells(j)) - set(first_date) for block in blocks):
                log.remarks.append(
                    f"the times of day in {chosen.names[k]!r} go with the dates in "
                    f"{table.names[j]!r}"
                )
                return replace(chosen, date=j)
    return chosen


def _witnesses(table: Table, chosen: Selection) -> Block | None:
    """The first row, and for dates like 01/02/24 the first of each later day."""
    from . import stamps

    k, found = chosen.time_columns[-1], dict[Any, Block]()
    for block in table.blocks(dict.fromkeys(chosen.time_columns, "text"), Log()):
        block = block._replace(columns={j: block.columns[j] for j in chosen.time_columns})
        if not len(block.number):
            continue
        if not found and not stamps.needs_more_dates(block.cells(k, 1)[0]):
            return block.at([0])
        days = (
            block.series(k).astype(str).str.extract(r"(\d+\D+\d+\D+\d+)")[0].reset_index(drop=True)
        )
        for row, day in days.dropna().drop_duplicates()[:WITNESSES].items():
            if day not in found and len(found) < WITNESSES:
                found[day] = block.at([row])
        if len(found) >= WITNESSES:
            break
    return merged(list(found.values())) if found else None
