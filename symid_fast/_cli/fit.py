"""symid fit"""

import json
import warnings
from argparse import Namespace
from pathlib import Path

from .._base.atomic import replacing
from .._base.errors import DataError
from .._data.record import Record
from .._display import report
from .._fitting.fit import check_options, fit
from .._summary import Summary, summarize
from .arguments import check_targets, fit_options, request
from .progress import Bar

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def run(arguments: Namespace) -> int:
    options = fit_options(arguments) | {"threads": arguments.threads}
    check_options(**options)
    check_targets([arguments.plot, arguments.save], arguments.files)
    if arguments.plot and arguments.plot.suffix.lower() not in PICTURES:
        raise DataError(f"cannot draw {arguments.plot}: its name must end in {', '.join(PICTURES)}")
    with Bar() as bar:
        result = fit(
            [load(path, arguments, bar) for path in arguments.files], callback=bar, **options
        )
    if arguments.save:
        result.model.save(arguments.save)
    if arguments.plot:
        with replacing(arguments.plot) as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            result.plot().savefig(scratch, format=arguments.plot.suffix[1:].lower())
    if arguments.json:
        data = report.fit_data(result, result.intervals(), result.findings)
        print(json.dumps(data, allow_nan=False))
    else:
        print(result)
    return 0


def load(path: Path, arguments: Namespace, bar: Bar | None) -> Record | Summary:
    """A large file is summarised as it is read, unless the method needs its rows."""
    from .._reading import sources

    needs_rows = arguments.method not in (None, "modal") or arguments.start is not None
    if needs_rows or not sources.is_large(path):
        return sources.whole_file(path, request(arguments))
    chunks = sources.file_in_chunks(path, request(arguments))
    return summarize(chunks, threads=arguments.threads if bar else 1, callback=bar)
