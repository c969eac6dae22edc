"""The modes of a model without inputs, which has no responses to draw."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.checks import Array
from .._base.units import duration_text
from .._diagnosis.case import Case
from .._models.eigenform import unit_of_time
from .._models.model import Model
from .canvas import headed, literal, time_axis

MODES = 10  # the slowest are drawn
LABELS = 16  # of outputs, at most


def draw_modes(figure: Any, case: Case) -> None:
    """Draws what each mode adds to an output, and the modes' shapes if there are several
    outputs."""
    model, unit = case.model, unit_of_time(case.model)
    labels = [duration_text(tau, unit, digits=3) for tau in model.time_constants[:MODES]]
    axes = figure.subplots(1, 1 + (len(model.output_names) > 1), squeeze=False)[0]
    _decays(axes[0], case, labels)
    for ax in axes[1:]:
        _shapes(ax, model, model.H[:, :MODES], labels)


def _decays(ax: Axes, case: Case, labels: list[str]) -> None:
    """Draws each mode's part of the first release, in the output that they move most."""
    model, x0 = case.model, case.estimate.initial_states[0]
    amplitudes = model.H * x0
    o = int((np.abs(amplitudes).sum(axis=1) / case.scaling.y_unit).argmax())
    name, size = time_axis(case.support.duration, model)
    t = case.support.duration * np.linspace(0, 1, 400) ** 2
    for amplitude, tau, label in zip(amplitudes[o], model.time_constants, labels, strict=False):
        ax.plot(t / size, amplitude * np.exp(-t / tau), label=label)
    ax.axhline(0, color="0.3", linewidth=0.5)
    ax.set_xlabel(name)
    ax.legend(
        title="time constant",
        title_fontsize="x-small",
        fontsize="x-small",
        ncols=1 + (len(labels) > 5),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    which = ", in the first release" * (len(case.estimate.initial_states) > 1)
    headed(ax, f"the modes of {literal(model.output_names[o])}{which}")


def _shapes(ax: Axes, model: Model, H: Array, labels: list[str]) -> None:
    """Draws how each mode shows in the outputs, relative to where it shows most."""
    largest = H[np.abs(H).argmax(axis=0), np.arange(H.shape[1])]
    image = ax.imshow(H / largest, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    ax.figure.colorbar(image, ax=ax, ticks=MaxNLocator(2))
    shown = range(0, len(H), 1 + (len(H) - 1) // LABELS)
    ax.set_xticks(range(len(labels)), labels, rotation=45, fontsize="x-small")
    ax.set_yticks(shown, [literal(model.output_names[o]) for o in shown], fontsize="x-small")
    headed(ax, "mode shapes")
