"""symid batch"""

import contextlib
import functools
import hashlib
import sys
from argparse import Namespace
from collections.abc import Callable, Container, Generator
from pathlib import Path
from typing import Any, NamedTuple

from .._base.atomic import descriptor, write_text
from .._base.errors import DataError, FitError
from .._base.messages import Message
from .._base.progress import Progress
from .._base.text import listed
from .._fitting import series
from .._fleet import members, table
from .._fleet.answers import Job, Row
from .._fleet.groups import check_job
from .._methods.settings import Settings
from .._reading import files, groups, loading
from .._reading.curves import CurveRequest
from .._reading.keys import Key
from .._reading.request import Request
from .._reading.table import Table
from . import pictures
from .fit import load
from .journal import Journal
from .options import check_targets, curve_keywords, dialect, fit_options, request
from .progress import Bar
from .tables import as_text, write_csv, write_frame

KEYS = "0.1.0"  # the release that defined them: a later one resumes its journals

Finished = Generator[tuple[str, list[Row] | FitError], None, None]


class Member(NamedTuple):
    """A file, or a group of its rows."""

    entry: str  # its key in the journal
    path: Path
    key: Key = ()


class Grouped(NamedTuple):
    """A file that has groups."""

    share: groups.Share
    table: Table
    members: list[Member]


def run(arguments: Namespace) -> int:
    """Fits each member that the journal lacks, and writes the table."""
    options, curves, out = fit_options(arguments), _curves(arguments), arguments.out
    if curves:
        is_tied = curves.axis != "time" or len(arguments.outputs) == 1
        options |= {
            "start": None,
            "reciprocal": is_tied if arguments.reciprocal is None else arguments.reciprocal,
        }
    Settings.checked(threads=arguments.threads, **series.checkable(options))
    wanted = curves.request if curves else request(arguments)
    if arguments.experiments and not arguments.group:
        raise DataError("--experiments needs --group. For one system, use symid fit --group")
    is_file = out and descriptor(out) is None and (out.is_file() or not out.exists())
    journal_path = out.with_name(out.name + ".journal") if is_file else None
    sources = [*arguments.files, *(arguments.join or ()), *(arguments.network or ())]
    check_targets([out, journal_path, arguments.report, arguments.plot], sources)
    pictures.check(arguments.plot)
    drawings = list(map(str, arguments.network or ()))
    job = Job(options, wanted.inputs, wanted.outputs, arguments.models, drawings)
    check_job(job, has_experiments=bool(arguments.experiments), has_curves=bool(curves))
    grouped = (
        [_grouped(path, wanted, curves, arguments) for path in arguments.files]
        if arguments.group
        else []
    )
    everyone = [x for each in grouped for x in each.members] or [
        Member(_entries(path, wanted, arguments)(None), path) for path in arguments.files
    ]
    journal = Journal(journal_path)
    rows = {x.entry: journal.entries[x.entry] for x in everyone if x.entry in journal.entries}
    if rows:
        print(f"symid: resuming with {len(rows)} of {len(everyone)} records done", file=sys.stderr)
    if grouped:
        finished = _of_groups(grouped, set(rows), job, arguments)
    else:
        loaded = (
            curves.of_file if curves else functools.partial(load, arguments=arguments, bar=None)
        )
        job = members.job_for_files(arguments.files, loaded, job)
        waiting = [x for x in everyone if x.entry not in rows]
        finished = _of_files(waiting, loaded, job, arguments.threads)
    try:
        with Bar() as bar, contextlib.closing(finished):
            for entry, outcome in finished:
                (rows[entry],) = members.rows_of(outcome)
                if not isinstance(outcome, FitError):
                    journal.add(entry, rows[entry])
                bar(Progress("records", len(rows), len(everyone)))
    except KeyboardInterrupt:
        if journal_path:
            advice = "run the same command to resume"
            print(f"symid: {journal_path} keeps what is done: {advice}", file=sys.stderr)
        raise
    _write(everyone, answers := [rows[x.entry] for x in everyone], grouped, arguments)
    journal.remove()
    raise_failures([row["error"] for row in answers if "error" in row], len(everyone))
    return 0


def _curves(arguments: Namespace) -> CurveRequest | None:
    """Returns the request for curves, if any flag is one that only they have."""
    if not (keywords := curve_keywords(arguments)):
        return None
    if arguments.inputs or (arguments.time or ())[1:]:
        raise DataError("a curve has no inputs, and one column of times at most")
    for name in ("dt", "hold", "time_unit", "time_format", "max_gap", "long", "join"):
        keywords[name] = getattr(arguments, name)
    try:
        keywords["start"] = arguments.start and float(arguments.start)
    except ValueError:
        raise DataError(f"the --start of a curve is a level, not {arguments.start!r}") from None
    (time,) = arguments.time or [None]
    return CurveRequest.checked(time, arguments.outputs, **keywords, **dialect(arguments))


def raise_failures(failures: list[str], count: int) -> None:
    """Ends the command with an error if any of so many members has failed."""
    if len(failures) == count:
        raise DataError(Message("every record failed. The first: ", failures[0]))
    if failures:
        raise FitError(f"{len(failures)} of {count} records failed: see the column 'error'")


