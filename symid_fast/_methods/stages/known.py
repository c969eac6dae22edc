"""Whether the data contradict the gains and offsets that the user knows."""

from dataclasses import replace

from .. import policy
from ..compressed import Compressed
from ..criteria.prediction import PredictionError
from ..inference.evidence import margin
from ..searches import black_box
from ..solution import Solution


def questioned(solution: Solution) -> Solution:
    """With the model that leaves them to the data, if that is plainly better."""
    problem, held, given = solution.problem, solution.fit, solution.problem.settings
    if held is None or not (given.gains or given.known_offset is not None):
        return solution
    settings = replace(given, gains={}, offset=given.offset or given.known_offset is not None)
    if isinstance(held.criterion, PredictionError):
        structure = problem.data.structure(
            replace(settings, reciprocal=False), solution.structure.feedthrough
        )
        free = held.again(family=replace(held.family, structure=structure), gains=())
        structure = replace(solution.structure, gains=())
    else:
        settings = replace(settings, known_offset=None)
        problem = problem._replace(data=Compressed(problem.data.runs, settings), settings=settings)
        free = black_box.choose(problem).best
        structure = free.criterion.structure
    if not margin(free.evidence, held.evidence) > policy.PLAINLY:
        return solution
    return replace(solution, contradiction=Solution.of(problem, free, structure).in_user_units[0])
