"""A short cut for long records at irregular times, whose pass costs the square of the bank's size.

A fit of the first rows says where the rates lie. A few filters near each then serve for all rows.
"""

import math
from dataclasses import replace

import numpy as np

from ..._base.errors import DataError
from ..._data.record import clock_of, rows_of
from ..._summary import lattice
from ..._summary.run import FIRST_ROWS
from .. import policy
from ..dataset import Dataset
from ..problem import Problem
from ..searches import black_box
from ..settings import Settings
from ..solution import Solution

LONG = 16 * FIRST_ROWS  # rows, from which it pays


def search(dataset: Dataset, settings: Settings) -> Solution | None:
    """Fits all rows on a few filters near the rates of a pilot fit. Returns None where the short
    cut does not apply, or where all rows could call for other modes than the pilot's, which takes
    the whole bank."""
    records, rows = dataset.records, sum(map(len, dataset.records))
    asks_more = (
        settings.noise or settings.gains or settings.known_offset is not None or settings.reciprocal
    )
    if (
        not settings.order
        or settings.method
        or settings.start
        or asks_more
        or not dataset.is_at_hand
    ):
        return None
    if rows < LONG * len(records) or any(clock_of(each).uniform for each in records):
        return None
    excerpts = replace(
        dataset,
        experiments=[rows_of(x, 0, max(len(x) // policy.PILOT_DIVISOR, 1)) for x in records],
    )
    try:
        pilot = black_box.search(Problem.of(excerpts, settings))
    except DataError:  # nothing happens in the first rows
        return None
    assert pilot.fit
    if not pilot.fit.evidence.is_white or pilot.has_spare_mode:
        return None
    log_rates, data = np.sort(pilot.fit.point.detail.log_rates), pilot.problem.data
    # The bank's error must stay well below the standard errors of the whole record.
    accuracy = math.sqrt(pilot.fit.evidence.squares.sum() / data.energy / rows) / 2
    problem = Problem.of(
        dataset, settings, nodes=lattice.near(log_rates, policy.PILOT_REACH, accuracy)
    )
    model = problem.data.scaling.to_normalised(pilot.in_user_units[0], pilot.states)[0]
    found = black_box.search(problem, model)
    assert found.fit
    moves = np.sort(found.fit.point.detail.log_rates) - log_rates
    is_valid = (
        np.abs(moves).max() < policy.PILOT_REACH
        and found.fit.evidence.is_white
        and not found.alternatives
    )
    return found if is_valid else None
