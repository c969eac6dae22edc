"""Channels that are logged out of step, and inputs that switch between the rows."""

import pickle

import numpy as np
import pytest
import rigs
from systems import codes

import symid_fast as sid

SERIES = 0.02
CELL = sid.Network(
    {"C": "a"}, {"R0": ("p", "a"), "R1": ("a", "0")}, sources={"I": "p"}, sensors={"V": "p"}
)
KINDS = {
    "plain": {},
    "reciprocal": {"reciprocal": True},
    "tables": {"reciprocal": True, "varies_with": "soc"},
    "drawing": {"network": CELL},
}


def cell(late, kind="plain", rows=1600):
    """A simulated drive cycle, whose voltage is logged so many rows `late`."""
    dice, spare = rigs.Dice(1), 40
    current = rigs.lagged(np.repeat(dice.rng.normal(-2, 2, rows), 12)[: rows + 2 * spare], 3)
    soc = 1 + np.cumsum(current) / (4 * rows)
    volts = 3.5 + SERIES * current + 0.01 * rigs.lagged(current, 50)
    volts += (0.3 * soc + 0.3 * soc**3) * (kind == "tables")
    u = np.c_[current, soc][spare:-spare, : 1 + (kind == "tables")]
    y = volts[spare - late :][:rows] + dice.noise(rows, 0.001)
    return sid.Record(u, y, 0.5, input_names=["I", "soc"][: u.shape[1]], output_names=["V"])


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


@pytest.mark.parametrize("late", [-6, -2, 0, 1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_skew_either_way_is_named(kind, late):
    result = sid.fit(cell(late, kind), **KINDS[kind])
    assert codes(result) & {"dead_time", "wrong_hold", "feedback"} == (
        {"dead_time"} if late else set()
    )
    if late < 0:
        assert f"move the readings of 'V' {-late} rows later" in message(result, "dead_time")
    elif late:
        assert 'delay="auto"' in message(result, "dead_time")


@pytest.mark.parametrize("late", [1, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_a_late_jump_is_feedthrough_behind_a_delay(kind, late):
    result = sid.fit(cell(late, kind), delay="auto", **KINDS[kind])
    assert result.model.delays[0] == pytest.approx(0.5 * late)
    assert result.model.D[0, 0] == pytest.approx(SERIES, rel=0.05)
    assert "dead_time" not in codes(result)


@pytest.mark.parametrize("kind", ["reciprocal", "tables"])
def test_the_interval_reaches_the_series_resistance_that_a_late_voltage_hides(kind):
    limits = sid.fit(cell(3, kind), **KINDS[kind]).intervals()
    low, high = limits.tables["feedthrough"].T if kind == "tables" else limits.D[0, 0]
    assert np.all((low < 0.1 * SERIES) & (high > 0.99 * SERIES))


def test_a_fast_mode_that_the_data_insist_on_stays():
    u = np.repeat(rigs.Dice(0).noise(200, 1), 5)
    y = rigs.lagged(u, 0.5) + rigs.lagged(u, 30) + rigs.Dice(1).noise(1000, 0.003)
    result = sid.fit(sid.Record(u, y), delay="auto")
    assert result.model.time_constants == pytest.approx([30, 0.5], rel=0.05)
    assert not result.model.delays.any() and not sid.fit(sid.Record(u, y)).findings


def test_no_advice_repeats_the_delay_that_was_given():
    early = message(sid.fit(cell(-3), delay="auto"), "dead_time")
    assert "3 rows later" in early and "delay=" not in early
    wrong = message(sid.fit(cell(2), delay=3), "dead_time")
    assert "2 rows (1) late" in wrong and "auto" not in wrong


def test_one_late_output_of_two():
    y = np.c_[cell(0).y, cell(4).y]
    found = message(sid.fit(sid.Record(cell(0).u, y), delay="auto"), "dead_time")
    assert "'y2'" in found and "4 rows" in found and "auto" not in found


def test_a_lag_that_starts_before_its_input():
    dice = rigs.Dice(0)
    u = np.repeat(dice.rng.random(50), 30)
    y = rigs.lagged(u, 25) + dice.noise(1500, 0.003)
    assert "5 rows later" in message(sid.fit(sid.Record(u[:-5], y[5:])), "dead_time")


@pytest.mark.parametrize("form", ["summary", "gaps", "jitter", "experiments", "pickle"])
def test_a_lead_is_seen_in_every_form(form):
    record = cell(-3)
    y = np.where(np.arange(len(record))[:, None] % 97 < 3, np.nan, record.y)
    t = record.t + rigs.Dice(0).noise(len(record), 0.005)
    data = {
        "summary": lambda: sid.summarize(record),
        "gaps": lambda: sid.Record(record.u, y),
        "jitter": lambda: sid.Record(record.u, record.y, t=t),
        "experiments": lambda: [record[:300], record[300:]],
        "pickle": lambda: record,
    }[form]()
    result = sid.fit(data, reciprocal=True)
    result = pickle.loads(pickle.dumps(result)) if form == "pickle" else result
    assert "3 rows later" in message(result, "dead_time")


def pulses(period, hold="forward", softening=0.0):
    """Simulated pulses, of which every twentieth row is logged. Unless the `period` is a multiple
    of that, they switch between the rows. Larger pulses meet less resistance, by `softening`."""
    k = np.arange(12_000)
    current = -(2.0 + k // period % 3) * (k % period >= period - 160)
    soft = current * (1 + softening * current)
    y = 3.6 + SERIES * current + 0.015 * rigs.lagged(soft, 40) + 0.01 * rigs.lagged(current, 400)
    y = y[::20] + rigs.Dice(0).noise(600, 1e-4)
    return sid.Record(current[::20], y, hold=hold, input_names=["I"], output_names=["V"])


@pytest.mark.parametrize("kind", ["plain", "reciprocal"])
def test_switches_between_the_rows_get_a_hold_that_is_right_on_average(kind):
    forward = sid.fit(pulses(807), **KINDS[kind])
    assert forward.model.D[0, 0] > 1.1 * SERIES
    assert 'hold="linear"' in message(forward, "wrong_hold")
    assert forward.intervals().D[0, 0, 0] < SERIES
    linear = sid.fit(pulses(807, "linear"), **KINDS[kind])
    assert linear.model.D[0, 0] == pytest.approx(SERIES, rel=0.05)
    assert "wrong_hold" not in codes(linear)


def test_a_drawing_sees_switches_between_the_rows():
    sections = {"R0": ("p", "a"), "R1": ("a", "b"), "R2": ("b", "0")}
    ladder = sid.Network({"Ca": "a", "Cb": "b"}, sections, sources={"I": "p"}, sensors={"V": "p"})
    assert "wrong_hold" in codes(sid.fit(pulses(807), network=ladder))


@pytest.mark.parametrize("softening", [0, 0.1])
def test_switches_at_the_rows_are_no_wrong_hold_even_if_the_cell_is_nonlinear(softening):
    assert "wrong_hold" not in codes(sid.fit(pulses(800, softening=softening), reciprocal=True))
