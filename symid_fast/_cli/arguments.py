"""The commands and their flags."""

import os
import re
import sys
from argparse import Action, ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .._base.units import SECONDS
from .._base.version import __version__
from .._methods.settings import METHODS, STARTS

FORMS = ("foster", "cauer", "model")
PRIORS = "--no-priors is plain least squares (default: with priors)"
REPORT = "write the report and its plot as one HTML page"
ROOM = "room.csv -t time -u heater -u outside -y inside"
EXAMPLES = {
    "fit": f"{ROOM} --report room.html --save room.json",
    "simulate": "room.json room.csv -t time -y inside -o simulated.csv --plot simulated.png",
    "forecast": "house.json house.csv -t time -o ahead.csv --plot ahead.png",
    "track": f"{ROOM} --window 7d --step 1d -o history.csv --plot history.png",
    "batch": f"{ROOM} -o table.csv",
    "curve": "zth.csv -t t -y Zth --plot zth.png --spice zth.cir",
    "show": "room.json",
}


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        """Makes a parser that takes no abbreviations, since a new flag must not break an old
        call."""
        super().__init__(allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parses the words. A flag's value may begin with a minus, and must not pass for a flag,
        unless it is one of the long ones."""
        flags, words = self._option_string_actions, list[str]()
        due, flag = 0, None  # values that the last flag still takes
        for word in sys.argv[1:] if args is None else args:
            word = str(word)
            is_value = due > 0 and not (word in flags and word.startswith("--"))
            is_value |= bool(flag and flag.nargs == "+" and re.match(r"-[\d.]", word))
            if not is_value:
                flag = flags.get(word, flag if word[:1] != "-" else None)
                count = flag.nargs if flag and word in flags else 0
                words.append(word)
                due = count if isinstance(count, int) else 1
                continue
            if not word.startswith("-"):
                words.append(word)
            elif flag and flag.nargs is None:
                words[-1] += "=" + word
            else:  # argparse takes no word with a space for a flag
                words.append(" " + word)
            due -= 1
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _Join(Action):
    """Gathers the files to join, each with any time column that is named after it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        path, _, column = values.rpartition("=")
        if os.path.exists(values) or not os.path.exists(path):  # a path may hold "=" too
            path, column = values, None
        namespace.join = (namespace.join or {}) | {Path(path): column}


def parser() -> ArgumentParser:
    purpose = "Identify symmetric linear systems from records."
    top = _Parser(prog="symid", description=purpose, epilog=_example("fit"))
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)
    for name, add_flags, purpose in (
        ("fit", _add_fit, "fit one model to one or more files"),
        ("simulate", _add_simulate, "run a saved model on the inputs in a file"),
        ("forecast", _add_forecast, "forecast with a saved model, from a history"),
        ("track", _add_track, "fit one window after another, and list the sudden changes"),
        ("batch", _add_batch, "fit a model to each file or group, into one table"),
        ("curve", _add_curve, "fit a step response or a spectrum, as RC stages"),
        ("show", _add_show, "print a saved model"),
    ):
        add_flags(
            commands.add_parser(name, help=purpose, description=purpose, epilog=_example(name))
        )
    return top


def _example(command: str) -> str:
    return f"example:\n  symid {command} {EXAMPLES[command]}"


def _add_fit(command: ArgumentParser) -> None:
    command.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="experiments on one system"
    )
    _add_columns(command, required=True)
    _add_group(command, "the rows with each value of this column are an experiment")
    _add_fitting(command)
    add = _add_results(command)
    add("--tables", type=Path, metavar="FILE", help="write the tables of --varies-with as CSV")
    add("--edges", type=Path, metavar="FILE", help="write the network's conductances as CSV")
    add("--save-network", type=Path, metavar="FILE", help="write the fitted drawing as TOML")


def _add_simulate(command: ArgumentParser) -> None:
    _add_model(command)
    command.add_argument("file", type=Path, metavar="FILE", help="the inputs")
    measured = "a measured output, to estimate the initial state from"
    _add_columns(command, required=False, outputs=measured)
    command.add_argument(
        "--steady",
        action="store_true",
        help="start in steady state at the first inputs, not at zero",
    )
    _add_response(command)


def _add_forecast(command: ArgumentParser) -> None:
    _add_model(command)
    add = command.add_argument
    add("history", type=Path, metavar="HISTORY", help="inputs and outputs so far")
    add(
        "future",
        type=Path,
        nargs="?",
        metavar="FUTURE",
        help="the inputs to come (default: the rows of HISTORY after its last reading)",
    )
    _add_columns(command, required=False, outputs="an output (default: the model's names)")
    add("--level", type=float, default=0.95, help="the band's probability (default: 0.95)")
    _add_response(command)


