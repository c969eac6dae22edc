"""Whether a flow was logged with the other sign than a drawing gives it, as cooling often is."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from .. import policy
from ..families.network import Drawn
from ..inference.evidence import log_odds
from ..searches import fixed_order, starts
from ..solution import Solution


def checked(simulated: Solution) -> Solution:
    """Returns the solution with `wrong_signs` naming any flows that the network fits significantly
    better when negated. A few iterations with each flow negated show the suspects, which the whole
    search then judges."""
    problem, fit, data = simulated.problem, simulated.fit, simulated.problem.data
    if not (fit and isinstance(fit.family, Drawn)):
        return simulated
    if not (fixed_order.is_suspect(fit) or fixed_order.is_loose(fit)):
        return simulated
    free = simulated.unpruned
    family, names = free.family, data.template.input_names + data.template.output_names
    is_alone = np.count_nonzero(family.wiring.are_flows) == 1
    structures = starts.variants(free.criterion.structure, data, problem.settings)[: 1 + is_alone]
    start = family.usual_start()

    def negated(channels: NDArray[np.bool_]) -> Drawn:
        """Returns the family with the signs of these channels reversed."""
        return replace(family, wiring=family.wiring.negated(channels))

    def brief_costs(channels: NDArray[np.bool_]) -> Array:
        """Returns the costs after a few iterations with these channels negated: from the freest
        initial state, and from an equilibrium too where a free state may hide the sign of a lone
        flow."""
        criteria = (
            replace(
                free.criterion,
                family=negated(channels),
                structure=x,
                stopping=free.criterion.stopping.brief,
            )
            for x in structures
        )
        return np.array([x.minimised(start).cost for x in criteria])

    is_wrong, as_drawn = family.wiring.are_flows, brief_costs(np.zeros(len(names), bool))
    costs = np.full(len(names), np.inf)
    for k in np.flatnonzero(is_wrong):
        costs[k] = np.min(brief_costs(np.arange(len(names)) == k) / as_drawn)
    if not (is_wrong := policy.FAR_BETTER_RATIO * costs < 1).any():
        return simulated
    if is_wrong.sum() > 1 and np.min(brief_costs(is_wrong) / as_drawn) > costs.min():
        is_wrong = np.arange(len(names)) == costs.argmin()  # two signs can undo each other
    other = fixed_order.search(problem, [negated(is_wrong)]).fit
    assert other
    # A weak coupling may come out negative from a misfit, so its sign must matter much.
    is_coupled = (
        not is_wrong[data.m :].any() and not family.wiring.are_sources[is_wrong[: data.m]].any()
    )
    fit = simulated.freed or fit  # a wrong known value may explain the misfit as well
    fall = fit.evidence.squares.sum() / other.evidence.squares.sum()
    if log_odds(other.evidence, fit.evidence) < policy.SIGNIFICANT_LOG_ODDS or (
        is_coupled and fall < policy.FAR_BETTER_RATIO
    ):
        return simulated
    wrong_signs = tuple(names[k] for k in np.flatnonzero(is_wrong))
    return replace(simulated, wrong_signs=wrong_signs, freed=None)
