"""Channels over time: each output above its residual, and then the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.lines import Line2D

from .._base.checks import Array
from .._data.clock import moments
from .._data.record import Record, clock_of
from .._data.spikes import Outliers
from .._models.model import Model
from .canvas import (
    FITTED,
    MEASURED,
    WARNING,
    date_label,
    envelope,
    headed,
    legend_above,
    literal,
    mark_times,
    time_axis,
)

OUTPUTS, INPUTS = 12, 4  # that are drawn, at most
STRIP = 0.5  # the height of a residual or an input, over that of an output


class Timeline(NamedTuple):
    times: list[Array]  # of each experiment, as they are drawn
    label: str
    are_dates: bool = False

    @classmethod
    def of(cls, model: Model, records: list[Record]) -> "Timeline":
        """Places the experiments on one time axis. Experiments that overlap, or that fill little of
        their span, are set end to end."""
        origins = [clock_of(run).origin or 0 for run in records]
        own = [
            np.asarray(run.t) + (x - origins[0]) / 1e9
            for run, x in zip(records, origins, strict=True)
        ]
        firsts, lasts = np.transpose([t[[0, -1]] for t in own])
        is_in_order = np.all(firsts[1:] > lasts[:-1])
        is_one_log = is_in_order and 5 * np.sum(lasts - firsts) >= lasts[-1] - firsts[0]
        if is_one_log and all(origins):
            zero = dates.date2num(moments(np.zeros(1), origins[0]))
            return cls([zero + t / 86400 for t in own], date_label(records[0]), are_dates=True)
        if not is_one_log:
            starts = np.cumsum([0, *(lasts - firsts + records[0].dt)])
            own = [t - t[0] + start for t, start in zip(own, starts, strict=False)]
        label, size = time_axis(own[-1][-1] - own[0][0], model)
        return cls([t / size for t in own], label if is_one_log else f"{label}, end to end")


@dataclass(frozen=True)
class Traces:
    model: Model
    records: list[Record]
    outputs: list[Array]  # of the model, for each record
    inputs: list[int]  # that are drawn
    fits: Array | None  # None where there are no readings
    word: str = "simulated"
    outliers: Outliers | None = None
    nodes: tuple[dict[str, list[Array]], str] | None = None  # that no sensor reads, and their unit
    one_step: list[Array] | None = None  # errors
    changes: Sequence[int] = ()  # the rows of sudden ones, counted through all experiments
    most: int = OUTPUTS  # that are drawn

    @property
    def shown(self) -> list[int]:
        """Returns the outputs to draw: all, or those that fit worst if there are too many."""
        count = len(self.model.output_names)
        return sorted(
            np.argsort(np.zeros(count) if self.fits is None else self.fits)[: self.most].tolist()
        )

    @property
    def heights(self) -> list[float]:
        """Returns the relative height of each panel, from the top."""
        output = [1.0] + [STRIP] * (self.fits is not None)
        return output * len(self.shown) + [0.7] * bool(self.nodes) + [STRIP] * len(self.inputs)

    @property
    def height(self) -> float:
        """Returns the height of all panels, in the units of `blank_figure`."""
        return sum(self.heights) * (1 if len(self.shown) < 3 else 0.8) + 0.35

    @property
    def left_out(self) -> str:
        """Returns the title's remark on channels that are not drawn, if there are any."""
        counts = {
            "outputs": (self.shown, self.model.output_names),
            "inputs": (self.inputs, self.model.input_names),
        }
        parts = [
            f"{len(a)} of {len(b)} {kind}" for kind, (a, b) in counts.items() if len(a) < len(b)
        ]
        return f"; {' and '.join(parts)} are drawn" * bool(parts)

    def draw(self, figure: Any) -> None:
        """Draws the outputs with their residuals, any unmeasured nodes, and the inputs."""
        times, label, are_dates = Timeline.of(self.model, self.records)
        ratios = self.heights
        grid = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)
        axes = iter(grid[:, 0])
        for o in self.shown:
            self._output(next(axes), o, times)
            if self.fits is not None:
                self._residual(next(axes), o, times)
        if self.nodes:
            self._nodes(next(axes), times)
        for c in self.inputs:
            self._input(next(axes), c, times)
        self._changes(grid[:, 0], np.concatenate(times))
        mark_times(grid[-1, 0], label, 12, are_dates=are_dates)
        grid[-1, 0].margins(x=0.01)

    def _changes(self, axes: Any, t: Array) -> None:
        """Draws a line through all panels at each change that lies within the rows."""
        for row in (row for row in self.changes if row < len(t)):
            for ax in axes:
                ax.axvline(t[row], color=WARNING, linewidth=1, linestyle="--")
            place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
            axes[0].annotate(
                "changed", (t[row], 0), (3, 3), **place, color=WARNING, fontsize="small"
            )

    def _output(self, ax: Any, o: int, times: list[Array]) -> None:
        entries, name = {}, literal(self.model.output_names[o])
        if self.fits is not None:
            firsts, spikes = np.cumsum([0, *map(len, self.records)]), self.outliers
            measured = (
                spikes.restored(x.y, k) if spikes else x.y
                for x, k in zip(self.records, firsts, strict=False)
            )
            entries["measured"] = _lines(ax, times, [y[:, o] for y in measured], **MEASURED)
            name += f": fit {self.fits[o]:.1f} %"
        entries[self.word] = _lines(ax, times, [y[:, o] for y in self.outputs], **FITTED)
        if self.outliers:
            entries["outlier"] = self._marks(ax, o, np.concatenate(times), self.outliers)
        headed(ax, name)
        if o == self.shown[0]:
            legend_above(ax, entries=entries)

    def _residual(self, ax: Any, o: int, times: list[Array]) -> None:
        errors = [run.y[:, o] - y[:, o] for run, y in zip(self.records, self.outputs, strict=True)]
        entries = {self.word: _lines(ax, times, errors, color="C3", linewidth=0.8)}
        if self.one_step:
            errors = [x[:, o] for x in self.one_step]
            entries["one row ahead"] = _lines(ax, times, errors, color="0.15", linewidth=0.6)
        ax.axhline(0, color="0.3", linewidth=0.5)
        headed(ax, "residual")
        if self.one_step and o == self.shown[0]:
            legend_above(ax, entries=entries)

    def _input(self, ax: Any, c: int, times: list[Array]) -> None:
        style = {"forward": "steps-post", "backward": "steps-pre"}.get(self.model.hold[c])
        values = [run.u[:, c] for run in self.records]
        _lines(ax, times, values, color="#5a9e6f", linewidth=0.7, drawstyle=style)
        headed(ax, literal(self.model.input_names[c]))

    def _nodes(self, ax: Any, times: list[Array]) -> None:
        assert self.nodes
        (nodes, unit), entries = self.nodes, {}
        for k, (name, values) in enumerate(list(nodes.items())[:6]):
            entries[f" {literal(name)}"] = _lines(
                ax, times, values, color=f"C{(4, 9, 5, 8, 6, 7)[k]}", linewidth=1
            )
        some = f"{len(entries)} of {len(nodes)} " * (len(entries) < len(nodes))
        headed(ax, f"{some}unmeasured nodes" + f" ({literal(unit)})" * bool(unit))
        legend_above(ax, 3 if len(entries) > 4 else 4, entries)

    def _marks(self, ax: Any, o: int, t: Array, outliers: Outliers) -> Line2D:
        """Marks the outliers at their values, or at the edge that those lie beyond, so that they do
        not set the scale."""
        own = (outliers.outputs == o) & (outliers.rows < len(t))
        kept = np.concatenate([y[:, o] for y in (*self.outputs, *(run.y for run in self.records))])
        low, high = np.fmin.reduce(kept), np.fmax.reduce(kept)
        limits = (
            (low - (high - low) / 10, high + (high - low) / 10) if low < high else ax.get_ylim()
        )
        values = np.clip(np.nan_to_num(outliers.values[own], nan=limits[0]), *limits)
        (marks,) = ax.plot(t[outliers.rows[own]], values, "x", color="C3", clip_on=False)
        marks.set_in_layout(False)  # where there are none, their box would be the figure's corner
        ax.set_ylim(limits)
        return marks


def _lines(ax: Any, times: list[Array], values: list[Array], **style: Any) -> Line2D:
    """Draws a line for each experiment, and returns the last. The values may end early."""
    for t, x in zip(times, values, strict=False):
        (line,) = ax.plot(*envelope(t[: len(x)], np.asarray(x)), **style)
    return line