def _add_track(command: ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="consecutive logs of one system")
    _add_columns(command, required=True)
    _add_group(command, "follow the rows with each value of this column, into one table")
    _add_windows(command)
    _add_fitting(command)
    add = command.add_argument_group("results").add_argument
    add("-o", "--out", type=Path, metavar="FILE", help="write every window as CSV or Parquet")
    add("--changes", type=Path, metavar="FILE", help="write the sudden changes likewise")
    add("--plot", type=Path, metavar="FILE", help="draw the quantities (png, svg, pdf)")
    add("--report", type=Path, metavar="FILE", help=REPORT)


def _add_windows(command: ArgumentParser) -> None:
    add = command.add_argument_group("windows (in the unit of the times, or as in 6h)").add_argument
    add("--window", type=duration, required=True, metavar="TIME", help="that one fit spans")
    add("--step", type=duration, metavar="TIME", help="from one to the next (default: the window)")


def duration(word: str) -> float | np.timedelta64:
    """Parses a number, which may have a unit of time after it."""
    if not (found := re.fullmatch(f"([0-9.]+) ?({'|'.join(SECONDS)})", word)):
        return float(word)
    return np.timedelta64(round(min(float(found[1]) * SECONDS[found[2]] * 1e9, 2**62)), "ns")


def _add_batch(command: ArgumentParser) -> None:
    add = command.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="records or curves, each of its own system",
    )
    _add_columns(command, required=False, inputs="an input; repeat for more")
    _add_fitting(command, in_series=True)
    _add_curves(command, command.add_argument_group("step responses (with -t and -y)").add_argument)
    _add_group(command, "fit the rows with each value of this column")
    add("--experiments", metavar="COL", help="within a group, each of its values is an experiment")
    add = command.add_argument_group("results").add_argument
    resuming = "write the table here, as CSV or Parquet; an interrupted run then resumes"
    add("-o", "--out", type=Path, metavar="FILE", help=resuming)
    add("--plot", type=Path, metavar="FILE", help="draw each quantity over the members, in order")
    add("--models", action="store_true", help="keep each model in the table, as JSON")
    add("--report", type=Path, metavar="FILE", help="write one HTML page on the whole fleet")


def _add_group(command: ArgumentParser, purpose: str) -> None:
    command.add_argument(
        "--group", action="append", metavar="COL", help=f"{purpose}; repeat for more"
    )


def _add_show(command: ArgumentParser) -> None:
    _add_model(command)
    form = command.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="write one JSON object")
    form.add_argument("--spice", choices=FORMS, help="write a SPICE subcircuit")
    command.add_argument("--name", default="symid", help="of the subcircuit (default: symid)")


def _add_model(command: ArgumentParser) -> None:
    command.add_argument("model", type=Path, metavar="MODEL", help="a file that --save wrote")


