"""Runs the fit of a curve from end to end."""

import math
from typing import Any

import numpy as np

from ..._base.checks import Array, read_only
from ..._base.errors import DataError
from ..._data.curves import Curve, StepResponse, counts_seconds
from ..._models.model import Model
from ..descent import covariance
from ..estimate import OrderRow
from ..modal.evidence import WINDOW
from ..modal.known import PLAINLY
from ..posterior import Posterior, standard_errors
from ..settings import Settings
from . import level
from .samples import CORNERS, Samples
from .search import Fit, Search, leader, margin
from .stages import Point, Stages, Terms
from .support import CurveSupport

NO_CAPACITOR = "no RC network has this spectrum: check that its imaginary part is negative"


def solve(curve: Curve, settings: Settings) -> dict[str, Any]:
    """The fields of an estimate."""
    _check_settings(curve, settings)
    samples = Samples.of(curve)
    is_level_free = isinstance(curve, StepResponse) and curve.start is None
    extrapolated = level.by_square_root(samples) if is_level_free else None
    is_level_free = is_level_free and not extrapolated
    shifted = level.from_level(samples, extrapolated.value) if extrapolated else samples
    best, fits = _chosen(shifted, settings, is_level_free)
    if not best.is_complete:
        raise DataError(_why_empty(best, curve))
    leading = leader(fits)
    rivals = [
        _gains(each.stages, each.point, is_level_free)
        for each in fits
        if each.is_complete and not settings.order and margin(each, leading) > -WINDOW
    ]

    gains = _gains(best.stages, best.point, is_level_free)
    constant, inductances = best.stages.further(best.point)
    response = best.stages.response(best.point)[-len(samples.values) :]
    start = constant[:, 0] * is_level_free
    if extrapolated:
        start, response = extrapolated.value, response + extrapolated.value[:, None]
        rivals.append(gains - extrapolated.doubt[:, None])
    starts_late = is_level_free and level.is_moving(samples, response)
    if starts_late:
        rivals.append(np.copysign(np.inf, gains))
    model = _model(best, curve, start, constant * (not is_level_free))
    fitted, measured = _as_given(curve, response)
    slow, fast = samples.log_rates
    support = CurveSupport(
        curve,
        fitted,
        samples.is_relative,
        _worst_error(samples, response),
        (math.exp(-fast), math.exp(-slow)),
        _posterior(best, is_level_free),
        tuple(rivals),
        inductances.sum(axis=0) if inductances.any() else None,
        extrapolated is not None,
        starts_late,
    )
    squares, spreads = (
        np.nansum(np.abs(errors).reshape(len(curve), len(constant), -1) ** 2, axis=(0, 2))
        for errors in (measured - fitted, measured - np.nanmean(measured, axis=0))
    )
    termination, message = best.descent.ending
    return {
        "model": model,
        "initial_states": read_only(np.zeros((1, model.order))),
        "cost": float(squares.sum()),
        "fit_percent": read_only(100 * (1 - np.sqrt(squares / spreads))),
        "method": "curve",
        "termination": termination,
        "termination_message": message,
        "history": read_only(np.array(best.descent.history)),
        "order_table": _table(fits, model),
        "offending_iterate": None,
        "_support": support,
    }


def _check_settings(curve: Curve, settings: Settings) -> None:
    for_records = {
        "method": settings.method,
        "start": settings.start,
        "network": settings.networks,
        "gains": settings.gains,
        "delay": settings.has_delay,
        "noise=True": settings.noise,
        'initial_state="steady"': settings.initial_state == "steady",
        "offset": settings.known_offset is not None,
    }
    for option in (option for option, is_given in for_records.items() if is_given):
        raise DataError(f"{option} is for records, and cannot go with a {type(curve).__name__}")
    m, p = len(curve.input_names), len(curve.output_names)
    if settings.reciprocal and m != p:
        raise DataError(f"a reciprocal model needs as many inputs as outputs, not {m} and {p}")
    if settings.reciprocal and not isinstance(curve, StepResponse):
        own = np.diagonal(curve.z, axis1=1, axis2=2).imag
        if np.sum(own > 0) > 3 * np.sum(own < 0):
            raise DataError(NO_CAPACITOR)
    if isinstance(curve, StepResponse) and curve.start is None and settings.feedthrough:
        raise DataError("feedthrough cannot be told from a level that is unknown: give start")


def _chosen(samples: Samples, settings: Settings, is_level_free: bool) -> tuple[Fit, list[Fit]]:
    """The best fit on all points, and the fits on the thinned ones that it was chosen from.

    With one port, stages of one sign stand unless others are plainly better.
    """
    search, is_one_port = Search(samples.thinned(), settings), samples.values[0].size == 1
    may_be_direct = samples.is_spectrum and settings.feedthrough is None
    has_constant = is_level_free or may_be_direct or bool(settings.feedthrough)
    ties = [True, False] if is_one_port and not settings.reciprocal else [settings.reciprocal]
    paths = [
        search.path(Terms(is_tied, has_constant, tail, not is_level_free))
        for is_tied in ties
        for tail in _tails(samples)
    ]
    fits, best = paths[0], paths[0][-1] if settings.order else leader(paths[0])
    for path in paths[1:]:
        other = path[-1] if settings.order else leader(path)
        bar = 0 if other.stages.terms.is_tied == best.stages.terms.is_tied else PLAINLY
        if not best.is_complete or (other.is_complete and margin(other, best) > bar):
            fits, best = path, other
    for term in ["tail"] * bool(best.stages.terms.tail) + ["constant"] * may_be_direct:
        simpler = search.settled(best, best.stages.terms._replace(**{term: False}))
        best = simpler if simpler.is_complete and margin(simpler, best) >= 0 else best
    # The bins have left next to nothing to gain, and a step on all points is dear.
    tolerance = settings.tolerance if samples is search.samples else 1 / samples.count
    return Search(samples, settings).settled(best, tolerance=tolerance), fits


