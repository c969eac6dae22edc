"""The keys of a table's rows: which group each row belongs to."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
            values, codes = _factorised(block, k)
            own = cls._merged([(as_key(x) if isinstance(x, str) else x,) for x in values], codes)
            for place, key in enumerate(own.keys):
                if is_blank(key[0]):
                    row = block.number[np.argmax(own.codes == place)]
                    raise DataError(f"row {row}, column {names[k]!r}: an empty cell names no group")
            found = found.crossed(own) if found else own
        assert found
        return found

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

    def grouped(self) -> tuple[NDArray[np.intp], list[int]]:
        """Returns the rows sorted by their key, and the edges between the keys there. NumPy sorts
        short integers in linear time."""
        short = self.codes.astype(np.min_scalar_type(len(self.keys)))
        order = np.argsort(short, kind="stable")
        return order, short[order].searchsorted(
            np.arange(len(self.keys) + 1, dtype=short.dtype)
        ).tolist()


def counted(
    block: Block, columns: Sequence[int], names: Sequence[str]
) -> Iterable[tuple[Key, int]]:
    """Returns each key of a block with its number of rows. A key mostly fills long runs of rows, so
    only the first of each is looked at."""
    is_new = np.zeros(len(block.number), bool)
    for k in columns:
        is_new |= _differs_from_the_last(block.columns[k])
    firsts = np.flatnonzero(is_new)
    keyed = Keyed.of(block.at(firsts) if len(firsts) < len(is_new) else block, columns, names)
    counts = np.bincount(keyed.codes, np.diff(firsts, append=len(is_new)))
    return zip(keyed.keys, counts.astype(int).tolist(), strict=True)


def _differs_from_the_last(column: Any) -> Any:
    """Flags the cells that may differ from the one before. That is quick to say of integers."""
    if not str(getattr(column, "type", "")).startswith(("int", "uint")) or column.null_count:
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
    return encoded.dictionary.to_pylist(), codes
