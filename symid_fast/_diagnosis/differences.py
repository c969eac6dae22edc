"""This module compares two models' answers, and names those that differ by enough to matter."""

import numpy as np

from .._base.checks import Array
from .._methods.variation import Answers
from .case import Case
from .parts import coordinates
from .quantities import Topic


def differences(
    case: Case, first: Answers, second: Answers, ratio: float, inputs: Array | float = 0.0
) -> list[Topic]:
    """Returns the quantities that differ by more than this ratio, parameters first.

    A small gain counts as if it moved its output by half a spread. An offset counts in spreads,
    and is the steady output at these `inputs`."""
    share, scaling, found = ratio - 1, case.scaling, list[Topic]()
    with np.errstate(invalid="ignore", divide="ignore"):  # of open resistors
        if parts := case.support.parts:
            moves = np.abs(coordinates(parts, first.parts) - coordinates(parts, second.parts))
            names = [
                x
                for x, move in zip(parts.reported.fitted, moves, strict=True)
                if move > np.log(ratio)
            ]
            before, after = (parts.reported.named(each.parts) for each in (first, second))
            names += [
                x
                for x in parts.reported.derived
                if abs(after[x] - before[x]) > share * min(abs(after[x]), abs(before[x]))
            ]
            found += [("parameter", name) for name in names]
        for kind, a, b in (
            ("gain", first.gains, second.gains),
            ("feedthrough", first.direct[:, :-1], second.direct[:, :-1]),
        ):
            sizes = np.maximum(np.minimum(np.abs(a), np.abs(b)), scaling.gain_unit / 2)
            found += [(kind, o, c) for o, c in np.argwhere(np.abs(a - b) > share * sizes).tolist()]
        if len(first.time_constants) != len(second.time_constants):
            found.append(("time_constant",))
        else:
            moves = np.abs(np.log(first.time_constants / second.time_constants))
            found += [("time_constant", k) for k in np.flatnonzero(moves > np.log(ratio)).tolist()]
    levels = (first.direct - second.direct)[:, -1] + np.sum(
        (first.gains - second.gains) * inputs, axis=1
    )
    return found + [
        ("offset", o) for o in np.flatnonzero(np.abs(levels) > share * scaling.y_unit).tolist()
    ]
