import copy
import datetime
import pickle
from types import SimpleNamespace

import numpy as np
import observers
import pandas as pd
import pytest
from heatsinks import SINK, heatsink
from numpy.testing import assert_allclose, assert_array_equal
from observed import (
    KINDS,
    PAST,
    VARYING,
    logged,
    model_and_log,
    observer_and_rows,
    section,
    with_faults,
)
from oracles import textbook_filter
from systems import known_model

import symid_fast as sid

FIELDS = "predicted", "innovation", "nodes", "node_deviations", "spike", "alarm"


@pytest.mark.parametrize("kind", KINDS)
def test_steps_give_what_a_run_does(kind):
    (observer, rows), (other, _) = observer_and_rows(kind), observer_and_rows(kind)
    rows = with_faults(rows)
    whole = observer.run(rows)
    steps = [other.step(*row) for row in zip(rows.u, rows.y, rows.t.tolist(), strict=True)]
    for name in FIELDS:
        found = np.array([getattr(each, name) for each in steps], float)
        assert_allclose(found, getattr(whole, name), atol=2e-3 if kind in VARYING else 1e-9)
    assert_allclose(other.state, observer.state, rtol=1e-4)
    assert whole.spike[80, -1] and not whole.alarm[:300].any() and whole.alarm[311:].all()


@pytest.mark.parametrize("kind", KINDS)
def test_innovations_are_in_standard_deviations(kind):
    observer, rows = observer_and_rows(kind)
    found = observer.run(rows)
    assert_allclose(found.innovation.std(axis=0), 1, atol=0.15)
    assert not found.alarm.any() and not found.spike.any()


@pytest.mark.parametrize("seed", range(8))
def test_the_filter_is_the_textbook_one(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 5, 3)
    model = known_model(rng.uniform(0.3, 0.99, n), m, p, seed, D=rng.normal(size=(p, m)))
    steps = np.ones(1200)
    steps[900:950] = rng.uniform(0, 1.5, 50)  # after the gains have settled
    log = logged(model, 1200, seed, steps.cumsum())
    y = np.where((rng.random(log.y.shape) < 0.3) & (log.t[:, None] > 1000), np.nan, log.y)
    observer = model.observer(log[:300])
    observer.run(sid.Record(log.u[300:301], np.nan * y[:1], t=log.t[300:301]))
    system, state = section(observer, "system"), section(observer, "state")
    noise = SimpleNamespace(**system, initial=state["covariance"])
    x0, carried = observer.state, state["errors"] * (np.arange(len(noise.rates)) >= n)
    known = model.simulate(log.u[300:], x0, log.t[300:])
    known += np.exp(-np.outer(log.t[300:] - log.t[300], noise.rates)) * carried @ noise.H.T
    y[300] = np.nan
    expected = textbook_filter(noise, y[300:] - known, np.append(steps[301:], 1))
    found = observer.run(sid.Record(log.u[301:], y[301:], t=log.t[301:]))
    assert_allclose(found.predicted, (known + expected.means)[1:], atol=1e-9)
    deviations = np.sqrt(np.einsum("tii->ti", expected.S))
    assert_allclose(found.innovation * deviations[1:], y[301:] - found.predicted, atol=1e-9)


def test_a_run_agrees_with_statsmodels():
    log = heatsink(1, 20_000, drift=0.3).record
    model = sid.fit(log[:5000], network=SINK, noise=True).model
    found = model.observer(log[:5000]).run(log[5000:])
    assert_allclose(found.predicted, observers.with_statsmodels(model, log)()[5000:], atol=1e-8)


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_without_readings_it_simulates_under_any_hold_and_delay(seed, irregular):
    rng = np.random.default_rng(seed)
    delays = rng.choice([0, 0.1, 0.3, 0.04, 0.77, 3.0], 3)
    holds = rng.choice(["forward", "backward", "linear"], 3).tolist()
    model = known_model((1.0, 0.9, 0.01), 3, 2, dt=0.1)
    model = sid.Model.from_continuous(
        model.F, rng.normal(size=(3, 3)), model.H, 0.1, D=np.ones((2, 3)), hold=holds, delays=delays
    )
    t = rng.choice([0.03, 0.11, 0.37], 700).cumsum() * 1.01 if irregular else None
    log = logged(model, 700, seed, t, noise=1e-9)
    rows = sid.Record(log.u[300:], np.nan * log.y[300:], t=log.t[300:])
    assert_allclose(model.observer(log[:300]).run(rows).predicted, log.y[300:], atol=2e-5)


@pytest.mark.parametrize("kind", [*VARYING, "drawn, with noise"])
def test_a_forecast_after_a_run_is_that_after_the_whole_history(kind):
    (observer, rows), (model, log) = observer_and_rows(kind), model_and_log(kind)
    observer.run(rows[:300])
    before = observer.to_json()
    ours, whole = observer.forecast(rows.u[300:]), model.forecast(log[:900], log.u[900:])
    assert_allclose(ours.mean, whole.mean, atol=1e-3 * np.ptp(log.y))
    assert_allclose(ours.upper - ours.mean, whole.upper - whole.mean, rtol=0.5)
    assert_array_equal(ours.t, log.t[900:])
    assert observer.to_json() == before and ours.plot().axes and "Forecast" in str(ours)


