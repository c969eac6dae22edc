"""A network's prediction error, with an unlogged flow into each node."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import networks
import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov

import symid_fast as sid
from symid_fast._methods import pipeline
from symid_fast._methods.criteria.blocks import Block
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.searches import fixed_order
from symid_fast._methods.settings import Settings


def ladder(seed, n=8, rows=8000, read=None):
    """Every node is disturbed, and all or so many are `read`. A thermostat heats the first."""
    rng, dice = np.random.default_rng(seed), rigs.Dice(seed)
    C, R = rng.uniform(5, 20, n), rng.uniform(0.5, 2, n)
    drops = np.eye(n) - np.eye(n, k=1)
    losses = drops.T / R @ drops
    A = expm(-losses / C[:, None])
    B, flows = (np.eye(n) - A) @ np.linalg.inv(losses), [dice.drift(rows, 20, 0.06) for _ in C]
    targets = np.repeat(rng.uniform(0.3, 0.7, 40), rows // 40) * R.sum()
    u, y, T = np.zeros(rows), rng.normal(0, 0.02, (rows, n)), np.zeros(n)
    for k, flow in enumerate(np.transpose(flows)):
        y[k] += T
        u[k] = y[k, 0] < targets[k]
        T = A @ T + B @ flow + B[:, 0] * u[k]
    nodes = [f"n{i}" for i in range(n)]
    network = sid.Network(
        {f"C{i}": node for i, node in enumerate(nodes)},
        {f"R{i}": pair for i, pair in enumerate(pairwise([*nodes, "0"]))},
        sources={"P": "n0"},
        sensors={node: node for node in nodes[:read]},
    )
    return sid.Record(u, y[:, :read], input_names=["P"], output_names=nodes[:read]), network, C


@pytest.mark.parametrize("seed", range(4))
def test_a_sound_wide_drawing_in_a_loop_is_not_given_up(seed):
    record, network, C = ladder(seed)
    result = sid.fit(record, network=network)
    assert "Criterion: prediction error" in str(result)
    assert_allclose([result.parameters[f"C{i}"] for i in range(3)], C[:3], rtol=0.1)


@cache
def predicted(nodes):
    """The fit of a ladder, and its rows in the channels of the criterion."""
    record, network, _ = ladder(0, nodes)
    simulated = pipeline._searched(
        Dataset.of(record), Settings.checked(network=network, noise=True)
    )
    return fixed_order.by_prediction(simulated).fit, simulated.problem.data.scaling.record(record)


def with_flows(criterion, x):
    """The state matrix of the modes and the nodes' flows, and the intensity of its noise."""
    values, noise, n = criterion.table.values(x), criterion.noise, criterion.family.order
    modes, fading = criterion.family.modes(values), values["fading"]
    into = np.linalg.inv(modes.temperatures)
    F = np.block([[-np.diag(modes.rates), into], [np.zeros((n, n)), -fading * np.eye(n)]])
    sizes = (values["shocks"] * noise.swing) ** 2 * fading * (fading + 2 / noise.dt) / noise.dt
    return F, np.diag(np.r_[np.zeros(n), sizes])


def exponential(F):
    """In a larger, turned basis. SciPy's shortcut for a triangular matrix fails at nearly equal
    rates, and the one that its older versions have for two rows overflows."""
    F = np.pad(F, (0, 1))
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal(F.shape))[0]
    return (turn @ expm(turn.T @ F @ turn) @ turn.T)[:-1, :-1]


def noise_of_a_step(F, Q, step):
    """By doubling a step that is so short that nothing decays in it."""
    tiny = step / 2**40
    added = tiny * Q
    for A in (exponential(F * tiny * 2**k) for k in range(40)):
        added = added + A @ added @ A.T
    return added


