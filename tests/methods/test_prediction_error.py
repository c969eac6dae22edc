"""The kernel's prediction error, against a filter that is run for each point on its own."""

from dataclasses import replace

import networks
import numpy as np
import pytest
import questions
import rigs
from numpy.testing import assert_allclose
from oracles import textbook_filter
from systems import measured

import symid_fast as sid
from symid_fast._base.native import System, core
from symid_fast._data.record import clock_of
from symid_fast._data.timing import Timing
from symid_fast._methods import pipeline
from symid_fast._methods.criteria.blocks import Block
from symid_fast._methods.criteria.prediction import PredictionError
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.families.free_modes import Excitation, FreeModes, Limits
from symid_fast._methods.families.shocks import Shocks
from symid_fast._methods.inference.fit import Stopping
from symid_fast._methods.modes import KnownGain, Structure
from symid_fast._methods.searches import fixed_order
from symid_fast._methods.settings import Settings
from symid_fast._models import response
from symid_fast._models.disturbance import Disturbance

ROWS = 400


def posed(seed):
    """Random modes on random rows, with gaps. Odd seeds have irregular times."""
    rng = np.random.default_rng(seed)
    n, p, m = map(int, rng.integers(1, [7, 4, 3]))
    u, y = rng.standard_normal((ROWS, m)), rng.standard_normal((ROWS, p))
    y[300:][rng.random((100, p)) < 0.3] = np.nan
    t = np.cumsum(rng.uniform(0.2, 2, ROWS)) if seed % 2 else np.arange(ROWS * 1.0)
    run = sid.Record(u, y, t=t, hold="linear")
    structure = Structure.of(m, p, True, True, True, np.empty(0))
    family = FreeModes(n, structure, Limits.of(ROWS, 1), Excitation((-9, 3), np.zeros((4, m))))
    noise, blocks = Shocks(p, (0,), 1.0, ROWS), [Block.of(run, None)]
    criterion = PredictionError(family, Stopping(50, 0, 1e-3), 1, False, noise, blocks, ROWS)
    criterion = replace(criterion, steady=1e-12)
    x = rng.uniform(-1, -0.3, criterion.table.size)
    x[:n] = np.linspace(-3, 0.5, n)
    return criterion, run, x


def deviance(criterion, run, x):
    values, (block,) = criterion.table.values(x), criterion.sample
    rates, G, H, direct = criterion.family.dynamics(values)
    n, p = len(rates), len(H)
    weights = np.r_[
        values["on modes"] / np.linalg.norm(H[:, 0]), np.zeros(n - 1), values["on drifts"]
    ]
    intensity = np.outer(weights, weights) * values["shock"] ** 2
    intensity[n:, n:] += np.diag(values["own shocks"] ** 2) if p > 1 else 0
    noise = Disturbance(values["drift rates"], np.eye(p), intensity, values["readings"] ** 2)
    system = noise.with_modes(rates, H, ROWS, np.ones(p))
    inputs = response.acting(run.u, clock_of(run), Timing(("linear",) * G.shape[1]))
    start = G @ run.u.mean(0) / rates
    errors = run.y - response.response(System(rates, G, H, direct, start), inputs)
    return textbook_filter(system, errors, block.steps).deviance


@pytest.mark.parametrize("seed", range(10))
def test_cost_and_slopes_are_those_of_the_filter(seed, each_instruction_set):
    criterion, run, x = posed(seed)
    point, n = criterion.at(x), criterion.table.nonlinear
    assert_allclose(point.cost, deviance(criterion, run, point.x), rtol=1e-6)
    steps = 1e-5 * np.eye(len(x))
    slopes = [
        deviance(criterion, run, point.x + h) - deviance(criterion, run, point.x - h) for h in steps
    ]
    slopes = np.array(slopes) / 2e-5
    size = np.abs(slopes).max()
    assert_allclose(-2 * criterion.equations(point).system[:, -1], slopes, atol=1e-3 * size)
    assert np.abs(slopes[n:]).max() < 1e-4 * size  # the linear unknowns are at their best
    scaled = np.nansum(criterion.residuals(point)[0] ** 2)
    assert scaled > 0.05 * ROWS and np.array_equal(
        np.isnan(criterion.residuals(point)[0]), np.isnan(run.y)
    )


