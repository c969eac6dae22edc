"""One order for a series of curves, so that a stage means the same from one to the next."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .._base.errors import DataError, FitError
from .._base.messages import Message, Option
from .._data.curves import Curve
from .fit import fit

SHARED = Option("order", "shared")
SAMPLE = 5  # curves that are fitted on their own


def is_shared(options: Mapping[str, Any]) -> bool:
    """Says whether the options of `fit` ask for a shared order."""
    return isinstance(order := options.get("order"), str) and order == "shared"


def checkable(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the options with a number in the place of a shared order."""
    return {**options, "order": 1} if is_shared(options) else dict(options)


def sampled(count: int) -> list[int]:
    """Returns the places of a few curves that are spread over a series of so many."""
    return list(dict.fromkeys(((np.arange(SAMPLE) + 0.5) * count / SAMPLE).astype(int).tolist()))


def with_shared_order(
    options: Mapping[str, Any], sample: Iterable[Callable[[], Any]]
) -> dict[str, Any]:
    """Returns the options under which every curve starts from the stages of one in the sample.

    That one has the second lowest order. So nearly all curves hold its stages, and no single short
    or spoilt curve decides."""
    own: dict[str, Any] = {**options, "order": None}
    models, failure = [], None
    for load in sample:
        try:
            curve = load()
            if isinstance(curve, Curve):
                models.append(fit(curve, **own).model)
        except (DataError, FitError, OSError) as error:
            failure = failure or error
    if not models:
        cause = Message(", and none of those tried fits: ", failure) if failure else ""
        raise DataError(Message(SHARED, " is for a series of curves", cause))
    order = sorted(model.order for model in models)[len(models) > 2]
    alike = [model for model in models if model.order == order]
    return own | {"start": alike[len(alike) // 2]}
