"""Many short experiments that each begin in the middle of a run."""

import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose

import symid_fast as sid


def pieces_of_a_run(seed, count, rows, gains, noise):
    """Each starts from the state that the last has left."""
    dice = rigs.Dice(seed)
    u = dice.drift(count * rows, rows / 15, 1)
    y = gains[0] * rigs.lagged(u, 5) + gains[1] * rigs.lagged(u, rows / 4) + noise(dice, len(u))
    return [sid.Record(*x) for x in zip(np.split(u, count), np.split(y, count), strict=True)]


@pytest.mark.parametrize("gains", [(0.3, 0.2), (0.2, -0.3)])
@pytest.mark.parametrize(("count", "rows"), [(200, 300), (1000, 100)])
def test_many_initial_states_are_neither_drift_nor_too_dear(count, rows, gains):
    result = sid.fit(pieces_of_a_run(0, count, rows, gains, lambda dice, k: dice.noise(k, 0.1)))
    low, high = result.intervals().dc_gain.ravel()
    assert low - 0.002 < sum(gains) < high + 0.002 and low * high > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_network_frees_the_states_of_many_experiments_under_coloured_noise(seed):
    ladder = sid.Network(
        capacitors={"Ca": "a", "Cb": "b"},
        resistors={"Ra": ("a", "b"), "Rb": ("b", "0")},
        sources={"u1": "a"},
        sensors={"y1": "a"},
    )
    records = pieces_of_a_run(seed, 50, 200, (0.3, 0.4), lambda dice, k: dice.drift(k, 4, 0.08))
    assert_allclose(sid.fit(records, network=ladder, noise=False).model.dc_gain, 0.7, rtol=0.05)
