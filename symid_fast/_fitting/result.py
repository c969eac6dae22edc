"""What a fit returns: plain data, with the means to judge and to draw it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from .._base.caching import cached_property
from .._base.checks import Array, read_only
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.storable import Storable
from .._data.record import Record, in_memory
from .._diagnosis.case import Case
from .._diagnosis.edges import Edge, as_networkx, capacitances, edges
from .._diagnosis.findings import Finding, examine
from .._diagnosis.intervals import Intervals, Uncertainty, uncertainty, usual_intervals
from .._diagnosis.parts import covariance, parameters
from .._diagnosis.quantities import quantities
from .._diagnosis.validation import Scores, residuals_of, validate, validate_forecasts
from .._diagnosis.variation.fluctuation import tested
from .._display import document, report
from .._methods.estimate import Estimate, NetworkRow, models_of, offsets_of, posterior_of
from .._models.network import SURROUNDINGS, Network, drawing_of
from .._summary.run import leading

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Validation(Scores, Storable):
    """Holds a model's errors on other records. `fit_percent`, `cost` and `initial_states` mean what
    they do in a `FitResult`. `rms_error` is by output. With a `horizon`, `no_change_error` is that
    of the last reading."""

    @cached_property
    def residuals(self) -> list[Array]:
        """Returns the readings less the simulation, as rows by outputs for each experiment. With a
        `horizon` they are those of the forecasts. NaN marks a row without a reading or a
        forecast."""
        return list(map(read_only, residuals_of(self)))

    def plot(self) -> "Figure":
        """Draws the measured and simulated outputs, and the residuals."""
        from .._display.plots import plot_validation

        return plot_validation(self)

    def __str__(self) -> str:
        return document.as_text(report.of_validation(self))

    def _repr_html_(self) -> str:
        return document.as_html(report.of_validation(self))


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Estimate, Storable):
    """A model, and the means to judge it. Printing it gives a report."""

    @cached_property
    def findings(self) -> list[Finding]:
        """Lists reasons not to believe the model, each with what to do next. Good data give
        none."""
        return examine(self._case)

    @property
    def parameters(self) -> dict[str, float]:
        """Returns the parts of a network, its unlogged flows and its derived quantities, by name.
        An open resistor is infinite."""
        return parameters(self._support.parts) if self._support.parts else {}

    @property
    def covariance(self) -> "DataFrame":
        """Returns the covariance of the `parameters` in their units, labelled by their names.

        It is that of the fit linearised at its optimum. The intervals can be wider, since they also
        hold alternative fits. An open resistor has infinite variance, and NaN is not worked out.
        """
        import pandas as pd

        parts, names = getattr(self._support, "parts", None), list(self.parameters)
        found = covariance(parts) if parts else float("nan")
        return pd.DataFrame(found, index=names, columns=names, dtype=float)

    @property
    def offsets(self) -> Array:
        """Returns the offsets, as experiments by outputs. They differ only with offset="each",
        where `model.offset` is their mean, and NaN stands for an output without readings."""
        return offsets_of(self)

    @property
    def network(self) -> Network | None:
        """Returns the drawing that was fitted, if any: the chosen one of a list, or for the
        resistors "all" the one with those that were kept. See `Network.save`."""
        parts = getattr(self._support, "parts", None)
        return parts.network if parts else None

    def to_networkx(self, level: float = 0.95) -> Any:
        """Returns the fitted network as a `networkx.Graph`.

        Nodes have a `capacitance`, which is infinite for "0" and for an input. Edges have a
        `conductance`, and the `lower` and `upper` limits of its interval. An open resistor is no
        edge. After a fit with `each`, the values are those of the last experiment.
        """
        nodes, links = graph_of(self, level)
        return as_networkx(nodes, links, {SURROUNDINGS, *self.model.input_names})

    def _part_limits(self, level: float) -> dict[str, Array]:
        return self.intervals(level).parameters or {}

    @property
    def network_table(self) -> tuple[NetworkRow, ...]:
        """Returns a row for each network, where a list of them was given."""
        return self._support.parts.table if self._support.parts else ()

    @cached_property
    def _case(self) -> Case:
        return Case(self)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return uncertainty(self._case)

    def intervals(self, level: float = 0.95) -> Intervals:
        """Returns confidence intervals that allow for autocorrelated residuals, given the order.

        What the record cannot fix has infinite limits.
        """
        return self._uncertainty.intervals(self.model, level)

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """Returns a row for each quantity: `name`, `value`, the `lower` and `upper` limits of its
        interval or NaN, and its `unit` if the headers gave one. Times are in the unit of the time
        axis."""
        import pandas as pd

        return pd.DataFrame(quantities(self, self.intervals(level), self.parameters)).drop(
            columns="topic"
        )

    def validate(self, data: Record | Iterable[Record], horizon: int | None = None) -> Validation:
        """Scores how well the model simulates other records. Only their initial states are
        estimated, and their offsets after a fit with offset="each".

        With a `horizon`, the errors are those of forecasts that many rows ahead, from every row.
        After a fit with `each`, as many experiments as were fitted get the parts of those, in their
        order. Any other number gets the last one's.
        """
        parts = getattr(self._support, "parts", None)
        own = models_of(self) if parts and parts.each else ()
        if horizon is None:
            return Validation(**vars(validate(self.model, data, own)))
        rows = self._fitted_rows()[-1 if own else 0 :]
        return Validation(**vars(validate_forecasts(self.model, rows, data, horizon, own)))

    def _fitted_rows(self) -> list[Record]:
        return [in_memory(excerpt) for excerpt in leading(self._support.records)]

    def plot(self) -> "Figure":
        """Draws the measured and simulated outputs, residuals, and the responses, the tables or the
        drawing."""
        from .._display.plots import plot_fit

        return plot_fit(self._case, self.intervals(), self.findings)

    def __getstate__(self) -> dict[str, Any]:
        """Keeps only the first rows, so that a pickle's size does not grow with the record."""
        posterior_of(self)
        records, variation = leading(self._support.records), tested(self._case)
        shortened = replace(self._support, records=records, variation=variation, untested=None)
        return Storable.__getstate__(replace(self, _support=shortened))

    def __str__(self) -> str:
        return document.as_text(sections_of(self, self.findings))

    def _repr_html_(self) -> str:
        return document.as_html(sections_of(self, self.findings))

    def _sections(self, findings: list[Finding]) -> list[document.Section]:
        return report.of_fit(self._case, usual_intervals(self._case), findings)

    def __repr__(self) -> str:
        fits = ", ".join(f"{percent:.1f} %" for percent in self.fit_percent)
        return f"<FitResult of order {self.model.order} by {self.method}: fit {fits}>"


def graph_of(result: FitResult, level: float) -> tuple[dict[str, float], list[Edge]]:
    """Returns the capacitances and the edges of the result's network."""
    if not result.network:
        raise DataError(Message("a graph needs a fit with ", Option("network")))
    drawing, values = drawing_of(result.network), result.parameters
    limits, last = result._part_limits(level), len(result.initial_states) - 1
    labels = {name: name if name in values else f"{name}[{last}]" for name in drawing.parts}
    own = {name: values[label] for name, label in labels.items()}
    return capacitances(drawing, own), edges(drawing, own, {x: limits[labels[x]] for x in own})


def sections_of(result: FitResult, findings: list[Finding]) -> list[document.Section]:
    """Returns the sections of the result's report, with the findings in these words."""
    return result._sections(findings)
