"""Whether the prediction error is to replace the simulation error.

The simulation error is biased by a loop, and is the less precise under drifting disturbances. The
prediction error weighs fast changes most, which is where a drawing is most wrong. So it has to earn
its place. The reasons are keys of `REASONS` in _display/report.py.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from .. import autocorrelation, policy
from ..inference.fit import Fit
from ..inference.order import Choice
from ..searches import black_box, disturbed, fixed_order
from ..solution import Alternative, Solution
from . import delays, known
from .feedback import Reaction, strongest_reaction

Found = TypeVar("Found", Solution, fixed_order.Predicted)


def for_free_modes(simulated: Solution) -> Solution:
    """Returns a fit of free modes by prediction error if that is asked for, or if feedback biases
    the simulation error. Else returns the `simulated` one. Either carries the reason."""
    settings = simulated.problem.settings
    if reason := _reason_to_skip(simulated):
        return replace(simulated, reason=reason)
    if not (simulated.problem.data.has_inputs or settings.noise):
        return replace(simulated, reason="no inputs")
    if not ((reaction := strongest_reaction(simulated)) or settings.noise):
        return replace(simulated, reason="no loop")
    if reaction and settings.has_tables:
        is_decisive = reaction.strength > 2 * policy.REACTION_Z
        is_decisive &= not (reaction.is_prompt and simulated.structure.feedthrough)
        return replace(simulated, reason="options", reacting=(reaction.input,) * is_decisive)
    predicted = _predicted(simulated, lambda each: disturbed.search(each, in_loop=bool(reaction)))
    if not reaction or (reaction.is_prompt and predicted.structure.feedthrough):
        if not settings.noise:
            return replace(simulated, reason="no loop")
        return _taken(_checked(disturbed.finished(predicted), simulated), "asked")
    # In a loop, what the simulation error holds against a known value is bias too.
    is_biased = simulated.contradiction or _has_moved(predicted, simulated, reaction.input)
    # Both estimates can share a bias, so a loop that is decisive is always reported.
    reacting = (reaction.input,) if is_biased or reaction.strength > 2 * policy.REACTION_Z else ()
    may_switch = settings.priors and not (settings.method or settings.reciprocal)
    is_sound = not _is_weaker(predicted, simulated, reaction)
    if settings.noise or (is_biased and may_switch and is_sound):
        taken = _taken(disturbed.finished(predicted), "asked" if settings.noise else "loop")
        return replace(taken, reacting=reacting)
    reason = "weaker" if not is_sound else "options" if is_biased else "no bias"
    kept = replace(simulated, reacting=reacting, reason=reason)
    if not (reacting and is_sound and predicted.fit):
        return kept
    return _with_alternative(
        kept,
        replace(
            predicted,
            alternatives=(*predicted.alternatives, *disturbed.interval_ends(predicted.fit)),
        ),
    )


def _checked(predicted: Solution, simulated: Solution) -> Solution:
    """Returns the `predicted` solution, or a better one at the `simulated` order if the two
    disagree. If it still simulates far worse, `simulated` becomes an alternative fit.

    Without a loop both criteria should agree. If they do not, the noise may have passed for a slow
    mode on the sample where the order was chosen.
    """
    assert predicted.fit and simulated.fit
    is_open = predicted.fit.criterion.is_sampled and simulated.problem.settings.order is None
    if not is_open or _is_within_chance(predicted, simulated):
        return predicted
    predicted = disturbed.against_simulated_order(predicted, simulated)
    if np.mean(predicted.errors[0] / simulated.errors[0]) < policy.FAR_BETTER_RATIO:
        return predicted
    alternative = Alternative(simulated.fit, "criterion", "by simulation error")
    return replace(predicted, alternatives=(*predicted.alternatives, alternative))


def _taken(predicted: Solution, reason: str) -> Solution:
    """Records why the prediction error was chosen, and tests the known values against its fit."""
    return known.checked(replace(predicted, reason=reason))


def for_fixed_order(simulated: Solution) -> Solution:
    """Chooses between the simulation error and the prediction error for a network. A misfit can
    fake a loop, so a loop that is left to bias the fit is reported only if free modes show it
    too."""
    shows_a_loop = cache(lambda: _shows_a_loop(simulated))
    found = _by_merit(simulated, shows_a_loop)
    is_biased = found.reacting and not found.predicted_rows
    if is_biased and not shows_a_loop():
        found = replace(found, reacting=())
    return found


def _by_merit(simulated: Solution, shows_a_loop: Callable[[], bool]) -> Solution:
    """Returns the fit by prediction error if that is asked for, or if it is sound and does better.
    Else returns the `simulated` one. Either carries the reason."""
    dataset, _, settings = simulated.problem
    if reason := _reason_to_skip(simulated):
        return replace(simulated, reason=reason)
    if not settings.noise and (simulated.wrong_signs or simulated.freed):
        return replace(simulated, reason="contradicted")
    reaction = strongest_reaction(simulated)
    is_loop = reaction and not (reaction.is_prompt and simulated.model.D.any())
    reacting = (reaction.input,) if reaction and is_loop else ()
    kept = replace(simulated, reacting=reacting)
    if not settings.noise and not (dataset.is_at_hand and settings.priors):
        return replace(kept, reason="options")
    rough = _predicted(simulated, fixed_order.by_prediction)
    if not settings.noise and (rough.fit in rough.abandoned or not _leaves_white_noise(rough.fit)):
        return replace(kept, reason="unsound")
    predicted = replace(fixed_order.finished(rough), reacting=reacting)
    if settings.noise:
        signs, freed = simulated.wrong_signs, simulated.freed
        return replace(predicted, reason="asked", wrong_signs=signs, freed=freed)
    assert predicted.fit
    if not (predicted.fit.evidence.is_white and _simulates_well(predicted, kept, shows_a_loop)):
        return replace(kept, reason="unsound")
    if not (reacting or _is_within_chance(predicted, simulated)):
        return _with_alternative(replace(kept, reason="worse"), predicted)
    if not _is_better(predicted, simulated):
        return _with_alternative(replace(kept, reason="no bias"), predicted)
    return replace(predicted, reason="loop" if reacting else "precise")


def _shows_a_loop(simulated: Solution) -> bool:
    """Says whether the residuals of a rough fit of free modes are correlated and show feedback."""
    free = black_box.rough_fit(
        simulated.problem.summarised(), min(simulated.model.order + 1, policy.MAX_ROUGH_ORDER)
    )
    assert free.fit
    return not free.fit.evidence.is_white and bool(strongest_reaction(free))


def _reason_to_skip(simulated: Solution) -> str | None:
    """Returns the reason not even to try the prediction error, or None if it is to be tried."""
    settings, fit = simulated.problem.settings, simulated.fit
    if settings.noise is False:
        return "asked"
    if not settings.max_iterations or not fit:
        return "options"
    if fit.evidence.is_exact or (fit.evidence.is_white and not settings.noise):
        return "white"
    return (
        "small"
        if simulated.fit_percent.min() > policy.CLOSE_FIT_PERCENT and not settings.noise
        else None
    )


def _predicted(simulated: Solution, search: Callable[[Solution], Found]) -> Found:
    """Runs a `search` by prediction error under the estimated delays and under the shortest that
    the simulation error allows, and returns the better result. A lag can bridge a delay that is too
    short, but nothing takes back one that is too long."""
    found = [search(simulated)]
    if shorter := delays.shortest(simulated.problem):
        found.append(search(replace(simulated, problem=shorter)))
    best = Choice.among(each.fit for each in found if each.fit).best
    return next(each for each in found if each.fit is best)


def _leaves_white_noise(fit: Fit) -> bool:
    """Says whether the residuals are white, at long lags too. A disturbance that keeps to a
    schedule, as the set point does, shows only at long lags."""
    rows = max(map(len, residuals := fit.residuals))
    covariances = autocorrelation.autocovariance(residuals, int(policy.MAX_LAG_SHARE * rows) + 2)
    has_echo = np.any(
        np.abs(covariances[1:])
        > max(policy.MAX_AUTOCORRELATION, policy.MULTIPLE_TEST_Z / np.sqrt(rows)) * covariances[0]
    )
    return fit.evidence.is_white and not has_echo


def _simulates_well(
    predicted: Solution, simulated: Solution, shows_a_loop: Callable[[], bool]
) -> bool:
    """Says whether `predicted` simulates not far worse than `simulated`, or feedback excuses it. A
    loop hides the disturbances, so the true parts may simulate far worse than a poor fit."""
    if np.mean(predicted.errors[0] / simulated.errors[0]) < policy.FAR_WORSE_RATIO:
        return True
    return bool(simulated.reacting) and simulated.may_hide_a_bias and shows_a_loop()


def _is_within_chance(predicted: Solution, simulated: Solution) -> bool:
    """Says whether the parameters of `predicted` lie in the confidence region of `simulated`, by a
    likelihood-ratio test on the simulation errors."""
    assert simulated.fit
    unknowns, samples = simulated.fit.family.pooled_table.freedom, simulated.fit.evidence.samples
    excess = samples @ np.log(predicted.errors[0] / simulated.errors[0])
    return bool(excess < unknowns + policy.DISAGREEMENT_Z * np.sqrt(2 * unknowns))


def _with_alternative(simulated: Solution, predicted: Solution) -> Solution:
    """Returns `simulated`, with `predicted` and its alternatives added as alternative fits."""
    assert predicted.fit
    limits = (alternative._replace(kind="limit") for alternative in predicted.alternatives)
    own = Alternative(predicted.fit, "criterion", "by prediction error")
    return replace(simulated, alternatives=(*simulated.alternatives, own, *limits))


def _has_moved(predicted: Solution, simulated: Solution, c: int) -> bool:
    """Says whether the two solutions differ in a steady-state gain of input c by more than its
    standard error, or by a large share."""
    gains = predicted.model.dc_gain[:, c]
    move = np.abs(gains - simulated.model.dc_gain[:, c])
    if np.any(move > policy.LARGE_BIAS_SHARE * np.maximum(np.abs(gains), 1)):
        return True
    return bool(np.any(move > predicted.standard_errors.gains[:, c]))


def _is_better(predicted: Solution, simulated: Solution) -> bool:
    """Says whether the gains of `predicted` show those of `simulated` to be biased, or have at most
    `policy.MAX_VARIANCE_RATIO` times their variance."""
    errors, move = (
        predicted.standard_errors.gains,
        np.abs(predicted.model.dc_gain - simulated.model.dc_gain),
    )
    return bool(
        np.any(move > policy.SIGNIFICANT_Z * errors + 1e-6)
        or np.sum(errors**2)
        <= policy.MAX_VARIANCE_RATIO * np.sum(simulated.standard_errors.gains**2)
    )


def _is_weaker(predicted: Solution, simulated: Solution, reaction: Reaction) -> bool:
    """Says whether `predicted` gives the reacting input a gain that is decisively less than the
    positive one of `simulated`, or negative. A loop hides some of what an input does, so it cannot
    explain such a gain."""
    own, other = (
        each.model.dc_gain[:, reaction.input] @ reaction.direction
        for each in (predicted, simulated)
    )
    error = np.linalg.norm(simulated.standard_errors.gains[:, reaction.input] * reaction.direction)
    return bool(other > 0 and own < max(other - policy.DISAGREEMENT_Z * error, 0))
