"""A mode that never decays, in records without inputs.

Agents that agree on another level in each release have one. Noise leaves its rate a little above
zero in half of all records, so the rate is tested against zero.
"""

import math
from dataclasses import replace

import numpy as np

from .. import policy
from ..criteria.modal import ModalError
from ..inference.evidence import log_odds
from ..inference.fit import Fit
from ..solution import Solution


def pinned(solution: Solution) -> Solution:
    """Returns the solution with its slowest rate at the limit that stands for zero, if that mode
    outlasts the record and the data do not significantly prefer a decay."""
    fit, (_, data, settings) = solution.fit, solution.problem
    if data.has_inputs or not fit or fit.values["rates"].min() * data.duration > 1:
        return solution
    if settings.own_offsets or (settings.offset and len(data.runs) == 1):
        return solution  # whose offsets take up any level
    held = _at_the_limit(fit)
    held = _at_the_limit(held.criterion.minimised_from(held))
    own, other = (x.evidence._replace(prior_cost=0.0) for x in (fit, held))
    if log_odds(own, other) > policy.FLOATING_LOG_ODDS:
        return solution
    held = replace(held, history=fit.history, converged=fit.converged)
    return solution.with_fit(solution.problem, held)


def _at_the_limit(fit: Fit) -> Fit:
    """Returns the fit with its slowest rate at the limit, and the other rates as they are."""
    rates, criterion = np.array(fit.values["rates"]), fit.criterion
    rates[rates.argmin()] = math.exp(fit.family.limits.slowest)
    values = fit.values | {"rates": rates}
    if isinstance(criterion, ModalError):
        return replace(replace(criterion, move_rates=False).minimised(values), criterion=criterion)
    return replace(fit, point=criterion.at(criterion.table.vector(values)))
