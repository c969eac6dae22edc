"""Whether a controller holds an output still, as in a co-heating test.

The system then shows in the input, which must work against the other inputs to hold the output.
Such an input follows the others, and the output shows no trace of being driven by it: it does not
rise with that input, and is no smoother. None of these signs depends on a unit.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._methods import policy
from .._models.network import drawing_of
from .case import Case
from .excitation import collinear_inputs

BLOCKS = 96  # of rows, whose means smooth out a thermostat's switching
MIN_BLOCKS = 24
LAGS = np.array([1.0, 5.0])  # in blocks: the time constants by which an input may follow the others


class Held(NamedTuple):
    """An output that is held, and the input that holds it."""

    output: int
    input: int


def held_output(case: Case) -> Held | None:
    """Returns the output that a controller seems to hold, or None."""
    excerpt = max(case.first_rows, key=len)
    if len(excerpt) < MIN_BLOCKS or not (opponents := _opponents(case)):
        return None
    u, y = _block_means(excerpt.u), _block_means(excerpt.y)
    for c, opponent in opponents.items():
        correlations = u[:, c] @ y / len(u)
        is_rough = _roughness(y) > policy.MIN_HELD_ROUGHNESS * _roughness(u[:, c])
        if correlations.max() > policy.SIGNIFICANT_Z / math.sqrt(len(u)) or not is_rough.any():
            continue
        if _follows(u, c) and (
            case.support.parts or _is_the_controllers(excerpt.u, u, c, opponent)
        ):
            return Held(int(np.where(is_rough, correlations, np.inf).argmin()), c)
    return None


def _opponents(case: Case) -> dict[int, int]:
    """Returns the inputs that fall as the one that they go with most rises, each with that one. In
    a drawing only sources count. An input that is computed from the others reacts to nothing."""
    support, names = case.support, case.model.input_names
    correlations = support.correlations * (1 - np.eye(len(names)))
    is_opposed = correlations.min(axis=1) < np.minimum(
        policy.OPPOSED_CORRELATION, -correlations.max(axis=1)
    )
    if not is_opposed.any():
        return {}
    sources = drawing_of(support.parts.network).sources if support.parts else names
    others = {case.operating_point, *collinear_inputs(support)}
    found = (c for c in np.flatnonzero(is_opposed).tolist() if names[c] in sources)
    return {c: int(correlations[c].argmin()) for c in found if c not in others}


def _is_the_controllers(rows: Array, blocks: Array, c: int, opponent: int) -> bool:
    """Says whether input c is likelier than its `opponent` to be the controller's. The weather is
    smooth, and follows the power less well than the power follows it."""
    own, other = (
        _roughness(rows[:, k]) / (np.var(blocks[:, k] - _followed(blocks, k)) + 1e-300)
        for k in (c, opponent)
    )
    return bool(own > other)


def _roughness(values: Array) -> Array:
    """Returns each channel's mean squared first difference, over its variance."""
    return np.asarray(np.mean(np.diff(values, axis=0) ** 2, axis=0) / (values.var(axis=0) + 1e-300))


def _block_means(values: Array) -> Array:
    """Returns each channel's means over blocks of rows, standardised. Gaps count as the mean."""
    edges = np.unique(np.arange(BLOCKS) * len(values) // BLOCKS)
    is_read = values == values
    sums, counts = (np.add.reduceat(x, edges) for x in (np.nan_to_num(values), 1.0 * is_read))
    means = (sums - counts * sums.sum(axis=0) / counts.sum(axis=0).clip(1)) / counts.clip(1)
    return np.asarray(means / (means.std(axis=0) + 1e-300))


def _follows(u: Array, c: int) -> bool:
    """Says whether the other inputs explain most of input c. Slow signals do that by chance, so
    they must also explain its first differences significantly."""
    fitted = _followed(u, c)
    a, b = np.diff(u[:, c]), np.diff(fitted)
    least = policy.MULTIPLE_TEST_Z * math.sqrt((a @ a) * (b @ b) / len(a))
    return bool(np.var(u[:, c] - fitted) < policy.MAX_UNFOLLOWED_SHARE and a @ b > least)


def _followed(u: Array, c: int) -> Array:
    """Returns the regression of input c on the others, as they are and through lags."""
    others, ages = np.delete(u, c, axis=1), np.subtract.outer(*[np.arange(len(u))] * 2)
    lagged = (np.tril(np.exp(-np.abs(ages) / tau)) @ (others - others[0]) for tau in LAGS)
    design = np.column_stack([np.ones(len(u)), others, *lagged])
    if len(u) < policy.ROWS_PER_REGRESSOR * design.shape[1]:
        design = design[:, : u.shape[1]]
    return np.asarray(design @ np.linalg.lstsq(design, u[:, c], rcond=1e-8)[0])
