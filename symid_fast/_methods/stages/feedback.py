"""Whether an input reacts to the disturbances."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._models.eigenform import form_of
from ..._models.model import Model
from ..._models.tracking import last_seen
from .. import policy
from ..policy import LAGS
from ..solution import Solution


class Reaction(NamedTuple):
    input: int
    strength: float  # in standard errors
    is_prompt: bool = False  # it shows only within a row, where feedthrough would look the same


def strongest_reaction(solution: Solution) -> Reaction | None:
    """Granger's test: does the level or the rise of the errors help to predict an input, beyond the
    past of the inputs and of their response?

    It is the score test with White's variance, so that a few large steps count as few. White errors
    are not tested, since nothing that an input has sensed of them is left to bias a fit.
    """
    if not solution.fit or solution.fit.evidence.is_exact or solution.fit.evidence.is_white:
        return None
    model, pairs = (
        solution.model,
        zip(solution.problem.data.heads.values(), solution.fit.residuals, strict=True),
    )
    runs = [
        (head.u, *map(np.nan_to_num, (last_seen(head.y), last_seen(e))))
        for head, e in pairs
        if len(head) > LAGS
    ]
    if sum(len(u) - LAGS for u, _, _ in runs) < 5 * (LAGS + model.D.shape[1]):
        return None
    # An input is taken to watch the outputs as far as it moves them.
    rise = -np.expm1(-np.abs(form_of(model).rates) * LAGS * model.dt) / (
        np.abs(form_of(model).rates) + 1e-300
    )
    watched = form_of(model).H * rise @ form_of(model).G + model.D
    is_direct = 2 * np.linalg.norm(model.D, axis=0) > np.linalg.norm(watched, axis=0)
    watched /= np.linalg.norm(watched, axis=0) + 1e-300
    inputs = _back([u for u, _, _ in runs], range(LAGS + 1))
    responses = _back([(y - e) @ watched for _, y, e in runs], [1, 2, LAGS])
    errors = _back([e @ watched for _, _, e in runs], [1, LAGS])
    # Within a row, the model's feedthrough may be the controller read backwards.
    prompt = _back([e + u @ model.D.T for u, _, e in runs], [0])[:, :, 0] @ _lasting(model, watched)
    strengths, at_once = [], []
    for c, (latest, earlier) in enumerate(errors.transpose(1, 2, 0)):
        past = [inputs[:, :, 1], inputs[:, c, 2:], responses[:, c], np.ones(len(inputs))]
        sensed = [latest, latest - earlier]
        reactions = _reactions(inputs[:, c, 0], sensed, np.column_stack(past))
        # Feedthrough turns the noise of an input's reading into an error that foretells the next
        # reading. A controller differs in that it opposes the error.
        strengths.append(np.max(-reactions if is_direct[c] else np.abs(reactions)))
        known = np.column_stack([*past, latest, earlier, np.delete(inputs[:, :, 0], c, axis=1)])
        at_once.append(-_reactions(inputs[:, c, 0], [prompt[:, c]], known)[0])
    least = math.sqrt(policy.REACTION**2 + 2 * math.log(3 * len(at_once)))  # for so many tests
    for found, is_prompt in ((strengths, False), (at_once, True)):
        if max(found) > least:
            return Reaction(int(np.argmax(found)), max(found), is_prompt)
    return None


def _lasting(model: Model, watched: Array) -> Array:
    """`watched`, turned the way of the steady-state gain where that opposes the feedthrough."""
    gains = np.nan_to_num(model.dc_gain)
    is_turned = (np.sum(gains * watched, axis=0) < 0) & (np.sum(model.D * watched, axis=0) > 0)
    return np.where(is_turned, -watched, watched)


def _reactions(u: Array, sensed: list[Array], past: Array) -> Array:
    """To each of `sensed`, in standard errors."""
    tested = np.column_stack([u, *sensed])
    left = tested - past @ np.linalg.lstsq(past.T @ past, past.T @ tested, rcond=1e-13)[0]
    if left[:, 0].var() <= 1e-10 * u.var() or not np.ptp(u):  # it follows from its past
        return np.zeros(len(sensed))
    scores = left[:, :1] * left[:, 1:]
    return np.asarray(scores.sum(axis=0) / (np.linalg.norm(scores, axis=0) + 1e-300))


def _back(series: list[Array], lags: Sequence[int]) -> Array:
    """Rows by channels by lags."""
    shifted = [np.vstack([each[LAGS - lag : len(each) - lag] for each in series]) for lag in lags]
    return np.stack(shifted, axis=-1)
