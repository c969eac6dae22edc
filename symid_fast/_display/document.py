"""A report as a list of sections, and those as text or as HTML."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 100


class Section(NamedTuple):
    title: str
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()  # paragraphs, below the rows
    has_header: bool = False  # in its first row
    is_warning: bool = False


def printable(text: str) -> str:
    """Escapes control characters, which must not act on the terminal or break the layout."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_text(sections: Sequence[Section]) -> str:
    """Returns the sections as plain text, with aligned columns."""
    return "\n\n".join("\n".join(_lines(each)) for each in sections)


def _lines(section: Section) -> list[str]:
    cells = [list(map(printable, row)) for row in section.rows]
    columns = [column for column in zip(*cells, strict=True) if any(column)]
    widths = [max(map(len, column)) for column in columns]
    padded = [[cell.ljust(x) for cell in column] for column, x in zip(columns, widths, strict=True)]
    lines = [
        printable(section.title),
        *(f"  {'   '.join(row)}".rstrip() for row in zip(*padded, strict=True)),
    ]
    for note in map(printable, section.notes):
        lines += textwrap.wrap(
            note, WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
        )
    return lines


def escaped(text: str) -> str:
    """Escapes text for HTML. Dollar signs are set apart, since a notebook would typeset what stands
    between two."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def as_html(sections: Sequence[Section]) -> str:
    """Returns the sections as HTML. Styles are inline, since a notebook shares them with no
    page."""
    return (
        f'<div class="symid tex2jax_ignore mathjax_ignore">{"".join(map(_element, sections))}</div>'
    )


def _element(section: Section) -> str:
    """Returns one section as HTML."""
    rows = []
    for k, row in enumerate(section.rows):
        tag = "th" if section.has_header and not k else "td"
        style = "text-align:left;padding:.15em 1.2em .15em 0"
        rows.append(
            f"<tr>{''.join(f'<{tag} style={style!r}>{escaped(x)}</{tag}>' for x in row)}</tr>"
        )
    table = f'<table style="border-collapse:collapse">{"".join(rows)}</table>' * bool(rows)
    notes = "".join(f'<p style="margin:.4em 0">{escaped(note)}</p>' for note in section.notes)
    frame = "border-left:4px solid #c0392b;padding-left:.8em;" * section.is_warning
    title = f'<h4 style="margin:1em 0 .3em">{escaped(section.title)}</h4>'
    return f'<section style="{frame}overflow-x:auto">{title}{table}{notes}</section>'
