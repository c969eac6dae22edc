"""The steps of a fit of records, in their order."""

from dataclasses import replace

from .._models.model import Model
from .._models.network import drawing_of
from . import releases, requirements
from .dataset import Dataset
from .estimate import Estimate
from .families.family import Family
from .families.network import Drawn
from .families.varying import Varying
from .operating_point import shared_knots
from .paper import solve as paper
from .paper.start import starting_point
from .problem import Problem
from .searches import black_box, fixed_order, tabulated
from .settings import Settings
from .solution import Solution
from .stages import criterion, delays, floating, known, other_starts, outliers, pilot, signs


def estimate(dataset: Dataset, settings: Settings) -> Estimate:
    """Fits a model to records or summaries."""
    return solved(dataset, settings)[0]


def solved(dataset: Dataset, settings: Settings) -> tuple[Estimate, Solution]:
    """Returns the estimate, and the solution behind it. This leaves out outliers, finds the delays,
    searches by simulation error, tests what was given as known, chooses the criterion, and profiles
    loose parts."""
    requirements.check_channels(dataset, settings)
    if dataset.has_inputs:
        return _solved(dataset, settings)
    requirements.check_releases(settings)
    found, solution = _solved(dataset.padded(), replace(settings, feedthrough=False))
    return releases.unpadded(found), solution


def _solved(dataset: Dataset, settings: Settings) -> tuple[Estimate, Solution]:
    """Takes the steps of `solved`, on records that have at least the silent input."""
    if knots := shared_knots(settings.varies_with, dataset.experiments):
        settings = replace(settings, knots=knots)

    def by_simulation_error(rows: Dataset) -> Solution:
        """Finds the delays on the first rows, then summarises all rows and searches for a model."""
        return delays.fitted(rows, settings, _searched)

    solution, spikes = outliers.left_out(dataset, settings, by_simulation_error)
    guesses = other_starts.alternatives(solution)  # which either criterion keeps
    if solution.candidates:
        solution = criterion.for_fixed_order(signs.checked(known.parts_checked(solution)))
        solution = fixed_order.profiled(solution)
    else:
        solution = floating.pinned(criterion.for_free_modes(known.checked(solution)))
    solution = replace(solution, alternatives=solution.alternatives + guesses)
    return solution.estimate(spikes), solution


def families(problem: Problem) -> list[Family]:
    """Returns the fixed-order families that the settings ask for. A new one is added here."""
    _, data, settings = problem
    return [
        (Varying if drawing_of(x).varies else Drawn).of(x, data, settings)
        for x in settings.networks
    ]


def _searched(dataset: Dataset, settings: Settings) -> Solution:
    """Summarises the rows and returns the best model by simulation error, from the search or the
    method that the settings call for."""
    if settings.knots:
        return tabulated.search(dataset, settings)
    if not settings.networks and (found := pilot.search(dataset, settings)):
        return found
    problem = Problem.of(dataset, settings)
    if candidates := families(problem):
        return fixed_order.search(problem, candidates)
    if settings.method:
        return paper.solve(problem)
    start: Model | None = None
    if settings.start is not None:
        start, states, _ = starting_point(dataset.records, problem.data, settings)
        if not settings.iterates:
            return paper.as_it_is(problem, start, states)
    return black_box.search(problem, start)
