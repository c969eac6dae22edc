"""Responses that were measured as curves: to a step, or over frequency."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.storable import Storable
from . import clock

Errors = Literal["auto", "relative", "absolute", "counts"]
ERRORS = ("auto", "relative", "absolute", "counts")


class _Unstated(float):
    """A default level, which a baseline overrules."""


ZERO = _Unstated()


class StepResponse(Storable):
    """Holds the outputs `y` at the times `t` after a step of `size` at t = 0, such as a Zth curve.

    `start` is the outputs' level before the step, or None if that is unknown. A cooling curve has
    the negative of the heating power as its size. `end` is the level that they settle at, if that
    is known. The times need no order and no row at zero. Rows before zero are the baseline: their
    mean is the `start` unless that is given as a number, and they are not kept as points.

    `errors` count "relative" to the rise so far, or "absolute". "auto" is relative where the rise
    from a known level spans a decade. "counts" have Poisson's noise, as those of photons do.
    """

    y: Array
    t: Array
    size: float
    start: Array | None
    errors: Errors
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _in_seconds: bool
    end: Array | None = None
    _repairs: tuple[str, ...] = ()  # by `read_curve`
    _header_unit: str = ""  # of the times
    _baseline_errors: Array | None = None  # the standard errors of a start that is a baseline's

    def __init__(
        self,
        y: ArrayLike,
        t: ArrayLike,
        size: float = 1.0,
        start: ArrayLike | None = ZERO,
        *,
        end: ArrayLike | None = None,
        errors: Errors = "auto",
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> None:
        self.y = checks.read_only(checks.signal(y, "y").copy())
        checks.check_width("y", self.y.shape, "a curve")
        checks.check_finite(self.y, "y", gaps=True)
        times, origin = clock.as_numbers(t)
        if origin:
            raise DataError("t must count from the step: subtract its time from the timestamps")
        times, self.errors = checks.vector(times, "t", len(self.y)), _errors(errors)
        if self.errors == "counts" and np.any(self.y < 0):
            raise DataError(f"counts cannot be negative, but one is {np.nanmin(self.y):g}")
        if (is_before := times < 0).any() and (start is None or start is ZERO):
            start, self._baseline_errors = _baseline(self.y[is_before])
        self.y, times = checks.read_only(self.y[~is_before]), times[~is_before]
        self.t, self._in_seconds = _axis(times, "t", len(self.y)), origin is not None
        is_number = isinstance(size, numbers.Real) and not isinstance(size, bool)
        if not (is_number and math.isfinite(size) and size):
            raise DataError(f"size must be a finite number other than 0, not {size!r}")
        self.size, p = float(size), self.y.shape[1]
        self.start, self.end = _levels(start, "start", p), _levels(end, "end", p)
        if end is not None and np.array_equal(self.start, self.end):  # type: ignore[arg-type]
            raise DataError(
                Message(
                    "end equals start. For a decay from an unknown level, give ",
                    Option("start", None),
                )
            )
        if self.errors == "relative" and start is None:
            raise DataError(
                Message(
                    Option("errors", "relative"),
                    " needs the level to count from: give ",
                    Option("start"),
                )
            )
        self.input_names = checks.channel_names(input_names, 1, "u")
        self.output_names = checks.channel_names(output_names, p, "y")

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"<StepResponse of {len(self)} points, t from {self.t.min():g} to {self.t.max():g}>"


class FrequencyResponse(Storable):
    """Holds complex values `z` at frequencies in `hz`, or at angular ones in `omega`: give exactly
    one.

    `z` is one value for each frequency, or frequencies by outputs by inputs. A capacitor's
    impedance has a negative imaginary part. `errors` count "relative" to the size of z, which is
    also what "auto" means, or "absolute".
    """

    z: NDArray[np.complex128]
    omega: Array
    errors: Errors
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _in_seconds: bool
    _repairs: tuple[str, ...] = ()
    _header_unit: str = ""  # of z

    def __init__(
        self,
        z: ArrayLike,
        *,
        hz: ArrayLike | None = None,
        omega: ArrayLike | None = None,
        errors: Errors = "auto",
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> None:
        if (hz is None) == (omega is None):
            raise DataError("give the frequencies as hz or as omega, and not as both")
        self.z = _complex(z)
        given, name, turn = (omega, "omega", 1) if hz is None else (hz, "hz", 2 * np.pi)
        self.omega = checks.read_only(
            turn * _axis(checks.real_array(given, name), name, len(self.z))
        )
        self.errors, self._in_seconds = _errors(errors, ERRORS[:3]), hz is not None
        self.input_names = checks.channel_names(input_names, self.z.shape[2], "u")
        self.output_names = checks.channel_names(output_names, self.z.shape[1], "y")

    def __len__(self) -> int:
        return len(self.z)

    def __repr__(self) -> str:
        span = f"{self.omega.min():g} to {self.omega.max():g}"
        return f"<FrequencyResponse of {len(self)} points, omega from {span}>"


Curve = StepResponse | FrequencyResponse


def counts_seconds(curve: Curve) -> bool:
    return curve._in_seconds


def repairs_of(curve: Curve) -> tuple[str, ...]:
    return curve._repairs


def header_unit(curve: Curve) -> str:
    return curve._header_unit


def baseline_errors(curve: Curve) -> Array | None:
    """Returns the standard errors of the start, if that is the mean of a baseline."""
    return curve._baseline_errors if isinstance(curve, StepResponse) else None


def _baseline(y: Array) -> tuple[Array, Array]:
    """Returns the mean of each output's readings, and its standard error."""
    counts = np.sum(y == y, axis=0)
    if not counts.all():
        raise DataError("an output has no value in the rows before t = 0: leave those rows out")
    return np.nanmean(y, axis=0), np.nanstd(y, axis=0) / np.sqrt(np.maximum(counts - 1, 1))