def _tails(samples: Samples) -> list[int]:
    """The tails to try. An inductor makes the imaginary part end on the rise, and its losses show
    only once that part is positive."""
    if not samples.is_spectrum or samples.values.shape[1] != samples.values.shape[2]:
        return [0]
    before, last = (values.diagonal() for values in samples.values[-2:])
    return [1, len(CORNERS)] if np.any(last > 0) else [int(np.any(last > before))]


def _why_empty(fit: Fit, curve: Curve) -> str:
    if fit.point.order > 1 and fit.point.coefficients[: fit.point.order].any():
        return (
            f"the curve does not hold {fit.point.order} stages of an RC network: give a lower order"
        )
    if isinstance(curve, StepResponse):
        return "no RC network moves against its input: a cooling curve needs a negative size"
    return NO_CAPACITOR


def _model(fit: Fit, curve: Curve, start: Array, D: Array) -> Model:
    """`start` is per unit of the step, and beyond any level that was given."""
    point = fit.point
    order = np.argsort(point.unknowns[: point.order])
    rates = np.exp(point.unknowns[order])
    c, b = (each[order] for each in fit.stages.factors(point.unknowns, point.coefficients))
    G = rates[:, None] * b
    scale = np.sqrt(np.linalg.norm(G, axis=1) / np.linalg.norm(c, axis=1))[:, None]
    G, H = G / scale, (c * scale).T
    if fit.stages.terms.is_tied:
        values, vectors = np.linalg.eigh(D)
        D = vectors * values.clip(0) @ vectors.T
        G, D = H.T, (D + D.T) / 2
    if isinstance(curve, StepResponse):
        dt = float(curve.t[curve.t > 0].min())
        start = curve.size * start + (0 if curve.start is None else curve.start)
    else:
        dt = 1 / float(curve.omega.max())
    names = curve.input_names, curve.output_names
    return Model(rates, np.eye(len(rates)), G, H, D, start + 0.0, dt, *names, counts_seconds(curve))


def _as_given(curve: Curve, response: Array) -> tuple[Any, Any]:
    """The response in the order and the units of the curve, and the curve's own values."""
    if isinstance(curve, StepResponse):
        rows = np.argsort(np.argsort(curve.t, kind="stable"))
        start = 0 if curve.start is None else curve.start
        return curve.size * response[rows, :, 0] + start, curve.y
    real, imaginary = np.split(response, 2)
    return (real + 1j * imaginary)[np.argsort(np.argsort(curve.omega, kind="stable"))], curve.z


def _worst_error(samples: Samples, response: Array) -> float:
    squares = (samples.weights * (samples.values - response)) ** 2
    return math.sqrt(np.max(np.add(*np.split(squares, 2)) if samples.is_spectrum else squares))


def _gains(stages: Stages, point: Point, is_level_free: bool) -> Array:
    c, b = stages.factors(point.unknowns, point.coefficients)
    return np.asarray(c.T @ b + (not is_level_free) * stages.further(point)[0])


def _posterior(fit: Fit, is_level_free: bool) -> Posterior:
    """From the data alone, with errors that count by their independent samples."""
    stages, point, n = fit.stages, fit.point, fit.point.order
    size, active = len(point.unknowns), np.flatnonzero(point.coefficients)
    data_rows = stages.samples.weights.size
    jacobian = np.hstack([stages.jacobian(point), stages.active(point)])[:data_rows]
    H = jacobian.T @ jacobian
    for i, direction in enumerate(stages.directions(point.unknowns) if stages.p > 1 else ()):
        own = slice(n + i * stages.p, n + (i + 1) * stages.p)  # its length is arbitrary
        H[own, own] += H[own, own].max() * np.outer(direction, direction)
    kept = fit.independent_samples * max(1 - fit.parameters / stages.samples.count, 0.1)
    spread = covariance(H) * fit.squares / kept

    def gains(coefficients: Array) -> Array:
        moved = point._replace(coefficients=coefficients)
        return _gains(stages, moved, is_level_free).ravel()

    slopes = np.zeros((len(H), gains(point.coefficients).size))
    slopes[size:] = [gains(unit) for unit in np.eye(len(point.coefficients))[active]]
    if stages.p > 1:
        slopes[n:size] = stages.turns(point).reshape(size - n, -1)
    return Posterior(
        np.sqrt(spread.diagonal()[np.argsort(point.unknowns[:n])]),
        standard_errors(slopes, spread).reshape(stages.p, -1),
        max(kept, 3),
    )


def _table(fits: list[Fit], model: Model) -> tuple[OrderRow, ...]:
    rows = []
    for k, fit in enumerate(fits):
        odds = math.exp(min(margin(fit, leader(fits[:k])) / 2, 100)) if k else math.nan
        is_chosen = fit.point.order == model.order
        rows.append(
            OrderRow(fit.point.order, bool(model.D.any()), fit.squares, odds, chosen=is_chosen)
        )
    return tuple(rows)
