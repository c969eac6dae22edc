"""What `symid fit` and `symid curve` do with a result."""

import json
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from .._base.atomic import write_text
from .._display import document, page
from .._fitting.result import FitResult, sections_of
from .._models.circuits import both_forms, check_name
from . import pictures
from .flags import with_flags
from .options import check_targets
from .show import netlist

TARGETS = "plot", "save", "spice", "report", "tables", "edges", "save_network"


def check(arguments: Namespace, sources: Sequence[Path]) -> None:
    """Checks the output files and the subcircuit's name, before the work starts."""
    check_targets(map(vars(arguments).get, TARGETS), sources)
    pictures.check(arguments.plot)
    if arguments.spice:
        check_name(arguments.name)


def present(
    result: FitResult,
    arguments: Namespace,
    sources: Sequence[Path],
    as_data: Callable[..., Any],
    is_tied: bool,
) -> None:
    """Prints the result and writes the files that were asked for. The netlist comes last, so that a
    model which has none loses nothing else."""
    findings = [replace(each, message=with_flags(each.message)) for each in result.findings]
    sections, figure = cache(partial(sections_of, result, findings)), cache(result.plot)
    if arguments.save:
        result.model.save(arguments.save)
    pictures.draw(figure, arguments.plot)
    if arguments.report:
        title = f"The fit of {', '.join(path.name for path in sources)}"
        caption = "The data, the fit and its residuals"
        write_text(arguments.report, page.page(title, sections(), figure(), caption))
    if arguments.json:
        print(json.dumps(as_data(result, result.intervals(), findings), allow_nan=False))
    else:
        print(document.as_text(sections()))
    if arguments.spice:
        form = arguments.form or ("foster" if is_tied and both_forms(result.model) else "model")
        write_text(arguments.spice, netlist(result.model, form, arguments.name))
