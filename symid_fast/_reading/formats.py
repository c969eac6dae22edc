"""Opens a file by what it holds: xlsx, Parquet, npz and mat here, and anything else as text."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from . import names
from .layout import Layout, matched, without_notes
from .request import Request
from .table import BLOCK_CELLS, Table
from .text import SAMPLE_LINES, open_text


def open_table(path: Path, request: Request) -> Table:
    if path.exists() and not path.is_file():
        raise DataError("it is a folder or a pipe, not a file")
    with open(path, "rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if not start:
        raise DataError("it is empty")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("it is an old or encrypted Excel file: save it as xlsx or CSV")
    if start.startswith(b"PAR1") or suffix == ".parquet":
        return _parquet(path)
    if start.startswith(b"MATLAB") or suffix == ".mat":
        return _mat(path)
    if start.startswith(b"PK\x03\x04") or suffix == ".npz":
        with _damage("zip"), zipfile.ZipFile(path) as archive:
            is_npz = any(name.endswith(".npy") for name in archive.namelist())
        return _npz(path) if is_npz else _xlsx(path, request)
    return open_text(path, request)


@contextlib.contextmanager
def _damage(kind: str) -> Iterator[None]:
    """The libraries report a damaged file by errors of every type."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"it is damaged, or is no {kind} file ({error})") from error


def _xlsx(path: Path, request: Request) -> Table:
    import openpyxl

    with _damage("xlsx"), open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    tops = {
        title: [
            ["" if cell is None else str(cell).strip() for cell in row]
            for row in rows[:SAMPLE_LINES]
        ]
        for title, rows in sheets.items()
        if any(cell is not None for row in rows for cell in row) and request.sheet in (None, title)
    }
    if not tops:
        raise DataError(f"it has no sheet {request.sheet or 'with data'!r}, only {list(sheets)}")
    scores = {title: max(matched(row, request.names) for row in top) for title, top in tops.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]] in (0, len(request.names)):
        raise DataError(f"any of the sheets {best} may be meant: set the option sheet (--sheet)")
    layout, notes = Layout.of(tops[best[0]], request.names), list[int]()
    frame = pd.DataFrame(sheets[best[0]][layout.first_data :], dtype=object).infer_objects()
    width = max(frame.shape[1], len(layout.header))
    frame = frame.reindex(columns=range(width)).set_axis(frame.index + layout.first_data + 1)
    frame = without_notes(frame, layout.header, notes)
    header = ([*layout.header] + [""] * width)[:width]
    return Table(names.completed(header), lambda columns: iter([frame]), notes=notes)


def _parquet(path: Path) -> Table:
    import pyarrow.parquet as parquet

    with _damage("Parquet"):
        fields = parquet.read_schema(path).names

    def blocks(columns: list[int]) -> Iterator[pd.DataFrame]:
        wanted, row = sorted({fields[k] for k in columns}), 1
        if any(fields.count(name) > 1 for name in wanted):
            wanted = fields
        with (
            _damage("Parquet"),
            parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file,
        ):
            only = None if wanted is fields else wanted
            for batch in file.iter_batches(BLOCK_CELLS // len(wanted), columns=only):
                cells = {
                    k: batch.column(k if only is None else fields[k]).to_pandas() for k in columns
                }
                yield pd.DataFrame(cells).set_axis(range(row, row + len(batch)))
                row += len(batch)

    return Table(
        names.completed([n * (not n.startswith("__index_level_")) for n in fields]), blocks
    )


def _npz(path: Path) -> Table:
    with _damage("npz"), np.load(path, allow_pickle=False) as archive:
        arrays = {}
        for name in archive.files:
            with contextlib.suppress(ValueError):  # an array of objects, which only pickle opens
                arrays[name] = archive[name]
    return _arrays(arrays)


def _mat(path: Path) -> Table:
    from scipy.io import loadmat

    with _damage("mat"), open(path, "rb") as file:
        try:
            variables = loadmat(file, simplify_cells=True)
        except NotImplementedError:
            raise DataError("it is a MATLAB 7.3 file: save it with the option -v7") from None
    return _arrays({name: value for name, value in variables.items() if not name.startswith("__")})


def _columns_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _columns_of(f"{name}.{field}" if name else field, inner)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _columns_of(name, {field: value[field] for field in value.dtype.names})
    elif isinstance(value, np.ndarray) and value.size > 1:
        value = value.squeeze()
        if value.ndim == 1:
            yield name, value
        elif value.ndim == 2 and value.shape[1] <= max(len(value), 64):
            yield from ((f"{name}[{k}]", column) for k, column in enumerate(value.T, 1))
        else:
            yield name, value


def _arrays(variables: dict[str, Any]) -> Table:
    found = list(_columns_of("", variables))

    def blocks(columns: list[int]) -> Iterator[pd.DataFrame]:
        chosen = dict(found[k] for k in columns)
        for name, array in chosen.items():
            if array.ndim > 1:
                raise DataError(
                    f"{name!r} has shape {array.shape}, but time must run down the rows"
                )
        lengths = {name: len(array) for name, array in chosen.items()}
        if len(set(lengths.values())) > 1:
            raise DataError(f"the arrays differ in length: {lengths}")
        cells = {k: found[k][1].astype(found[k][1].dtype.newbyteorder("=")) for k in columns}
        yield pd.DataFrame(cells, index=range(1, 1 + max(lengths.values())))

    return Table([name for name, _ in found], blocks)
