"""Chooses the criterion for a network, and the best of several networks."""

from collections.abc import Sequence
from dataclasses import replace

from ..compressed import Compressed
from ..dataset import Dataset
from ..estimate import POOR_FIT, support_of
from ..noise import feedback
from ..noise.stage import blocks
from ..optimum import Optimum
from ..outcome import Outcome
from ..parts import NetworkRow
from ..settings import Settings
from . import result, solve
from .criteria import BySimulation, Fitted, margin


def searched(data: Compressed, dataset: Dataset, settings: Settings) -> Outcome:
    """As far as is needed to look for spikes. The outcome knows how to finish."""
    optima = [solve.searched(network, data, settings) for network in settings.networks]
    leader = _leader([each[0] for each in optima])
    first = result.of_simulation(optima[leader][0])
    return Outcome(first, data, dataset, settings, lambda own: _finished(own, optima, leader))


def _finished(outcome: Outcome, optima: list[list[BySimulation]], leader: int) -> Outcome:
    settings, data, support = outcome.settings, outcome.data, support_of(outcome.estimate)
    is_called_for = outcome.dataset.is_at_hand and not optima[leader][0].is_white
    is_noisy = is_called_for if settings.noise is None else settings.noise
    fits: list[Fitted]
    if is_noisy and not support.is_exact:
        rows = blocks(outcome, in_loop=True)
        predicted = [solve.by_prediction(each[0], rows) for each in optima]
        fits = [*predicted]
        found = [
            result.of_prediction(fit, rows, data, outcome.optimum.structure) for fit in predicted
        ]
    else:
        simulated = [solve.by_simulation(each[0]) for each in optima]
        fits, found = [*simulated], list(map(result.of_simulation, simulated))
    k = _leader(fits)
    table = [_row(*pair, fits[k], outcome) for pair in zip(fits, found, strict=True) if fits[1:]]
    best = result.with_comparison(found[k], solve.rivals(optima[k]), table)
    final = replace(outcome, optimum=best)
    # Noise on the nodes makes a network sound in a loop, which then only excuses a poor simulation.
    is_settled = best.predicted_rows and final.estimate.fit_percent.min() >= POOR_FIT
    if settings.noise is not False and not is_settled:
        reaction = feedback.strongest_reaction(support)
        if reaction and not (reaction.is_prompt and best.model.D.any()):
            return replace(outcome, optimum=replace(best, reacting=(reaction.input,)))
    return final


def _leader(fits: Sequence[Fitted]) -> int:
    best = 0
    for k in range(1, len(fits)):
        best = k if margin(fits[k], fits[best]) > 0 else best
    return best


def _row(fit: Fitted, optimum: Optimum, best: Fitted, outcome: Outcome) -> NetworkRow:
    squares = support_of(replace(outcome, optimum=optimum).estimate).squares
    chart = fit.chart
    parts = int((~chart.is_open).sum())
    return NetworkRow(chart.wiring.n, parts, float(squares.sum()), margin(fit, best), fit is best)