def test_the_state_and_the_gain_are_those_of_the_last_row():
    observer, rows = observer_and_rows("drawn, with noise")
    model, blind = model_and_log("drawn, with noise")[0], copy.copy(observer)
    reading = observer.step(rows.u[0], rows.y[0])
    blind.step(rows.u[0], None)
    assert_allclose(observer.state - blind.state, observer.gain @ (rows.y[0] - reading.predicted))
    observer, rows = observer_and_rows("drawn")
    assert observer.gain.shape == (2, 1) and model.order == len(observer.state)
    model, nodes = model_and_log("drawn")[0], observer.step(rows.u[0], rows.y[0]).nodes
    assert_allclose(model.simulate(rows.u[:1], observer.state, nodes=True)[0], nodes)


@pytest.mark.parametrize("kind", VARYING)
def test_the_state_of_a_varying_model_starts_its_simulation(kind):
    observer, rows = observer_and_rows(kind)
    observer.run(rows[:101])
    found = model_and_log(kind)[0].simulate(rows.u[100:], observer.state)
    assert_allclose(found, rows.y[100:], atol=0.01 * np.ptp(rows.y))


def test_a_hidden_node_lies_within_its_deviations():
    assert 0.85 < np.mean([observers.node_coverage(seed) for seed in range(12)]) < 0.999


@pytest.mark.parametrize("seed", range(3))
def test_the_alarm_comes_soon_after_a_change_and_not_without_one(seed):
    assert 0 < observers.delay(seed) < 100
    assert observers.false_alarms(seed, 0.3 * (seed % 2), 200_000) == 0


def test_the_alarm_ends_after_the_fault_does():
    log = heatsink(0, 12_000, {5500: {"Rs": 1.3}, 7000: {}}).record
    alarm = observers.observed(log).run(log[5000:]).alarm
    assert not alarm[:500].any() and alarm[600:3000].all() and not alarm[5000:].any()


def test_a_past_with_a_fault_in_it_gives_a_warning():
    log = heatsink(0, 8000, {5500: {"Rs": 1.3}}).record
    with pytest.warns(UserWarning, match="times as large on this past"):
        sid.fit(log[:5000], network=SINK).model.observer(log)


def test_a_spike_is_left_out_like_a_gap():
    (observer, rows), (other, _) = observer_and_rows("drawn"), observer_and_rows("drawn")
    spiked, gappy = (np.where(np.arange(400)[:, None] % 90 < 3, x, rows.y) for x in (85, np.nan))
    found, expected = observer.run(sid.Record(rows.u, spiked)), other.run(sid.Record(rows.u, gappy))
    assert_array_equal(found.predicted, expected.predicted)
    assert_array_equal(found.spike, np.isnan(gappy))
    assert not found.alarm.any()


@pytest.mark.parametrize("seed", range(4))
def test_an_outage_leaves_the_state_unknown_and_raises_no_alarm(seed):
    log, _, nodes = heatsink(seed, 9000)
    observer = observers.observed(log)
    found = observer.run(log[7000:])
    assert not found.alarm.any() and not found.spike.any()
    assert found.node_deviations[0, 1] > 10 * found.node_deviations[-1, 1]
    assert np.all(np.abs(found.nodes - nodes[7000:]) < 5 * found.node_deviations)


def test_an_unstable_system_is_followed_for_as_long_as_it_is_held():
    model, rng = sid.Model.from_discrete([[1.02]], [[1.0]], [[1.0]]), np.random.default_rng(0)
    x, rows = 0.0, []
    for shock in 0.01 * rng.standard_normal(5000):
        rows.append((rng.normal() - 0.5 * x, x + rng.normal(0, 0.01)))
        x = 1.02 * x + rows[-1][0] + shock
    log = sid.Record(*np.transpose(rows))
    assert np.std(model.observer(log[:200]).run(log[200:]).predicted - log.y[200:]) < 0.03


def stamped(zone=None):
    model, log = model_and_log("drawn")
    stamps = pd.date_range("2026-03-29 00:30", periods=len(log), freq="s", tz=zone)
    return model, sid.Record(log.u, log.y, t=stamps), stamps


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_timestamps_of_every_kind_continue_the_past(zone):
    model, log, stamps = stamped(zone)
    expected, observer = observer_and_rows("drawn")[0], model.observer(log[:PAST])
    kinds = [stamps[600], stamps[601].to_pydatetime(), stamps[602].to_datetime64(), 603, None]
    for row, t in enumerate(kinds, PAST):
        own = observer.step(log.u[row], log.y[row], t).predicted
        assert_allclose(own, expected.step(log.u[row], log.y[row]).predicted)
    rest = sid.Record(log.u[605:], log.y[605:], t=stamps[605:])
    assert_allclose(
        observer.run(rest).predicted, expected.run(sid.Record(rest.u, rest.y)).predicted
    )
    other = datetime.datetime(2027, 1, 1, tzinfo=None if zone else datetime.timezone.utc)
    with pytest.raises(sid.DataError, match="zone"):
        observer.step(log.u[0], log.y[0], other)


