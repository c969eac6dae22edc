"""The fit of a step response or a frequency response, from the curve to the estimate."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.checks import Array, read_only
from ..._base.errors import DataError
from ..._data.curves import Curve, StepResponse, counts_seconds
from ..._models.eigenform import Leads, with_fields
from ..._models.model import Model
from .. import autocorrelation, policy, requirements
from ..criteria.curve import CurveError
from ..criteria.samples import Samples
from ..estimate import CurveSupport, Estimate, OrderRow
from ..families.lags import Terms
from ..inference.fit import Fit
from ..inference.order import Choice, path
from ..inference.posterior import Wanted
from ..settings import Settings
from ..standard_errors import Answer, PendingPosterior
from . import level


def estimate(curve: Curve, settings: Settings) -> Estimate:
    """Fits a sum of first-order stages to a step response or a frequency response."""
    requirements.check_curve(curve, settings)
    measured = Samples.of(curve)
    samples, start = level.prepared(measured, curve, settings.priors)
    choice = _choice(samples.thinned(), start.is_free, curve, settings)
    # The bins have left next to nothing to gain, and a step on all points is expensive.
    tolerance = (
        settings.tolerance if choice.best.criterion.samples is samples else 1 / samples.count
    )
    best = choice.best.final(tolerance, samples=samples)

    rates, G, H, direct = dynamics = best.family.dynamics(best.values)
    response, leads = np.einsum("ki,oi,ic->koc", samples.shapes(rates), H / rates, G), _leads(best)
    response += samples.constant()[:, None, None] * (direct[:, :-1] + direct[:, -1:])
    if leads:
        shapes = samples.tails(leads.corners.ravel() / samples.axis[-1])[0]
        response += shapes.reshape(response.shape) * samples.axis[-1] * leads.inductance
    response = response[-len(measured.values) :] + start.shift[:, None]
    centre = np.zeros(G.shape[1])
    alternatives = [
        Answer.of(x.family, x.values, centre) for x in choice.alternatives(settings.order)
    ]
    if start.standard_errors is not None:
        alternatives.append(Answer(dynamics.gains - start.standard_errors[:, None]))
    if starts_late := start.value is None and level.is_moving(measured, response):
        alternatives.append(Answer(np.copysign(np.inf, dynamics.gains)))
    model = _model(best, curve, start.level(direct[:, -1], dynamics.gains[:, 0]))
    fitted, given = _as_given(curve, response)
    squares, spreads = (
        np.nansum(np.abs(errors).reshape(len(curve), len(H), -1) ** 2, axis=(0, 2))
        for errors in (given - fitted, given - np.nanmean(given, axis=0))
    )
    slow, fast = measured.log_rates
    errors, resolved = (
        (measured.is_relative, measured.worst_error(response)),
        (math.exp(-fast), math.exp(-slow)),
    )
    table = tuple(
        OrderRow(
            fit.order,
            fit.family.terms.feedthrough,
            float(fit.evidence.squares[0]),
            odds,
            chosen=fit is choice.best,
        )
        for fit, odds in sorted(choice.odds.items(), key=lambda pair: pair[0].order)
        if fit.family.terms._replace(feedthrough=False)
        == best.family.terms._replace(feedthrough=False)
    )
    return Estimate(
        model,
        read_only(np.zeros((1, model.order))),
        float(squares.sum()),
        read_only(100 * (1 - np.sqrt(squares / spreads))),
        "curve",
        *best.termination,
        read_only(np.array(best.history)),
        table,
        None,
        CurveSupport(
            curve,
            fitted,
            *errors,
            resolved,
            leads and leads.inductance,
            start.standard_errors is not None,
            starts_late,
            settings.reciprocal,
        ),  # type: ignore[arg-type]
        PendingPosterior(
            best.family,
            best.values,
            best.criterion.linearised(best),
            Wanted(centre),
            _units(curve, start, direct.shape),
            alternatives,
        ),
    )


def _units(curve: Curve, start: level.Start, shape: tuple[int, ...]) -> Array:
    """Returns the unit of [D offset]. A level that is extrapolated, or that follows from the known
    end, is no unknown of the fit, so its error is not worked out."""
    units = np.ones(shape)
    if isinstance(curve, StepResponse) and curve.start is None:
        units[:, -1] = abs(curve.size) if start.is_free else np.nan
    return units


def _choice(samples: Samples, is_level_free: bool, curve: Curve, settings: Settings) -> Choice:
    """Fits the candidate orders, signs, inductive tails and feedthrough, and chooses by their
    evidence. With one port, stages of one sign stand unless mixed signs are decisively better."""
    may_be_direct = samples.is_spectrum and settings.feedthrough is None
    is_open = samples.values[0].size == 1 and not settings.reciprocal
    fits: list[Fit] = []
    for is_tied in [True, False] if is_open else [settings.reciprocal]:
        log_odds_against = policy.DECISIVE_LOG_ODDS * (is_open and settings.priors and not is_tied)
        for tail in samples.kinds_of_tail():
            terms = Terms(
                is_tied,
                may_be_direct or bool(settings.feedthrough),
                is_level_free,
                tail,
                log_odds_against,
            )
            criterion = CurveError.of(samples, terms, settings)
            fits += path(
                partial(_grown, criterion, settings.order),
                policy.MAX_SEARCHED_ORDER,
                settings,
                patience=2,
            )
    if not any(settings.order in (None, fit.order) for fit in fits):
        raise DataError(requirements.why_no_stages(curve, settings.order if fits else None))
    best = Choice.among(fits, settings.order).best
    if samples.is_spectrum and settings.priors and not (settings.order or best.evidence.is_exact):
        fits = _within_calibration(fits, best)
        best = Choice.among(fits).best
    while best.order > 1 and best.family.scales[0].size == 1:  # growing may have split a stage
        rates = np.sort(best.values["rates"])
        k = int(np.diff(np.log(rates)).argmin())
        merged = {"rates": np.r_[rates[:k], math.sqrt(rates[k] * rates[k + 1]), rates[k + 2 :]]}
        fewer = best.criterion.of_order(best.order - 1).minimised(best.values | merged)
        if settings.order or not _is_complete(fewer) or Choice.among([fewer, best]).best is best:
            break
        fits = [
            fit
            for fit in fits
            if (fit.order, fit.family.terms) != (fewer.order, fewer.family.terms)
        ]
        fits.append(best := fewer)
    plainer: list[dict[str, Any]] = [{"tail": "none"}] * (best.family.terms.tail != "none")
    for change in plainer + [{"feedthrough": False}] * may_be_direct:
        terms = best.family.terms._replace(**change)
        if _is_complete(simpler := best.refitted(family=replace(best.family, terms=terms))):
            fits.append(simpler)
            best = Choice.among([simpler, best]).best
    return Choice.among(fits, settings.order)


def _within_calibration(fits: list[Fit], best: Fit) -> list[Fit]:
    """Drops the fits above the lowest order that matches within an analyser's calibration error. An
    analyser and its leads err smoothly, and further stages would trace that error. All fits are
    kept if the `best` halves the errors and leaves only white noise."""
    samples = best.criterion.samples
    level = policy.CALIBRATION_ERROR**2 * samples.count / 2 * samples.is_relative
    close = [fit for fit in fits if fit.evidence.squares[0] < level]
    enough = min(close, key=lambda fit: (fit.order, fit.cost), default=best)
    is_noise = autocorrelation.is_white(best.residuals)
    if is_noise and policy.FAR_WORSE_RATIO * best.evidence.squares[0] < enough.evidence.squares[0]:
        return fits
    return [fit for fit in fits if fit.order <= enough.order]


def _grown(criterion: CurveError, given: int | None, smaller: Fit | None) -> Fit | None:
    """Returns a fit with one stage more than `smaller`, or None if a stage comes out empty or the
    points are too few. Too few for a `given` order, or for one stage, raise a `DataError`."""
    order, (_, p, m), count = (
        smaller.order + 1 if smaller else 1,
        criterion.samples.values.shape,
        criterion.samples.count,
    )
    used = smaller.evidence.parameters if smaller else criterion.family.terms.level * p
    if used + p + (1 if criterion.family.terms.is_tied else m) + (not given) > count:
        if given or not smaller:
            raise DataError(f"too few points for order {given or order}: {count} values")
        return None
    fit = criterion.grown(smaller)
    return fit if _is_complete(fit) else None


def _is_complete(fit: Fit) -> bool:
    """Says whether every stage has a gain other than zero."""
    return bool(fit.values["gains"].any(axis=1).all())


def _leads(fit: Fit) -> Leads | None:
    """Returns the inductances and corner frequencies of the leads, or None if the fit has none."""
    if not fit.values["inductance"].any():
        return None
    top, entries = fit.criterion.samples.axis[-1], fit.family.entries
    corners = fit.family.corners_by_entry(fit.values)[entries.argmax(axis=0)]
    return Leads(np.tensordot(fit.values["inductance"], entries, 1) / top, corners * top)


def _model(fit: Fit, curve: Curve, start: Array) -> Model:
    """Builds the `Model` of a fit, slowest stage first. `start` is the level at t = 0, per unit of
    the step and beyond any level that was given."""
    rates, G, H, direct = fit.family.dynamics(fit.values)
    order, D = np.argsort(rates), direct[:, :-1]
    scale = np.sqrt(np.linalg.norm(G, axis=1) / np.linalg.norm(H, axis=0))
    G, H = (G / scale[:, None])[order], (H * scale)[:, order]
    if fit.family.terms.is_tied:
        values, vectors = np.linalg.eigh(D)
        D = vectors * values.clip(0) @ vectors.T
        G, D = H.T, (D + D.T) / 2
    if isinstance(curve, StepResponse):
        dt = float(curve.t[curve.t > 0].min())
        start = curve.size * start + (0 if curve.start is None else curve.start)
    else:
        dt = 1 / float(curve.omega.max())
    names = curve.input_names, curve.output_names
    model = Model(
        rates[order], np.eye(len(rates)), G, H, D, start + 0.0, dt, *names, counts_seconds(curve)
    )
    return with_fields(model, leads=_leads(fit))


def _as_given(curve: Curve, response: Array) -> tuple[Any, Any]:
    """Returns the response in the order and the units of the curve, and the curve's own values."""
    if isinstance(curve, StepResponse):
        rows = np.argsort(np.argsort(curve.t, kind="stable"))
        start = 0 if curve.start is None else curve.start
        return curve.size * response[rows, :, 0] + start, curve.y
    real, imaginary = np.split(response, 2)
    return (real + 1j * imaginary)[np.argsort(np.argsort(curve.omega, kind="stable"))], curve.z
