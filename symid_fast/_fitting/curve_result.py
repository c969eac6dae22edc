"""What the fit of a curve returns."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.storable import Storable
from .._diagnosis import curves
from .._diagnosis.ends import with_near_limits
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Intervals, Uncertainty
from .._diagnosis.peaks import Distribution, named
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
        the inductance at each port and between two, and the resistance across it. Before those
        stand the resistance and the time constant of each peak of a distribution."""
        inductance, leads = self._support.inductance, form_of(self.model).leads
        found, model = {name: float(x[0]) for name, x in self._peaks(0.95).items()}, self.model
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

    def intervals(self, level: float = 0.95) -> Intervals:
        """Returns confidence intervals, given the order. The total of a curve that has not settled
        has what it reached as one limit, and no other."""
        found, support = super().intervals(level), self._support
        if support.is_tested:
            found = with_near_limits(found, self.model, support.curve, support.worst_error)
        peaks = self._peaks(level)
        limits = {name: x[1:] for name, x in peaks.items()}
        if limits and np.isinf(found.dc_gain).any():  # the slowest peak goes on beyond the points
            R, tau, *others = limits
            shown = found.dc_gain.min() - self.model.D.sum() - sum(peaks[x][0] for x in others[::2])
            limits[R] = np.array([np.clip(shown, 0, limits[R][0]), np.inf])
            limits[tau] = np.array([min(limits[tau][0], support.resolved[1] / np.e), np.inf])
        return replace(found, parameters=limits)

    def _peaks(self, level: float) -> dict[str, Array]:
        """Returns a distribution's peaks with their limits, by name."""
        return named(self._distribution.peaks(level)) if self._distribution else {}

    @cached_property
    def _distribution(self) -> Distribution | None:
        return None if self._support.grid is None else Distribution.of(self)

    def _fitted_rows(self) -> list[Any]:
        return []

    def plot(self) -> "Figure":
        """Draws Zth and the structure function, or Nyquist and Bode, each with its residuals."""
        from .._display.curve_plots import plot_curve

        return plot_curve(self.model, self._support, self.findings, self._distribution)

    def __getstate__(self) -> dict[str, Any]:
        posterior_of(self)
        return Storable.__getstate__(self)

    def _sections(self, findings: list[Finding]) -> list[Section]:
        return report.of_curve(self, self.intervals(), findings, self.parameters)
