"""Turns users' arguments into arrays and numbers, or says what is wrong with them.

A name that may be an option's `Message` is added to the text, since an f-string would flatten it.
"""

import difflib
import numbers
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import DataError

Array = NDArray[np.float64]

MAX_CHANNELS = 300  # inputs, and as many outputs, of a record or a model
MAX_FITTED_CHANNELS = 64  # the same, of summaries, curves, forecasts and fits of free modes
MAX_ORDER = 100


def real_array(values: Any, name: str) -> Array:
    """Returns the values as float64, without a copy where possible. Masked entries become NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(name + f" must be a rectangular array of real numbers: {error}") from None
    if array.dtype != np.float64:
        raise DataError(name + f" must hold real numbers, not {array.dtype.name}")
    mask = values.mask if isinstance(values, np.ndarray) and hasattr(values, "mask") else None
    return array if mask is None else np.where(mask, np.nan, array)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def as_columns(array: Any, name: str, *, or_none: bool = False) -> Any:
    """Returns a signal as rows by channels. One dimension means one channel. With `or_none`, it
    may have no channels."""
    if array.ndim not in (1, 2):
        raise DataError(f"{name} must have one or two dimensions, not shape {array.shape}")
    array = array[:, None] if array.ndim == 1 else array
    rows, channels = array.shape
    if rows == 0 or (channels == 0 and not or_none):
        raise DataError(f"{name} is empty: its shape is {array.shape}")
    if channels > MAX_CHANNELS:
        if channels > rows:
            raise DataError(transposed(name, array.shape))
        raise DataError(f"{name} has {channels} channels, and the limit is {MAX_CHANNELS}")
    return array


def check_width(name: str, shape: tuple[int, ...], what: str, advice: str = "") -> None:
    """Refuses a signal with more channels than `what` can serve, though a record holds them."""
    rows, channels = shape
    if channels <= MAX_FITTED_CHANNELS:
        return
    refusal = f"{name} has {channels} channels, and the limit of {what} is {MAX_FITTED_CHANNELS}"
    if channels > rows:
        refusal += ". " + transposed(name, shape, MAX_FITTED_CHANNELS)
    raise DataError(refusal + advice)


def transposed(name: str, shape: tuple[int, ...], limit: int = MAX_CHANNELS) -> str:
    return (
        f"{name} has shape {shape}, so time seems to run along its columns. Time must run down "
        f"the rows, with a column per channel (at most {limit}): transpose it"
    )


def signal(values: ArrayLike, name: str, channels: int | None = None) -> Array:
    array: Array = as_columns(real_array(values, name), name, or_none=channels == 0)
    if channels is not None and array.shape[1] != channels:
        if len(array) == channels:
            raise DataError(transposed(name, array.shape))
        raise DataError(f"{name} has {array.shape[1]} columns, but the system needs {channels}")
    return array


def check_same_rows(u: Any, y: Any) -> None:
    if len(u) == len(y):
        return
    for name, array, other in (("u", u, y), ("y", y, u)):
        if array.shape[1] > len(array) and array.shape[1] in other.shape:
            raise DataError(transposed(name, array.shape))
    raise DataError(f"u has {len(u)} rows and y has {len(y)}: they must have the same number")


def check_finite(
    array: Array, name: str, *, gaps: bool = False, labels: Sequence[str] = ()
) -> None:
    """Refuses infinities, and NaN unless `gaps`. Works by blocks, so that it needs no memory."""
    step = 1 << 16
    for start in range(0, len(array), step):
        block = array[start : start + step]
        bad = np.isinf(block) if gaps else ~np.isfinite(block)
        if bad.any():
            row, *column = np.argwhere(bad)[0]
            where = f"row {start + row}"
            if column:
                where += f", column {repr(labels[column[0]]) if labels else column[0]}"
            raise DataError(name + f" must be finite, but it is {block[bad][0]} at {where}")


def matrix(values: ArrayLike, name: str, rows: int | None, columns: int | None) -> Array:
    """Returns a finite matrix. A scalar or a vector is taken as the one row or column that fits."""
    array = real_array(values, name)
    if 0 in (rows, columns) and not array.size:  # of a model without modes or inputs
        return array.reshape(rows or 0, columns or 0)
    if array.ndim < 2:
        is_column = columns == 1 or (columns is None and rows == array.size)
        array = array.reshape((-1, 1) if is_column else (1, -1))
    fits = array.ndim == 2 and rows in (None, len(array)) and columns in (None, array.shape[1])
    if not fits or not array.size:
        wanted = f"({rows or 'any'}, {columns or 'any'})"
        raise DataError(name + f" must have shape {wanted}, not {np.shape(values)}")
    check_finite(array, name)
    return array


def vector(values: ArrayLike | None, name: str, size: int) -> Array:
    if values is None:
        return np.zeros(size)
    array = real_array(values, name)
    if array.size != size or size not in (*array.shape, 1):
        raise DataError(f"{name} must have {size} entries, not shape {array.shape}")
    check_finite(array.ravel(), name)
    return array.ravel()


def symmetric(values: ArrayLike, name: str, size: int | None = None) -> Array:
    array = matrix(values, name, size, size)
    if array.shape[0] != array.shape[1]:
        raise DataError(f"{name} must be square, not of shape {array.shape}")
    skew = np.abs(array - array.T).max()
    if skew > 1e-10 * np.abs(array).max():
        raise DataError(f"{name} must be symmetric, but differs from its transpose by {skew:.3g}")
    return array / 2 + array.T / 2


def system(
    A: ArrayLike, B: ArrayLike | None, C: ArrayLike, names: str, *, or_no_inputs: bool = False
) -> tuple[Array, Array, Array]:
    """Returns the three matrices of a system. With `or_no_inputs`, B may be None or empty."""
    state = symmetric(A, names[0])
    given = real_array([] if B is None else B, names[1])
    inputs = matrix(given, names[1], len(state), 0 if or_no_inputs and not given.size else None)
    return state, inputs, matrix(C, names[2], None, len(state))


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)
    if not (is_number and (0 < value < 1.7e308 or (or_zero and value == 0))):
        kind = "finite number of at least 0" if or_zero else "positive, finite number"
        raise DataError(name + f" must be a {kind}, not {reprlib.repr(value)}")
    return float(value)


def share(value: Any, name: str) -> float:
    if positive(value, name) >= 1:
        raise DataError(f"{name} must lie between 0 and 1, as in 0.95, not {value}")
    return float(value)


def integer(value: Any, name: str, least: int, most: int | None = None) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise DataError(
            name + f" must be a whole number of at least {least}, not {reprlib.repr(value)}"
        )
    if most is not None and int(value) > most:
        raise DataError(name + f" is {value}, and the limit is {most}")
    return int(value)


def choice(value: Any, name: str, allowed: Iterable[str]) -> str:
    allowed = list(allowed)
    if isinstance(value, str) and value in allowed:
        return value
    near = difflib.get_close_matches(str(value).lower(), allowed, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise DataError(
        "unknown " + name + f" {reprlib.repr(value)}: choose from {', '.join(allowed)}.{hint}"
    )


def channel_names(names: Iterable[Any] | None, count: int, letter: str) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{letter}{k + 1}" for k in range(count))
    given = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(given) != count:
        raise DataError(f"{letter} has {count} channels but {len(given)} names")
    return given


def position(name: Any, names: Sequence[str], what: str) -> int:
    """Returns the index of a channel that the option `what` names."""
    if names.count(name) > 1:
        raise DataError(what + f" names {name!r}, which several channels are called")
    return names.index(choice(name, "channel in " + what + ",", names))


def by_name(given: Any, names: Sequence[str], what: str, default: Any) -> list[Any]:
    """Returns a value for each channel, from one for all, a sequence, or a mapping from names."""
    if isinstance(given, Mapping):
        values = {position(name, names, what): value for name, value in given.items()}
        return [values.get(k, default) for k in range(len(names))]
    if not isinstance(given, list | tuple) and not np.ndim(given):
        return [given] * len(names)
    if len(given) != len(names):
        raise DataError(f"{what} has {len(given)} values for the {len(names)} of {list(names)}")
    return list(given)


def is_reordered(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    return first != second and sorted(first) == sorted(second)


def thread_count(threads: int | None) -> int:
    """Returns the number of threads to use. None means every core that this process may use."""
    if threads is not None:
        return min(integer(threads, "threads", 1), 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def matrix_transpose(matrices: Array) -> Array:
    """Transposes one matrix, or each in a stack."""
    return matrices.swapaxes(-1, -2)
