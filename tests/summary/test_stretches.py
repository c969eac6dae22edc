"""The stretches that a summary keeps to show a change, and the filters that work on blocks."""

import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from inconstant import NODE, finding, node, numbers, rows_named

import symid_fast as sid
from symid_fast._base.native import core
from symid_fast._summary.summary import runs_of

ROWS = 70_001
CUTS = {
    "odd": range(777, ROWS, 777),
    "at the edges": range(4096, ROWS, 4096),
    "uneven": [1001, 1002, 16_383, 16_385, 65_536, ROWS - 1],
}


def chunks(cuts, rows=ROWS):
    u, y = node(rows)
    return [(u[a:b], y[a:b]) for a, b in pairwise([0, *cuts, rows])]


@cache
def summary(cuts=None):
    return sid.summarize(chunks(CUTS.get(cuts, [])), dt=1)


def stretches(summary):
    (run,) = runs_of(summary)
    return run.stretches


def test_a_summary_keeps_a_few_dozen_stretches_however_long_it_grows():
    rng, grown, sizes = np.random.default_rng(0), None, []
    for rows in (20_000, 12_767, 1, 100_000, 900_000):
        chunk = tuple(rng.normal(size=(2, rows, 1)))
        grown = grown.extend(chunk) if grown else sid.summarize(chunk, dt=1)
        *whole, last = (each.rows for each in stretches(grown))
        assert 16 <= len(whole) + 1 <= 32
        assert len(set(whole)) == 1
        assert sum(whole) + last == len(grown)
        sizes.append(len(pickle.dumps(grown)))
    assert max(sizes) < 2 * sizes[0]  # as the number of stretches swings


@pytest.mark.parametrize("cuts", CUTS)
def test_the_stretches_do_not_depend_on_the_cuts(cuts):
    for own, usual in zip(stretches(summary(cuts)), stretches(summary()), strict=True):
        assert own.rows == usual.rows
        assert own.duration == pytest.approx(usual.duration)


@pytest.mark.parametrize("cuts", ["odd", "uneven"])
def test_the_change_does_not_depend_on_the_cuts(cuts):
    result, usual = (sid.fit(x, network=NODE) for x in (summary(cuts), summary()))
    own, other = (finding(x, "changed").message for x in (result, usual))
    assert rows_named(own) == rows_named(other) == pytest.approx([0.6 * ROWS], abs=ROWS / 40)
    assert numbers("'R' goes from # to #", own) == pytest.approx([2, 2.6], rel=0.02)
    limits = usual.intervals().parameters["R"]
    assert result.intervals().parameters["R"] == pytest.approx(limits, rel=1e-3)


@pytest.mark.parametrize("rows", [5000, ROWS])
def test_the_time_of_a_change_does_not_depend_on_the_cuts(rows):
    cut = sid.summarize(chunks(range(777, rows, 777), rows), dt=0.5)
    time, row = numbers("t = # (row #)", finding(sid.fit(cut, network=NODE), "changed").message)
    assert time == pytest.approx(0.5 * row)


def test_a_stored_summary_goes_on_to_show_a_later_change():
    first, second = chunks([30_001])
    early = pickle.loads(pickle.dumps(sid.summarize(first, dt=1)))
    message = finding(sid.fit(early.extend(second), network=NODE), "changed").message
    assert rows_named(message) == pytest.approx([0.6 * ROWS], abs=ROWS / 40)
    assert not sid.fit(early, network=NODE).findings


def convolved(rates, steps, drive, start):
    """Returns the states of ds/dt = -rate s + drive before each row and after the last, by the
    convolution integral."""
    t = np.r_[0, np.cumsum(steps)]
    decays = np.exp(-np.maximum(t[:, None] - t, 0)[..., None] * rates)  # to a time, from a time
    return start * decays[:, 0] + np.einsum("abr,b->ar", np.diff(decays, axis=1), drive) / rates


@pytest.mark.parametrize("kind", ["uniform", "irregular", "gaps"])
@pytest.mark.parametrize(("blocks", "rows"), [(1, 1), (3, 4), (7, 13)])
def test_filtered_blocks_join_into_the_filter_of_the_whole(kind, blocks, rows):
    rng, rates = np.random.default_rng(0), np.array([1e-3, 0.1, 2, 800])
    steps, shares = np.full((blocks, rows), 0.7), np.full((blocks, rows), 1 / rows)
    if kind == "irregular":  # steps of zero pad an experiment's last block
        steps = rng.choice([0, 0.5, 0.5, 3], steps.shape)
    if kind == "gaps":
        shares = shares * (rng.random(shares.shape) < 0.6)
    drives, first = rng.normal(size=steps.shape), rng.normal(size=len(rates))
    weights = core.block_weights(rates, steps, shares)
    forced = np.einsum("kj,kji->ki", drives, weights.of_drives)
    for k in range(blocks):
        for found, drive, start in ((forced, drives[k], 0), (weights.of_states, 0 * drives[k], 1)):
            states = convolved(rates, steps[k], drive, start)
            expected = np.r_[states[-1], shares[k] @ states[:-1]]
            np.testing.assert_allclose(found[k], expected, atol=1e-11)
    kept, ends = weights.of_states[:, : len(rates)], forced[:, : len(rates), None]
    whole = convolved(rates, steps.ravel(), drives.ravel(), first)
    carried = core.carry_states(kept, ends, first[:, None])
    np.testing.assert_allclose(carried[..., 0], whole[::rows], atol=1e-10)


def test_carried_states_solve_a_bidiagonal_system():
    rng = np.random.default_rng(0)
    kept, ends, first = rng.random((9, 3)), rng.normal(size=(9, 3, 2)), rng.normal(size=(3, 2))
    kept[4] = 0
    states = core.carry_states(kept, ends, first)
    for i in range(3):
        system = np.eye(10) - np.diag(kept[:, i], -1)
        expected = np.linalg.solve(system, np.vstack([first[i], ends[:, i]]))
        np.testing.assert_allclose(states[:, i], expected, atol=1e-13)


def test_the_kernels_refuse_shapes_that_disagree():
    with pytest.raises(ValueError, match="shares"):
        core.block_weights(np.ones(2), np.ones((3, 4)), np.ones((3, 5)))
    with pytest.raises(ValueError, match="blocks"):
        core.carry_states(np.ones((3, 2)), np.ones((4, 2, 1)), np.ones((2, 1)))
    with pytest.raises(ValueError, match="blocks"):
        core.carry_states(np.ones((3, 2)), np.ones((3, 2, 5)), np.ones((2, 1)))
