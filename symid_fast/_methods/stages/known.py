"""Whether the data contradict the gains, offsets and parts that the user knows."""

import math
from dataclasses import replace

from .. import policy
from ..compressed import Compressed
from ..criteria.prediction import PredictionError
from ..families.network import Drawn
from ..inference.evidence import log_odds
from ..searches import black_box
from ..solution import Solution


def checked(solution: Solution) -> Solution:
    """Refits without the known gains and offsets, and adds that model to the solution as its
    `contradiction` if it is decisively better."""
    problem, held, given = solution.problem, solution.fit, solution.problem.settings
    if held is None or given.has_tables or not (given.gains or given.known_offset is not None):
        return solution
    settings = replace(given, gains={}, offset=given.offset or given.known_offset is not None)
    if isinstance(held.criterion, PredictionError):
        structure = problem.data.structure(
            replace(settings, reciprocal=False), solution.structure.feedthrough
        )
        free = held.refitted(family=replace(held.family, structure=structure), gains=())
        structure = replace(solution.structure, gains=())
    else:
        settings = replace(settings, known_offset=None)
        problem = problem._replace(data=Compressed(problem.data.runs, settings), settings=settings)
        free = black_box.choose(problem).best
        structure = free.criterion.structure
    if not log_odds(free.evidence, held.evidence) > policy.DECISIVE_LOG_ODDS:
        return solution
    return replace(solution, contradiction=Solution.of(problem, free, structure).in_user_units[0])


def parts_checked(solution: Solution) -> Solution:
    """Adds the fit that leaves known values, ranges and priors to the data, if it is decisively
    better. What is known is right if the drawing leaves white noise as it is."""
    held = solution.fit
    if not (held and isinstance(held.family, Drawn)):
        return solution
    unpruned = solution.unpruned
    family, drawing = unpruned.family, unpruned.family.wiring.drawing
    knows_nothing = drawing.known == drawing.with_nothing_known().known
    if knows_nothing or unpruned.evidence.is_white or unpruned.evidence.is_exact:
        return solution
    freed = family.of(family.network, solution.problem.data, solution.problem.settings, False)
    parts = {"parts": family.weights(unpruned.values) / freed.typical}
    free = unpruned.criterion.with_family(freed).best_of([parts, freed.usual_start()]).reweighted()
    is_far_better = (
        policy.FAR_BETTER_RATIO * free.evidence.squares.sum() < held.evidence.squares.sum()
    )
    if not (is_far_better and log_odds(free.evidence, held.evidence) > policy.DECISIVE_LOG_ODDS):
        return solution
    refuted = family.reported.refuted_by(
        freed.part_values(free.values), math.sqrt(policy.DECISIVE_LOG_ODDS)
    )
    return replace(solution, freed=free) if refuted else solution
