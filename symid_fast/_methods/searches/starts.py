"""The initial states that a record may have. Only an input's "off" depends on its zero point."""

import math
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._base.native import core
from ..._data.record import Record, timing_of
from .. import policy
from ..compressed import Compressed
from ..modes import Equilibrium, Structure
from ..settings import Settings


class Rest(NamedTuple):
    """What the inputs were before row 0, if the system was at rest."""

    inputs: Array  # experiments by inputs
    log_odds: float  # the prior odds against the steady state of the first row's inputs
    is_untested: bool  # an input that it switches on makes no later change to check that by

    @classmethod
    def of(cls, excerpts: list[Record], firsts: Array) -> "Rest":
        """Guesses the inputs before row 0: zero if they have an "off", and else their `firsts`, the
        values in row 0. An input that was switched on at row 0 is likelier than one that had been
        on for long, unless it goes off at once.

        If all inputs only settle, the record cannot tell their effect from an initial state. Inputs
        that stay on are then read as switched on at row 0, for want of another cause. A logged step
        is a cause, and a guess that depends on the zero point never takes its place.
        """
        if not firsts.any():
            return cls(firsts, 0.0, False)
        is_switched = np.array([has_an_off(u) for u in np.hstack([x.u.T for x in excerpts])])
        settles = np.all([_settles(excerpt) for excerpt in excerpts], axis=0)
        is_switched_on = is_switched & firsts.any(axis=0)
        if settles.all() and not is_switched_on.any():
            is_likely = all(map(_stays_on, excerpts))
            return cls(0 * firsts, policy.SIGNIFICANT_LOG_ODDS if is_likely else -math.inf, True)
        is_untested = bool(np.any(settles & is_switched_on))
        log_odds = 0.0 if is_untested else policy.SIGNIFICANT_LOG_ODDS
        return cls(firsts * ~is_switched, log_odds, is_untested)

    @property
    def is_eligible(self) -> bool:
        """Says whether a fit may start from it. If not, it can only be an alternative fit."""
        return self.log_odds > -math.inf


_RESTS = WeakKeyDictionary[Compressed, Rest]()


def first_inputs(data: Compressed) -> Array:
    """Returns the inputs in row 0, as experiments by inputs."""
    return np.array([run.first_rows.u[0] for run in data.runs])


def rest_of(data: Compressed) -> Rest:
    """Returns the guess at the inputs of these experiments at rest, which is made only once."""
    if data not in _RESTS:
        excerpts = [data.runs[k].first_rows for k in data.first_rows]
        _RESTS[data] = Rest.of(excerpts, first_inputs(data))
    return _RESTS[data]


def variants(structure: Structure, data: Compressed, settings: Settings) -> list[Structure]:
    """Returns the `structure`, followed by a copy for each equilibrium that may replace its free
    initial state."""
    plain = _equilibria(data) if settings.initial_state is True and data.has_inputs else []
    return [
        structure,
        *(replace(structure, initial_state=False, equilibrium=each) for each in plain),
    ]


def label(structure: Structure) -> str:
    """Returns the words with which a report names the structure's initial state."""
    return {
        "rest": "from rest",
        "steady": "from a steady state",
        "free": "from an estimated state",
    }[structure.start]


def at_rest(data: Compressed) -> Equilibrium:
    """Returns the equilibrium in which all inputs are zero in the user's units."""
    return equilibrium(data, "rest", np.zeros((len(data.runs), data.m)))


def _equilibria(data: Compressed) -> list[Equilibrium]:
    """Returns the equilibria that the records may start in: rest, the steady state of the first
    inputs, or both."""
    firsts, timing = first_inputs(data), timing_of(data.template)
    if timing.before is not None:  # the delayed inputs were summarised as if from rest
        return [at_rest(data)]
    rest, steady = rest_of(data), equilibrium(data, "steady", firsts)
    differs = rest.inputs != firsts
    if not (rest.is_eligible and differs.any()) or differs[:, np.flatnonzero(timing.delays)].any():
        return [steady]
    return [equilibrium(data, "rest", rest.inputs), replace(steady, log_odds_against=rest.log_odds)]


