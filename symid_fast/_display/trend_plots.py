"""The figure of a series: each quantity from one member to the next."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .canvas import FITTED, blank_figure, headed, labelled, literal
from .fleet_report import Row, spreads_of

PANELS, NAMED = 24, 5  # at most


def plot_trends(
    label: str, names: Sequence[str], rows: Sequence[Row], columns: Sequence[str]
) -> Figure:
    """Draws each quantity with its interval against the members' names, if those are numbers, and
    else in their order. What a member leaves unbounded is left out, as are peaks, which come and
    go."""
    shown = [
        x for x in spreads_of(rows, columns) if not x.name.startswith(("part peak", "fit_percent"))
    ]
    shown.sort(
        key=lambda x: x.name.startswith("part inductor") or x.name.startswith("part inductance")
    )
    shown = shown[:PANELS]
    try:
        x, are_numbers = np.array(names, float), True
    except ValueError:
        x, are_numbers = np.arange(len(names), dtype=float), False
    order, width = np.argsort(x, kind="stable"), min(max(len(shown), 1), 3)
    figure = blank_figure(0.9 * (height := max(math.ceil(len(shown) / width), 1)) + 0.4)
    axes = figure.subplots(height, width, sharex=True, squeeze=False).ravel()
    for ax, each in zip(axes, shown, strict=False):
        values = each.values[order]
        ax.plot(x[order], values, marker=".", markersize=4, **FITTED)
        reach = max(
            np.ptp(each.known) / 4,
            np.median((each.upper - each.lower)[each.values == each.values]) * 0.6,
        )
        ax.set_ylim(each.known.min() - reach, each.known.max() + reach)
        ax.fill_between(
            x[order],
            each.lower[order],
            each.upper[order],
            values == values,
            color="C0",
            alpha=0.25,
            linewidth=0,
        )
        headed(ax, labelled(literal(each.name), each.unit))
    for ax in axes[max(len(shown) - width, 0) : len(shown)]:
        ax.tick_params(labelbottom=True)
        ax.set_xlabel(literal(label))
        if not are_numbers:
            ticks = np.unique(np.linspace(0, len(names) - 1, NAMED).round().astype(int))
            ax.set_xticks(ticks, [literal(names[k][-20:]) for k in ticks], rotation=30, ha="right")
    for ax in axes[len(shown) :]:
        ax.set_visible(False)
    figure.suptitle(f"{len(rows)} members, with 95 % intervals")
    return figure
