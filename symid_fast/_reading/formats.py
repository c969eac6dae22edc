"""Opens a file by what it holds: Parquet, npz and mat here, and workbooks and text elsewhere."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import MAX_CHANNELS
from .._base.errors import DataError
from . import limits, parquet
from .request import Request
from .rows import Log
from .table import Block, Kinds, Table, damage
from .text import open_text

DOCUMENT = r"xl/|\[Content_Types\]|mimetype$"  # how the files within a spreadsheet's archive begin


def open_table(path: Path, request: Request, *, at_once: bool = True) -> Table:
    """Opens a file or a folder as a table, whatever its format. Unless it is to be read `at_once`,
    no block is large."""
    if parquet.is_at(path):
        return parquet.table(parquet.sections(path), at_once)
    if path.exists() and not path.is_file():
        raise DataError("it is a pipe or a device, not a file")
    with open(path, "rb") as file:
        start = file.read(32)
    suffix = path.suffix.lower()
    if not start:
        raise DataError("it is empty")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("it is an old or encrypted Excel file: save it as xlsx or CSV")
    if re.match(rb"MATLAB \d\.\d MAT-file", start) or suffix == ".mat":
        return _mat(path)
    if start.startswith(b"PK\x03\x04") or suffix == ".npz":
        with damage("zip"), zipfile.ZipFile(path) as archive:
            is_npz = any(name.endswith(".npy") for name in archive.namelist())
            is_document = any(re.match(DOCUMENT, name) for name in archive.namelist())
            if not is_npz:
                limits.check_members(archive)
        if is_npz:
            return _npz(path)
        if is_document or suffix != ".zip":
            from .workbook import open_workbook  # which loads pandas

            return open_workbook(path, request)
    return open_text(path, request)


def _npz(path: Path) -> Table:
    with damage("npz"), np.load(path, allow_pickle=False) as archive:
        arrays = {}
        for name in archive.files:
            with contextlib.suppress(ValueError):  # an array of objects, which only pickle opens
                arrays[name] = archive[name]
    return _arrays(arrays)


def _mat(path: Path) -> Table:
    from scipy.io import loadmat

    with damage("mat"), open(path, "rb") as file:
        try:
            variables = loadmat(file, simplify_cells=True)
        except NotImplementedError:
            raise DataError("it is a MATLAB 7.3 file: save it with the option -v7") from None
    return _arrays({name: value for name, value in variables.items() if not name.startswith("__")})


def _columns_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        yield from _columns_of(name, _by_field(value))
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from _columns_of(name + "." * bool(name and field[:1] != "(") + field, inner)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _columns_of(name, {field: value[field] for field in value.dtype.names})
    elif isinstance(value, np.ndarray) and value.size > 1:
        value = value.squeeze()
        if value.ndim == 2 and value.shape[1] <= max(len(value), MAX_CHANNELS):
            yield from ((f"{name}[{k}]", column) for k, column in enumerate(value.T, 1))
        else:
            yield name, value


def _by_field(structs: list[dict[str, Any]]) -> dict[str, Any]:
    """Returns a struct array's content by name. Such an array holds a row in each element, or else
    a table in each: s(1), s(2), ..."""
    if all(np.size(value) <= 1 for each in structs for value in each.values()):
        return {
            key: np.array([each[key] if np.size(each[key]) else np.nan for each in structs], object)
            for key in structs[0]
        }
    return {f"({k})": each for k, each in enumerate(structs, 1)}


def _arrays(variables: dict[str, Any]) -> Table:
    found = list(_columns_of("", variables))

    def blocks(columns: Kinds, log: Log) -> Iterator[Block]:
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
        yield Block(np.arange(1, 1 + max(lengths.values())), cells)

    return Table([name for name, _ in found], blocks, ())
