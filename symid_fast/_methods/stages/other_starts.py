"""Alternative fits from other inputs before row 0, where the record does not test the guess.

If an input changes only at the start, its gain is the response over the size of that step. The part
of the step that came before row 0 was not logged, so each guess at it gives another gain.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._data.record import clock_of, timing_of, with_parts
from ..._data.timing import Timing
from ..._models.response import acting
from .. import policy
from ..compressed import Compressed
from ..dataset import Dataset
from ..families.free_modes import FreeModes
from ..inference.evidence import Evidence, log_odds
from ..inference.fit import Fit
from ..problem import Problem
from ..searches import starts
from ..solution import Alternative, Solution
from .delay_search import line_search, timing_in


class _Guess(NamedTuple):
    """Inputs before row 0, with the kind and the label of the alternative fit that they give."""

    inputs: Array  # experiments by inputs
    kind: str
    label: str


def alternatives(solution: Solution) -> tuple[Alternative, ...]:
    """Returns an alternative fit for each other guess that the data do not decisively reject. Prior
    odds may choose among the guesses, but they hide none."""
    if not (guesses := _other_guesses(solution)):
        return ()
    own = solution.fit
    assert own
    if timing_in(own).delays:  # a guess then needs a summary of its own, so the first rows must do
        own = _refitted(solution, own, timing_in(own))
    fits = ((_from_guess(solution, own, guess.inputs), guess) for guess in guesses)
    return tuple(
        Alternative(fit, guess.kind, guess.label)
        for fit, guess in fits
        if log_odds(_of_data(fit), _of_data(own)) > -policy.DECISIVE_LOG_ODDS
    )


def _other_guesses(solution: Solution) -> list[_Guess]:
    """Returns the guesses that the solution did not make, or none if the record tests its own."""
    _, data, settings = solution.problem
    is_searched = solution.fit and settings.iterates and not (settings.method or settings.knots)
    if not (is_searched and solution.model.order and settings.initial_state is True):
        return []
    if solution.structure.start == "free" and not timing_of(data.template).delays:
        return []  # which guesses nothing
    if not (rest := starts.rest_of(data)).is_untested or _changes_later(data):
        return []
    firsts = starts.first_inputs(data)
    at_rest, steady = (
        _Guess(rest.inputs, "start", "from rest"),
        _Guess(firsts, "start", "from a steady state"),
    )
    partly = _Guess(
        0.75 * rest.inputs + 0.25 * firsts, "step", "with the inputs a quarter on before row 0"
    )
    others = {"rest": [steady, partly], "steady": [at_rest], "free": [at_rest, steady]}
    return others[solution.structure.start]


def _changes_later(data: Compressed) -> bool:
    """Says whether the inputs of a long record vary mostly after the first rows, by which the guess
    was made."""
    if not data.is_long:
        return False
    excerpts = (run.first_rows for run in data.runs)
    u = np.vstack([acting(x.u, clock_of(x), timing_of(x)).u for x in excerpts])
    in_all = data.rows * data.statistics.spread[: data.m] ** 2
    is_later = in_all > 2 * len(u) * u.var(axis=0)
    return bool(is_later.any() and is_later[in_all > 0].all())


def _from_guess(solution: Solution, fit: Fit, inputs: Array) -> Fit:
    """Refits from equilibrium with these `inputs`. An estimated delay is tuned anew, since the step
    may now come a row earlier or later."""
    data, timing = fit.criterion.data, timing_in(fit)
    start = starts.equilibrium(data, "steady", inputs)
    structure = replace(fit.criterion.structure, initial_state=False, equilibrium=start)
    if isinstance(fit.family, FreeModes):
        criterion = fit.criterion.with_structure(structure)
    else:
        criterion = replace(fit.criterion, structure=structure)
    if not timing.delays:
        return criterion.minimised_from(fit)

    def moved(near: Fit, other: Timing) -> Fit:
        """Refits under the delays of `other`, which find each experiment's guess before row 0."""
        return _refitted(solution, replace(near, criterion=criterion), other, inputs)

    fit = moved(fit, timing)
    for c, error in enumerate(timing.delay_errors):
        if error:
            reach = (policy.DELAY_GRID_RATIO - 1) * timing.delays[c] + 1.5 * data.dt
            fit = line_search(fit, c, moved, reach, policy.ROUGH_DEVIANCE / data.readings)
    return fit


def _refitted(solution: Solution, fit: Fit, timing: Timing, before: Array | None = None) -> Fit:
    """Refits on the solution's first rows, under another timing. Each experiment's delays find its
    row of `before` ahead of row 0, if that is given."""
    _, data, settings = solution.problem
    excerpts = [run.first_rows for run in data.runs]
    for k, excerpt in enumerate(excerpts):
        own = timing if before is None else replace(timing, before=before[k])
        excerpts[k] = with_parts(excerpt, timing=own.with_holds_of(timing_of(excerpt)))
    problem = Problem.of(Dataset([*excerpts], ()), settings, scaling=data.scaling)
    return fit.refitted(data=problem.data)


def _of_data(fit: Fit) -> Evidence:
    """Returns a fit's evidence without its priors, which would favour the least gain."""
    return fit.evidence._replace(log_odds_against=0.0, prior_cost=0.0, slow=None)
