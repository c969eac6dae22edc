"""symid forecast"""

import re
import sys
from argparse import Namespace

import numpy as np

from .._base.errors import DataError
from .._data.clock import stamps
from .._data.record import Record, clock_of
from .._models.model import Model
from .._observing.forecast import columns_of
from . import pictures
from .options import check_targets
from .saved import read_for, time_label


def run(arguments: Namespace) -> int:
    from .tables import write_csv

    model = Model.load(arguments.model)
    sources = filter(
        None, [arguments.model, arguments.history, arguments.future, *(arguments.join or ())]
    )
    check_targets([arguments.out, arguments.plot], sources)
    pictures.check(arguments.plot)
    history = read_for(model, arguments.history, arguments, with_outputs=True)
    if arguments.future:
        if any(re.search(r"\bintegral\s*\(", text) for _, text in arguments.define or ()):
            raise DataError(
                "an integral would start again in the second file: add the rows to come to the "
                "history, with their outputs empty"
            )
        future = read_for(model, arguments.future, arguments, with_outputs=False)
    else:
        history, future = _parted(history)
    forecast = model.forecast(history, future, level=arguments.level, nodes=arguments.nodes)
    if forecast.outliers:
        rows_left_out = ", ".join(map(str, forecast.outliers[-20:]))
        print(f"symid: spikes are left out, counting rows from 0: {rows_left_out}", file=sys.stderr)
    pictures.draw(forecast.plot, arguments.plot)
    names = [name + part for name in columns_of(forecast) for part in ("", " lower", " upper")]
    values = np.dstack([forecast.mean, forecast.lower, forecast.upper]).reshape(len(future), -1)
    rows = (
        [t, *row]
        for t, row in zip(
            stamps(forecast.t, clock_of(history).origin) or forecast.t.tolist(),
            values.tolist(),
            strict=True,
        )
    )
    write_csv(arguments.out, [time_label(arguments), *names], rows)
    return 0


def _parted(record: Record) -> tuple[Record, Record]:
    read = np.flatnonzero((record.y == record.y).any(axis=1))
    if not read.size or read[-1] == len(record) - 1:
        what = "inputs" if record.input_names else "times"
        raise DataError(
            f"nothing to forecast: give a second file with the {what} to come, or add them to the "
            "history as rows whose outputs are empty"
        )
    return record[: read[-1] + 1], record[read[-1] + 1 :]