def dense_innovations(criterion, x, run, turns):
    """Of a textbook Kalman filter from rest, for inputs that are zero."""
    (F, Q), values = with_flows(criterion, x), criterion.table.values(x)
    _, _, H, direct = criterion.family.dynamics(values)
    H, z, found = np.c_[H, np.zeros((len(H), len(F) // 2))], np.zeros(len(F)), run.y.copy()
    P = solve_continuous_lyapunov(F - np.eye(len(F)) / (2 * criterion.duration), -Q)
    sampled = cache(lambda step: (exponential(F * step), noise_of_a_step(F, Q, step)))
    for k, step in enumerate(np.append(np.diff(run.t), 1)):
        for o in turns[~np.isnan(run.y[k, turns])]:
            error = run.y[k, o] - direct[o, -1] - H[o] @ z
            variance = H[o] @ P @ H[o] + values["readings"][o] ** 2
            gain, found[k, o] = P @ H[o] / variance, error / np.sqrt(variance)
            z, P = z + gain * error, P - np.outer(gain, gain) * variance
        A, added = sampled(step)
        z, P = A @ z, A @ P @ A.T + added
    return found


@pytest.mark.parametrize("case", ["fitted", "fading meets a rate", "slow", "floating", "stiff"])
@pytest.mark.parametrize("steps", [[1.0], [0.25, 1, 7, 300]], ids=["uniform", "irregular"])
@pytest.mark.parametrize("nodes", [1, 2, 3, 5])
def test_the_innovations_are_those_of_a_dense_filter(nodes, steps, case, each_instruction_set):
    fit, rng = predicted(nodes)[0], np.random.default_rng(nodes)
    x, places = fit.point.x.copy(), fit.criterion.table.places
    if case == "fading meets a rate":
        x[places["fading"]] = np.log(fit.family.dynamics(fit.values).rates[-1])
    x[places["fading"]] -= 4 * (case == "slow")
    x[2 * nodes - 1] -= 16 * (case == "floating")  # the conductance to the ground
    x[0] -= 8 * (case == "stiff")
    offsets = fit.family.dynamics(fit.criterion.table.values(x)).direct[:, -1]
    y = offsets + rng.standard_normal((120, nodes))
    y[80:][rng.random((40, nodes)) < 0.3] = np.nan
    run = sid.Record(np.zeros(len(y)), y, t=np.cumsum(rng.choice(steps, len(y))))
    block = Block.of(run, np.zeros(1))
    criterion = replace(fit.criterion, sample=[block], steady=0)
    (ours,) = criterion.residuals(fit.point._replace(x=x))
    theirs = dense_innovations(criterion, x, run, block.turns)
    assert_allclose(ours[1:], theirs[1:], rtol=1e-5, atol=1e-4)
    # A floating network rests at a level of 1e7, which its slowest rate fixes to only eight digits.
    assert_allclose(ours[0], theirs[0], rtol=1e-5, atol=1e-4 + 1e-8 * np.abs(offsets).max())


@pytest.mark.parametrize("gap", [None, 0, 3e-4, -9e-4, 2e-3])
def test_the_stored_noise_is_a_fading_flow_into_each_node(gap):
    """Its covariance function at the sensor, against the system with the flows as states. That
    holds also where the fading is within a `gap` of a mode's rate."""
    dataset = Dataset.of(rigs.house(0, thermostat=True).record[:1000])
    simulated = pipeline._searched(dataset, Settings.checked(network=networks.HOUSE))
    fit = fixed_order.by_prediction(simulated).fit
    noise, (rates, _, H, _) = fit.criterion.noise, fit.family.dynamics(fit.values)
    x, fading = fit.point.x.copy(), fit.values["fading"] if gap is None else rates[1] * (1 + gap)
    x[fit.criterion.table.places["fading"]] = np.log(fading)
    own = fit.criterion.disturbance(fit.point._replace(x=x))
    assert np.array_equal(own.intensity, own.intensity.T)  # or a model file would change it
    assert_allclose(own.rates, fading, rtol=2.1e-3 if gap in (0, 3e-4, -9e-4) else 1e-12)
    every, seen = np.r_[rates, own.rates], np.c_[H, own.H]
    F, Q = with_flows(fit.criterion, x)
    n = len(rates)
    F[n:, n:] = -np.diag(own.rates)
    P = solve_continuous_lyapunov(F, -Q)
    for lag in noise.dt * np.array([0, 3, 100]):
        ours = seen * np.exp(-every * lag) @ (own.intensity / np.add.outer(every, every)) @ seen.T
        assert_allclose(ours, H @ (expm(F * lag) @ P)[:n, :n] @ H.T, rtol=1e-6)


def both_passes(nodes, y, t=None):
    """The normal equations some way from the optimum, scaled to a unit diagonal: from a whole
    pass, and from one for the gradient alone."""
    fit, run = predicted(nodes)
    block = Block.of(sid.Record(run.u, y(run.y.copy()), t=t), None)
    problem = replace(fit.criterion, sample=[block], steady=1e-8).kernel
    x = fit.point.x + np.random.default_rng(0).normal(0, 0.05, len(fit.point.x))
    found = [problem.scoring(x, only_gradient) for only_gradient in (False, True)]
    sizes = np.sqrt(found[0].diagonal())
    return [each / np.outer(sizes, np.append(sizes, 1)) for each in found]


def without(*readings):
    def removed(y):
        y[readings] = np.nan
        return y

    return removed


@pytest.mark.parametrize(
    "y",
    [np.copy, without(slice(0, 3000, 7)), without(slice(500, None), 1)],
    ids=["complete", "early gaps", "a sensor fails"],
)
@pytest.mark.parametrize("nodes", [2, 5])
def test_an_adjoint_sweep_gives_the_gradient_of_a_whole_pass(nodes, y, each_instruction_set):
    whole, swept = both_passes(nodes, y)
    assert np.abs(whole[:, -1]).max() > 3
    assert_allclose(swept[:, -1], whole[:, -1], atol=0.01)
    assert swept[0, 0] < 0.6  # the neighbours did not run on most rows


@pytest.mark.parametrize("is_irregular", [False, True])
def test_rows_whose_gains_never_freeze_get_no_sweep(is_irregular):
    t = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 8000))
    given = (np.copy, t) if is_irregular else (without(slice(None, None, -20)),)
    assert_allclose(*both_passes(5, *given), atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_descent_ends_as_by_whole_passes_and_for_any_threads(seed):
    fit, run = predicted(8)
    blocks = [Block.of(run[first:], None) for first in (0, 100, 200)]
    criterion = replace(fit.criterion, blocks=blocks, steady=1e-8, secant_steps=20)
    criterion = replace(criterion, stopping=criterion.stopping._replace(negligible=0.01))
    x = fit.point.x + np.random.default_rng(seed).normal(0, 0.5, len(fit.point.x))
    start = criterion.table.values(x)
    alone, shared = (replace(criterion, threads=k).minimised(start) for k in (1, 3))
    assert alone.converged and alone.history == shared.history and len(alone.history) > 5
    assert np.all(np.diff(alone.history) < 0) and alone.history[-1] == alone.cost
    exact = criterion.kernel.scoring(alone.point.x, False)
    assert np.array_equal(criterion.equations(alone.point).system, exact)
    plain = replace(criterion, secant_steps=0).minimised(start)
    assert alone.cost == pytest.approx(plain.cost, abs=0.05)
    assert alone.history[4] != pytest.approx(plain.history[4], abs=0.05)


@pytest.mark.parametrize(
    "nodes, read, rows, steps",
    [(8, 8, 8000, 20), (8, 8, 4000, 0), (9, 7, 8000, 0), (6, 6, 8000, 0)],
)
def test_only_long_records_of_many_nodes_that_are_all_read_get_quasi_newton_steps(
    nodes, read, rows, steps
):
    record, network, _ = ladder(0, nodes, rows, read)
    settings = Settings.checked(network=network, noise=True)
    criterion = fixed_order.by_prediction(
        pipeline._searched(Dataset.of(record), settings)
    ).fit.criterion
    assert (criterion.secant_steps, criterion.on_all(settings).secant_steps) == (0, steps)


@pytest.mark.parametrize("limit", [0, 3, 4, 6])
def test_quasi_newton_steps_count_towards_the_limit(limit):
    fit, run = predicted(8)
    stopping = fit.criterion.stopping._replace(iterations=limit)
    criterion = replace(
        fit.criterion, sample=[Block.of(run, None)], stopping=stopping, secant_steps=20
    )
    found = criterion.minimised(criterion.table.values(fit.point.x + 2))
    assert len(found.history) == limit + 1 and not found.converged
