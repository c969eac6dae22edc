"""Runs one of the paper's methods from a starting point."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.errors import FitError
from ..._base.messages import Message, Option
from ..._data.record import in_memory
from ..._models.eigenform import form_of
from ..._models.model import Model
from ..criteria.modal import ModalError
from ..estimate import Termination
from ..modes import Modes
from ..problem import Problem
from ..settings import ConjugateGradient, GaussNewton
from ..solution import Solution
from .conjugate_gradient import conjugate_gradient
from .gauss_newton import gauss_newton
from .geometry import Diagonal, Geometry, Product, Quotient
from .metric import FASTEST, Affine, Flat
from .objective import SLOWEST, Objective
from .point import Point
from .start import starting_point
from .summarised import Summarised

LONG = 20_000  # rows, from which the summary is cheaper than a pass


def geometry_at(options: ConjugateGradient, iteration: int) -> Geometry:
    """Returns the manifold, with its metric, that the variant uses at that iteration. The hybrid
    changes from Problem 1 to Problem 2 at iteration `options.switch`."""
    metric = Affine() if options.metric == "affine" else Flat()
    if options.variant == "cg3":
        return Diagonal(metric)
    switched = options.variant == "hybrid" and iteration >= options.switch
    return Quotient(metric) if options.variant == "cg2" or switched else Product(metric)


def solve(problem: Problem) -> Solution:
    """Minimises the sum of squared errors from the starting point by Algorithm 1, steepest descent
    or Gauss-Newton, as the settings ask, and returns the solution."""
    dataset, data, settings = problem
    records, method = list(map(in_memory, dataset.records)), settings.method
    assert method
    model, states, table = starting_point(records, data, settings)
    point = Point.of(model, states, data.dt)
    ceiling = 2 * SLOWEST if settings.stable else np.inf
    point = point._replace(log_poles=np.clip(point.log_poles, FASTEST, ceiling))
    if settings.method_name == "cg3":  # Algorithm 2's diagonal variant
        point = point._replace(V=np.eye(model.order))
    is_summarised = settings.has_affine_metric and max(map(len, records)) >= LONG
    objective = (Summarised if is_summarised else Objective)(records, data, settings)
    if not math.isfinite(objective.cost(point)):
        raise FitError(
            Message(
                "the start is so unstable that its cost overflows: try ", Option("stable", True)
            )
        )
    with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow, and then fails
        if isinstance(method, GaussNewton):
            trace = gauss_newton(objective, point, method.step, settings)
        else:
            steepest = method.variant == "sd"
            trace = conjugate_gradient(
                objective, lambda k: geometry_at(method, k), point, settings, steepest=steepest
            )
    model, states = trace.point.model(data.template, data.dt)
    ending = trace.history, trace.termination, trace.message
    solution = replace(
        _solution(problem, model, states, bool(settings.feedthrough), *ending), order_table=table
    )
    if trace.offending_iterate is None:
        return solution
    A, B, C = trace.offending_iterate
    in_user_units = (A, B / data.scaling.u_unit, data.scaling.y_unit[:, None] * C)
    return replace(solution, offending_iterate=in_user_units)


def as_it_is(problem: Problem, model: Model, states: Array) -> Solution:
    """Returns the solution for a start that is not to be iterated on."""
    structure = problem.data.structure(problem.settings, bool(model.D.any()))
    cost = problem.data.squared_errors(structure, Modes.of(model, states)).sum()
    message = "reached the limit of 0 iterations: the model is the start"
    return _solution(
        problem, model, states, structure.feedthrough, [cost], Termination.MAX_ITERATIONS, message
    )


def _solution(
    problem: Problem, model: Model, states: Array, feedthrough: bool, history: Any, *ending: Any
) -> Solution:
    """Wraps a model as a solution. A stable model is judged as the modal fit's would be."""
    structure, fit = problem.data.structure(problem.settings, feedthrough), None
    if form_of(model).is_stable:
        criterion = ModalError.of(problem.data, structure, problem.settings)
        fit = criterion.given(Modes.of(model, states), history, True)
    return Solution(problem, model, states, structure, fit, history, *ending)
