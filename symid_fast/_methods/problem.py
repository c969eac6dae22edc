"""What is fitted: the rows, their summary, and the settings."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._models.network import drawing_of
from .._summary import lattice
from .._summary.run import Screening
from . import requirements
from .compressed import Compressed
from .criteria.simulation import SimulationError, rough
from .criteria.stepped import simulation_error
from .dataset import Dataset
from .families.family import Family
from .inference.fit import Fit
from .modes import Structure
from .settings import Settings, Subspace


class Problem(NamedTuple):
    """A dataset with its Gram matrices and the settings of the fit."""

    dataset: Dataset  # with its delays, and without its outliers
    data: Compressed
    settings: Settings

    @classmethod
    def of(cls, dataset: Dataset, settings: Settings, **given: Any) -> "Problem":
        """Checks the data and summarises them in one pass over the rows. The scaling or the nodes
        of `Compressed` may be `given`."""
        if settings.method or isinstance(settings.start, Subspace):
            requirements.check_uniform_records(dataset, settings)
        requirements.check_rows_at_hand(dataset, settings)
        is_only_pass = not dataset.is_at_hand and not settings.method
        screening: Screening = "remove" if settings.robust and is_only_pass else None
        # The offset of a network follows from its parts, so its channels can always be centred.
        centred = (
            replace(settings, offset=True, known_offset=None) if settings.networks else settings
        )
        if _is_stepped(settings):  # it needs only the channels' statistics, so one filter will do
            given.setdefault("nodes", np.array([lattice.top(dataset.records[0].dt)]))
        data = Compressed(dataset.experiments, centred, screening, **given)
        requirements.check_content(data, settings)
        return cls(dataset, data, settings)

    def summarised(self) -> "Problem":
        """Returns the problem with a summary on the full filter bank, which the problem of a
        time-varying network lacks."""
        if not _is_stepped(self.settings):
            return self
        return Problem.of(self.dataset, self.settings, nodes=None)

    def simulation(self, fit: Fit, structure: Structure) -> Fit:
        """Returns a fit by either criterion as a fit by simulation error: with the same parameters,
        and the initial states that suit its simulation."""
        if isinstance(fit.criterion, SimulationError):
            return fit
        structure = replace(structure, own_offsets=fit.criterion.own_offsets)
        found = self.held(fit.family, fit.x, structure)
        if not (structure.initial_state and fit.family.has_state_prior):
            return found
        return self.held(fit.family, fit.x, structure, found.weight_due)

    def held(self, family: Family, x: Array, structure: Structure, weight: float = 0) -> Fit:
        """Returns the model with the unknowns x as a fit by simulation error. Only its initial
        states are fitted, under a prior of this `weight`."""
        about = rough(self.data, 0), weight, self.settings.priors, self.data, structure
        criterion = simulation_error(family)(family, *about)
        return Fit(criterion, criterion.held(x), [], True)

    def cost(self, fit: Fit, structure: Structure) -> float:
        """Returns the sum of squared simulation errors of a fit by either criterion."""
        return float(self.simulation(fit, structure).evidence.squares.sum())


def _is_stepped(settings: Settings) -> bool:
    """Says whether there are networks and all vary in time, so are simulated row by row."""
    return bool(settings.networks) and all(drawing_of(x).varies for x in settings.networks)
