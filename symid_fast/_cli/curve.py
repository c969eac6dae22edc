"""symid curve"""

from argparse import Namespace
from typing import Any

from .._display import plain
from .._fitting.fit import fit
from .._reading.curves import read_curve
from . import results
from .options import curve_keywords, dialect


def run(arguments: Namespace) -> int:
    results.check(arguments, [arguments.file])
    options = curve_keywords(arguments) | dialect(arguments) | {"start": arguments.start}
    del options["dayfirst"], options["timezone"]  # a curve has no dates
    curve = read_curve(arguments.file, arguments.time, arguments.outputs, **options)
    is_tied = len(curve.output_names) == 1 if arguments.reciprocal is None else arguments.reciprocal
    direct: Any = "auto" if arguments.feedthrough is None else arguments.feedthrough
    result = fit(
        curve,
        arguments.order,
        method=arguments.method or "modal",
        reciprocal=is_tied,
        feedthrough=direct,
        priors=arguments.priors is not False,
    )
    results.present(result, arguments, [arguments.file], plain.curve_data, is_tied)
    return 0
