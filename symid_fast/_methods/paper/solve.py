"""Runs one of the paper's methods from a starting point."""

import math
from dataclasses import replace

import numpy as np

from ..._base.errors import FitError
from ..._data.record import Record, in_memory
from ..compressed import Compressed
from ..optimum import Optimum
from ..settings import ConjugateGradient, GaussNewton, Settings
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
    metric = Affine() if options.metric == "affine" else Flat()
    if options.variant == "cg3":
        return Diagonal(metric)
    switched = options.variant == "hybrid" and iteration >= options.switch
    return Quotient(metric) if options.variant == "cg2" or switched else Product(metric)


def solve(
    records: list[Record],
    data: Compressed,
    method: ConjugateGradient | GaussNewton,
    settings: Settings,
) -> Optimum:
    records = [in_memory(record) for record in records]
    model, states, table = starting_point(records, data, settings)
    point = Point.of(model, states, data.dt)
    ceiling = 2 * SLOWEST if settings.stable else np.inf
    point = point._replace(log_poles=np.clip(point.log_poles, FASTEST, ceiling))
    if settings.method_name == "cg3":  # Algorithm 2's diagonal variant
        point = point._replace(V=np.eye(model.order))
    is_summarised = settings.has_affine_metric and max(map(len, records)) >= LONG
    objective = (Summarised if is_summarised else Objective)(records, data, settings)
    if not math.isfinite(objective.cost(point)):
        raise FitError("the start is so unstable that its cost overflows: try stable=True")
    with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow, and then fails
        if isinstance(method, GaussNewton):
            trace = gauss_newton(objective, point, method.step, settings)
        else:
            steepest = method.variant == "sd"
            trace = conjugate_gradient(
                objective, lambda k: geometry_at(method, k), point, settings, steepest=steepest
            )
    structure = data.structure(settings, bool(settings.feedthrough))
    model, states = trace.point.model(data.template, data.dt)
    optimum = Optimum(
        model, states, structure, trace.history, trace.termination, trace.message, table
    )
    if trace.offending_iterate is None:
        return optimum
    A, B, C = trace.offending_iterate
    in_user_units = (A, B / data.scaling.u_unit, data.scaling.y_unit[:, None] * C)
    return replace(optimum, offending_iterate=in_user_units)