def _entries(path: Path, wanted: Request, arguments: Namespace) -> Callable[[Any], str]:
    """Returns the function from a file's group to its key in the journal. That covers the file's
    state and all options. The state of a folder is long, so it is hashed once."""
    state = [files.state(x) for x in (path, *wanted.join)] if wanted.join else files.state(path)
    beginning = hashlib.sha256(f"({KEYS!a}, {str(path.absolute())!a}, {state!a}, ".encode())
    end = f", {wanted!a}, {fit_options(arguments)!a}){wanted.later_options}"
    end += "models" * arguments.models + "experiments" * bool(arguments.experiments)
    if keywords := curve_keywords(arguments):  # a shared order depends on all files
        end += ascii((keywords, arguments.reciprocal, arguments.files))

    def entry(group: Any) -> str:
        (own := beginning.copy()).update(f"{group!a}{end}".encode())
        return own.hexdigest()

    return entry


def _grouped(
    path: Path, wanted: Request, curves: CurveRequest | None, arguments: Namespace
) -> Grouped:
    """Finds the groups of a file."""
    wanted = wanted.grouped([*arguments.group, *filter(None, [arguments.experiments])])
    share, opened = groups.of_file(path, wanted, curves.plan if curves else loading.plan)
    entry = _entries(path, wanted, arguments)
    keys = members.members_of(share, len(arguments.group))
    own = [Member(entry(key if key[1:] else str(key[0])), path, key) for key in keys]
    return Grouped(share, opened, own)


def _of_groups(
    grouped: list[Grouped], done: Container[str], job: Job, arguments: Namespace
) -> Finished:
    """Yields the outcome of each group that is not done, with its key in the journal."""
    width, job = len(arguments.group), members.job_for(grouped[0].share, job)
    for share, _, own in grouped:
        entries = {x.key: x.entry for x in own if x.entry not in done}
        waiting = share.only({key for key in share.keys if key[:width] in entries})
        finished = members.answered(waiting, width, job, None, arguments.threads)
        with files.naming(own[0].path), contextlib.closing(finished):
            yield from ((entries[key], outcome) for key, outcome in finished)


def _of_files(
    waiting: list[Member], loaded: Callable[[Path], Any], job: Job, threads: int | None
) -> Finished:
    """Yields the outcome of each file, with its key in the journal."""
    finished = members.of_files([x.path for x in waiting], loaded, job, None, threads)
    with contextlib.closing(finished):
        yield from ((waiting[index].entry, outcome) for index, outcome in finished)


def _write(
    everyone: list[Member], rows: list[Row], grouped: list[Grouped], arguments: Namespace
) -> None:
    """Writes the table, and any report."""
    columns = table.header((name for row in rows for name in row), is_tracked=False)
    labels = _labels(everyone, grouped, columns)
    if arguments.out and arguments.out.suffix.lower() in files.PARQUET:
        import pandas as pd

        typed = pd.DataFrame(labels).assign(**_typed_keys(grouped, list(labels)))
        write_frame(arguments.out, typed.join(table.frame_of(rows, columns)))
    else:
        cells = (
            [*own, *(row.get(x, "") for x in columns)]
            for *own, row in zip(*labels.values(), rows, strict=True)
        )
        write_csv(arguments.out, [*labels, *columns], (list(map(as_text, x)) for x in cells))
    names = labels["group" if len(grouped) == 1 else "file"]
    if grouped[1:]:
        names = [f"{path}: {x}" for path, x in zip(names, labels["group"], strict=True)]
    if arguments.plot:
        from .._display.trend_plots import plot_trends

        label = "/".join(arguments.group or ["file"])
        pictures.draw(functools.partial(plot_trends, label, names, rows, columns), arguments.plot)
    if arguments.report:
        from .._display.fleet_report import fleet_page

        title = f"The fleet in {listed([path.name for path in arguments.files], 3)}"
        write_text(arguments.report, fleet_page(title, names, rows, columns))


def _labels(
    everyone: list[Member], grouped: list[Grouped], columns: list[str]
) -> dict[str, list[str]]:
    """Returns the first columns as text: the file, the group, and its keys if it has several."""
    found = {"file": [str(x.path) for x in everyone]}
    if grouped:
        found["group"] = ["/".join(map(str, x.key)) for x in everyone]
        (share, opened, _), width = grouped[0], len(everyone[0].key)
        for place, column in enumerate(share.columns[:width] if width > 1 else ()):
            name = table.key_name(opened.names[column], [*found, *columns])
            found[name] = [str(x.key[place]) for x in everyone]
    return found


def _typed_keys(grouped: list[Grouped], names: list[str]) -> dict[str, Any]:
    """Returns the columns of the keys, which are the last of these names, with their types. A key
    whose type differs between the files is left out."""
    import pandas as pd

    found, width = {}, len(grouped[0].members[0].key) if grouped else 0
    for place, name in enumerate(names[len(names) - width :]):
        own = [
            table.key_column([x.key for x in each], place, opened, share.columns[place])
            for share, opened, each in grouped
        ]
        if len({x.dtype for x in own}) == 1:
            found[name] = pd.concat(own, ignore_index=True)
    return found
