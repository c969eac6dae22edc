"""The start, the order and the slow modes, on records that drift."""

import numpy as np
import physics
import pytest
import rigs
from numpy.testing import assert_allclose
from systems import codes, known_model, measured, response, signals

import symid_fast as sid

BASE = known_model((0.98, 0.6), offset=[20])


def equilibrium(model, u):
    return np.linalg.solve(model.F, -model.G @ u)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("start", ["at rest", "in equilibrium", "from an estimated state"])
def test_the_true_start_is_found(start, order):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(3, 6, (12, 1)), 80, axis=0)
    u[400:480] = 0  # so that it has an "off"
    x0 = {"at rest": [0, 0], "in equilibrium": equilibrium(BASE, u[0])}.get(start, [70, -3])
    y = response(BASE, u, x0) + 0.05 * rng.standard_normal(u.shape)
    result = sid.fit(sid.Record(u, y), order)
    assert f"Start: {start}" in str(result)
    assert_allclose(result.model.dc_gain, BASE.dc_gain, rtol=0.005)
    assert_allclose(result.model.simulate(u, result.initial_states[0]), y, atol=0.25)


@pytest.mark.parametrize("offset", [True, False])
@pytest.mark.parametrize("form", [list, lambda runs: list(map(sid.summarize, runs))])
def test_steady_is_each_experiments_own_equilibrium(form, offset):
    true, runs = known_model((0.95, 0.6), m=2, offset=[20 * offset]), []
    for seed in range(3):
        u = signals(true, 200, seed=seed)[0] + 5 * seed
        runs.append(sid.Record(u, response(true, u, equilibrium(true, u[0]))))
    result = sid.fit(form(runs), initial_state="steady", offset=offset)
    assert_allclose(result.model.time_constants, true.time_constants, rtol=1e-5)
    for run, x0 in zip(runs, result.initial_states, strict=True):
        assert_allclose(x0, equilibrium(result.model, run.u[0]), atol=1e-8)


def test_steady_is_refused_where_it_cannot_hold():
    with pytest.raises(sid.DataError, match='initial_state="steady"'):
        sid.fit(sid.Record(*signals(BASE)), initial_state="steady", method="cg1")


@pytest.mark.parametrize("rig", physics.DRIFTING)
def test_drift_is_not_bought_with_gain(rig):
    errors = physics.gain_errors(rig, 30)
    assert errors.median <= 0.05
    assert errors.ninetieth_percentile <= 0.25
    assert errors.falsely_sure <= 0.1


def test_records_that_drift_from_mid_run_are_not_wrong_in_silence():
    errors, misses = [], 0
    for dice in map(rigs.Dice, range(30)):
        u = np.repeat(dice.rng.random(200) < 0.5, dice.rng.integers(10, 60, 200))[:3000] * 1.0
        y = sum(rigs.lagged(u, dice.near(tau)) for tau in (150, 20, 3))[-1200:]
        result = sid.fit(
            sid.Record(u[-1200:], y + dice.drift(1200, 150, 0.03) + dice.noise(1200, 0.01))
        )
        low, high = result.intervals().dc_gain[0, 0]
        errors.append(abs(result.model.dc_gain[0, 0] / 3 - 1))
        misses += not low < 3 < high
    assert np.median(errors) < 0.1 and misses <= 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("share", [0.3, 1, 3])
def test_a_true_slow_mode_comes_out(share, seed):
    dice = rigs.Dice(seed)
    u = np.repeat(dice.rng.uniform(0, 1, 20), 100)
    y = 20 + rigs.lagged(u, 30) + 3 * rigs.lagged(u, share * len(u)) + dice.noise(len(u), 0.003)
    assert_allclose(sid.fit(sid.Record(u, y)).model.time_constants, [share * 2000, 30], rtol=0.1)


@pytest.mark.parametrize("order", [None, 6, 12])
def test_a_summarys_cost_is_that_of_the_rows(order):
    """A nonlinear heater with little noise invites modes that cancel."""
    u = np.repeat([0, 1, 0.4, 0.5, 0], 5000)
    y = 25 + 200 * np.tanh(rigs.lagged(u, 3000, 100)) + rigs.Dice(0).noise(len(u), 0.001)
    result = sid.fit(sid.summarize(sid.Record(u, y)), order)
    errors = y - result.model.simulate(u, result.initial_states[0])[:, 0]
    assert_allclose(result.cost, errors @ errors, rtol=1e-3)


@measured
@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("hotend.txt", 3, 8), ("reflow_step.log", 4, 10), ("reflow_pulse.log", 4, 10)],
)
def test_measured_heaters_get_their_gains(name, least, most):
    gains = physics.four_splits(name)[1]
    assert np.all((least < gains) & (gains < most))


@measured
def test_the_heater_board_heats_and_the_cooler_cools():
    board = physics.read("tclab.txt")
    model = sid.fit(board).model
    assert model.dc_gain.diagonal().min() > 0
    assert_allclose(model.offset, board.y[0], atol=3)
    cooler = sid.fit(sid.read(physics.DATA / "cooler.csv", "c6", "c4", "c3"))
    assert_allclose(cooler.model.dc_gain, -19, rtol=0.1)
    assert "undetermined_gain" in codes(cooler)  # since it rests on the start


@measured
def test_held_out_errors_are_below_the_first_releases():
    released = [0.164, 0.141, 0.480, 0.644, 0.770, 0.745, 0.256, 0.284, 0.064]
    ratios = np.divide([physics.four_splits(name)[0] for name in physics.LOGS], released)
    assert physics.geometric_mean(ratios) <= 0.8
