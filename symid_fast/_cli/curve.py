"""symid curve"""

from argparse import Namespace
from typing import Any

from .._display import plain
from .._fitting.fit import fit
from .._reading.curves import read_curve
from . import results
from .options import dialect

KEYWORDS = (
    "size",
    "start",
    "end",
    "cooling",
    "hz",
    "omega",
    "real",
    "imag",
    "minus_imag",
    "magnitude",
    "degrees",
    "radians",
    "rows",
    "errors",
)


def run(arguments: Namespace) -> int:
    results.check(arguments, [arguments.file])
    options = {name: vars(arguments)[name] for name in KEYWORDS} | dialect(arguments)
    del options["dayfirst"], options["timezone"]  # a curve has no dates
    curve = read_curve(
        arguments.file,
        arguments.time,
        arguments.outputs,
        from_=arguments.low,
        to=arguments.high,
        **options,
    )
    is_tied = len(curve.output_names) == 1 if arguments.reciprocal is None else arguments.reciprocal
    direct: Any = "auto" if arguments.feedthrough is None else arguments.feedthrough
    result = fit(
        curve,
        arguments.order,
        reciprocal=is_tied,
        feedthrough=direct,
        priors=arguments.priors is not False,
    )
    results.present(result, arguments, [arguments.file], plain.curve_data, is_tied)
    return 0
