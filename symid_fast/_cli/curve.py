"""symid curve"""

import json
from argparse import Namespace
from typing import Any

from .._base.atomic import write_text
from .._display import plain
from .._fitting.curve_result import CurveResult
from .._fitting.fit import fit
from .._methods.estimate import support_of
from .._reading.curves import read_curve
from . import pictures
from .options import check_targets, dialect
from .show import netlist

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
    check_targets([arguments.plot, arguments.save, arguments.spice], [arguments.file])
    pictures.check(arguments.plot)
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
