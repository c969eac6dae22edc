"""The fit of a step response or a frequency response, from the curve to the estimate."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.checks import Array, read_only
from ..._base.errors import DataError
from ..._data.curves import Curve, StepResponse, baseline_errors, counts_seconds
from ..._models.eigenform import Leads, form_of, with_fields
from ..._models.model import Model
from .. import autocorrelation, policy, requirements
from ..criteria.curve import CurveError
from ..criteria.samples import Samples, poisson_deviations
from ..estimate import CurveSupport, Estimate, OrderRow, Posterior
from ..families.lags import Terms
from ..inference.evidence import log_odds
from ..inference.fit import Fit
from ..inference.order import Choice, path
from ..inference.posterior import Wanted
from ..settings import Settings
from ..standard_errors import Answer, PendingPosterior
from . import distribution, level


def estimate(curve: Curve, settings: Settings) -> Estimate:
    """Fits a sum of first-order stages to a step response or a frequency response."""
    requirements.check_curve(curve, settings)
    measured = Samples.of(curve)
    samples, start = level.prepared(measured, curve, settings.priors)
    if settings.is_distribution:
        best = distribution.fitted(samples.thinned(), start.is_free, settings)
        choice = Choice.among([best])
        if not best.values["gains"].any():
            raise DataError(requirements.why_no_stages(curve, None))
    else:
        choice = _choice(samples.thinned(), start.is_free, curve, settings)
        best = _refined(choice.best, samples, curve, settings)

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
    if (of_baseline := baseline_errors(curve)) is not None:
        reach = policy.SIGNIFICANT_Z * of_baseline[:, None] / curve.size  # type: ignore[union-attr]
        alternatives += [Answer(dynamics.gains + side * reach) for side in (-1, 1)]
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
        (measured.is_relative, _worst_error(measured, response, curve)),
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
    if settings.is_distribution:
        table, posterior = (), partial(_of_distribution, best, alternatives)
    else:
        wanted = Wanted(centre, stages=best.family.terms.is_tied and direct.size == 2)
        about = wanted, _units(curve, start, direct.shape), alternatives
        posterior = PendingPosterior(
            best.family, best.values, best.criterion.linearised(best), *about
        )  # type: ignore[assignment]
    return Estimate(
        model,
        read_only(np.zeros((1, model.order))),
        float(squares.sum()),
        read_only(100 * (1 - np.sqrt(squares / spreads))),
        "drt" if settings.is_distribution else "curve",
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
            settings.reciprocal or settings.is_distribution,
            best.family.grid if settings.is_distribution else None,
            is_tested=True,
        ),  # type: ignore[arg-type]
        posterior,
    )


def _refined(fit: Fit, samples: Samples, curve: Curve, settings: Settings) -> Fit:
    """Refits to the full tolerance, on all points. Counts are then weighted by their fitted means,
    which makes the estimate that of maximum likelihood."""
    # The bins have left next to nothing to gain, and a step on all points is expensive.
    tolerance = settings.tolerance if fit.criterion.samples is samples else 1 / samples.count
    fit = _within_reach(fit, settings).final(tolerance, samples=samples)
    if not (isinstance(curve, StepResponse) and curve.errors == "counts"):
        return fit
    own, weights = slice(-len(curve), None), samples.weights.copy()
    errors = np.nan_to_num(fit.residuals[0])[own] / (weights[own, :, 0] + 1e-300)
    means = curve.y[np.argsort(curve.t, kind="stable")] - curve.size * errors
    weights[own] = (weights[own] > 0) / poisson_deviations(means, curve)
    return fit.final(tolerance, samples=replace(samples, weights=weights))


def _within_reach(fit: Fit, settings: Settings) -> Fit:
    """Returns the fit with no stage that is far slower than the curve is long, unless the points
    insist on it, as those of a capacitor do. Such a stage turns a slight slope into any total."""
    slowest = fit.family.usual[0] - math.log(policy.FARTHEST_STAGE)
    if not settings.priors or np.log(fit.values["rates"]).min() >= slowest:
        return fit
    family = replace(fit.family, limits=(slowest, fit.family.limits[1]))
    rates = np.maximum(
        fit.values["rates"], math.exp(slowest) * (1 + 1e-3 * np.arange(1, 1 + fit.order))
    )
    nearer = replace(fit.criterion, family=family).minimised(fit.values | {"rates": rates})
    is_needed = log_odds(fit.evidence, nearer.evidence) > policy.SIGNIFICANT_LOG_ODDS
    return nearer if _is_complete(nearer) and not is_needed else fit


def _worst_error(measured: Samples, response: Array, curve: Curve) -> float:
    """Returns the largest error, as a share of each value or else of the curve's range."""
    if curve.errors == "counts":
        ranges = np.ptp(measured.values, axis=0)
        measured = replace(measured, weights=(measured.weights > 0) / ranges)
    return measured.worst_error(response)


def _of_distribution(fit: Fit, alternatives: list[Answer]) -> Posterior:
    """Returns the posterior of a distribution, whose total reaches to these alternatives."""
    return distribution.posterior(fit)._replace(
        alternative_gains=tuple(x.gains for x in alternatives)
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
    if isinstance(settings.start, Model) and (
        alike := _like(settings.start, samples, is_level_free, settings)
    ):
        return Choice.among([alike])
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
        if fits and settings.start:
            raise DataError(
                f"the curve does not hold the {settings.order} stages that it is to share"
            )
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


def _like(other: Model, samples: Samples, is_level_free: bool, settings: Settings) -> Fit | None:
    """Returns the fit that begins from the stages of another one-port, and keeps its structure.
    It is None if a stage comes out empty, or the curve is not matched."""
    form = form_of(other)
    if samples.values[0].size > 1 or other.D.size > 1 or not form.is_stable:
        return None
    tail: Any = (
        "none" if not form.leads else "lossy" if form.leads.corners.item() < np.inf else "ideal"
    )
    tail = tail if tail in (kinds := samples.kinds_of_tail()) else kinds[0]
    is_tied = settings.reciprocal or bool(np.all(form.H[0] * form.G[:, 0] > 0))
    terms = Terms(is_tied, bool(other.D.any()) and not is_level_free, is_level_free, tail)
    criterion = CurveError.of(samples, terms, settings)
    family = replace(criterion.family, count=other.order, near=tuple(np.log(form.rates).tolist()))
    rates = form.rates.clip(*np.exp(np.add(family.limits, [1e-3, -1e-3])))
    corners = samples.corners()[0] if tail == "lossy" else np.empty(0)
    fit = replace(criterion, family=family, weight=policy.CALIBRATION_ERROR**2).minimised(
        {"rates": rates, "corners": corners}
    )
    spread = fit.evidence.squares[0] / np.sum(criterion.design.target**2)
    return fit if _is_complete(fit) and spread < (policy.POOR_CURVE_ERROR / 2) ** 2 else None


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
    is_kept = G.any(axis=1)  # a distribution has empty stages
    rates, G, H = rates[is_kept], G[is_kept], H[:, is_kept]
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
