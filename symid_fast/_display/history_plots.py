"""The figure of a system over time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.text import listed
from .._base.units import time_unit
from .._data.clock import moments
from .canvas import FITTED, WARNING, blank_figure, headed, labelled, literal, mark_times
from .history_report import Course, Moved

PANELS = 18  # at most
WIDE = 10  # times the usual interval: a window with a wider one does not set the scale
MARKED = 120  # windows, up to which each gets a dot


def plot_history(
    course: Course, changes: Sequence[Moved], findings: Sequence[tuple[str, ...]]
) -> Figure:
    """Draws each quantity at the middles of the windows, with its interval as a band."""
    shown = _worth_showing(course)[:PANELS]
    columns = 1 + (len(shown) > 3)
    rows = math.ceil(len(shown) / columns)
    figure, timeline = blank_figure(0.85 * rows + 0.6), course.timeline
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    times = np.r_[(course.starts + course.ends) / 2, [change[1] for change in changes]]
    if timeline.origin:
        times, label = dates.date2num(moments(times, timeline.origin)), "UTC" * timeline.has_zone
    else:
        unit, size = time_unit(course.ends[-1] - course.starts[0], timeline.unit)
        times, label = times / size, labelled("time", unit)
    middles, moved = np.split(times, [len(course.starts)])
    steps = np.diff(middles)
    holes = 1 + np.flatnonzero(steps > 1.5 * steps[:1])
    for ax, k in zip(axes, shown, strict=False):
        _draw(ax, middles, course.numbers[:, k], course.is_bounded[:, k], holes)
        headed(ax, labelled(literal(course.names[k]), course.units[k]))
        for time, (_, _, name, *_) in zip(moved, changes, strict=True):
            is_own = name == course.names[k]
            ax.axvline(time, color=WARNING if is_own else "0.5", linewidth=1.2 if is_own else 0.5)
    for ax in axes[len(shown) - columns : len(shown)]:
        ax.tick_params(labelbottom=True)
        mark_times(ax, label, 7, are_dates=bool(timeline.origin))
    for ax in axes[len(shown) :]:
        ax.set_visible(False)
    codes = list(dict.fromkeys(code for own in findings for code in own))
    title = f"{len(middles)} windows, with 95 % intervals. Grey: too little to say. Lines: changes"
    figure.suptitle(title + f"\nFindings in some: {listed(codes or [''], 6)}" * bool(codes))
    return figure


def _worth_showing(course: Course) -> list[int]:
    """Returns the quantities but those that no window estimates, as a known part or a gain of 1,
    and those that repeat another, as a static model's feedthrough does."""
    values, lower, upper = np.moveaxis(course.numbers, 2, 0)
    is_estimated = (course.is_bounded & (lower < upper) & (values != 0)).any(axis=0)
    distinct = {values[:, k].tobytes(): k for k in np.flatnonzero(is_estimated)[::-1].tolist()}
    return sorted(distinct.values()) or list(range(len(course.names)))


def _draw(
    ax: Axes, times: Array, numbers: Array, is_bounded: NDArray[np.bool_], holes: NDArray[np.intp]
) -> None:
    """Draws one quantity. A window whose interval is open, or is wider than all that the others
    span, has no value but a grey band. Nothing joins the windows across the `holes`."""
    values, lower, upper = numbers.T
    with np.errstate(invalid="ignore"):  # of open limits
        widths = np.where(is_bounded, np.nan_to_num(upper - lower), np.inf)
    is_shown = is_bounded
    if is_bounded.any():
        usual = np.quantile(widths[is_bounded], 0.25)
        sure = values[widths <= WIDE * usual]
        is_shown = widths <= max(WIDE * usual, 2 * np.ptp(sure))
        reach = max(usual, 0.08 * np.ptp(sure), 1e-9 * np.abs(sure).max()) or 1.0
        ax.set_ylim(sure.min() - reach, sure.max() + reach)
    half = np.median(np.diff(times)) / 2 if len(times) > 1 else 0.5
    is_grey = np.insert(~is_shown, holes, False)
    times, numbers = (np.insert(x, holes, np.nan, axis=0) for x in (times, numbers))
    edges = np.flatnonzero(np.diff(is_grey, prepend=False, append=False)).reshape(-1, 2)
    bands = [(times[a] - half, times[b - 1] - times[a] + 2 * half) for a, b in edges]
    ax.broken_barh(bands, (0, 1), transform=ax.get_xaxis_transform(), color="0.88", linewidth=0)
    values, lower, upper = np.where(is_grey, np.nan, numbers.T)
    ax.fill_between(times, lower, upper, color="C0", alpha=0.25, linewidth=0)
    ax.plot(times, values, marker="." * (len(times) <= MARKED), markersize=4, **FITTED)
    ax.ticklabel_format(axis="y", useOffset=False)
