"""The commands and their flags."""

import re
import sys
from argparse import ArgumentParser, BooleanOptionalAction
from pathlib import Path
from typing import Any, NoReturn

from .._base.version import __version__
from .._methods.settings import METHODS, STARTS

FORMS = ("foster", "cauer", "model")
PRIORS = "--no-priors is plain least squares (default: with priors)"


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a new flag must not break an old call

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """An expression may start with a minus, which must not pass for a flag."""
        words = list(sys.argv[1:] if args is None else args)
        for k, word in enumerate(words[:-2]):
            if word == "--define" and re.match(r"-[^-]", words[k + 2]):
                words[k + 2] = " " + words[k + 2]
        return super().parse_known_args(words, namespace)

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
    fit.add_argument("--tables", type=Path, metavar="FILE", help="write the tables as CSV")

    simulate = commands.add_parser("simulate", help="run a saved model on the inputs in a file")
    simulate.add_argument("model", type=Path, metavar="MODEL")
    simulate.add_argument("file", type=Path, metavar="FILE")
    measured = "a measured output, to estimate the initial state from"
    _add_columns(simulate, required=False, outputs=measured)
    simulate.add_argument(
        "--steady",
        action="store_true",
        help="start in steady state at the first inputs, not at zero",
    )
    simulate.add_argument(
        "-o", "--out", type=Path, metavar="FILE", help="write the CSV here, not to standard output"
    )

    forecast = commands.add_parser("forecast", help="forecast with a saved model, from a history")
    forecast.add_argument("model", type=Path, metavar="MODEL")
    forecast.add_argument("history", type=Path, metavar="HISTORY", help="inputs and outputs so far")
    forecast.add_argument(
        "future",
        type=Path,
        nargs="?",
        metavar="FUTURE",
        help="the inputs to come (default: the rows of HISTORY after its last reading)",
    )
    _add_columns(forecast, required=False, outputs="an output (default: the model's names)")
    for command in (simulate, forecast):
        command.add_argument("--nodes", action="store_true", help="write the nodes of a network")
    forecast.add_argument("--level", type=float, default=0.95, help="of the band (default: 0.95)")
    forecast.add_argument("--plot", type=Path, metavar="FILE", help="draw it (png, svg, pdf)")
    forecast.add_argument(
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

    _add_curve(commands.add_parser("curve", help="fit a step response or a spectrum, as RC stages"))

    show = commands.add_parser("show", help="print a saved model")
    show.add_argument("model", type=Path, metavar="MODEL")
    form = show.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="write one JSON object")
    form.add_argument("--spice", choices=FORMS, help="write a SPICE subcircuit")
    show.add_argument("--name", default="symid", help="of the subcircuit (default: symid)")
    return top


def _add_columns(
    command: ArgumentParser, *, required: bool, outputs: str = "an output; repeat for more"
) -> None:
    add = command.add_argument_group(
        "columns (by name, or by position as c1, c2, ...)"
    ).add_argument
    inputs = "an input; repeat for more" if required else "an input (default: the model's names)"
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
    add(
        "-t",
        "--time",
        action="append",
        metavar="COL",
        help="the times; or twice, for the date and the time of day",
    )
    add(
        "--join",
        type=Path,
        action="append",
        metavar="FILE",
        help="another file, for the columns that the first lacks",
    )
    add(
        "--dt",
        type=float,
        help=f"the step, in place of -t (default: {1 if required else 'as fitted'})",
    )
    add(
        "--hold",
        action="append",
        metavar="[COL=]HOLD",
        help="forward (the default), backward or linear: what inputs do between rows",
    )
    add("--time-unit", metavar="UNIT", help="of plain numbers: ns, us, ms, s, min, h or d")
    add("--max-gap", type=float, metavar="TIME", help="the longest that an input is held")
    add(
        "--long",
        nargs=2,
        metavar=("NAMES", "VALUES"),
        help="these columns hold a reading in each row; -u and -y are among the names",
    )
    _add_dialect(command)


