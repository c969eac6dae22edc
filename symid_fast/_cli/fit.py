"""symid fit"""

import json
from argparse import Namespace
from pathlib import Path

from .._data.record import Record
from .._display import plain
from .._fitting.fit import fit
from .._fitting.summarize import summarize_for
from .._methods.settings import Settings
from .._models.network import drawing_of
from .._reading import files, loading
from .._summary import Summary
from . import pictures
from .options import check_targets, fit_options, for_channels, request
from .progress import Bar


def run(arguments: Namespace) -> int:
    options = fit_options(arguments) | {"threads": arguments.threads}
    Settings.checked(**options)
    check_targets([arguments.plot, arguments.save], arguments.files)
    pictures.check(arguments.plot)
    with Bar() as bar:
        data = [load(path, arguments, bar) for path in arguments.files]
        result = fit(data, callback=bar, **for_channels(options, arguments, data[0]))
    if arguments.save:
        result.model.save(arguments.save)
    pictures.draw(result, arguments.plot)
    if arguments.json:
        content = plain.fit_data(result, result.intervals(), result.findings)
        print(json.dumps(content, allow_nan=False))
    else:
        print(result)
    return 0


def load(path: Path, arguments: Namespace, bar: Bar | None) -> Record | Summary:
    """A large file is summarised as it is read, unless the method needs its rows."""
    needs_rows = arguments.method not in (None, "modal") or arguments.start is not None
    if needs_rows or arguments.noise or arguments.long or not files.is_large(path):
        return loading.whole_file(path, request(arguments))
    settings = Settings.checked(threads=arguments.threads if bar else 1, **fit_options(arguments))
    if any(drawing_of(each).varies for each in settings.networks):
        return loading.whole_file(path, request(arguments))
    chunks = loading.file_in_chunks(path, request(arguments))
    return summarize_for(chunks, settings, "remove" if settings.robust else None, bar)
