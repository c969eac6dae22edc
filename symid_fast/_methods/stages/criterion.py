"""Whether the prediction error is to replace the simulation error."""

from dataclasses import replace

import numpy as np

from .. import policy
from ..searches import disturbed, fixed_order
from ..solution import Solution, deferred_posterior
from . import known
from .feedback import strongest_reaction


def for_free_modes(simulated: Solution) -> Solution:
    """Where that is asked for, or a loop biases the other."""
    settings, fit = simulated.problem.settings, simulated.fit
    if settings.noise is False or not settings.max_iterations or not fit or fit.evidence.is_exact:
        return simulated
    if not ((reaction := strongest_reaction(simulated)) or settings.noise):
        return simulated
    predicted = disturbed.search(simulated, in_loop=reaction is not None)
    assert predicted.fit
    if not reaction or (reaction.is_prompt and predicted.structure.feedthrough):
        return known.questioned(predicted) if settings.noise else simulated
    # In a loop, what the simulation error holds against a known value is bias too.
    is_biased = simulated.contradiction or _has_moved(predicted, simulated, reaction.input)
    # Both estimates can share a bias, so a loop that is beyond doubt is always reported.
    reacting = (reaction.input,) if is_biased or reaction.strength > 2 * policy.REACTION else ()
    may_switch = settings.priors and not (settings.method or settings.reciprocal)
    if settings.noise or (is_biased and may_switch):
        return known.questioned(replace(predicted, reacting=reacting))
    rivals = (predicted.fit, *predicted.rivals) if reacting else ()
    return replace(simulated, rivals=simulated.rivals + rivals, reacting=reacting)


def for_fixed_order(simulated: Solution) -> Solution:
    """Where that is asked for, or the errors are not white."""
    assert simulated.fit
    (dataset, _, settings), evidence = simulated.problem, simulated.fit.evidence
    is_called_for = dataset.is_at_hand and settings.priors and not evidence.is_white
    wanted = is_called_for if settings.noise is None else settings.noise
    solution = fixed_order.finished(simulated, by_prediction=wanted and not evidence.is_exact)
    # Noise on the nodes makes a network sound in a loop, which then only excuses a poor simulation.
    is_sound = solution.predicted_rows and solution.fit_percent.min() >= policy.POOR_FIT
    if settings.noise is False or is_sound or not (reaction := strongest_reaction(simulated)):
        return solution
    is_feedthrough = reaction.is_prompt and solution.model.D.any()
    return solution if is_feedthrough else replace(solution, reacting=(reaction.input,))


def _has_moved(predicted: Solution, simulated: Solution, c: int) -> bool:
    """Whether a gain of input c differs by more than its standard error, or by much."""
    assert predicted.fit
    gains = predicted.model.dc_gain[:, c]
    move = np.abs(gains - simulated.model.dc_gain[:, c])
    if np.any(move > policy.BIAS * np.maximum(np.abs(gains), 1)):
        return True
    return bool(np.any(move > deferred_posterior(predicted.fit, 1.0, ())().gains[:, c]))
