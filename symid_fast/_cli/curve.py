"""symid curve"""

import json
import re
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from .._base.atomic import write_text
from .._base.checks import Array
from .._base.errors import DataError
from .._data.curves import Curve, FrequencyResponse, StepResponse
from .._display import plain, report
from .._fitting.curve_result import CurveResult
from .._fitting.fit import fit
from .._methods.estimate import support_of
from .._reading.request import Request
from . import pictures
from .options import check_targets, dialect
from .show import netlist

SPELLINGS = {
    ("real", "imag"): lambda a, b: a + 1j * b,
    ("real", "minus_imag"): lambda a, b: a - 1j * b,
    ("magnitude", "degrees"): lambda a, b: a * np.exp(1j * np.radians(b)),
    ("magnitude", "radians"): lambda a, b: a * np.exp(1j * b),
}


def run(arguments: Namespace) -> int:
    check_targets([arguments.plot, arguments.save, arguments.spice], [arguments.file])
    pictures.check(arguments.plot)
    if sum(axis is not None for axis in (arguments.time, arguments.hz, arguments.omega)) != 1:
        raise DataError("give one of -t for a step response, and --hz or --omega for a spectrum")
    curve = _spectrum(arguments) if arguments.time is None else _step(arguments)
    is_tied = len(curve.output_names) == 1 if arguments.reciprocal is None else arguments.reciprocal
    direct: Any = "auto" if arguments.feedthrough is None else arguments.feedthrough
    result = fit(
        curve,
        arguments.order,
        reciprocal=is_tied,
        feedthrough=direct,
        priors=arguments.priors is not False,
    )
    assert isinstance(result, CurveResult)
    if arguments.spice:
        form = arguments.form or ("foster" if is_tied else "model")
        write_text(arguments.spice, netlist(result.model, form, arguments.name))
    if arguments.save:
        result.model.save(arguments.save)
    pictures.draw(result, arguments.plot)
    if arguments.json:
        content = plain.curve_data(result, support_of(result), result.intervals(), result.findings)
        print(json.dumps(content, allow_nan=False))
    else:
        print(result)
    return 0


def _step(arguments: Namespace) -> Curve:
    if not arguments.outputs or _given_parts(arguments):
        raise DataError("a step response takes its values from -y, and from nothing else")
    t, y, names = _columns(arguments, arguments.time, arguments.outputs)
    size, start = 1.0 if arguments.size is None else arguments.size, arguments.start
    if arguments.cooling:
        size = -abs(size)
    elif start is None and arguments.end is None:
        start = 0.0
    return StepResponse(
        y, t, size, start, end=arguments.end, errors=arguments.errors, output_names=names
    )


def _spectrum(arguments: Namespace) -> Curve:
    parts = _given_parts(arguments)
    is_step = (
        arguments.outputs
        or arguments.cooling
        or {arguments.size, arguments.start, arguments.end} != {None}
    )
    if parts not in SPELLINGS or is_step:
        raise DataError(
            "a spectrum takes --real with --imag or --minus-imag, or --magnitude with --degrees or "
            "--radians, and no option of a step response"
        )
    unit = "omega" if arguments.hz is None else "hz"
    axis, pair, _ = _columns(arguments, vars(arguments)[unit], [vars(arguments)[x] for x in parts])
    if pair.shape[1] != 2:
        raise DataError("each part of a spectrum must be one column")
    z, hz = SPELLINGS[parts](*pair.T), axis if unit == "hz" else None
    return FrequencyResponse(z, hz=hz, omega=axis if hz is None else None, errors=arguments.errors)


def _given_parts(arguments: Namespace) -> tuple[str, ...]:
    names = ("real", "imag", "minus_imag", "magnitude", "degrees", "radians")
    return tuple(name for name in names if vars(arguments)[name] is not None)


def _columns(arguments: Namespace, axis: str, values: list[str]) -> tuple[Array, Array, list[str]]:
    """Within the range that was asked for."""
    from .._reading.sources import plain_columns

    wanted = Request.checked(axis, values, None, None, **dialect(arguments))
    rows, names, repairs = plain_columns(arguments.file, wanted)
    for repair in repairs:
        print(f"symid: {report.printable(repair)}", file=sys.stderr)
    x, y = rows.u[:, 0], rows.y
    if arguments.rows:
        if not (found := re.fullmatch(r"([1-9]\d{0,17})?:(\d{1,18})?", arguments.rows)):
            raise DataError(f"--rows takes FIRST:LAST, as in 20:500 or 20:, not {arguments.rows!r}")
        kept = slice(int(found[1] or 1) - 1, int(found[2] or len(x)))
        x, y = x[kept], y[kept]
    is_complete = (x == x) & (y == y).any(axis=1)
    if not is_complete.all():
        print(f"symid: {np.sum(~is_complete)} rows lack a value, and are left out", file=sys.stderr)
    low = -np.inf if arguments.low is None else arguments.low
    high = np.inf if arguments.high is None else arguments.high
    if not (inside := is_complete & (low <= x) & (x <= high)).any():
        raise DataError("no row lies in the range that was asked for")
    return x[inside], y[inside], names
