"""What is fitted: the rows, their summary, and the settings."""

from dataclasses import replace
from typing import Any, NamedTuple

from .._summary.run import Screening
from . import requirements
from .compressed import Compressed
from .criteria.simulation import SimulationError, rough
from .dataset import Dataset
from .inference.fit import Fit
from .modes import Modes, Structure
from .settings import Settings, Subspace


class Problem(NamedTuple):
    dataset: Dataset  # with its delays, and without its outliers
    data: Compressed
    settings: Settings

    @classmethod
    def of(cls, dataset: Dataset, settings: Settings, **given: Any) -> "Problem":
        """Makes the one pass over the rows. The scaling or the nodes of `Compressed` may be
        `given`."""
        if settings.method or isinstance(settings.start, Subspace):
            requirements.check_uniform_records(dataset, settings)
        is_only_pass = not dataset.is_at_hand and not settings.method
        screening: Screening = "remove" if settings.robust and is_only_pass else None
        # The offset of a network follows from its parts, so its channels can always be centred.
        centred = (
            replace(settings, offset=True, known_offset=None) if settings.networks else settings
        )
        data = Compressed(dataset.experiments, centred, screening, **given)
        requirements.check_content(data, settings)
        return cls(dataset, data, settings)

    def simulated(self, fit: Fit, structure: Structure) -> Modes:
        """The modes of a fit by either criterion, with the initial states of its simulation."""
        if isinstance(fit.criterion, SimulationError):
            return Modes(*fit.point.detail)
        about = rough(self.data, 0), 0, self.settings.priors, self.data, structure
        criterion, x = SimulationError(fit.family, *about), fit.point.x[fit.criterion.own]
        point = criterion.held(x)
        if structure.initial_state and fit.family.departures(fit.values) is not None:
            weight = criterion.weight_for(Fit(criterion, point, [], True))
            point = replace(criterion, weight=weight).held(x)
        return Modes(*point.detail)

    def cost(self, fit: Fit, structure: Structure) -> float:
        """Of that simulation."""
        if isinstance(fit.criterion, SimulationError):
            return float(fit.evidence.squares.sum())
        return float(self.data.squared_errors(structure, self.simulated(fit, structure)).sum())
