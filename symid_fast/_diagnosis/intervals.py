"""Confidence intervals, from the posterior and from what the record cannot fix at all."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.checks import Array
from .._base.native import core
from .._base.storable import Storable
from .._methods import policy
from .._methods.estimate import Parts, Posterior, offsets_of, posterior_of
from .._methods.variation import Answers
from .._models.eigenform import form_of, idle_inputs
from .._models.model import Model
from .case import Case, remembered
from .excitation import collinear_inputs, unexcited_inputs
from .parts import beyond, gain_limits, limits
from .retimed import widened
from .stages import part_limits
from .variation.fluctuation import tested

SIDES = (-np.inf, 0), (0, np.inf)  # the ranges that clip a move for a lower and an upper limit


@dataclass(frozen=True, eq=False)
class Intervals(Storable):
    """Holds the confidence intervals of a fit. The last axis holds the lower and the upper
    limit."""

    time_constants: Array  # order by 2
    dc_gain: Array  # outputs by inputs by 2
    level: float
    delays: Array | None = None  # inputs by 2; None only in what release 0.1 stored
    parameters: dict[str, Array] | None = None  # of a network, by part
    tables: dict[str, Array] | None = None  # as in `Model.tables`, each knots by 2
    D: Array | None = None  # outputs by inputs by 2. NaN is not worked out, here and in the next.
    offset: Array | None = None  # outputs by 2
    _own_offsets: Array | None = field(default=None, repr=False)  # experiments by outputs by 2
    _changes: dict[tuple[str, str], Array] | None = field(default=None, repr=False)  # of parts
    _circuits: dict[str, Array] | None = field(default=None, repr=False)  # Foster and Cauer parts


def circuit_limits(intervals: Intervals) -> dict[str, Array]:
    """Returns the limits of the parts of a one-port's circuits, by name."""
    return intervals._circuits or {}


def own_offset_limits(intervals: Intervals) -> Array | None:
    """Returns the limits of each experiment's offsets, where those differ."""
    return intervals._own_offsets


def change_limits(intervals: Intervals) -> dict[tuple[str, str], Array]:
    """Returns the limits of each change from one experiment to the next."""
    return intervals._changes or {}


