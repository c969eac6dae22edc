"""The keys of a table's rows: which group each row belongs to."""

import re
import unicodedata
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.caching import cached_property
from .._base.errors import DataError
from .arrow import views
from .table import Block

Key = tuple[Any, ...]  # a value for each of the key columns


class Keyed(NamedTuple):
    """The distinct keys of a block, in order of appearance, and the place among them of each
    row's."""

    keys: list[Key]
    codes: NDArray[np.intp]

    @classmethod
    def of(cls, block: Block, columns: Sequence[int], names: Sequence[str]) -> "Keyed":
        """Finds the keys in these columns, and refuses a row that has none. Text is stripped."""
        found = None
        for k in columns:
            own = cls._of_column(block, k, names[k])
            found = found.crossed(own) if found else own
        assert found
        return found

    @classmethod
    def _of_column(cls, block: Block, k: int, name: str) -> "Keyed":
        """Finds the keys in one column."""
        values, codes = _factorised(block, k)
        if _is_integers(block.columns[k]):
            return cls(list(zip(values)), codes)
        own = cls._merged([(as_key(x) if isinstance(x, str) else x,) for x in values], codes)
        for place, key in enumerate(own.keys):
            if is_blank(key[0]):
                row = block.number[np.argmax(own.codes == place)]
                raise DataError(f"row {row}, column {name!r}: an empty cell names no group")
        return own

    @classmethod
    def _merged(cls, keys: list[Key], codes: NDArray[np.intp]) -> "Keyed":
        """Returns the keys, with those that are equal as one."""
        places = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        if len(places) < len(keys):
            codes = np.array([places[key] for key in keys])[codes]
        return cls(list(places), codes)

    def crossed(self, other: "Keyed") -> "Keyed":
        """Returns the pairs of these keys and the other's that occur."""
        import pandas as pd

        codes, pairs = pd.factorize(self.codes.astype(np.int64) * len(other.keys) + other.codes)
        places = (divmod(pair, len(other.keys)) for pair in pairs.tolist())
        return Keyed([self.keys[a] + other.keys[b] for a, b in places], codes)


@dataclass(frozen=True)
class Runs:
    """The rows of a block, as runs that each have one key. A key mostly fills long runs, so only
    the first row of each is looked at."""

    keyed: Keyed  # of the runs
    edges: NDArray[np.intp]  # the first row of each, and the one after the last

    @classmethod
    def of(cls, block: Block, columns: Sequence[int], names: Sequence[str]) -> "Runs":
        """Finds the runs of the keys in these columns."""
        is_edge = np.zeros(len(block.number) + 1, bool)
        for k in columns:
            is_edge[:-1] |= _differs_from_the_last(block.columns[k])
        is_edge[-1] = True
        edges = np.flatnonzero(is_edge)
        firsts = block.at(edges[:-1]) if len(edges) < len(is_edge) else block
        return cls(Keyed.of(firsts, columns, names), edges)

    @cached_property
    def counts(self) -> dict[Key, int]:
        """Returns the number of rows with each key."""
        counts = np.bincount(self.keyed.codes, np.diff(self.edges)).astype(int)
        return dict(zip(self.keyed.keys, counts.tolist(), strict=True))

    def flags(self, keys: Container[Key]) -> NDArray[np.bool_]:
        """Flags the rows that have one of these keys."""
        is_among = np.array([key in keys for key in self.keyed.keys])
        return np.repeat(is_among[self.keyed.codes], np.diff(self.edges))

    def rows_of(self, key: Key) -> slice | NDArray[np.intp]:
        """Returns the rows that have a key, as a slice if they lie together."""
        places, order, ends = self._by_key
        own = order[ends[places[key]] : ends[places[key] + 1]]
        first, last = self.edges[own[0]], self.edges[own[-1] + 1]
        if last - first == self.counts[key]:
            return slice(first, last)
        lengths = self.edges[own + 1] - self.edges[own]
        skipped = self.edges[own + 1] - np.cumsum(lengths)
        return np.repeat(skipped, lengths) + np.arange(self.counts[key])

    @cached_property
    def _by_key(self) -> tuple[dict[Key, int], NDArray[np.intp], list[int]]:
        """Returns the place of each key, the runs sorted by that, and where each key's begin there.
        NumPy sorts short integers in linear time."""
        keys, codes = self.keyed
        order = np.argsort(codes.astype(np.min_scalar_type(len(keys))), kind="stable")
        places = dict(zip(keys, range(len(keys)), strict=True))
        return places, order, [0, *np.bincount(codes).cumsum().tolist()]


def _is_integers(column: Any) -> bool:
    """Says whether a column is pyarrow's, and has an integer in every cell."""
    return str(getattr(column, "type", "")).startswith(("int", "uint")) and not column.null_count


def _differs_from_the_last(column: Any) -> Any:
    """Flags the cells that may differ from the one before. That is quick to say of integers."""
    if not _is_integers(column):
        return True
    return np.concatenate([flags for _, x in views(column) for flags in ([True], x[1:] != x[:-1])])


def natural(key: Key) -> list[tuple[Any, ...]]:
    """Returns what a key is sorted by, so that the text 9 comes before 10 as the number does."""
    return [
        (False, int(x), x) if isinstance(x, str) and x.isdecimal() else (isinstance(x, str), x)
        for x in key
    ]


def as_key(text: str) -> str:
    """Returns text without spaces round it, and with one spelling for each accent."""
    return unicodedata.normalize("NFC", text.strip())


def is_blank(value: Any) -> bool:
    """Says whether a cell holds no key."""
    return value is None or value != value or value == ""


def _factorised(block: Block, k: int) -> tuple[list[Any], NDArray[np.intp]]:
    """Returns the distinct cells of a column, and the place among them of each row's."""
    column = block.columns[k]
    if not hasattr(column, "null_count") or re.match("dictionary|timestamp", str(column.type)):
        import pandas as pd

        codes, values = pd.factorize(block.series(k))
        has_blank = bool(codes.min(initial=0) < 0)
        return values.tolist() + [None] * has_blank, codes % (len(values) + has_blank)
    encoded = column.dictionary_encode("encode")
    encoded = encoded.combine_chunks() if hasattr(encoded, "chunks") else encoded
    codes = np.frombuffer(encoded.indices.buffers()[1], np.int32, len(encoded))
    if _is_integers(column):
        return [x for _, own in views(encoded.dictionary) for x in own.tolist()], codes
    return encoded.dictionary.to_pylist(), codes