@pytest.mark.parametrize("stride", [2, 7, ROWS, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_sums_of_innovations_are_those_of_the_rows(seed, stride, each_instruction_set):
    criterion, run, x = posed(seed)
    points, p = np.c_[x, x + 1e-3], run.y.shape[1]
    rows, sums = (criterion.kernel.innovations(points, k)[0].reshape(-1, p, 2) for k in (1, stride))
    firsts = np.arange(0, ROWS, stride)
    counts = np.add.reduceat(1.0 * (rows == rows), firsts)
    roots = np.sqrt(np.where(counts, counts, np.nan))
    assert_allclose(sums, np.add.reduceat(np.nan_to_num(rows), firsts) / roots, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_blocks_that_are_loaded_for_each_pass_give_the_same_descent(seed):
    criterion, _, x = posed(seed)
    start = criterion.table.values(x)
    listed, loaded = (
        replace(criterion, blocks=kind(criterion.sample * 2)) for kind in (list, tuple)
    )
    history = listed.minimised(start).history
    assert history == loaded.minimised(start).history and history[-1] < history[0]
    assert_allclose(history[0], 2 * criterion.at(x).cost)


@pytest.mark.parametrize("kind", [list, tuple], ids=["listed", "loaded"])
@pytest.mark.parametrize("seed", range(4))
def test_threads_that_share_the_blocks_give_the_same_descent(seed, kind):
    criterion, run, x = posed(seed)
    blocks = kind(Block.of(run[first:], None) for first in range(0, 350, 50))
    criterion = replace(criterion, blocks=blocks, stopping=Stopping(5, 0, 1e-3))
    alone, *shared = (
        replace(criterion, threads=threads).minimised(criterion.table.values(x))
        for threads in (1, 2, 3, 16)
    )
    assert all(fit.history == alone.history for fit in shared) and len(alone.history) > 1
    assert alone.point.detail.readings == sum(block.present.sum() for block in blocks)


def test_a_block_that_fails_to_load_ends_the_threads_with_its_error():
    criterion, _, x = posed(0)

    def blocks():
        yield from criterion.sample * 3
        raise OSError("the disk is gone")

    with pytest.raises(OSError, match="disk is gone"):
        replace(criterion, blocks=blocks(), threads=2).at(x)


def test_known_gains_are_held():
    criterion, _, x = posed(0)
    fit = replace(criterion, gains=(KnownGain(0, 0, 3.0),)).minimised(criterion.table.values(x))
    assert_allclose(fit.family.dynamics(fit.values).gains[0, 0], 3, rtol=1e-5)


def test_without_disturbances_the_filter_gives_the_errors_of_a_simulation():
    dataset = Dataset.of(rigs.house(0, thermostat=True).record[:1500])
    simulated = pipeline._searched(dataset, Settings.checked(network=networks.HOUSE))
    predicted = fixed_order.by_prediction(simulated).fit
    squares = simulated.problem.cost(predicted, simulated.unpruned.criterion.structure)
    ours = predicted.criterion.simulated(predicted.point, np.sqrt([squares / 1500]))
    assert_allclose(ours, 1, rtol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_drawing_that_grows_from_a_short_stretch_ends_as_any_other(seed, monkeypatch):
    record = rigs.house(seed, thermostat=True).record
    at_once = sid.fit(record, network=networks.HOUSE)
    monkeypatch.setattr(fixed_order, "WORK_LIMIT", 1)
    grown = sid.fit(record, network=networks.HOUSE)
    assert "Criterion: prediction error" in str(grown)
    assert grown.parameters == pytest.approx(at_once.parameters, rel=0.01)


@measured
def test_the_seven_rooms_are_given_up_early():
    record, network = questions.seven_rooms()
    simulated = pipeline._searched(Dataset.of(record), Settings.checked(network=network))
    (early,) = fixed_order.by_prediction(simulated).abandoned
    assert len(early.residuals[0]) < len(record) / 2


@measured
@pytest.mark.parametrize("share", [0.5, 0.6, 0.8])
def test_a_search_in_a_loop_does_not_turn_on_rounding(share):
    log = questions.hotend()
    u, y = (each[: int(share * len(log))] for each in (log.u, log.y))
    gains = [sid.fit(sid.Record(u, y * (1 + 1e-13 * k), log.dt)).model.dc_gain for k in range(4)]
    assert np.ptp(gains) < 3e-3 * np.mean(gains)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_no_step_follows_a_redundant_scale(seed):
    criterion, run, x = posed(seed)
    table, point = criterion.table, criterion.at(x)
    H = criterion.equations(point).system[:, :-1]
    for first, size, logarithm in [*table.directions, *criterion.noise.redundancies(table)]:
        along = np.zeros(len(x))
        along[first : first + size] = x[first : first + size]
        along[logarithm] -= logarithm >= 0
        ahead, behind = (deviance(criterion, run, point.x + h * along) for h in (1e-4, -1e-4))
        assert abs(ahead - behind) < 1e-6 and along @ H @ along > along @ along


def test_arrays_of_a_wrong_shape_never_reach_the_kernel():
    criterion, _, x = posed(0)
    (block,), none = criterion.sample, np.empty((0, 0))
    other, _, start = posed(1)
    foreign = other.at(start)
    for call in (
        lambda: criterion.at(x[1:]),
        lambda: criterion.solver.descend(foreign.detail, criterion.stopping),
        lambda: criterion.kernel.innovations(np.empty((len(x), 0)), 1),
        lambda: criterion.kernel.innovations(x[:, None], 0),
        lambda: replace(criterion, sample=[block._replace(y=block.y[1:])]).at(x),
        lambda: replace(criterion, blocks=(block._replace(turns=block.turns + 1),)).at(x),
        lambda: replace(criterion, noise=replace(criterion.noise, driven=(99,))).at(x),
        lambda: replace(criterion, gains=(KnownGain(9, 0, 1.0),)).at(x),
        lambda: core.with_modes(Disturbance(x, none, none, x), x, none, 1, x),
    ):
        with pytest.raises(ValueError, match="inconsistent"):
            call()
