"""What the fit of a curve returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.caching import cached_property
from .._base.storable import Storable
from .._diagnosis import curves
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Uncertainty
from .._display import report
from .._display.document import Section
from .._methods.estimate import CurveSupport, NetworkRow, posterior_of
from .._models.eigenform import form_of
from .result import FitResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CurveResult(FitResult):
    """A `FitResult` that rests on a curve, where others rest on records."""

    _support: CurveSupport  # type: ignore[assignment]

    @cached_property
    def findings(self) -> list[Finding]:
        """Lists reasons not to believe the model, each with what to do next."""
        return curves.examine(self, self._support, self.intervals(), self.parameters)

    @property
    def parameters(self) -> dict[str, float]:
        """Returns the parts of the leads of a spectrum, which only circuits and netlists include:
        the inductance at each port and between two, and the resistance across it."""
        inductance, leads = self._support.inductance, form_of(self.model).leads
        found, model = dict[str, float](), self.model
        for (o, c), value in np.ndenumerate([] if inductance is None else inductance):
            where = f" {model.output_names[o]}" if model.D.size > 1 else ""
            if o != c:
                where += f" from {model.input_names[c]}"
            if o == c or (leads and value):
                found[f"inductance{where}"] = float(value)
            if leads and o == c:
                found[f"inductor_resistance{where}"] = float(leads.resistance[o, c])
        return found

    @property
    def network_table(self) -> tuple[NetworkRow, ...]:
        """Returns no rows, since a curve is not fitted as a network."""
        return ()

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return curves.uncertainty(self, self._support)

    def _fitted_rows(self) -> list[Any]:
        return []

    def plot(self) -> "Figure":
        """Draws Zth and the structure function, or Nyquist and Bode, each with its residuals."""
        from .._display.curve_plots import plot_curve

        return plot_curve(self.model, self._support, self.findings)

    def __getstate__(self) -> dict[str, Any]:
        posterior_of(self)
        return Storable.__getstate__(self)

    def _sections(self, findings: list[Finding]) -> list[Section]:
        return report.of_curve(self, self.intervals(), findings)