def test_jitter_like_that_of_the_past_counts_as_none():
    model, log = model_and_log("drawn")
    t = log.t + np.random.default_rng(0).uniform(-0.02, 0.02, len(log))
    t[[0, PAST - 1]] = 0, PAST - 1
    jittery = sid.Record(log.u, log.y, t=t)
    found = model.observer(jittery[:PAST]).run(jittery[PAST:])
    assert_allclose(found.predicted, observer_and_rows("drawn")[0].run(log[PAST:]).predicted)


def test_a_row_may_come_in_any_usual_form():
    observer, _ = observer_and_rows("drawn")
    row = pd.Series({"T": 40, "air": 22, "note": "fine", "P": 30})
    forms = [([30, 22], 40), ((30.0, 22.0), [40.0]), (row, row), (dict(row), {"T": 40})]
    forms += [
        (np.float32([[30, 22]]), np.int8(40)),
        (np.array([22.0, 0, 30])[::-2], np.array(40.0)),
    ]
    found = [copy.copy(observer).step(u, y).innovation for u, y in forms]
    assert_array_equal(found, [found[0]] * len(forms))
    assert np.isnan(observer.step([30, 22], np.ma.masked_all(1)).innovation).all()


@pytest.mark.parametrize("kind", ["drawn", "factors"])
def test_a_bad_row_is_refused_and_changes_nothing(kind):
    observer, rows = observer_and_rows(kind)
    before, (u, y) = observer.to_json(), (rows.u[0], rows.y[0])
    for arguments, cause in [
        ((np.nan * u, y), "input 'P' must be finite"),
        ((u, np.inf), "finite"),
        ((None, y), "u is needed"),
        ((rows.u, rows.y), "use run"),
        ((u, [1.0, 2.0]), "a number for each"),
        ((u, "hot"), "real numbers"),
        (({"power": 1}, y), "names"),
        ((u, y, 3.0), "must follow"),
        ((u, y, np.nan), "finite number"),
        ((u, y, "noon"), "timestamp"),
        ((u, y, np.datetime64("2026")), "timestamps, but"),
    ]:
        with pytest.raises(sid.DataError, match=cause):
            observer.step(*arguments)
    for record, cause in [
        (rows.u, "takes a Record"),
        (model_and_log(kind)[1][100:], "must follow"),
        (sid.Record(np.ones((5, 7)), np.ones(5)), "inputs"),
        (sid.Record(rows.u, rows.y, hold="linear"), "hold"),
    ]:
        with pytest.raises(sid.DataError, match=cause):
            observer.run(record)
    assert observer.to_json() == before


def test_readings_print_and_pickle():
    observer, rows = observer_and_rows("drawn")
    one, many = observer.step(rows.u[0], rows.y[0]), observer.run(with_faults(rows[1:]))
    assert one.alarm is False and "alarm False" in repr(one) and "from row 310" in repr(many)
    assert_array_equal(pickle.loads(pickle.dumps(many)).node_deviations, many.node_deviations)
    assert repr(observer) == "<Observer at t = 999: ['P', 'air'] -> ['T']>"


@pytest.mark.parametrize("delay", [0, 25])
@pytest.mark.parametrize("feedthrough", [0, 0.5])
def test_inputs_that_step_within_a_hole_raise_no_alarm(delay, feedthrough):
    rng = np.random.default_rng(0)
    true = sid.Model.from_continuous(
        [[-1 / 40]], [[1 / 40]], [[2]], D=[[feedthrough]], delays=delay
    )
    u = np.repeat(rng.uniform(0, 10, 100), 60)
    log = sid.Record(u, true.simulate(u)[:, 0] + 0.03 * rng.standard_normal(6000), 1.0)
    stored = sid.fit(log[:2999], delay=delay).model.observer(log[:2999]).to_json()
    for first in (3002, 3009, *range(3040, 5000, 97)):
        rows, observer = log[first : first + 200], sid.Observer.from_json(stored)
        found = sid.Observer.from_json(stored).run(rows)
        assert not found.alarm.any()
        for k in range(40):  # also through a restart while the hole's inputs still act
            observer = sid.Observer.from_json(observer.to_json()) if k == 9 else observer
            reading = observer.step(rows.u[k], rows.y[k], rows.t[k])
        assert reading.predicted == pytest.approx(found.predicted[39], rel=1e-9)


def test_seconds_since_1970_are_refused_on_an_axis_of_timestamps():
    model, log = model_and_log("plain")
    t = np.datetime64("2025-01-01") + np.arange(600).astype("m8[s]")
    observer = model.observer(sid.Record(log.u[:600], log.y[:600], t=t))
    with pytest.raises(sid.DataError, match="from 1970"):
        observer.step(log.u[600], log.y[600], 1735690200.0)
    by_name = observer.forecast({"u2": log.u[600:609, 1], "u1": 3})
    assert_allclose(by_name.mean, observer.forecast(np.c_[[3] * 9, log.u[600:609, 1]]).mean)
