"""Holds and dead times."""

import itertools
import pickle

import dask.array as da
import numpy as np
import oracles
import physics
import pytest
import rigs
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from systems import codes, known_model, measured, signals

import symid_fast as sid

HOLDS = ["forward", "backward", "linear"]
BASE = known_model((0.95, 0.6), m=2, p=2, D=[[0.3, 0], [0.1, -0.2]], offset=[20, -1])


def timed(hold="forward", delays=0, base=BASE):
    parts = base.F, base.G, base.H, base.dt
    return sid.Model.from_continuous(*parts, D=base.D, offset=base.offset, hold=hold, delays=delays)


def times(kind, rows):
    steps = np.random.default_rng(0).integers(2, 30, rows) / 8
    return np.arange(rows, dtype=float) if kind == "uniform" else np.cumsum(steps)


@pytest.mark.parametrize("x0", [[0, 0], [1, -2]])
@pytest.mark.parametrize("kind", ["uniform", "irregular"])
@pytest.mark.parametrize("delays", [(0, 0), (2, 0), (0.25, 3.5), (70, 1)])
@pytest.mark.parametrize("holds", [*zip(HOLDS, HOLDS, strict=True), ("linear", "backward")])
def test_simulation_equals_matrix_exponentials(holds, delays, kind, x0):
    u, t = np.random.default_rng(1).standard_normal((30, 2)), times(kind, 30)
    expected = oracles.timed_response(BASE, u, t, holds, delays, x0, u[0] * any(x0))
    assert_allclose(timed(holds, delays).simulate(u, x0, t), expected, atol=1e-7)


def test_a_linear_hold_is_scipys_and_is_recovered():
    u, t = signals(BASE, 600)[0], np.arange(600.0)
    y = scipy.signal.lsim(BASE.to_scipy(continuous=True), u, t, [1, 2])[1] + BASE.offset
    assert_allclose(timed("linear").simulate(u, [1, 2]), y, atol=1e-10)
    model = sid.fit(sid.Record(u, y, hold="linear")).model
    assert model.hold == ("linear", "linear")
    assert_allclose(model.time_constants, BASE.time_constants, rtol=1e-7)
    assert_allclose(model.D, BASE.D, atol=1e-7)


@pytest.mark.parametrize("hold", HOLDS)
def test_a_sampled_export_has_the_hold(hold):
    u = np.vstack([[0, 0], signals(BASE, 50)[0]])
    exported = scipy.signal.dlsim(timed(hold).to_scipy(), u)[1] + BASE.offset
    assert_allclose(exported, timed(hold).simulate(u), atol=1e-12)


def forms(record):
    """The same rows, as each kind of source."""
    cuts = [0, 1, 5, 9000, 16_390, 16_393, 17_000, len(record)]
    yield "chunks", [record[a:b] for a, b in itertools.pairwise(cuts)]
    yield "one chunk", record
    arrays = (da.from_array(each, chunks=(3000, -1)) for each in (record.u, record.y))
    yield "dask", sid.Record(*arrays, t=da.from_array(record.t, 3000), hold=record.hold)


@pytest.mark.parametrize("kind", ["uniform", "irregular"])
@pytest.mark.parametrize(
    ("holds", "delays"),
    [(("backward", "linear"), 0), ("forward", (2.25, 40)), (("linear", "backward"), (1.5, 3))],
)
def test_every_source_recovers_a_timed_system_through_gaps(holds, delays, kind):
    u, t = signals(BASE, 18_000)[0], times(kind, 18_000)
    y = timed(holds, delays).simulate(u, [1, 2], t)
    y[500:520, 0] = np.nan
    record = sid.Record(u, y, t=t, hold=holds)
    results = [sid.fit(record, 2, delay=delays)]
    for name, source in forms(record):
        data = source if name == "dask" else sid.summarize(source, delay=delays)
        results.append(sid.fit(pickle.loads(pickle.dumps(data)), 2, delay=delays))
    for result in results:
        assert_allclose(result.model.time_constants, BASE.time_constants, rtol=1e-5)
        assert result.fit_percent.min() > 99.999
        assert_allclose(
            result.model.simulate(record, result.initial_states)[600:], y[600:], atol=1e-4
        )


