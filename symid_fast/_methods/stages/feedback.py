"""Whether an input reacts to the disturbances."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._data.timing import Sampled, Timing
from ..._models.eigenform import form_of, system_of
from ..._models.model import Model
from ..._models.response import hold_gain, sampled
from ..._models.tracking import last_seen
from .. import policy
from ..policy import LAGS
from ..solution import Solution


class Reaction(NamedTuple):
    input: int
    strength: float  # in standard errors
    direction: Array  # among the outputs, in which a rise of the input is taken to move them
    is_prompt: bool  # it shows only within a row, where feedthrough would look the same


def strongest_reaction(solution: Solution) -> Reaction | None:
    """Granger's test: does an input oppose the errors, beyond what the past of the inputs and of
    their response foretells? A misfit carries the inputs' own past, and so foretells them too, but
    with either sign. It does that best through feedthrough, where a large share is asked besides.

    It is the score test with White's variance, so that a few large steps count as few.
    """
    assert solution.fit
    model, heads, runs = solution.model, solution.problem.data.heads.values(), []
    for head, errors in zip(heads, solution.fit.residuals, strict=True):
        if len(head) > LAGS:
            runs.append(
                (head.u, np.nan_to_num(last_seen(head.y)), np.nan_to_num(last_seen(errors)))
            )
    if sum(len(u) - LAGS for u, _, _ in runs) < 5 * (LAGS + model.D.shape[1]):
        return None
    # An input is taken to watch the outputs as far as it moves them.
    rates, _, G, H, *_ = form_of(model)
    watched, direct = (
        H * hold_gain(np.abs(rates), LAGS * model.dt) @ G + model.D,
        _within_row(model),
    )
    is_direct = 2 * np.linalg.norm(direct, axis=0) > np.linalg.norm(watched, axis=0)
    watched /= np.linalg.norm(watched, axis=0) + 1e-300
    inputs = _back([u for u, _, _ in runs], range(LAGS + 1))
    responses = _back([(y - e) @ watched for _, y, e in runs], [1, 2, LAGS])
    errors = _back([e @ watched for _, _, e in runs], [1, LAGS])
    # Within a row, the model's response may be the controller read backwards.
    lasting = _lasting(model, watched)
    prompt = _back([e + u @ direct.T for u, _, e in runs], [0])[:, :, 0] @ lasting
    later, at_once = [], []
    for c, (latest, earlier) in enumerate(errors.transpose(1, 2, 0)):
        past = [inputs[:, :, 1], inputs[:, c, 2:], responses[:, c], np.ones(len(inputs))]
        share = policy.DIRECT_SHARE * is_direct[c]
        later.append(_opposition(inputs[:, c, 0], [latest, latest - earlier], past, share))
        past += [latest, earlier, np.delete(inputs[:, :, 0], c, axis=1)]
        at_once.append(_opposition(inputs[:, c, 0], [prompt[:, c]], past, 0))
    least = math.sqrt(policy.REACTION**2 + 2 * math.log(3 * len(at_once)))  # for so many tests
    if (strongest := np.maximum(later, at_once)).max() <= least:
        return None
    c = int(strongest.argmax())
    return Reaction(c, float(strongest[c]), lasting[:, c], later[c] <= least)


def _within_row(model: Model) -> Array:
    """The response to a row's inputs that the same row shows, by feedthrough or by the hold."""
    inputs = Timing(form_of(model).holds).on_grid(0 * model.D[:1], model.dt, 0, 1)
    assert isinstance(inputs, Sampled)
    return sampled(system_of(model, np.zeros(model.order)), inputs).direct[:, :-1]


def _lasting(model: Model, watched: Array) -> Array:
    """`watched`, turned the way of the steady-state gain where that opposes the feedthrough."""
    gains = np.nan_to_num(model.dc_gain)
    is_turned = (np.sum(gains * watched, axis=0) < 0) & (np.sum(model.D * watched, axis=0) > 0)
    return np.where(is_turned, -watched, watched)


def _opposition(u: Array, sensed: list[Array], known: list[Array], share: float) -> float:
    """The strongest to any of `sensed` that explains this `share` of u's news, in standard
    errors."""
    tested, past = np.column_stack([u, *sensed]), np.column_stack(known)
    left = tested - past @ np.linalg.lstsq(past.T @ past, past.T @ tested, rcond=1e-13)[0]
    if left[:, 0].var() <= 1e-10 * u.var() or not np.ptp(u):  # it follows from its past
        return 0.0
    scores, energies = left[:, :1] * left[:, 1:], np.sum(left**2, axis=0)
    strengths = -scores.sum(axis=0) / (np.linalg.norm(scores, axis=0) + 1e-300)
    return float(
        np.max(strengths * (scores.sum(axis=0) ** 2 >= share * energies[0] * energies[1:]))
    )


def _back(series: list[Array], lags: Sequence[int]) -> Array:
    """Rows by channels by lags."""
    shifted = [np.vstack([each[LAGS - lag : len(each) - lag] for each in series]) for lag in lags]
    return np.stack(shifted, axis=-1)
