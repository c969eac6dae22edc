"""Which method serves which settings. A new method needs an entry here, and nothing above."""

from collections.abc import Callable

from . import requirements
from .compressed import Compressed
from .dataset import Dataset
from .estimate import Estimate, Termination
from .modal import solve as modal
from .modes import Modes
from .optimum import Optimum
from .paper import solve as paper
from .paper.start import starting_point
from .settings import Settings, Subspace

Method = Callable[[Dataset, Settings], Estimate]


def method_for(settings: Settings) -> Method:
    return _by_the_paper if settings.method else _by_modes


def _compressed(dataset: Dataset, settings: Settings) -> Compressed:
    if settings.method or isinstance(settings.start, Subspace):
        requirements.check_uniform_records(dataset, settings)
    data = Compressed(dataset.experiments, settings)
    requirements.check_content(data, settings)
    return data


def _by_the_paper(dataset: Dataset, settings: Settings) -> Estimate:
    assert settings.method
    data = _compressed(dataset, settings)
    optimum = paper.solve(dataset.records, data, settings.method, settings)
    return optimum.estimate(data, dataset.records, dataset.repairs, settings)


def _by_modes(dataset: Dataset, settings: Settings) -> Estimate:
    data = _compressed(dataset, settings)
    records = dataset.records if dataset.is_at_hand else None
    start = None if settings.start is None else starting_point(dataset.records, data, settings)
    if start and not settings.iterates:
        structure = data.structure(settings, bool(start.model.D.any()))
        message = "reached the limit of 0 iterations: the model is the start"
        cost = data.squared_errors(structure, Modes.of(start.model, start.states)).sum()
        optimum = Optimum(
            start.model, start.states, structure, [cost], Termination.MAX_ITERATIONS, message
        )
    else:
        optimum = modal.solve(records, data, start.model if start else None, settings)
    return optimum.estimate(data, records, dataset.repairs, settings)
