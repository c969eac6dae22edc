"""Whether an input reacts to the disturbances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..autocorrelation import is_white
from ..support import Support

LAGS = 8  # rows of an input's own past that are allowed for
SIGMAS = 3.0


class Reaction(NamedTuple):
    input: int
    strength: float  # in standard errors


def strongest_reaction(support: Support) -> Reaction | None:
    """Granger's test: does the level or the rise of the errors help to predict an input, beyond the
    past of the inputs and of their response?

    It is the score test with White's variance, so that a few large steps count as few. White errors
    are not tested, since nothing that an input has sensed of them is left to bias a fit.
    """
    if support.is_exact or is_white(support.independent_samples, support.counts):
        return None
    model, pairs = support.model, zip(support.heads, support.errors, strict=True)
    runs = [
        (head.u, *map(np.nan_to_num, (last_seen(head.y), last_seen(e))))
        for head, e in pairs
        if len(head) > LAGS
    ]
    if sum(len(u) - LAGS for u, _, _ in runs) < 5 * (LAGS + model.D.shape[1]):
        return None
    # An input is taken to watch the outputs as far as it moves them.
    rise = -np.expm1(-np.abs(model._rates) * LAGS * model.dt) / (np.abs(model._rates) + 1e-300)
    watched = model._modal_H * rise @ model._modal_G + model.D
    is_direct = 2 * np.linalg.norm(model.D, axis=0) > np.linalg.norm(watched, axis=0)
    watched /= np.linalg.norm(watched, axis=0) + 1e-300
    inputs = _back([u for u, _, _ in runs], range(LAGS + 1))
    responses = _back([(y - e) @ watched for _, y, e in runs], [1, 2, LAGS])
    errors = _back([e @ watched for _, _, e in runs], [1, LAGS])
    strengths = []
    for c, (latest, earlier) in enumerate(errors.transpose(1, 2, 0)):
        past = [inputs[:, :, 1], inputs[:, c, 2:], responses[:, c], np.ones(len(inputs))]
        sensed = [latest, latest - earlier]
        reactions = _reactions(inputs[:, c, 0], sensed, np.column_stack(past))
        # Feedthrough turns the noise of an input's reading into an error that foretells the next
        # reading. A controller differs in that it opposes the error.
        strengths.append(np.max(-reactions if is_direct[c] else np.abs(reactions)))
    c = int(np.argmax(strengths))
    return Reaction(c, strengths[c]) if strengths[c] > SIGMAS else None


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


def last_seen(values: Array) -> Array:
    """With each missing value replaced by the last one before it, if there is one."""
    rows = np.where(values == values, np.arange(len(values))[:, None], 0)
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)
