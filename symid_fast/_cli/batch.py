"""symid batch"""

import contextlib
import functools
import hashlib
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.atomic import descriptor
from .._base.errors import DataError, FitError
from .._base.messages import Message
from .._base.progress import Progress
from .._data.record import Record
from .._fitting.batch import outcomes
from .._fitting.fit import fit
from .._methods.estimate import support_of
from .._methods.settings import Settings
from .._reading import files
from .._reading.loading import file_by_group
from .._summary import Summary
from .fit import load
from .journal import Journal
from .options import check_targets, fit_options, for_channels, request
from .progress import Bar

KEYS = "0.1.0"  # the release that defined them: a later one resumes its journals


class Job(NamedTuple):
    label: dict[str, str]
    key: str
    load: Callable[[], Record | Summary]


def run(arguments: Namespace) -> int:
    options, out = fit_options(arguments), arguments.out
    Settings.checked(threads=arguments.threads, **options)
    is_file = out and descriptor(out) is None and (out.is_file() or not out.exists())
    journal_path = out.with_name(out.name + ".journal") if is_file else None
    check_targets([out, journal_path], arguments.files + (arguments.join or []))
    jobs = [job for path in arguments.files for job in _jobs(path, arguments)]
    journal = Journal(journal_path)
    rows = {job.key: journal.entries[job.key] for job in jobs if job.key in journal.entries}
    if rows:
        print(f"symid: resuming with {len(rows)} of {len(jobs)} records done", file=sys.stderr)
    waiting = [job for job in jobs if job.key not in rows]
    finished = outcomes(
        functools.partial(_row, arguments=arguments), waiting, None, arguments.threads
    )
    try:
        with Bar() as bar, contextlib.closing(finished):
            for index, outcome in finished:
                key = waiting[index].key
                if isinstance(outcome, FitError):
                    rows[key] = {"error": Message(outcome)}
                else:
                    journal.add(key, rows.setdefault(key, outcome))
                bar(Progress("records", len(rows), len(jobs)))
    except KeyboardInterrupt:
        if journal_path:
            print(
                f"symid: {journal_path} keeps what is done: run the same command to resume",
                file=sys.stderr,
            )
        raise
    _write(out, [job.label | rows[job.key] for job in jobs])
    journal.remove()
    failures = [rows[job.key]["error"] for job in jobs if "error" in rows[job.key]]
    if len(failures) == len(jobs):
        raise DataError(Message("every record failed. The first: ", failures[0]))
    if failures:
        raise FitError(f"{len(failures)} of {len(jobs)} records failed: see the column 'error'")
    return 0


def _jobs(path: Path, arguments: Namespace) -> Iterator[Job]:
    wanted = request(arguments, group=arguments.group)
    state = [files.state(x) for x in (path, *wanted.join)] if wanted.join else files.state(path)

    def key(group: str | None) -> str:
        facts = (KEYS, str(path.absolute()), state, group, wanted, fit_options(arguments))
        text = ascii(facts) + wanted.later_options
        return hashlib.sha256(text.encode()).hexdigest()

    if arguments.group is None:
        yield Job({"file": str(path)}, key(None), functools.partial(load, path, arguments, None))
        return
    for group, loader in file_by_group(path, wanted).items():
        yield Job({"file": str(path), "group": group}, key(group), loader)


def _row(job: Job, arguments: Namespace) -> dict[str, Any]:
    data = job.load()
    result = fit(data, threads=1, **for_channels(fit_options(arguments), arguments, data))
    model = result.model
    row: dict[str, Any] = {"rows": support_of(result).rows, "order": model.order}
    for name, percent in zip(model.output_names, result.fit_percent, strict=True):
        row[f"fit_percent {name}"] = float(percent)
    for (o, c), gain in np.ndenumerate(model.dc_gain):
        row[f"dc_gain {model.input_names[c]} -> {model.output_names[o]}"] = float(gain)
    if not model.input_names:  # which has no gains to tell
        offsets = zip(model.output_names, model.offset.tolist(), strict=True)
        row |= {f"offset {name}": offset for name, offset in offsets}
    if arguments.delay:
        delays = zip(model.input_names, model.delays.tolist(), strict=True)
        row |= {f"delay {name}": delay for name, delay in delays}
    for name, limits in ((result.parameters and result.intervals().parameters) or {}).items():
        row[f"part {name}"] = result.parameters[name]
        row[f"part {name} lower"], row[f"part {name} upper"] = limits.tolist()
    if result.network_table:
        row["network"] = str(
            arguments.network[[x.chosen for x in result.network_table].index(True)]
        )
    row["findings"] = " ".join(dict.fromkeys(finding.code for finding in result.findings))
    return row | {f"time_constant_{k}": float(tau) for k, tau in enumerate(model.time_constants, 1)}


def _write(path: Path | None, rows: list[dict[str, Any]]) -> None:
    from .tables import as_text, write_csv

    header = [*dict.fromkeys(name for row in rows for name in row if name != "error"), "error"]
    write_csv(path, header, ([as_text(row.get(name, "")) for name in header] for row in rows))
