"""What all figures share. Without pyplot, they need no display and leak no memory."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.checks import Array
from .._base.text import listed
from .._base.units import time_unit
from .._data.record import Record, provenance_of
from .._diagnosis.findings import Finding, doubts
from .._models.eigenform import unit_of_time
from .._models.model import Model
from .document import printable

BINS = 2400  # of a long trace, each drawn by its extremes
MEASURED: dict[str, Any] = {"color": "#f0a860", "linewidth": 2.6}  # wide, to show round the fit
FITTED: dict[str, Any] = {"color": "#14407a", "linewidth": 0.8}
WARNING = "#c0392b"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure although pyplot does not know of it."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def blank_figure(height: float, width: float = 6) -> Figure:
    """Returns an empty figure. Its sizes count in units of two inches."""
    return _Figure(figsize=(2 * width, min(2 * height, 120)), layout="constrained")


def entitle(
    figure: Figure, title: str, findings: Sequence[Finding] = (), answer: Sequence[str] = ()
) -> None:
    """Sets the title and names the findings in it, since a picture travels without its report.
    It is doubtful only for those that bear on the `answer`."""
    if not findings:
        figure.suptitle(title)
        return
    grave = [x.code for x in findings if doubts(x, answer)]
    others = [x.code for x in findings if not doubts(x, answer)]
    lines = [f"Doubtful. Read the findings: {listed(grave, 6)}"] if grave else []
    lines += [f"{'Other findings' if grave else 'Findings'}: {listed(others, 6)}"] if others else []
    figure.suptitle(f"{title}\n{'. '.join(lines)}", color=WARNING if grave else "black")


def literal(name: str) -> str:
    """Returns a name shortened and escaped, since Matplotlib would read $...$ as mathematics."""
    name = printable(name)
    return (name if len(name) <= 40 else name[:39] + "…").replace("$", r"\$")


def labelled(quantity: str, unit: str) -> str:
    """Returns an axis label, with the unit in brackets if there is one."""
    return quantity + f" ({literal(unit)})" * bool(unit)


def headed(ax: Axes, title: str) -> None:
    """Sets a title above the left of the axes."""
    ax.set_title(title, loc="left", fontsize="medium")


def legend_above(ax: Axes, columns: int = 4, entries: dict[str, Any] | None = None) -> None:
    """Draws the legend above the axes, where it covers nothing."""
    handles, labels = (
        ([*entries.values()], [*entries]) if entries else ax.get_legend_handles_labels()
    )
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
    tight: dict[str, Any] = {"borderaxespad": 0.1, "borderpad": 0.1, "columnspacing": 1}
    ax.legend(handles, labels, ncols=columns, fontsize="small", handlelength=1.4, **place, **tight)


def time_axis(span: float, model: Model) -> tuple[str, float]:
    """Returns the label of a time axis that suits the `span`, and the size of its unit."""
    name, size = time_unit(span, unit_of_time(model))
    return labelled("time", name), size


def date_label(record: Record) -> str:
    """Returns "UTC" if the record's timestamps had a time zone, and else nothing."""
    return "UTC" if provenance_of(record).has_zone else ""


def mark_times(ax: Axes, label: str, ticks: int, *, are_dates: bool) -> None:
    """Labels the time axis, and sets about so many `ticks` at most."""
    ax.set_xlabel(label)
    if are_dates:
        locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks - 1, steps=[1, 2, 5, 10]))


def envelope(t: Array, values: Array) -> tuple[Array, Array]:
    """Returns a line through few points that covers the same pixels."""
    if len(t) <= 2 * BINS:  # an output that is read on every tenth row has no gap
        steps = np.diff(rows := np.flatnonzero(values == values))
        gaps = rows[:-1][steps > 2 * np.median(steps)] + 1 if len(steps) else rows
        drawn = np.union1d(rows, gaps)
        return t[drawn], values[drawn]
    firsts = np.linspace(0, len(t), BINS, endpoint=False).astype(int)
    extremes = [extreme.reduceat(values, firsts) for extreme in (np.fmin, np.fmax)]
    return np.repeat(t[firsts], 2), np.column_stack(extremes).ravel()
