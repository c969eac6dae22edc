"""symid simulate"""

import sys
from argparse import Namespace
from dataclasses import replace

import numpy as np

from .._base.errors import DataError
from .._data.record import check_same_channels
from .._diagnosis.validation import validate
from .._display.report import printable
from .._models.model import Model
from .arguments import check_targets, request


def run(arguments: Namespace) -> int:
    from .._reading.sources import whole_file
    from .tables import write_csv

    model = Model.load(arguments.model)
    check_targets([arguments.out], [arguments.model, arguments.file])
    measured = arguments.outputs
    arguments.inputs = arguments.inputs or model.input_names
    arguments.outputs = measured or model.output_names
    if arguments.time is None and arguments.dt is None:
        arguments.dt = model.dt
    if measured and arguments.steady:
        raise DataError("-y and --steady both set the initial state: give one of them")
    wanted = request(arguments)
    if (
        wanted.hold is None
        and set(model.hold) != {"forward"}
        and len(wanted.inputs) == len(model.hold)
    ):
        wanted = replace(wanted, hold=model.hold)
    record = whole_file(arguments.file, wanted if measured else replace(wanted, outputs=()))
    check_same_channels(model, record, "the file", outputs=bool(measured))
    for repair in record._provenance.repairs:
        print(f"symid: {printable(repair)}", file=sys.stderr)

    if model._in_seconds and not record._clock.in_seconds and not 0.1 < record.dt / model.dt < 10:
        steps = f"the step is {record.dt:.4g} here, and was {model.dt:.4g} s in the fit"
        print(f"symid: the times are taken as seconds, but {steps}", file=sys.stderr)

    runs = record.experiments
    states = np.zeros((len(runs), model.order))
    if measured:
        states = validate(model, record).initial_states
    elif arguments.steady:
        states = np.array([model._steady_state(run.u[0]) for run in runs])
    tables = (
        np.column_stack([run.t, model._response(run, x0)])
        for run, x0 in zip(runs, states, strict=True)
    )
    rows = (row.tolist() for table in tables for row in table)
    write_csv(arguments.out, [arguments.time or "t", *model.output_names], rows)
    return 0
