"""A report with its figure, as one HTML page that loads nothing and runs nothing."""

import base64
from collections.abc import Sequence
from typing import Any

from .._base.version import __version__
from .document import Section, as_html, escaped

PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{name}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em }}
h1 {{ font-size: 1.4em; overflow-wrap: anywhere }}
td {{ font-variant-numeric: tabular-nums }}
footer {{ color: #666; margin-top: 2em }}
</style>
</head>
<body>
<h1>{title}</h1>
{answer}
{picture}
{details}
<footer>symid_fast {version}</footer>
</body>
</html>
"""  # noqa: E501


def picture(figure: Any, description: str) -> str:
    """Returns HTML that holds the figure as an inline PNG."""
    data = base64.b64encode(figure._repr_png_()).decode()
    source = f"data:image/png;base64,{data}"
    return f'<p><img style="max-width:100%" alt="{description}" src="{source}"></p>'


def page(title: str, sections: Sequence[Section], figure: Any, caption: str) -> str:
    """Returns the report as an HTML page. The last section has the solver's details, and follows
    the figure."""
    return PAGE.format(
        name=escaped(title).replace("<span>$</span>", "$"),
        title=escaped(title),
        answer=as_html(sections[:-1]),
        picture=picture(figure, caption),
        details=as_html(sections[-1:]),
        version=__version__,
    )
