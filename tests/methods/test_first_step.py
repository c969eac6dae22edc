"""Records whose inputs change only at the start, so that a guess about earlier rows sets a gain."""

import numpy as np
import physics
import pytest
import rigs
from systems import codes, measured

import symid_fast as sid

KELVIN = 273.15
TANK = sid.Network({"C": "a"}, {"R": ("a", "0")}, sources={"u1": "a"}, sensors={"y1": "a"})


def stepped(first, last, delay=30.5, zero=0.0):
    """A simulated lag of unit gain in equilibrium, whose input steps at the second row."""
    t = np.arange(240)
    y = last + (first - last) * np.exp(-np.maximum(t - 1 - delay, 0) / 15)
    return sid.Record(np.where(t, last, first) + zero, y + zero + rigs.Dice(0).noise(240, 0.05))


def holds(result, *gains):
    low, high = result.intervals().dc_gain[0, 0]
    return low < min(gains) and max(gains) < high


@pytest.mark.parametrize("zero", [0, KELVIN])
@pytest.mark.parametrize("levels", [(20, 60), (60, 45)])
@pytest.mark.parametrize("delay", [0, 30.5])
def test_the_gain_of_a_logged_step_has_no_zero_point(delay, levels, zero):
    result = sid.fit(stepped(*levels, delay, zero), delay="auto" if delay else 0)
    assert result.model.dc_gain[0, 0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("zero", [0, KELVIN])
@pytest.mark.parametrize("form", ["rows", "summary", "drawing"])
def test_the_interval_holds_the_start_from_rest_too(form, zero):
    record = stepped(20, 60, zero=zero)
    data = sid.summarize(record, delay="auto") if form == "summary" else record
    result = sid.fit(data, delay="auto", network=TANK if form == "drawing" else None)
    assert holds(result, 40 / (60 + zero), 0.999)
    assert "from rest" in next(x.message for x in result.findings if x.code == "fragile")


@pytest.mark.parametrize("network", [None, TANK])
def test_the_prediction_error_keeps_the_other_start(network):
    result = sid.fit(stepped(20, 60), delay="auto", noise=True, network=network)
    assert holds(result, 40 / 60, 0.999) and "fragile" in codes(result)


def test_a_given_start_is_not_doubted():
    result = sid.fit(stepped(20, 60), delay="auto", initial_state="steady")
    assert not result.findings and not holds(result, 0.99)


@pytest.mark.parametrize("delay", ["auto", 30.5])
def test_a_step_just_before_the_record_leaves_the_gain_open(delay):
    record = stepped(20, 60)[1:]
    guessed = sid.fit(record, delay=delay)
    assert holds(guessed, 1) and "poor_excitation" in codes(guessed)
    assert "fragile" in codes(sid.fit(record, delay=delay, network=TANK))
    assert not sid.fit(record, delay=delay, initial_state=False).findings


@pytest.mark.parametrize("delay", [0, "auto"])
def test_a_supply_that_sags_was_switched_on(delay):
    rig = rigs.sagging_cooler(0)
    result = sid.fit(rig.record, delay=delay)
    assert result.model.dc_gain[0, 0] == pytest.approx(rig.gain, rel=0.05)
    assert "undetermined_gain" in codes(result)


def test_a_known_start_and_offset_or_two_levels_fix_the_gain_of_a_constant_input():
    u, noise = np.full(300, 5.0), rigs.Dice(0).noise(300, 0.02)
    runs = [sid.Record(k * u, 20 + 2 * k * rigs.lagged(u, 30) + noise) for k in (1, 2)]
    for result in (sid.fit(runs[0], initial_state=False, offset=20), sid.fit(runs)):
        assert not result.findings
        assert result.intervals().dc_gain[0, 0] == pytest.approx([2, 2], abs=0.01)


def test_a_heater_that_is_on_only_in_row_0_is_read_by_the_output():
    u, noise = 5.0 * (np.arange(300) == 0), rigs.Dice(0).noise(300, 0.002)
    pulse, cooling = 2 * rigs.lagged(u, 30), 10 + 2 * rigs.lagged(u - 5, 30)
    for y in (pulse, cooling):
        assert sid.fit(sid.Record(u, y + noise)).model.dc_gain[0, 0] == pytest.approx(2, rel=0.01)


@measured
@pytest.mark.parametrize("zero", [0, KELVIN])
def test_the_measured_pipe(zero):
    t, outlet, inlet = np.loadtxt(physics.DATA / "pipe.txt", delimiter=",", skiprows=2).T[[0, 3, 5]]
    result = sid.fit(sid.Record(inlet + zero, outlet + zero, t=t, hold="linear"), delay="auto")
    assert result.model.dc_gain[0, 0] == pytest.approx(0.993, abs=0.04)
    assert "fragile" in codes(result)
