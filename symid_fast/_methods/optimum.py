"""Where a method stopped, in normalised channels, and the way from there to an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.checks import Array, read_only
from .._data.record import Record
from .._models.eigenform import error_sums, form_of, with_fields
from .._models.model import Model
from .._summary.run import Run
from .compressed import Compressed
from .estimate import Estimate, OrderRow, Termination
from .linearised import Linearised
from .modes import Modes, Structure
from .outliers import Outliers
from .parts import Parts
from .posterior import Posterior
from .settings import Settings
from .support import Support

LONG = 1 << 20  # rows, from which a pass over them is worth sparing


@dataclass(frozen=True)
class Optimum:
    model: Model
    initial_states: Array  # experiments by order
    structure: Structure
    history: Sequence[float]
    termination: Termination
    message: str
    order_table: tuple[OrderRow, ...] = ()
    offending_iterate: tuple[Array, Array, Array] | None = None  # in the user's units
    rivals: tuple[Model, ...] = ()  # that the data support about as well
    contradiction: Model | None = None  # see `Support`, for the next three too
    posterior: Posterior | None = None
    predicted_rows: int = 0
    reacting: tuple[int, ...] = ()
    parts: Parts | None = None
    exact: dict[str, Any] = field(default_factory=dict)  # fields of the model in the user's units

    def estimate(
        self,
        data: Compressed,
        records: list[Record] | None,
        repairs: tuple[str, ...],
        settings: Settings,
    ) -> Estimate:
        """Errors come from the `records` where those are at hand, and else from the summary."""
        scaling, structure = data.scaling, self.structure
        model, states = scaling.to_user(self.model, self.initial_states)
        model = with_fields(model, **self.exact) if self.exact else model
        if settings.reciprocal:
            model, states = _symmetrised(model, states)
        linearised = None
        if form_of(self.model).rates[0] > 0:
            modes = Modes.of(self.model, self.initial_states)
            if not self.parts:
                linearised = Linearised.of(data.problem(structure), structure, modes)
        largest_errors = None
        is_long = sum(run.whole.rows for run in data.runs) > LONG
        if records is None or (is_long and self._may_skip_the_rows(data, settings)):
            squares = data.squared_errors(structure, modes) * scaling.y_unit**2
        else:
            squares, largest_square = error_sums(model, records, states, settings.threads)
            largest_errors = np.sqrt(largest_square) / scaling.y_unit
        cost = float(squares.sum())
        if settings.skips_first_row and records:
            skipped = sum(float(np.nansum(np.square(run.y[0], dtype=float))) for run in records)
            cost = max(cost - skipped, 0)
        lower = [row.cost for row in self.order_table if row.order == model.order - 1]
        support = Support(
            records=records or [run.head for run in data.runs],
            rows=sum(run.whole.rows for run in data.runs),
            duration=data.duration,
            smallest_step=data.smallest_step,
            repairs=repairs,
            statistics=data.statistics,
            scaling=scaling,
            model=self.model,
            initial_states=self.initial_states,
            squares=squares / scaling.y_unit**2,
            energy=data.energy,
            parameters=structure.parameters(model.order, len(states)),
            lower_order_cost=lower[0] if lower and settings.order and not self.posterior else None,
            linearised=linearised,
            start=structure.start,
            rival_gains=tuple(rival.dc_gain * scaling.gain_unit for rival in self.rivals),
            largest_errors=largest_errors,
            outliers=_outliers_of_passes(data.runs) if settings.robust else None,
            known_gains=structure.gains,
            contradiction=self.contradiction,
            has_known_offset=settings.known_offset is not None,
            posterior=self.posterior,
            predicted_rows=self.predicted_rows,
            reacting=self.reacting,
            parts=self.parts,
        )
        fit_percent = 100 * (1 - np.sqrt(squares / data.counts) / data.statistics.spread[data.m :])
        return Estimate(
            model=model,
            initial_states=read_only(states),
            cost=cost,
            fit_percent=read_only(fit_percent),
            method=settings.method_name,
            termination=self.termination,
            termination_message=self.message,
            history=read_only(np.array(self.history)),
            order_table=self.order_table,
            offending_iterate=self.offending_iterate,
            _support=support,
        )

    def _may_skip_the_rows(self, data: Compressed, settings: Settings) -> bool:
        """Whether the summary gives the cost to six digits, and no spikes are to be sought."""
        if settings.robust or settings.method or self.parts:
            return False
        modes = Modes.of(self.model, self.initial_states)
        return bool(data.squared_errors(self.structure, modes).min() > 1e-6 * data.energy)


def _outliers_of_passes(runs: list[Run]) -> Outliers | None:
    found, sizes = [run.whole.spikes for run in runs], [run.whole.rows for run in runs]
    left_out = all(run.gauge.screens for run in runs if run.whole.spikes.size)
    return Outliers.of(found, sizes, None, left_out)


def _symmetrised(model: Model, states: Array) -> tuple[Model, Array]:
    """Scales the states of a diagonal model, whose G and H' are parallel, to make H = G'."""
    G, H = np.linalg.norm(form_of(model).G, axis=1), np.linalg.norm(form_of(model).H, axis=0)
    scale = np.sqrt(np.divide(H, G, out=np.ones_like(G), where=G * H > 0))
    ports = form_of(model).H / scale
    symmetric = with_fields(model, G=ports.T, H=ports, D=(model.D + model.D.T) / 2)
    return symmetric, states * scale
