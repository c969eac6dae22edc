"""What all figures share. Without pyplot, they need no display and leak no memory."""

import io

import numpy as np
from matplotlib.figure import Figure

from .._base.checks import Array
from .._base.units import time_unit
from .._models.eigenform import form_of
from .._models.model import Model
from .report import printable

BINS = 1500  # of a long trace, each drawn by its extremes


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure although pyplot does not know of it."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def blank_figure(height: float) -> Figure:
    return _Figure(figsize=(12, min(2 * height, 120)), layout="constrained")


def literal(name: str) -> str:
    """Matplotlib would read $...$ as mathematics."""
    name = printable(name)
    return (name if len(name) <= 40 else name[:39] + "…").replace("$", r"\$")


def time_axis(span: float, model: Model) -> tuple[str, float]:
    name, size = time_unit(span, form_of(model).in_seconds)
    return (f"time ({name})" if name else "time"), size


def envelope(t: Array, values: Array) -> tuple[Array, Array]:
    """A line through few points that covers the same pixels."""
    if len(t) <= 2 * BINS:
        return t[values == values], values[values == values]
    firsts = np.linspace(0, len(t), BINS, endpoint=False).astype(int)
    extremes = [extreme.reduceat(values, firsts) for extreme in (np.fmin, np.fmax)]
    return np.repeat(t[firsts], 2), np.column_stack(extremes).ravel()
