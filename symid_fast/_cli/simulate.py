"""symid simulate"""

from argparse import Namespace

import numpy as np

from .._base.errors import DataError
from .._data.clock import stamps
from .._data.record import clock_of
from .._diagnosis.validation import validate
from .._models.eigenform import at_nodes, outputs_of, steady_state, warn_of_departure
from .._models.initial_state import at_own_level
from .._models.model import Model
from . import pictures
from .options import check_targets
from .saved import read_for, time_label


def run(arguments: Namespace) -> int:
    from .tables import write_csv

    model = Model.load(arguments.model)
    pictures.check(arguments.plot)
    check_targets(
        [arguments.out, arguments.plot], [arguments.model, arguments.file, *(arguments.join or ())]
    )
    # From a state of zero, a model without inputs would show only its offsets.
    measured = arguments.outputs or not (model.input_names or arguments.steady)
    if measured and arguments.steady:
        raise DataError("-y and --steady both set the initial state: give one of them")
    record = read_for(model, arguments.file, arguments, with_outputs=bool(measured))
    runs = record.experiments
    states = np.zeros((len(runs), model.order))
    if measured:
        states = validate(model, record).initial_states
    elif arguments.steady:
        states = np.array([steady_state(model, run.u[0]) for run in runs])
    if not measured:
        warn_of_departure(model, [record.u])
    models = [at_own_level(model, run) if measured else model for run in runs]
    if arguments.nodes:
        model, *models = map(at_nodes, [model, *models])
    outputs = list(map(outputs_of, models, runs, states))
    if arguments.plot:
        from .._display.plots import plot_simulation

        has_readings = bool(measured) and not arguments.nodes
        pictures.draw(lambda: plot_simulation(model, runs, outputs, has_readings), arguments.plot)
    tables = (np.column_stack([run.t, y]) for run, y in zip(runs, outputs, strict=True))
    rows, header = (
        (row.tolist() for table in tables for row in table),
        [time_label(arguments), *model.output_names],
    )
    if moments := stamps(record.t, clock_of(record).origin):  # last, so that no other column moves
        rows = ([*row, moment] for row, moment in zip(rows, moments, strict=True))
        header.append("timestamp" + "_" * ("timestamp" in header))
    write_csv(arguments.out, header, rows)
    return 0
