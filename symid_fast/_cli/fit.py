"""symid fit"""

import json
import warnings
from argparse import Namespace
from pathlib import Path

from .._base.atomic import replacing
from .._base.errors import DataError
from .._data.record import Record
from .._display import report
from .._fitting.fit import fit
from .._fitting.summarize import summarize_for
from .._methods.settings import Settings
from .._summary import Summary
from .arguments import check_targets, fit_options, for_channels, request
from .progress import Bar

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def run(arguments: Namespace) -> int:
    options = fit_options(arguments) | {"threads": arguments.threads}
    Settings.checked(**options)
    check_targets([arguments.plot, arguments.save], arguments.files)
    if arguments.plot and arguments.plot.suffix.lower() not in PICTURES:
        raise DataError(f"cannot draw {arguments.plot}: its name must end in {', '.join(PICTURES)}")
    with Bar() as bar:
        data = [load(path, arguments, bar) for path in arguments.files]
        result = fit(data, callback=bar, **for_channels(options, arguments, data[0]))
    if arguments.save:
        result.model.save(arguments.save)
    if arguments.plot:
        with replacing(arguments.plot) as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            result.plot().savefig(scratch, format=arguments.plot.suffix[1:].lower())
    if arguments.json:
        content = report.fit_data(result, result.intervals(), result.findings)
        print(json.dumps(content, allow_nan=False))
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
    settings = Settings.checked(threads=arguments.threads if bar else 1, **fit_options(arguments))
    return summarize_for(chunks, settings, "remove" if settings.robust else None, bar)
