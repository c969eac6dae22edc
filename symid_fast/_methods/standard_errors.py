"""The posterior of a fit, in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._models.tables import Tables
from . import policy
from .criteria.modal import ModalError
from .criteria.simulation import SummarisedError
from .estimate import DirectErrors, Posterior
from .families.family import Dynamics, Family
from .families.table import Values
from .families.tabulated import Tabulated
from .inference.fit import Fit
from .inference.posterior import (
    Linearised,
    OwnOffsets,
    StandardErrors,
    Wanted,
    gradients_of,
    standard_errors,
)


class Answer(NamedTuple):
    """The gains, direct term and tables of an alternative fit, in the criterion's channels."""

    gains: Array
    direct: Array | None = None  # [D offset], at the user's zero of the inputs
    tables: Tables | None = None

    @classmethod
    def of(cls, family: Family, values: Values, centre: Array) -> "Answer":
        """Evaluates a family at `values`, for inputs that were centred at `centre`."""
        dynamics = family.dynamics(family.pooled_values(values))
        direct = dynamics.direct.copy()
        direct[:, -1] -= dynamics.gains @ centre
        return cls(
            dynamics.gains, direct, family.tables(values) if isinstance(family, Tabulated) else None
        )


@dataclass(frozen=True)
class PendingPosterior:
    """A posterior that is computed when called. It holds on to neither the fit nor its summary."""

    family: Family
    values: Values
    source: StandardErrors | Callable[[], Linearised]
    wanted: Wanted
    units: Array  # of [D offset]. NaN marks an entry whose error is not that of the fit's.
    alternatives: Sequence[Answer]
    selection: float = 1.0  # the factor on the standard errors, for having been chosen

    def __call__(self) -> Posterior:
        family, dynamics = self.family, self.family.dynamics(self.values)
        found = (
            self.source if isinstance(self.source, StandardErrors) else self._worked_out(dynamics)
        )
        unit, errors = self.units[:, :-1], self.selection * found.gains
        # An alternative is about as unsure as the best, so it counts ± one standard error.
        spare = np.where(errors < np.inf, errors, 0)
        gains = tuple(
            unit * (x.gains + side * spare) for x in self.alternatives for side in (-1, 1)
        )
        return Posterior(
            found.log_rates[np.argsort(dynamics.rates, kind="stable")],
            unit * errors,
            found.freedom,
            unit * found.prior_shifts,
            gains,
            self._of_tables(family, found) if isinstance(family, Tabulated) else None,
            self._of_direct(found),
            self.selection**2 * found.covariance if self.wanted.stages else None,
        )

    def _worked_out(self, dynamics: Dynamics) -> StandardErrors:
        """Computes the standard errors from the linearised criterion, with those of any tables."""
        assert callable(self.source)
        family, wanted, linearised = self.family, self.wanted, self.source()
        if isinstance(family, Tabulated):
            gradients = family.gradients(self.values)
            if wanted.offsets:  # the offsets' table has the mean of the experiments' own
                shared = gradients_of(dynamics, linearised.changes, wanted.centre)[2][..., -1]
                own = (wanted.offsets.mean_gradients - shared) * family.scaling.y_unit
                knots = len(family.tables(self.values).knots)
                gradients[:, : own.shape[1] * knots] += np.repeat(own, knots, axis=1)
            wanted = wanted._replace(gradients=gradients)
        return standard_errors(family, dynamics, linearised, wanted)

    def _of_tables(self, family: Tabulated, found: StandardErrors) -> Array:
        """Returns the standard errors of the tables' entries, widened by the error of linear
        interpolation and by the distance to the alternative fits."""
        variances = np.abs(found.covariance.diagonal()) + family.errors_of_lines(self.values) ** 2
        gaps = family.gaps(self.values, [x.tables for x in self.alternatives if x.tables])
        return np.asarray(np.sqrt(variances) + gaps / policy.SIGNIFICANT_Z)

    def _of_direct(self, found: StandardErrors) -> DirectErrors:
        """Returns the standard errors of [D offset], and its shifts without priors and to the
        alternative fits, in the user's units."""
        errors, units, moves = self.selection * found.direct, self.units, []
        if others := [x.direct for x in self.alternatives if x.direct is not None]:
            own = Answer.of(self.family, self.values, self.wanted.centre).direct
            assert own is not None
            moves = [units * (x - own + side * errors) for x in others for side in (-1, 1)]
        offsets = (
            None if found.own_offsets is None else self.selection * found.own_offsets * units[:, -1]
        )
        return DirectErrors(
            units * errors, units * found.direct_prior_shifts, tuple(moves), offsets
        )


def errors_of(fit: Fit, wanted: Wanted) -> StandardErrors:
    """Returns the standard errors of a fit, with the covariance of any parts that it has."""
    family = fit.family
    if family.has_parts:
        wanted = wanted._replace(gradients=family.gradients(fit.values), x=fit.x)
    return standard_errors(
        family, family.dynamics(fit.values), fit.criterion.linearised(fit)(), wanted
    )


def own_offsets(simulation: Fit, centre: Array) -> OwnOffsets:
    """Returns how each experiment's offsets follow the other unknowns, in a simulation."""
    criterion, family = simulation.criterion, simulation.family
    if isinstance(criterion, ModalError):  # the fast path keeps no equations
        criterion = SummarisedError(
            **{x.name: getattr(criterion, x.name) for x in fields(SummarisedError)}
        )
        point = criterion.held(family.table.vector(simulation.values))
    else:
        point = simulation.point
    (size,), experiments, p = point.x.shape, len(criterion.data.runs), criterion.data.p
    scoped = family.pooled_table.by_experiment
    places = np.tile(np.arange(size), (experiments, 1)) if scoped is None else scoped
    gradients, variances = np.zeros((size, experiments, p)), np.zeros((experiments, p))
    for k, own in enumerate(places):
        if scoped is not None or not k:
            x = point.x[own]
            shared = gradients_of(family.at(x), family.changes(x), centre)[2][..., -1]
        gradients[own, k] = shared
    if not criterion.structure.own_offsets:  # they are among the family's unknowns
        return OwnOffsets(gradients, variances)
    equations, evidence = criterion.equations(point), simulation.evidence
    for k, (coupling, precision) in enumerate(
        zip(equations.couplings, equations.precisions, strict=True)
    ):
        gradients[places[k], k] -= coupling[-p:, :-1].T
        diagonal = precision.diagonal()
        inverse = np.linalg.inv(precision + np.diag(1e-14 * diagonal + (diagonal <= 0)))
        variances[k] = np.where(diagonal[-p:] > 0.5, inverse.diagonal()[-p:], np.nan)
    return OwnOffsets(gradients, variances * evidence.squares / evidence.samples)
