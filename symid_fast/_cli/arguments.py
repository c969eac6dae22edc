"""The command line, and its translation to the library's arguments."""

import os
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from .._base.errors import DataError
from .._base.version import __version__
from .._methods.settings import METHODS, STARTS
from .._reading.request import Request

READING = ("dayfirst", "timezone", "decimal", "encoding", "sheet")
FITTING = (
    "order",
    "method",
    "start",
    "initial_state",
    "offset",
    "feedthrough",
    "stable",
    "normalize",
    "reciprocal",
    "max_iterations",
    "tolerance",
    "seed",
)


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a new flag must not break an old call

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def parser() -> ArgumentParser:
    top = _Parser(prog="symid", description="Identify symmetric linear systems from records.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)

    fit = commands.add_parser("fit", help="fit one model to one or more files")
    fit.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="experiments on one system"
    )
    _add_columns(fit, required=True)
    _add_fitting(fit)
    fit.add_argument("--json", action="store_true", help="write one JSON object, not the report")
    fit.add_argument("--plot", type=Path, metavar="FILE", help="draw the fit (png, svg, pdf)")
    fit.add_argument("--save", type=Path, metavar="FILE", help="save the model")

    simulate = commands.add_parser("simulate", help="run a saved model on the inputs in a file")
    simulate.add_argument("model", type=Path, metavar="MODEL")
    simulate.add_argument("file", type=Path, metavar="FILE")
    _add_columns(simulate, required=False)
    simulate.add_argument(
        "--steady",
        action="store_true",
        help="start in steady state at the first inputs, not at zero",
    )
    simulate.add_argument(
        "-o", "--out", type=Path, metavar="FILE", help="write the CSV here, not to standard output"
    )

    batch = commands.add_parser("batch", help="fit a model to each file or group, into one table")
    batch.add_argument("files", nargs="+", type=Path, metavar="FILE")
    _add_columns(batch, required=True)
    _add_fitting(batch)
    batch.add_argument("--group", metavar="COL", help="fit the rows with each value of this column")
    batch.add_argument(
        "-o",
        "--out",
        type=Path,
        metavar="FILE",
        help="write the CSV here; an interrupted run then resumes",
    )

    show = commands.add_parser("show", help="print a saved model")
    show.add_argument("model", type=Path, metavar="MODEL")
    form = show.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="write one JSON object")
    form.add_argument("--spice", choices=("foster", "cauer"), help="write a SPICE subcircuit")
    show.add_argument("--name", default="symid", help="of the subcircuit (default: symid)")
    return top


def _add_columns(command: ArgumentParser, *, required: bool) -> None:
    add = command.add_argument_group(
        "columns (by name, or by position as c1, c2, ...)"
    ).add_argument
    inputs = "an input; repeat for more" if required else "an input (default: the model's names)"
    outputs = (
        "an output; repeat for more"
        if required
        else "a measured output, to estimate the initial state from"
    )
    add(
        "-u",
        "--input",
        dest="inputs",
        action="append",
        required=required,
        metavar="COL",
        help=inputs,
    )
    add(
        "-y",
        "--output",
        dest="outputs",
        action="append",
        required=required,
        metavar="COL",
        help=outputs,
    )
    add("-t", "--time", metavar="COL", help="the times")
    add(
        "--dt",
        type=float,
        help=f"the step, in place of -t (default: {1 if required else 'as fitted'})",
    )
    add = command.add_argument_group("ambiguous files").add_argument
    add("--dayfirst", action=BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--timezone", metavar="ZONE", help="of local time stamps, as in Europe/Berlin")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="of a text file, as in cp1251")
    add("--sheet", help="of an xlsx file")


def _add_fitting(command: ArgumentParser) -> None:
    add = command.add_argument_group("the fit").add_argument
    add("--order", type=int, metavar="N", help="the number of modes (default: from the data)")
    add("--method", metavar="M", help=f"{', '.join(METHODS)} (default: modal)")
    add("--start", metavar="S", help=f"{', '.join(STARTS)} (default: the method's own)")
    add("--reciprocal", action="store_true", help="an RC network seen from its ports")
    add("--feedthrough", action=BooleanOptionalAction, help="estimate D (default: from the data)")
    add("--initial-state", action=BooleanOptionalAction, help="estimate it (default: if needed)")
    add(
        "--steady",
        dest="initial_state",
        action="store_const",
        const="steady",
        help="start in equilibrium with the first row's inputs",
    )
    add("--offset", action=BooleanOptionalAction, help="estimate one per output (default: yes)")
    add(
        "--stable",
        action=BooleanOptionalAction,
        help="keep the paper's methods stable (default: yes)",
    )
    add(
        "--normalize",
        action=BooleanOptionalAction,
        help="weigh outputs by their spread (default: yes)",
    )
    add("--max-iterations", type=int, metavar="N")
    add("--tolerance", type=float, metavar="X")
    add("--seed", type=int, metavar="N")
    add("--threads", type=int, metavar="N", help="(default: all cores)")


def request(arguments: Namespace, **more: Any) -> Request:
    options = {name: getattr(arguments, name) for name in READING} | more
    return Request.checked(
        arguments.inputs, arguments.outputs, arguments.time, arguments.dt, **options
    )


def fit_options(arguments: Namespace) -> dict[str, Any]:
    """Only those given, so that the defaults are the library's."""
    return {name: value for name in FITTING if (value := getattr(arguments, name)) is not None}


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path]) -> None:
    """Before the work starts: each file can be written, and would replace no input."""
    taken = {os.path.realpath(path) for path in sources}
    for target in filter(None, targets):
        if os.path.realpath(target) in taken:
            raise DataError(f"cannot write {target}: this command already uses that file")
        if target.is_dir() or not target.absolute().parent.is_dir():
            raise DataError(f"cannot write {target}: it is a folder, or its folder does not exist")
        taken.add(os.path.realpath(target))
