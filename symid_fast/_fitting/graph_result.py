"""What the fit of a graph returns."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.caching import cached_property
from .._base.checks import Array
from .._base.storable import Storable
from .._diagnosis import graphs
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Intervals, Uncertainty
from .._display import graph_report
from .._display.document import Section
from .._methods.estimate import GraphSupport, NetworkRow, posterior_of
from .._models.network import Network
from .._summary.run import leading
from .result import FitResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class GraphResult(FitResult):
    """A `FitResult` for a network that was fitted as a graph."""

    _support: GraphSupport  # type: ignore[assignment]

    @cached_property
    def findings(self) -> list[Finding]:
        """Lists reasons not to believe the graph, each with what to do next."""
        return graphs.examine(self, self._support)

    @property
    def parameters(self) -> dict[str, float]:
        """Returns the parts by name. Of the resistors "all", those are the ones that were kept."""
        return graphs.parameters(self._support.graph)

    @property
    def covariance(self) -> "DataFrame":
        """Returns the covariance of the `parameters` in their units, labelled by their names."""
        import pandas as pd

        names = list(self._support.graph.names)
        return pd.DataFrame(graphs.covariance(self._support.graph), index=names, columns=names)

    @property
    def network(self) -> Network:
        """Returns the drawing with the resistors that were kept."""
        return self._support.graph.network

    @property
    def network_table(self) -> tuple[NetworkRow, ...]:
        """Returns no rows, since a graph is not compared with other drawings."""
        return ()

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        model = self.model
        return Uncertainty(posterior_of(self), np.zeros(model.order, bool), 0 * model.delays)

    def intervals(self, level: float = 0.95) -> Intervals:
        """Returns confidence intervals. Those of the resistors allow for their having been
        chosen."""
        return replace(super().intervals(level), parameters=self._part_limits(level))

    def _part_limits(self, level: float) -> dict[str, Array]:
        return graphs.limits(self._support.graph, checks.share(level, "level"))

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """Returns a row for each quantity: see `FitResult.to_frame`."""
        frame, own = super().to_frame(level), graphs.unit_of_parts(self._support.graph, self.model)
        frame.loc[: len(own) - 1, "unit"] = list(own.values())
        return frame

    def plot(self) -> "Figure":
        """Draws the graph by weight, the conductances with their intervals, and the outputs that
        fit worst."""
        from .._display.graph_plots import plot_graph

        return plot_graph(self, self.findings)

    def __getstate__(self) -> dict[str, Any]:
        posterior_of(self)
        shortened = replace(self._support, records=leading(self._support.records))
        return Storable.__getstate__(replace(self, _support=shortened))

    def _sections(self, findings: list[Finding]) -> list[Section]:
        return graph_report.of_graph(self, self.intervals(), findings)

    def __repr__(self) -> str:
        low, high = self.fit_percent.min(), self.fit_percent.max()
        return f"<FitResult of order {self.model.order} by graph: fit {low:.1f} to {high:.1f} %>"