@dataclass(frozen=True)
class Uncertainty:
    """Holds what is needed to work out the intervals at any level."""

    posterior: Posterior
    open_ended: NDArray[np.bool_]  # the modes that could as well be integrators
    delays: Array  # standard errors
    is_known: NDArray[np.bool_] | bool = False  # by gain
    parts: Parts | None = None
    alternative_parts: tuple[Array, ...] = ()
    offsets: Array | None = None  # experiments by outputs
    is_off_zero: NDArray[np.bool_] | bool = False  # by input: its mean is not zero
    rounding: Array | float = 0.0  # by entry of [D offset]: a smaller standard error is none
    ends: tuple[Answers, ...] = ()  # of a change or a nonlinearity
    is_reciprocal: bool = False  # by constraint, so that no resistance can be negative

    @classmethod
    def of(cls, model: Model, posterior: Posterior, open_ended: NDArray[np.bool_]) -> "Uncertainty":
        """Returns the uncertainty with no bound on the gains that `open_ended` modes add much to. A
        mode that outlasts the data shows only its slope. If its rate could be zero, so that nothing
        bounds its gain, the linearisation understates the standard errors."""
        rates, _, G, H, *_ = form_of(model)
        loose = np.abs(H[:, open_ended] / rates[open_ended]) @ np.abs(G[open_ended])
        is_all = np.isclose(loose, np.abs(model.dc_gain), 0.01, 0) & (loose > 0)  # and of its error
        is_open = is_all | (loose > policy.OPEN_ENDED_GAIN_SHARE * posterior.gains)
        gains = np.where(is_open, np.inf, posterior.gains)
        return cls(posterior._replace(gains=gains), open_ended, np.zeros(len(model.input_names)))

    def intervals(self, model: Model, level: float) -> Intervals:
        """Returns the intervals at this level, widened for the priors and the alternative fits."""
        checks.share(level, "level")
        log_taus, errors, freedom, prior_shifts, alternatives, of_tables, _, stages = self.posterior
        sides = core.student_quantile(freedom, level) * np.array([-1, 1])
        with np.errstate(over="ignore", invalid="ignore"):
            taus = np.abs(model.time_constants[:, None]) * np.exp(log_taus[:, None] * sides)
            gains = np.nan_to_num(model.dc_gain)[..., None] + errors[..., None] * sides
        taus[~(log_taus < policy.UNBOUNDED_LOG_DEVIATION)] = 0, np.inf
        taus[self.open_ended, 1] = np.inf
        if not model.input_names:  # a rate that was fitted as zero has an error of its own
            floats = model.time_constants == np.inf
            taus[floats, 0] = 1 / (sides[1] * log_taus[floats] + 1e-300)
        for other in (x.time_constants for x in self.ends if len(x.time_constants) == len(taus)):
            taus = _holding(taus, other)
        gains += np.clip(np.expand_dims(prior_shifts, -1), *SIDES)
        if self.parts:
            gains, alternatives = gain_limits(self.parts, model, self.posterior, sides[1]), ()
        for alternative in (*alternatives, *(end.gains for end in self.ends)):
            gains = _holding(gains, alternative)
        gains = np.where(np.expand_dims(self.is_known, -1), model.dc_gain[..., None], gains)
        delays = np.maximum(model.delays[:, None] + np.multiply.outer(self.delays, sides), 0)
        others = (*self.alternative_parts, *(end.parts for end in self.ends))
        parameters, changes = limits(self.parts, sides[1], others) if self.parts else ({}, {})
        tables = {}
        if of_tables is not None:
            pairs = zip(
                model.tables.items(), of_tables.reshape(-1, len(model.knots), 1), strict=True
            )
            tables = {name: values[:, None] + own * sides for (name, values), own in pairs}
            tables = _with_ends(tables, model, self.ends)
        direct, own = self._of_direct(model, sides)
        of_direct = direct[:, :-1], direct[:, -1], own
        circuits = (
            {} if stages is None else part_limits(model, stages, sides[1], float(gains.max()))
        )
        found = Intervals(
            taus, gains, level, delays, parameters, tables, *of_direct, changes, circuits
        )
        return _passive(found, model) if self.is_reciprocal else found

    def _of_direct(self, model: Model, sides: Array) -> tuple[Array, Array | None]:
        """Returns the limits of [D offset], and those of each experiment's own offsets. An offset
        is extrapolated to inputs of zero, so it is open where the gain of an input far from zero
        is."""
        values = np.column_stack([model.D, model.offset])[..., None]
        if not (found := self.posterior.direct):
            return values + np.nan * sides, None
        with np.errstate(invalid="ignore"):
            reach = found.errors[..., None] * sides + np.clip(found.prior_shifts[..., None], *SIDES)
        for move in (*found.moves, *(end.direct - values[..., 0] for end in self.ends)):
            reach = np.stack([np.fmin(reach[..., 0], move), np.fmax(reach[..., 1], move)], axis=-1)
        reach[np.isnan(found.errors)] = np.nan
        reach[np.abs(found.errors) <= self.rounding] = 0
        if not model.order:  # its feedthrough is its gain
            reach[:, :-1][self.is_known] = 0
        is_open = np.any(np.isinf(self.posterior.gains) & self.is_off_zero, axis=1)
        reach[is_open & (reach[:, -1, 1] > 0), -1] = -np.inf, np.inf
        if found.own_offsets is None or self.offsets is None:
            return values + reach, None
        more = np.maximum(found.own_offsets - found.errors[:, -1], 0)[..., None] * sides
        return values + reach, self.offsets[..., None] + reach[:, -1] + more


def _holding(limits: Array, values: Array) -> Array:
    """Returns the limits, widened to hold these values."""
    return np.stack([np.minimum(limits[..., 0], values), np.maximum(limits[..., 1], values)], -1)


def _with_ends(
    tables: dict[str, Array], model: Model, ends: tuple[Answers, ...]
) -> dict[str, Array]:
    """Returns the limits of tables, widened by as much as the `ends` move their values at the mean
    operating point. The modes' gains move alike."""
    found, inputs = dict(tables), np.delete(np.arange(model.D.shape[1]), idle_inputs(model))
    for end in ends:
        lagging, moved = model.dc_gain - model.D, end.gains - end.direct[:, :-1]
        shares = np.divide(moved, lagging, out=np.ones_like(moved), where=lagging != 0)
        shifts = [
            *end.direct[:, -1] - model.offset,
            *(end.direct[:, :-1] - model.D)[:, inputs].flat,
        ]
        factors = [*shares[:, inputs].flat] * model.order
        for k, (name, values) in enumerate(model.tables.items()):
            own = values + shifts[k] if k < len(shifts) else values * factors[k - len(shifts)]
            found[name] = _holding(found[name], own)
    return found


