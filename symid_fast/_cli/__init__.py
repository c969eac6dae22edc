"""The `symid` command."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from .._base.errors import DataError, FitError
from .._display.document import printable
from . import batch, console, curve, fit, forecast, show, simulate, track
from .arguments import parser
from .flags import with_flags

COMMANDS = {
    "fit": fit,
    "simulate": simulate,
    "forecast": forecast,
    "track": track,
    "curve": curve,
    "batch": batch,
    "show": show,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command. Returns the exit status: 0, or 2 for bad input, or 1 where a fit failed."""
    console.prepare()
    atexit.register(gc.freeze)  # the last collection would take a twentieth of a second
    arguments = parser().parse_args(argv)
    if "files" in arguments:
        arguments.files = console.expanded(arguments.files)
    command = COMMANDS[arguments.command]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            warnings.showwarning = lambda message, *_, **__: _say(message)
            status: int = command.run(arguments)
        sys.stdout.flush()
        return status
    except OSError as error:
        if console.is_closed_pipe(error):  # the reader has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except DataError as error:
        return _fail(error, 2)
    except FitError as error:
        return _fail(error, 1)
    except MemoryError:
        return _fail("out of memory: the default method streams large CSV and Parquet files", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _say(message: str | Exception) -> None:
    print(f"symid: {printable(with_flags(message))}", file=sys.stderr)


def _fail(message: str | Exception, status: int) -> int:
    _say(message)
    return status
