"""Reads a file for a saved model, which supplies what the command line leaves out."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .._base.units import SECONDS
from .._data.record import (
    Record,
    check_same_channels,
    check_stated_time_unit,
    clock_of,
    provenance_of,
)
from .._display.document import printable
from .._models.eigenform import check_zone, form_of, unit_of_time
from .._models.model import Model
from .flags import with_flags
from .options import request


def read_for(model: Model, path: Path, arguments: Namespace, *, with_outputs: bool) -> Record:
    from .._reading.loading import whole_file

    filled = Namespace(**vars(arguments))
    filled.inputs = arguments.inputs or model.input_names
    filled.outputs = arguments.outputs or model.output_names
    if arguments.time is None and arguments.dt is None:
        filled.dt = model.dt / SECONDS.get(arguments.time_unit, 1)
    wanted = request(filled)
    has_own_hold = set(model.hold) - {"forward"} and len(wanted.inputs) == len(model.hold)
    if wanted.hold is None and has_own_hold:
        wanted = replace(wanted, hold=model.hold)
    record = whole_file(path, wanted if with_outputs else replace(wanted, outputs=()))
    check_same_channels(model, record, "the file", outputs=with_outputs)
    check_stated_time_unit(unit_of_time(model), record, "running this model")
    check_zone(model, record)
    for repair in provenance_of(record).repairs:
        print(f"symid: {printable(with_flags(repair))}", file=sys.stderr)
    if (
        form_of(model).in_seconds
        and not clock_of(record).in_seconds
        and not 0.1 < record.dt / model.dt < 10
    ):
        steps = f"the step is {record.dt:.4g} here, and was {model.dt:.4g} s in the fit"
        print(f"symid: the times are taken as seconds, but {steps}", file=sys.stderr)
    return record


def time_label(arguments: Namespace) -> str:
    return str(arguments.time[-1]) if arguments.time else "t"