def as_read(curve: Curve, repairs: tuple[str, ...], unit: str) -> Curve:
    curve._repairs, curve._header_unit = repairs, unit
    return curve


def _levels(given: ArrayLike | None, name: str, outputs: int) -> Array | None:
    if given is None:
        return None
    levels = checks.real_array(given, name)
    return checks.vector(levels if levels.ndim else np.full(outputs, levels), name, outputs).copy()


def _errors(given: Any, kinds: tuple[str, ...] = ERRORS) -> Any:
    return checks.choice(given, "errors", kinds)


def _axis(values: Array, name: str, points: int) -> Array:
    axis = checks.vector(values, name, points).copy()
    if axis.min(initial=0) < 0:
        raise DataError(
            f"{name} must not be negative, but is {axis.min():g} at row {axis.argmin()}"
        )
    if len(np.unique(axis[axis > 0])) < 2:
        raise DataError(f"a curve needs at least two different positive values of {name}")
    if not (axis[axis > 0].min() > 1e-60 and axis.max() < 1e60):
        raise DataError(f"{name} must lie between 1e-60 and 1e60: choose another unit")
    return checks.read_only(axis)


def _complex(given: Any) -> NDArray[np.complex128]:
    try:
        z: Any = np.ma.filled(np.ma.array(given, copy=True, dtype=complex), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"z must be a rectangular array of complex numbers: {error}") from None
    is_too_wide = max(z.shape[1:], default=1) > checks.MAX_FITTED_CHANNELS
    if z.ndim not in (1, 3) or not z.size or is_too_wide:
        raise DataError(
            "z must have one value for each frequency, or be frequencies by outputs by inputs, "
            f"but has shape {z.shape}"
        )
    if np.isinf(z).any():
        raise DataError(f"z must be finite, but is not at row {np.argwhere(np.isinf(z))[0, 0]}")
    if not np.nan_to_num(z.imag).any():
        raise DataError("z has no imaginary part: give real + 1j * imaginary, and not a magnitude")
    z.flags.writeable = False
    return np.asarray(z if z.ndim == 3 else z[:, None, None])