def _add_curve(command: ArgumentParser) -> None:
    command.add_argument("file", type=Path, metavar="FILE")
    add = command.add_argument_group("a step response").add_argument
    add("-t", "--time", metavar="COL", help="the times since the step")
    add("-y", "--output", dest="outputs", action="append", metavar="COL", help="repeat for more")
    add("--size", "--power", type=float, metavar="X", help="of the step (default: 1)")
    add("--start", type=float, metavar="X", help="the level before it (default: 0)")
    add("--end", type=float, metavar="X", help="the level that it settles at, if that is known")
    add("--cooling", action="store_true", help="the power went off, from an unknown level")
    add = command.add_argument_group("a spectrum").add_argument
    add("--hz", metavar="COL", help="the frequencies in hertz")
    add("--omega", metavar="COL", help="or in radians a second")
    add("--real", metavar="COL")
    add("--imag", metavar="COL", help="negative for a capacitor")
    add("--minus-imag", metavar="COL", help="positive for a capacitor")
    add("--magnitude", metavar="COL")
    add("--degrees", metavar="COL", help="the phase")
    add("--radians", metavar="COL", help="the phase")
    add = command.add_argument_group("the fit").add_argument
    add("--from", dest="low", type=float, metavar="X", help="the first time or frequency to use")
    add("--to", dest="high", type=float, metavar="X", help="the last")
    add("--rows", metavar="FIRST:LAST", help="or rows of data, counted from 1")
    add("--errors", default="auto", help="relative or absolute (default: from the curve)")
    add("--order", type=int, metavar="N", help="the number of stages (default: from the data)")
    add(
        "--reciprocal", action=BooleanOptionalAction, help="an RC network (default: for one output)"
    )
    add("--priors", action=BooleanOptionalAction, help=PRIORS)
    add(
        "--feedthrough",
        action=BooleanOptionalAction,
        help="a series resistor (default: in spectra)",
    )
    add = command.add_argument_group("results").add_argument
    add("--json", action="store_true", help="write one JSON object, not the report")
    add("--plot", type=Path, metavar="FILE", help="draw the fit (png, svg, pdf)")
    add("--save", type=Path, metavar="FILE", help="save the model")
    add("--spice", type=Path, metavar="FILE", help="write a SPICE subcircuit")
    add("--form", choices=FORMS, help="of that (default: foster for an RC network, else model)")
    add("--name", default="symid", help="of that (default: symid)")
    _add_dialect(command)


def _add_dialect(command: ArgumentParser) -> None:
    add = command.add_argument_group("ambiguous files").add_argument
    add("--dayfirst", action=BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--timezone", metavar="ZONE", help="of local time stamps, as in Europe/Berlin")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="of a text file, as in cp1251")
    add("--sheet", help="of an xlsx file")
    add("--delimiter", metavar="MARK", help="one mark, or tab or space")
    add("--missing", action="append", metavar="X", help="a number or word that means no value")
    add(
        "--define",
        nargs=2,
        action="append",
        metavar=("NAME", "EXPRESSION"),
        help="a column computed from others, as in heat 'I**2'",
    )


def _add_fitting(command: ArgumentParser) -> None:
    add = command.add_argument_group("the fit").add_argument
    add("--order", type=int, metavar="N", help="the number of modes (default: from the data)")
    add("--method", metavar="M", help=f"{', '.join(METHODS)} (default: modal)")
    add("--start", metavar="S", help=f"{', '.join(STARTS)} (default: the method's own)")
    add(
        "--network",
        type=Path,
        action="append",
        metavar="FILE",
        help="a TOML drawing; repeat to compare",
    )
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
        "--each-offset",
        dest="offset",
        action="store_const",
        const="each",
        help="every experiment has offsets of its own",
    )
    add("--varies-with", metavar="COL", help="this input is the operating point of tables")
    add(
        "--knots",
        type=float,
        nargs="+",
        metavar="X",
        help="its range, or the points of the tables (default: from the data)",
    )
    add("--known-offset", type=float, action="append", metavar="X", help="repeat for each output")
    add(
        "--gain",
        nargs=3,
        action="append",
        metavar=("INPUT", "OUTPUT", "VALUE"),
        help="a known steady-state gain",
    )
    add("--delay", action="append", metavar="[COL=]TIME", help="a dead time, or auto (default: 0)")
    add("--robust", action=BooleanOptionalAction, help="leave out spikes (default: yes)")
    add("--priors", action=BooleanOptionalAction, help=PRIORS)
    add(
        "--noise",
        action=BooleanOptionalAction,
        help="fit the disturbances too, by prediction error (default: under feedback)",
    )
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
