"""Decides whether the prediction error is to replace the simulation error."""

from dataclasses import replace

import numpy as np

from ..._data import spikes
from ..._data.record import Record
from ..._models.eigenform import form_of
from ..estimate import support_of
from ..optimum import Optimum
from ..outcome import Outcome
from . import feedback
from .blocks import Blocks
from .solve import solve

BIAS = 0.25  # of a gain, and of an output's spread: a move that matters, however unsure


def reconsidered(outcome: Outcome) -> Outcome:
    simulated, settings, support = outcome.optimum, outcome.settings, support_of(outcome.estimate)
    if settings.noise is False or support.is_exact or not settings.max_iterations:
        return outcome
    reaction = (
        feedback.strongest_reaction(support) if form_of(simulated.model).rates[0] > 0 else None
    )
    if not (reaction or settings.noise):
        return outcome
    modal = replace(settings, method=None, start=None, reciprocal=False)
    untied = replace(simulated, structure=replace(simulated.structure, tie=np.empty(0)))
    in_loop = reaction is not None
    predicted = solve(
        blocks(outcome, in_loop=in_loop), outcome.data, untied, modal, in_loop=in_loop
    )
    if reaction and reaction.is_prompt and predicted.structure.feedthrough:
        reaction = None  # it was feedthrough
    # In a loop, what the simulation error holds against a known value is bias too.
    is_biased = reaction and (simulated.contradiction or _has_moved(predicted, simulated, reaction))
    # Both estimates can share a bias, so a loop that is beyond doubt is always reported.
    is_reported = is_biased or (reaction and reaction.strength > 2 * feedback.SIGMAS)
    reacting = (reaction.input,) if reaction and is_reported else ()
    if settings.noise or (is_biased and not (settings.method or settings.reciprocal)):
        return replace(outcome, optimum=replace(predicted, reacting=reacting))
    if not reacting:
        return outcome
    rivals = (*simulated.rivals, predicted.model, *predicted.rivals)
    return replace(outcome, optimum=replace(simulated, rivals=rivals, reacting=reacting))


def blocks(outcome: Outcome, *, in_loop: bool) -> Blocks:
    """Of a summary, only its first rows are left. A start that a biased fit chose is not kept."""
    data, structure = outcome.data, outcome.optimum.structure
    pairs = list(zip(outcome.dataset.experiments, data.runs, strict=True))
    records = [each if isinstance(each, Record) else run.head for each, run in pairs]
    left_out = tuple(run.whole.spikes if run.gauge.screens else spikes.NONE for run in data.runs)
    before = None
    if not (structure.initial_state or (in_loop and outcome.settings.initial_state is True)):
        equilibrium = structure.equilibrium
        before = equilibrium.inputs if equilibrium else np.zeros((len(records), data.m))
    return Blocks(records, data.scaling, before, left_out)


def _has_moved(predicted: Optimum, simulated: Optimum, reaction: feedback.Reaction) -> bool:
    """Whether a gain of that input differs by more than its standard error, or by much."""
    assert predicted.posterior
    c = reaction.input
    gains = predicted.model.dc_gain[:, c]
    move = np.abs(gains - simulated.model.dc_gain[:, c])
    is_large = move > BIAS * np.maximum(np.abs(gains), 1)
    return bool(np.any(is_large | (move > predicted.posterior.gains[:, c])))
