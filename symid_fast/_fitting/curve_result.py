"""What the fit of a curve returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.storable import Storable
from .._diagnosis import curves
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Uncertainty
from .._display import report
from .._methods.estimate import CurveSupport, NetworkRow, posterior_of
from .result import FitResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CurveResult(FitResult):
    """A `FitResult` that rests on a curve, where others rest on records."""

    _support: CurveSupport  # type: ignore[assignment]

    @cached_property
    def findings(self) -> list[Finding]:
        return curves.examine(self, self._support, self.intervals())

    @property
    def parameters(self) -> dict[str, float]:
        """The inductance of a spectrum's tail at each port, which the model leaves out."""
        if (inductance := self._support.inductance) is None:
            return {}
        names = [f" {name}" * (len(inductance) > 1) for name in self.model.output_names]
        return {f"inductance{x}": float(L) for x, L in zip(names, np.diag(inductance), strict=True)}

    @property
    def network_table(self) -> tuple[NetworkRow, ...]:
        return ()

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return curves.uncertainty(self, self._support)

    def _fitted_rows(self) -> list[Any]:
        return []

    def plot(self) -> "Figure":
        """Zth and the structure function, or Nyquist and Bode, each with its residuals."""
        from .._display.curve_plots import plot_curve

        return plot_curve(self.model, self._support)

    def __getstate__(self) -> dict[str, Any]:
        posterior_of(self)
        return Storable.__getstate__(self)

    def __str__(self) -> str:
        return report.curve_text(self, self._support, self.intervals(), self.findings)
