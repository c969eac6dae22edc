"""symid track"""

import itertools
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from .._base.atomic import write_text
from .._base.errors import DataError
from .._data.record import Record
from .._display import document, page
from .._fleet.answers import Job
from .._fleet.groups import check_job, of_source
from .._methods.options import for_channels
from .._methods.settings import Settings
from .._reading import files, loading
from .._reading.request import Request
from .._tracking.history import sections_of, shared_findings
from .._tracking.track import track
from . import pictures
from .batch import raise_failures
from .flags import with_flags
from .options import check_targets, fit_options, request
from .progress import Bar
from .tables import write_frame

CHANGES = ["row", "time", "name", "before", "after"]


def run(arguments: Namespace) -> int:
    """Follows the system in the files, writes what was asked for, and prints the report."""
    options = fit_options(arguments) | {"threads": arguments.threads}
    Settings.checked(**options)
    window, step = arguments.window, arguments.step
    check_targets(
        [arguments.out, arguments.changes, arguments.plot, arguments.report],
        [*arguments.files, *(arguments.join or ()), *(arguments.network or ())],
    )
    pictures.check(arguments.plot)
    if arguments.group:
        return _of_groups(arguments)
    wanted = request(arguments)
    chunks = itertools.chain.from_iterable(_chunks(path, wanted) for path in arguments.files)
    first = next(chunks)
    options = for_channels(options, arguments.inputs, arguments.outputs, first)
    with Bar() as bar:
        history = track(itertools.chain([first], chunks), window, step, callback=bar, **options)
    findings = [replace(x, message=with_flags(x.message)) for x in shared_findings(history)]
    sections, figure = sections_of(history, findings), cache(history.plot)
    if arguments.out:
        write_frame(arguments.out, history.to_frame())
    if arguments.changes:
        import pandas as pd

        write_frame(arguments.changes, pd.DataFrame(history.changes, columns=CHANGES))
    pictures.draw(figure, arguments.plot)
    if arguments.report:
        title = f"The history of {', '.join(path.name for path in arguments.files)}"
        caption = "Each quantity against time"
        write_text(arguments.report, page.page(title, sections, figure(), caption))
    print(document.as_text(sections))
    return 0


def _of_groups(arguments: Namespace) -> int:
    """Follows each group of a file, and writes their histories as one table."""
    if arguments.plot or arguments.report or arguments.files[1:]:
        raise DataError("--group takes one file or folder, and cannot go with --plot or --report")
    wanted, width = request(arguments).grouped(arguments.group), len(arguments.group)
    job = Job(
        fit_options(arguments),
        wanted.inputs,
        wanted.outputs,
        window=arguments.window,
        step=arguments.step,
    )
    check_job(job, has_experiments=False, has_curves=False)
    with Bar() as bar:
        frame = of_source(arguments.files[0], wanted, width, job, None, arguments.threads, bar)
    keys = list(frame.columns[:width])
    write_frame(arguments.out, frame)
    if arguments.changes:
        changes = frame.rename(columns={"change_time": "time"}).dropna(subset="time")
        write_frame(arguments.changes, changes[[*keys, *CHANGES[1:]]])
    raise_failures(list(frame["error"].dropna()), len(frame[keys].drop_duplicates()))
    return 0


def _chunks(path: Path, wanted: Request) -> Iterator[Record]:
    """Yields the rows of a file, in chunks if it is large and can be read so."""
    if files.is_large(path) and not wanted.needs_all_rows:
        yield from loading.file_in_chunks(path, wanted)
    else:
        yield loading.whole_file(path, wanted)
