"""The test for feedback: whether an input reacts to the disturbances."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from ..._data.timing import Sampled, Timing
from ..._models.eigenform import form_of, system_of
from ..._models.filtering import last_seen
from ..._models.model import Model
from ..._models.response import hold_gain, sampled
from .. import policy
from ..policy import LAGS
from ..solution import Solution


class Reaction(NamedTuple):
    """The evidence that one input reacts to the disturbances, as it does under feedback."""

    input: int
    strength: float  # in standard errors
    direction: Array  # among the outputs, in which a rise of the input is taken to move them
    is_prompt: bool  # it shows only within a row, where feedthrough would look the same


class _Test(NamedTuple):
    """One regression for the kernel: see `OppositionTest` in csrc/residuals/statistics.hpp."""

    known: int
    count: int  # type: ignore[assignment]
    share: float


def strongest_reaction(solution: Solution) -> Reaction | None:
    """Returns the input that shows feedback most strongly, or None if none does significantly.

    This is Granger's test: does an input oppose the errors, beyond what the past of the inputs and
    of their response foretells? A misfit carries the inputs' own past, and so foretells them too,
    but with either sign. It does that best through feedthrough, where a large share is asked
    besides.
    """
    assert solution.fit
    if not solution.problem.data.has_inputs:
        return None
    model, excerpts = solution.model, solution.problem.data.first_rows.values()
    runs = [
        pair for pair in zip(excerpts, solution.fit.residuals, strict=True) if len(pair[0]) > LAGS
    ]
    if sum(len(excerpt) - LAGS for excerpt, _ in runs) < policy.ROWS_PER_REGRESSOR * (
        LAGS + model.D.shape[1]
    ):
        return None
    # An input is taken to watch the outputs as far as it moves them.
    rates, _, G, H, *_ = form_of(model)
    watched = H * hold_gain(np.abs(rates), LAGS * model.dt) @ G + model.D
    direct = _within_row(model)
    is_direct = 2 * np.linalg.norm(direct, axis=0) > np.linalg.norm(watched, axis=0)
    watched /= np.linalg.norm(watched, axis=0) + 1e-300
    lasting = _lasting(model, watched)
    inputs = [excerpt.u.T.copy() for excerpt, _ in runs]
    readings, errors = [_filled(excerpt.y) for excerpt, _ in runs], [_filled(e) for _, e in runs]
    # Within a row, the model's response may be the controller read backwards.
    prompt = _lagged([lasting.T @ (e + direct @ u) for u, e in zip(inputs, errors, strict=True)], 0)
    responses = [watched.T @ (y - e) for y, e in zip(readings, errors, strict=True)]
    errors = [watched.T @ e for e in errors]
    now, before, strengths = _lagged(inputs, 0), _lagged(inputs, 1), []
    for c in range(len(now)):
        past = [_lagged(inputs, lag, c) for lag in range(2, LAGS + 1)]
        past += [
            *before,
            *(_lagged(responses, lag, c) for lag in (1, 2, LAGS)),
            np.ones_like(now[c]),
        ]
        latest, earlier = _lagged(errors, 1, c), _lagged(errors, LAGS, c)
        signals = [*past, latest, latest - earlier, *now[:c], *now[c + 1 :], prompt[c], now[c]]
        tests = (
            _Test(len(past), 2, policy.DIRECT_SHARE * is_direct[c]),
            _Test(len(signals) - 2, 1, 0),
        )
        strengths.append(core.oppositions(signals, tests).tolist())
    least = math.sqrt(policy.REACTION_Z**2 + 2 * math.log(3 * len(now)))  # for so many tests
    later, at_once = strengths[c := int(np.max(strengths, axis=1).argmax())]
    return (
        Reaction(c, max(later, at_once), lasting[:, c], later <= least)
        if max(later, at_once) > least
        else None
    )


def _filled(values: Array) -> Array:
    """Returns the values as channels by rows, with the last reading in place of a missing one."""
    return np.nan_to_num(last_seen(values)).T if np.isnan(values).any() else values.T


def _within_row(model: Model) -> Array:
    """Returns the gains from a row's inputs to the same row's outputs, by feedthrough or hold."""
    inputs = Timing(form_of(model).holds).on_grid(0 * model.D[:1], model.dt, 0, 1)
    assert isinstance(inputs, Sampled)
    return sampled(system_of(model, np.zeros(model.order)), inputs).direct[:, :-1]


def _lasting(model: Model, watched: Array) -> Array:
    """Returns the output directions `watched`, with an input's column negated where it follows the
    feedthrough and opposes the steady-state gain."""
    gains = np.nan_to_num(model.dc_gain)
    is_turned = (np.sum(gains * watched, axis=0) < 0) & (np.sum(model.D * watched, axis=0) > 0)
    return np.where(is_turned, -watched, watched)


def _lagged(series: list[Array], lag: int, channels: int | slice = slice(None)) -> Array:
    """Returns the `channels` of each experiment from row `LAGS` on, lagged and concatenated."""
    shifted = [each[channels, LAGS - lag : each.shape[1] - lag] for each in series]
    return np.concatenate(shifted, axis=-1) if shifted[1:] else shifted[0]