def _add_response(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--nodes", action="store_true", help="write the nodes of a network")
    add("--plot", type=Path, metavar="FILE", help="draw it (png, svg, pdf)")
    add("-o", "--out", type=Path, metavar="FILE", help="write the CSV here, not to standard output")


def _add_results(command: ArgumentParser) -> Callable[..., Any]:
    add = command.add_argument_group("results").add_argument
    add("--json", action="store_true", help="write one JSON object, not the report")
    add("--plot", type=Path, metavar="FILE", help="draw the fit (png, svg, pdf)")
    add("--report", type=Path, metavar="FILE", help=REPORT)
    add("--save", type=Path, metavar="FILE", help="save the model")
    add("--spice", type=Path, metavar="FILE", help="write a SPICE subcircuit")
    add(
        "--form",
        choices=FORMS,
        help="of the subcircuit (default: foster for an RC network, else model)",
    )
    add("--name", default="symid", help="of the subcircuit (default: symid)")
    return add


def _add_columns(
    command: ArgumentParser,
    *,
    required: bool,
    outputs: str = "an output; repeat for more",
    inputs: str = "",
) -> None:
    add = command.add_argument_group(
        "columns (by name, or by position as c1, c2, ...)"
    ).add_argument
    step = 1 if required or inputs else "as fitted"
    inputs = inputs or (
        "an input; repeat for more, or give none for a free decay"
        if required
        else "an input (default: the model's names)"
    )
    add(
        "-u",
        "--input",
        dest="inputs",
        action="append",
        default=[],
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
        action=_Join,
        metavar="FILE[=COL]",
        help="another file, for the columns that the first lacks; COL is its time",
    )
    add(
        "--dt",
        type=float,
        help=f"the step, in place of -t (default: {step})",
    )
    add(
        "--hold",
        action="append",
        metavar="[COL=]HOLD",
        help="forward (the default), backward or linear: what inputs do between rows",
    )
    add("--time-unit", metavar="UNIT", help="of plain numbers: ns, us, ms, s, min, h or d")
    add("--time-format", metavar="PATTERN", help="of stamps, as in %%y%%m%%d%%H%%M%%S")
    add("--max-gap", type=float, metavar="TIME", help="the longest that an input is held")
    add(
        "--long",
        nargs=2,
        metavar=("NAMES", "VALUES"),
        help="these columns hold a reading in each row; -u and -y are among the names",
    )
    _add_dialect(command)


def _add_curve(command: ArgumentParser) -> None:
    command.add_argument("file", type=Path, metavar="FILE", help="a table with the curve")
    add = command.add_argument_group("a step response").add_argument
    add("-t", "--time", metavar="COL", help="the times since the step")
    add(
        "-y",
        "--output",
        dest="outputs",
        action="append",
        metavar="COL",
        help="the response; repeat for more",
    )
    add(
        "--start",
        type=float,
        metavar="X",
        help="the level before it (default: 0, or that of any rows before it)",
    )
    add = _add_curves(command, add)
    add("--order", type=int, metavar="N", help="the number of stages (default: from the data)")
    add(
        "--method",
        choices=["drt"],
        help="the distribution of relaxation times, in place of few stages",
    )
    add(
        "--reciprocal", action=BooleanOptionalAction, help="an RC network (default: for one output)"
    )
    add("--priors", action=BooleanOptionalAction, help=PRIORS)
    add(
        "--feedthrough",
        action=BooleanOptionalAction,
        help="a series resistor (default: in spectra)",
    )
    _add_results(command)
    _add_dialect(command)


def _add_curves(command: ArgumentParser, add: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the flags that read curves, beginning with those of a step."""
    add("--size", "--power", type=float, metavar="X", help="of the step (default: 1)")
    add("--end", type=float, metavar="X", help="the level that it settles at, if that is known")
    add("--cooling", action="store_true", help="the power went off, from an unknown level")
    add = command.add_argument_group("a spectrum").add_argument
    add("--hz", metavar="COL", help="the frequencies in hertz")
    add("--omega", metavar="COL", help="or in radians a second")
    add("--real", metavar="COL", help="the real part")
    add("--imag", metavar="COL", help="the imaginary part, negative for a capacitor")
    add("--minus-imag", metavar="COL", help="or its negative, positive for a capacitor")
    add("--magnitude", metavar="COL", help="the magnitude, in place of those parts")
    add("--degrees", metavar="COL", help="the phase in degrees")
    add("--radians", metavar="COL", help="or in radians")
    add = command.add_argument_group("the fit of a curve").add_argument
    add("--from", dest="low", type=float, metavar="X", help="the first time or frequency to use")
    add("--to", dest="high", type=float, metavar="X", help="the last")
    add("--rows", metavar="FIRST:LAST", help="or rows of data, counted from 1")
    add("--errors", help="relative, absolute or counts (default: from the curve)")
    return add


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


def order(word: str) -> int | str:
    """Parses the order of a batch."""
    return word if word == "shared" else int(word)


def _add_fitting(command: ArgumentParser, *, in_series: bool = False) -> None:
    add = command.add_argument_group("the fit").add_argument
    add(
        "--order",
        type=order if in_series else int,
        metavar="N",
        help=f"the number of modes, {'shared for curves, ' * in_series}or 0 for a static model "
        "(default: from the data)",
    )
    add("--method", metavar="M", help=f"{', '.join(METHODS)} (default: modal)")
    add("--start", metavar="S", help=f"{', '.join(STARTS)} (default: the method's own)")
    add(
        "--network",
        type=Path,
        action="append",
        metavar="FILE",
        help="a TOML drawing; repeat to compare",
    )
    add("--each", action="append", metavar="PART", help="this part has a value for each experiment")
    add(
        "--reciprocal",
        action=BooleanOptionalAction,
        help="an RC network seen from its ports"
        + " (default: for curves of one output)" * in_series,
    )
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
    add("--max-iterations", type=int, metavar="N", help="of each minimisation (default: 200)")
    add(
        "--tolerance",
        type=float,
        metavar="X",
        help="stop when a step lowers the cost by less than this share",
    )
    add("--seed", type=int, metavar="N", help="for random starting points (default: 0)")
    add("--threads", type=int, metavar="N", help="use at most so many (default: all cores)")