@remembered
def usual_intervals(case: Case) -> Intervals:
    """Returns the intervals at 95 %, by which the findings and the report go."""
    return uncertainty(case).intervals(case.estimate.model, 0.95)


def _passive(found: Intervals, model: Model) -> Intervals:
    """Returns the intervals without the values that a reciprocal model cannot have. No resistance
    of a port is negative, and a limit of a monotonic offset also bounds the entries beyond it."""
    assert found.D is not None and found.tables is not None
    is_port = (np.eye(*model.D.shape)[..., None] > 0) | bool(found.tables)  # tables have only one
    gains, D = (np.where(is_port, np.maximum(x, 0), x) for x in (found.dc_gain, found.D))
    tables = {name: np.maximum(own, 0) for name, own in found.tables.items()}
    if tables:
        offset = model.tables["offset"]
        rising = slice(None, None, 1 if offset[0] <= offset[-1] else -1)
        low, high = found.tables["offset"][rising].T
        low, high = np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]
        tables["offset"] = np.column_stack([low, high])[rising]
    return replace(found, dc_gain=gains, D=D, tables=tables)


@remembered
def uncertainty(case: Case) -> Uncertainty:
    """Returns the posterior, with what the record cannot fix at all."""
    means = case.support.means[: len(case.model.input_names)]
    rounding = policy.NEGLIGIBLE_ERROR * case.scaling.direct_unit
    return replace(
        _of_gains(case),
        offsets=offsets_of(case.estimate),
        is_off_zero=means != 0,
        rounding=rounding,
        ends=found.reach if (found := tested(case)) else (),
        is_reciprocal=case.support.is_reciprocal,
    )


def _of_gains(case: Case) -> Uncertainty:
    """Returns the uncertainty of all but the feedthrough and the offsets."""
    model, support, posterior = case.model, case.support, posterior_of(case.estimate)
    posterior = widened(posterior, case) if model.input_names else posterior
    rates, delays = form_of(model).rates, np.array(case.timing.delay_errors or 0 * model.delays)
    if support.parts:  # a drawing can fix what no input shows
        gains = np.where(
            posterior.gains < policy.NEGLIGIBLE_ERROR * case.scaling.gain_unit, 0, posterior.gains
        )
        alternatives = tuple(each.parts for each in support.alternatives if each.parts is not None)
        # A mean of zero stands for all that are small, so that fit needs room on its far side.
        alternatives += tuple(
            beyond(support.parts, x.parts)
            for x in support.alternatives
            if x.kind == "mean" and x.parts is not None
        )
        return Uncertainty(
            posterior._replace(gains=gains),
            rates < 0,
            delays,
            gains == 0,
            support.parts,
            alternatives,
        )
    if not model.input_names:
        is_loose = posterior.log_time_constants > policy.OPEN_ENDED_LOG_DEVIATION
        is_slow = rates * support.duration < policy.OPEN_ENDED_RATE
        return Uncertainty(posterior, (rates == 0) | (is_slow & is_loose), delays)
    if not form_of(model).is_stable:
        return Uncertainty(posterior, np.ones(model.order, bool), delays)
    if not case.is_exact:  # an exact fit is refined beyond the summary's rounding
        integrates = rates * support.duration < policy.INTEGRATOR_RATE
        errors = np.where(integrates, np.inf, posterior.log_time_constants)
        posterior = posterior._replace(log_time_constants=errors)
    found = Uncertainty.of(
        model,
        posterior,
        (rates * support.duration < policy.OPEN_ENDED_RATE)
        & (posterior.log_time_constants > policy.OPEN_ENDED_LOG_DEVIATION),
    )
    found.posterior.gains[:, list(unexcited_inputs(case))] = np.inf
    if support.start != "free":  # then only the supposed start tells these inputs apart
        found.posterior.gains[:, collinear_inputs(support)] = np.inf
    return replace(found, delays=delays, is_known=~np.isnan(support.known_gains))
