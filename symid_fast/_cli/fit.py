"""symid fit"""

import itertools
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .._base.errors import DataError
from .._data.record import Record
from .._diagnosis.edges import Edge
from .._display import plain
from .._fitting.fit import fit
from .._fitting.result import graph_of
from .._fitting.summarize import summarize_for
from .._methods.graphs.scope import cause
from .._methods.options import for_channels
from .._methods.settings import Settings
from .._models.network import drawing_of
from .._reading import files, groups, loading
from .._reading.keys import natural
from .._summary import Summary
from . import results
from .options import fit_options, request
from .progress import Bar
from .tables import as_text, write_csv


def run(arguments: Namespace) -> int:
    options = fit_options(arguments) | {"threads": arguments.threads}
    Settings.checked(**options)
    if arguments.tables and arguments.varies_with is None:
        raise DataError("--tables needs --varies-with")
    for flag, path in (("--edges", arguments.edges), ("--save-network", arguments.save_network)):
        if path and not arguments.network:
            raise DataError(f"{flag} needs --network")
    results.check(
        arguments, [*arguments.files, *(arguments.join or ()), *(arguments.network or ())]
    )
    with Bar() as bar:
        data = [x for path in arguments.files for x in _experiments(path, arguments, bar)]
        result = fit(
            data,
            callback=bar,
            **for_channels(options, arguments.inputs, arguments.outputs, data[0]),
        )
    if arguments.edges:
        links = graph_of(result, 0.95)[1]
        write_csv(arguments.edges, Edge._fields, (list(map(as_text, edge)) for edge in links))
    if arguments.save_network and result.network:
        result.network.save(arguments.save_network)
    if arguments.tables:
        columns = plain.table_columns(result.model, result.intervals())
        write_csv(arguments.tables, list(columns), zip(*columns.values(), strict=True))
    results.present(result, arguments, arguments.files, plain.fit_data, arguments.reciprocal)
    return 0


def _experiments(path: Path, arguments: Namespace, bar: Bar) -> list[Record | Summary]:
    """Reads a file as one experiment, or each of its groups as one, in the order of their keys."""
    if not arguments.group:
        return [load(path, arguments, bar)]
    share = groups.of_file(path, request(arguments).grouped(arguments.group))[0]
    with files.naming(path):
        return [x.record() for x in sorted(share.groups(), key=lambda x: natural(x.key))]


def load(path: Path, arguments: Namespace, bar: Bar | None) -> Record | Summary:
    """Reads a file for the fit. A large file is summarised as it is read, unless the method needs
    its rows."""
    needs_rows = arguments.method not in (None, "modal") or arguments.start is not None
    wanted = request(arguments)
    if needs_rows or arguments.noise or wanted.needs_all_rows or not files.is_large(path):
        return loading.whole_file(path, wanted)
    options = fit_options(arguments) | {"threads": arguments.threads if bar else 1}
    networks, inputs = Settings.checked(**options).networks, tuple(arguments.inputs)
    if any(drawing_of(each).varies or cause(each, inputs) for each in networks):
        return loading.whole_file(path, wanted)
    chunks = loading.file_in_chunks(path, wanted)
    first = next(chunks)
    settings = Settings.checked(**for_channels(options, arguments.inputs, arguments.outputs, first))
    if (point := settings.varies_with) and not point.points:  # which takes a pass of its own
        files_chunks = (
            loading.file_in_chunks(x, wanted) for x in (arguments.files if bar else [path])
        )
        span = point.span(itertools.chain.from_iterable(files_chunks))
        settings = replace(settings, varies_with=replace(point, points=span))
    chunks = itertools.chain([first], chunks)
    return summarize_for(chunks, settings, "remove" if settings.robust else None, bar)
