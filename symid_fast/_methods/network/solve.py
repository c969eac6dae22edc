"""Runs the fit of a network, or of several that compete, from end to end."""

import math
from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.progress import Progress
from ..._models.network import Network
from ..compressed import Compressed, leading
from ..descent import Descent, best_of
from ..modal import equilibria
from ..modal.evidence import WINDOW
from ..modal.solver import Solver
from ..noise.blocks import Blocks
from ..noise.likelihood import Likelihood
from ..settings import Settings
from .chart import Chart
from .criteria import ByPrediction, BySimulation, margin
from .noisy import Noisy
from .pruning import pruned
from .simulated import SimulationError
from .wiring import Wiring

BRIEFLY = 3  # iterations that each start of the likelihood gets, before the best goes on
ENOUGH = 0.2  # of the likelihood's cost, which is under half a standard error of any part
SOUND = 3.0  # how far the logarithm of a part may lie from those of its kind, in such a start


def searched(network: Network, data: Compressed, settings: Settings) -> list[BySimulation]:
    """The optima of the simulation error from the freest start allowed, with the best first."""
    wiring = Wiring.of(network, data.template.input_names, data.template.output_names)
    chart, solver = Chart.of(wiring, data, settings), Solver(data, settings)
    start = data.structure(settings, False)
    if settings.initial_state == "steady":
        start = replace(start, equilibrium=equilibria.candidates(solver)[-1])
    unknowns = chart.size + start.initial_state * wiring.n * len(data.runs)
    if data.counts.sum() <= unknowns:
        raise DataError(
            f"too few samples: {data.counts.sum():.0f} readings for {unknowns} unknowns"
        )
    landscape = SimulationError.of(chart, solver, start)
    found = landscape.optima(np.random.default_rng(settings.seed), settings.max_iterations)
    settings.report(Progress("orders", wiring.n, wiring.n, found[0].cost))
    return [BySimulation(landscape, descent) for descent in found]


def by_simulation(best: BySimulation) -> BySimulation:
    """With the plainest start and the fewest resistors that the data allow."""
    landscape, solver = best.landscape, best.landscape.solver
    if landscape.structure.initial_state:
        fixed = replace(landscape.structure, initial_state=False)
        starts = [replace(fixed, equilibrium=each) for each in equilibria.candidates(solver)]
        plain = [BySimulation.on(replace(landscape, structure=x), best.unknowns) for x in starts]
        winner = plain[-1] if margin(plain[-1], plain[0]) > WINDOW else plain[0]
        best = winner if margin(winner, best) > 0 else best
    best = pruned(best)
    exact = replace(best.landscape, tolerance=solver.settings.tolerance)
    return BySimulation.on(exact, best.unknowns)


def by_prediction(best: BySimulation, rows: Blocks) -> ByPrediction:
    """Searches on the first rows, and refines on all. A biased simulation error may have driven a
    part out of sight, from where nothing would bring it back, so the starts are reined in."""
    landscape, data = best.landscape, best.landscape.data
    iterations = landscape.solver.settings.max_iterations
    family = Noisy(best.chart, data.dt, data.duration)
    first = replace(rows, records=leading(rows.records))
    likelihood = Likelihood(family, list(first), ENOUGH)
    errors = data.head_errors(landscape.structure.with_equilibrium(best.descent.point.modes))
    reined = _reined(best.chart, best.unknowns, SOUND)
    starts = [reined] if np.array_equal(reined, best.unknowns) else [best.unknowns, reined]
    points = [likelihood.at(family.start(start, errors)) for start in starts]
    descent = best_of(likelihood, points, BRIEFLY, iterations)
    if first.rows < rows.rows:
        likelihood = Likelihood(family, rows)
        descent = Descent(likelihood, likelihood.at(descent.point.unknowns), iterations)
    return pruned(ByPrediction(family, likelihood, descent, iterations))


def _reined(chart: Chart, unknowns: Array, reach: float) -> Array:
    reined = unknowns.copy()
    for kind in set(chart.kinds.tolist()) - {"level"}:
        own = chart.kinds == kind
        middle = np.median(np.append(unknowns[own], 0))
        reined[own] = np.clip(unknowns[own], middle - reach, middle + reach)
    return reined


def rivals(optima: list[BySimulation]) -> list[Array]:
    """The values of the parts at other optima that fit about as well."""
    best, found = optima[0], list[Array]()
    chart, spread = best.chart, np.sqrt(np.abs(best.doubt.whole.diagonal()))
    for other in optima[1:]:
        gap = best.samples * math.log(other.descent.cost / best.descent.cost)
        is_apart = np.any(np.abs(other.unknowns - best.unknowns) > 4 * spread + 0.05)
        is_exact = other.descent.cost <= 100 * best.landscape.data.rounding
        if is_apart and (gap < WINDOW or is_exact):
            found.append(chart.wiring.values(chart.weights(other.unknowns)))
    return found