def freest(data: Compressed, settings: Settings, most: float = math.inf) -> Equilibrium | None:
    """Returns the equilibrium of the least constrained initial state that the settings allow, or
    None for a state of zero.

    A free state departs from equilibrium with the first inputs if these are constant at first. It
    departs from equilibrium with the inputs' means otherwise, and where the first rows allow the
    departure more than `most` times the outputs' variance.
    """
    firsts = first_inputs(data)
    if settings.initial_state is not True:
        return equilibrium(data, "steady", firsts) if settings.initial_state else None
    if not data.has_inputs:  # so the departure is all that there is to see
        return Equilibrium("free", firsts)
    departure_variance = float(
        np.mean([_departure_variance(excerpt, data) for excerpt in data.first_rows.values()])
    )
    departure_variance = (
        departure_variance if departure_variance < most * data.variance else math.inf
    )
    if departure_variance == math.inf:
        firsts = firsts + [[(u - u[0]).sum() / len(u) for u in x.first_rows.u.T] for x in data.runs]
    return Equilibrium(
        "free", equilibrium(data, "free", firsts).inputs, departure_variance=departure_variance
    )


def about_the_means(data: Compressed) -> Equilibrium:
    """Returns the equilibrium with the inputs' means, from which a state may depart freely."""
    means = np.tile(data.statistics.mean[: data.m], (len(data.runs), 1))
    return Equilibrium("free", equilibrium(data, "free", means).inputs)


def equilibrium(data: Compressed, name: str, inputs: Array) -> Equilibrium:
    """Returns the equilibrium with these `inputs`, which are in the user's units."""
    normalised = (inputs - data.scaling.u_centre) / data.scaling.u_unit
    return Equilibrium(name if inputs.any() else "rest", normalised, is_zero=not inputs.any())


def has_an_off(u: Array) -> bool:
    """Says whether an input is exactly zero often enough for zero to mean "off". A coarse
    thermometer reads zero too, but no more often than the values to either side."""
    if (zeros := np.count_nonzero(u == 0)) <= policy.MIN_OFF_SHARE * len(u):
        return False
    if zeros == len(u):
        return True
    step = np.abs(u[u != 0]).min()
    beside = min(np.count_nonzero(abs(u - x) <= 1e-6 * step) for x in (step, -step))
    return bool(zeros > policy.OFF_EXCESS * beside)


def _settles(excerpt: Record) -> NDArray[np.bool_]:
    """Says of each input whether it is almost entirely explained by decaying exponentials."""
    rows = np.append(
        np.arange(min(64, len(excerpt))), np.arange(64, len(excerpt), 1 + len(excerpt) // 512)
    )
    t = excerpt.t[rows]
    t = (t - t[0]) / excerpt.dt
    rates = (t[-1] + 1) ** (np.arange(-5, 1) / 5)
    return np.asarray(
        core.decaying_shares(t, rates, excerpt.u[rows]) >= policy.DECAYING_INPUT_SHARE
    )


def _stays_on(excerpt: Record) -> bool:
    """Says whether every input is constant, or sags as a supply does. A temperature in kelvin falls
    by as small a share, but then an output starts at its level."""
    first, last = excerpt.u[[0, -1]]
    readings = excerpt.y[np.isnan(excerpt.y).argmin(axis=0), np.arange(excerpt.y.shape[1])]
    is_level = np.abs(readings[:, None] - first) < policy.SAME_LEVEL_SHARE * np.abs(last - first)
    sags = (first * last >= policy.MIN_SAGGED_SHARE * first**2) & (np.abs(last) <= np.abs(first))
    return bool(sags.all() and not is_level.any())


def _departure_variance(excerpt: Record, data: Compressed) -> float:
    """Returns the variance of the initial departure from equilibrium that the first rows allow.
    Until an input first changes, only a departure from equilibrium moves the outputs, and no error
    of the model can. Its size is at most their slope there, times its time constant."""
    spread = (data.statistics.spread[: data.m] / data.scaling.u_unit) + 1e-300
    changes = (
        abs(u - u[0]) > policy.STILL_INPUT_SHARE * own
        for u, own in zip(excerpt.u.T, spread, strict=True)
    )
    rows = min(int(each.argmax()) or len(excerpt) for each in changes)
    t = excerpt.t[:rows] - excerpt.t[0]
    squared_slopes = [_squared_slope(t, y) for y in excerpt.y.T]
    return (
        float(np.mean(squared_slopes))
        * max(data.duration / policy.SLOW_RATE, t[-1], excerpt.dt) ** 2
    )


def _squared_slope(t: Array, whole: Array) -> float:
    """Returns the squared slope of a line through the first len(t) readings, plus the slope's
    variance, since a slope may hide in the noise or below the last digit."""
    y = whole[: len(t)]
    t, y = t[y == y], y[y == y]
    if len(y) < 4:
        return math.inf
    t, y, steps = t - t.mean(), y - y.mean(), np.abs(np.diff(whole[whole == whole]))
    slope, resolution = t @ y / (t @ t), steps.min(initial=math.inf, where=steps > 0)
    noise = np.sum((y - slope * t) ** 2) / (len(y) - 2) + resolution**2 / 12
    return float(slope**2 + noise / (t @ t))