def test_two_rows_may_share_a_time():
    t = np.repeat(np.arange(300.0), np.where(np.arange(300) % 20 == 10, 2, 1))
    u = np.cumsum(np.diff(t, prepend=-1) == 0) % 2
    true = known_model(D=[[0.4]])
    y = oracles.held_response(true, u[:, None], t)
    for hold, data in itertools.product(
        HOLDS, [lambda r: r, lambda r: sid.summarize([r[:11], r[11:]])]
    ):
        model = sid.fit(data(sid.Record(u, y, t=t, hold=hold))).model
        assert_allclose(model.time_constants, true.time_constants, rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_cycler_needs_its_hold_and_is_told_so(seed):
    rig = rigs.cycler(seed, "backward")
    result = sid.fit(rig.record)
    assert_allclose(result.model.time_constants, rig.time_constants, rtol=0.03)
    assert_allclose(result.model.dc_gain, rig.gain, rtol=0.01)
    assert result.findings == []
    assert 'hold="backward"' in sid.fit(rigs.cycler(seed).record).findings[0].message


@pytest.mark.parametrize(("seed", "delay"), list(enumerate([0, 3, 7.3, 12, 25.5, 40])))
def test_a_dead_time_is_found(seed, delay):
    rig = rigs.pipe(seed, delay, spikes=0.01 * (seed % 2))
    result = sid.fit(rig.record, delay="auto")
    low, high = result.intervals(0.999).delays[0]
    assert low <= delay <= high < low + 1
    assert_allclose(result.model.time_constants, rig.time_constants, rtol=0.05)
    assert "Dead times" in str(result)
    assert ("dead_time" in codes(sid.fit(rig.record))) == (delay > 0)


def test_each_input_gets_its_own_delay_under_white_input():
    true, u = (
        timed(delays=[37, 4.5], base=known_model((0.95, 0.6), m=2, p=2)),
        signals(BASE, 1500)[0],
    )
    y = true.simulate(u, "steady") + 0.01 * np.random.default_rng(0).standard_normal(u.shape)
    runs = [sid.Record(u, y), sid.Record(u[:200], y[:200])]
    assert_allclose(sid.fit(runs, 2, delay="auto").model.delays, true.delays, atol=0.05)
    result = sid.fit(runs, 2, delay={"u1": 37, "u2": "auto"})
    assert_allclose(result.model.delays, true.delays, atol=0.05)
    assert result.validate(runs[0]).fit_percent.min() > 98


def test_a_step_at_row_0_is_delayed_too():
    true, u = timed(delays=12.5, base=known_model((0.97,), offset=[20])), np.ones(200)
    y = true.simulate(u) + 0.01 * np.random.default_rng(0).standard_normal((200, 1))
    assert_array_equal(true.simulate(u)[:13], 20)
    for data in (sid.Record(u, y), sid.summarize(sid.Record(u, y), delay="auto")):
        result = sid.fit(data, delay="auto")
        assert_allclose(result.model.delays, 12.5, atol=0.1)
        assert_allclose(result.model.simulate(u, result.initial_states[0]), y, atol=0.05)


@measured
@pytest.mark.parametrize("name", ["reflow_step.log", "reflow_pulse.log"])
def test_the_ovens_dead_time(name):
    model = sid.fit(physics.read(name), delay="auto").model
    assert model.order <= 3
    assert 10_000 <= model.delays[0] <= 35_000


def test_a_delay_turns_the_phase_and_survives_the_file(tmp_path):
    model = timed(("linear", "backward"), [2, 0.5])
    expected = BASE.frequency_response(0.3) * np.exp(-0.3j * np.array([2, 0.5]))
    assert_allclose(model.frequency_response(0.3), expected)
    model.save(tmp_path / "model.json")
    loaded = sid.Model.load(tmp_path / "model.json")
    assert (loaded.hold, loaded.delays.tolist()) == (model.hold, [2, 0.5])


@pytest.mark.parametrize("export", ["to_foster", "to_cauer"])
def test_no_export_drops_a_delay(export):
    with pytest.raises(sid.DataError, match="delays"):
        getattr(timed(delays=1, base=known_model()), export)()


def test_a_record_brings_its_times_and_its_hold():
    u, t = signals(BASE, 40)[0], times("irregular", 40)
    steady = np.linalg.solve(BASE.F, -BASE.G @ u[0])
    assert_allclose(
        BASE.simulate(sid.Record(u, u, t=t), "steady"), oracles.held_response(BASE, u, t, steady)
    )
    linear = timed("linear").simulate(u, t=t)
    assert_allclose(BASE.simulate(sid.Record(u, u, t=t, hold="linear")), linear)
    assert_allclose(timed("linear").simulate(sid.Record(u, u, t=t)), linear)


U, Y = signals(BASE, 200)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sid.Record(U, Y, hold="backwards"), "Did you mean 'backward'"),
        (lambda: sid.Record(U, Y, hold={"u3": "linear"}), "u3"),
        (lambda: sid.fit(sid.Record(U, Y), delay=-1), "delay must be"),
        (lambda: sid.fit(sid.Record(U, Y), delay=[1, 2, 3]), "3 values"),
        (lambda: sid.fit(sid.Record(U, Y), delay=1, method="cg1"), "honour delay"),
        (lambda: sid.fit(sid.Record(U, Y, hold="linear"), method="gn"), "hold"),
        (lambda: sid.fit(sid.summarize((U, Y)), delay=1), "finished summary"),
        (lambda: sid.fit([sid.summarize((U, Y), delay=d) for d in (0, 1)]), "different delays"),
        (lambda: sid.summarize(sid.Record(U, Y, hold=hold) for hold in HOLDS), "the hold"),
        (lambda: BASE.simulate(sid.Record(U, Y), t=np.arange(200)), "its own"),
        (lambda: sid.fit(sid.Record(U, 0 * Y), delay=3), "constant"),
        (lambda: sid.fit(sid.Record(U, 0 * Y), delay="auto"), "constant"),
        (lambda: BASE.simulate([sid.Record(U, Y)]), "one Record"),
        (lambda: BASE.simulate(U, "rest"), "x0"),
    ],
)
def test_what_cannot_work_is_named(call, message):
    with pytest.raises(sid.DataError, match=message):
        call()


@pytest.mark.parametrize("delay", [7.5, 40])
@pytest.mark.parametrize("asked", ["known", "auto"])
def test_a_record_that_begins_in_mid_run(asked, delay):
    true = timed(delays=delay, base=known_model((0.97, 0.6)))
    u, noise = np.random.default_rng(0).standard_normal((2, 2000, 1))
    record = sid.Record(u, true.simulate(u) + 0.01 * noise)[500:]
    result = sid.fit(record, delay=delay if asked == "known" else "auto")
    assert_allclose(result.model.time_constants, true.time_constants, rtol=0.01)
    assert_allclose(result.model.delays, delay, atol=0.05)


def test_a_delay_beyond_the_search_is_not_determined():
    result = sid.fit(rigs.pipe(0, 230).record[:800], delay="auto")
    assert "dead_time" in codes(result)
    assert np.isinf(result.intervals().delays[0, 1])


def test_a_long_idle_beginning_breaks_no_finding():
    u = 1.0 * (np.arange(30_000) > 20_000)
    result = sid.fit(sid.Record(u, rigs.lagged(u, 300, 200, 100)), 2, feedthrough=False)
    assert "Fit" in str(result)
