"""What reading did to a record."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Provenance:
    breaks: tuple[int, ...] = ()  # rows that start a new experiment
    is_log: bool = False  # read from a table, where a long hole starts a new experiment
    repairs: tuple[str, ...] = ()
    time_unit: str = ""  # as the header of a column of plain numbers gives it
    has_zone: bool = False  # its stamps had one, and are kept in UTC
    labelled: str = ""  # u, y or both: the channels that took their names from a frame's columns

    def sliced(self, first: int, last: int, stride: int) -> "Provenance":
        if not self.breaks:
            return self
        kept = len(range(first, last, stride))
        next_kept = {-((first - row) // stride) for row in self.breaks}
        return replace(self, breaks=tuple(sorted(row for row in next_kept if 0 < row < kept)))
