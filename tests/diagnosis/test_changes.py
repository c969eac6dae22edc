"""The finding `changed`, on simulated systems whose changes are known, and on a measured nozzle."""

import json
import pickle
import re
from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from accuracy import DATA
from inconstant import (
    BLOCK,
    NODE,
    PARTS,
    ROWS,
    assert_holds,
    finding,
    ladder,
    ladder_drawing,
    ladder_log,
    node,
    numbers,
    rows_named,
    thermostat,
)
from scipy.signal import lfilter
from systems import codes, measured

import symid_fast as sid
from symid_fast._cli import main

LADDER = ladder_drawing()
NEAR = ROWS // 80  # rows by which the time of a change may be missed


def said(data, *order, **options):
    return finding(sid.fit(data, *order, **options), "changed").message


@cache
def clogged():
    """The outer resistance goes from 0.8 to 1.2 at row 2000."""
    return ladder({2000: {"Rb": 1.2}})


@cache
def clogged_fit():
    return sid.fit(ladder_log(*clogged()), network=LADDER)


def assert_tells_the_clog(message, unit=1.0):
    assert rows_named(message) == pytest.approx([2000], abs=NEAR)
    found = numbers("'Rb' goes from # to #", message)
    assert found == pytest.approx([0.8 * unit, 1.2 * unit], rel=0.03)


@pytest.mark.parametrize(
    ("part", "ratio", "row", "seed"),
    [
        ("Rb", 1.1, 2000, 1),
        ("Rb", 1.3, 400, 2),
        ("Rb", 0.7, 3600, 3),
        ("Rb", 2, 1200, 4),
        ("Ra", 2, 1200, 12),
        ("Ra", 0.2, 1600, 14),
        ("Ra", 5, 200, 16),
        ("Ca", 0.2, 3720, 23),
        ("Cb", 2, 1200, 28),
        ("Cb", 5, 2400, 29),
    ],
)
def test_a_step_is_told_with_its_part_time_and_values(part, ratio, row, seed):
    values = [PARTS[part], ratio * PARTS[part]]
    result = sid.fit(ladder_log(*ladder({row: {part: values[1]}}, seed)), network=LADDER)
    message = finding(result, "changed").message
    assert rows_named(message) == pytest.approx([row], abs=NEAR)
    found = numbers(f"'{part}' goes from # to #", message)
    assert found == pytest.approx(values, rel=0.05 if 400 <= row <= 3600 else 0.1)  # by fewer rows
    assert set(re.findall(r"'(\w+)'", message)) == {part}
    assert f'each=["{part}"]' in message
    assert part in finding(result, "changed").about
    assert "nonlinear" not in codes(result)
    for name, value in PARTS.items():
        assert_holds(result.intervals().parameters[name], *(values if name == part else [value]))


@pytest.mark.parametrize(
    ("part", "ratio", "row"), [("Rb", 0.2, 1600), ("Ra", 2, 1200), ("Cb", 5, 2400)]
)
def test_free_modes_give_the_gains_of_both_sides(part, ratio, row):
    later = PARTS | {part: ratio * PARTS[part]}
    message = said(ladder_log(*ladder({row: later}, seed=6)))
    assert rows_named(message) == pytest.approx([row], abs=NEAR)
    assert "offset" not in message
    if part == "Cb":
        assert "gain" not in message and "time constant" in message
    else:
        found = numbers("'P' -> 'T' goes from # to #", message)
        assert found == pytest.approx([1.3, later["Ra"] + later["Rb"]], rel=0.02)


def test_free_modes_with_own_offsets_tell_a_change_between_experiments():
    logs = [ladder_log(*ladder(seed=k, rows=2000, Rb=Rb)) for k, Rb in ((1, 0.8), (2, 1.2))]
    found = numbers("'P' -> 'T' goes from # to #", said(logs, offset="each"))
    assert found == pytest.approx([1.3, 1.7], rel=0.02)


def test_a_pickle_tells_a_change_between_long_experiments():
    u, y = node(80_000, at=0.5)
    result = sid.fit([sid.summarize((u[x], y[x]), dt=1) for x in (np.s_[:40_000], np.s_[40_000:])])
    message = finding(pickle.loads(pickle.dumps(result)), "changed").message
    assert message.startswith("At about the start of experiment 1 (row 40000)")


def test_a_change_in_the_last_stretch_is_found():
    message = said(sid.summarize(node(500_000, at=0.97), dt=1))
    assert numbers("'y1' goes from # to #", message) == pytest.approx([2, 2.6], rel=0.05)


def test_a_steady_change_has_no_moment():
    changes = {k: {"Rb": 0.8 + 0.3 * k / ROWS} for k in range(40, ROWS, 40)}
    result = sid.fit(ladder_log(*ladder(changes)), network=LADDER)
    message = finding(result, "changed").message
    found = numbers("Steadily over the record, 'Rb' goes from # to #", message)
    assert found == pytest.approx([0.8, 1.1], rel=0.03)
    assert not rows_named(message)
    assert_holds(result.intervals().parameters["Rb"], 0.8, 1.1)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({1200: {"Rb": 1.2}, 2400: {"Rb": 0.8}}, id="there and back"),
        pytest.param({1200: {"Rb": 1.2}, 2800: {"Ra": 0.25}}, id="two parts"),
    ],
)
def test_two_changes_are_both_told(changes):
    result = sid.fit(ladder_log(*ladder(changes)), network=LADDER)
    message = finding(result, "changed").message
    assert rows_named(message) == pytest.approx(list(changes), abs=NEAR)
    for name, value in (pair for change in changes.values() for pair in change.items()):
        assert_holds(result.intervals().parameters[name], PARTS[name], value)


def test_a_coupling_that_changes_is_named():
    log = ladder_log(*ladder({2000: {"A": 1}}, A=2), inputs=3)
    result = sid.fit(log, network=ladder_drawing(couplings={"A": ("sun", "a")}))
    message = finding(result, "changed").message
    assert numbers("'A' goes from # to #", message) == pytest.approx([2, 1], rel=0.03)
    assert_holds(result.intervals().parameters["A"], 1, 2)


def test_a_lag_that_changes_is_the_part_to_fit_apart():
    log = ladder_log(*ladder({2000: {"lag": 16}}, lag=4))
    message = said(log, network=ladder_drawing(lags={"lag": "T"}))
    assert numbers("'lag' goes from # to #", message) == pytest.approx([4, 16], rel=0.2)
    assert 'each=["lag"]' in message


def test_a_source_that_weakens_is_named():
    message = said(ladder_log(*ladder({2000: {"efficiency": 0.7}})), network=LADDER)
    assert numbers("the source 'P' changes by # %", message) == pytest.approx([-30], abs=2)


def test_surroundings_that_warm_are_named():
    u, y = node(ROWS, ratio=1)
    y[2000:, 0] += 0.5 * -np.expm1(-np.arange(2000) / 40)
    message = said(sid.Record(u, y), network=NODE)
    assert "the level of the surroundings" in message
    assert numbers("moves 'y1' by #", message) == pytest.approx([0.5], rel=0.03)


def test_a_moved_sensor_is_named_and_the_advice_mends_it():
    log = ladder_log(*ladder({2000: {"offset": 3}}))
    message = said(log, network=LADDER)
    assert numbers("the offset of 'T' changes by #", message) == pytest.approx([3], rel=0.03)
    assert 'offset="each"' in message
    (row,) = rows_named(message)
    result = sid.fit([log[: row - NEAR], log[row + NEAR :]], network=LADDER, offset="each")
    assert not result.findings
    assert np.diff(result.offsets[:, 0]) == pytest.approx([3], rel=0.03)


def test_the_advice_on_a_part_gives_both_its_values():
    (row,), log = rows_named(finding(clogged_fit(), "changed").message), ladder_log(*clogged())
    result = sid.fit([log[:row], log[row:]], network=LADDER, each=["Rb"])
    assert not result.findings
    assert [result.parameters[f"Rb[{k}]"] for k in (0, 1)] == pytest.approx([0.8, 1.2], rel=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"known": {"Ca": 40, "Ra": (0.4, 0.6)}}, id="known parts"),
        pytest.param(
            {"resistors": {"Ra": ("a", "b"), "Rb": ("b", "out"), "Rw": ("a", "out")}},
            id="an open resistor",
        ),
        pytest.param(
            {
                "resistors": {"Ra": ("a", "b"), "Rb": ("b", "skin"), "Rs": ("skin", "out")},
                "known": {"Rs": 1e-3},
            },
            id="a node without a capacitor",
        ),
        pytest.param({"unlogged": {"q": ("a", 500)}}, id="a repeating flow"),
        pytest.param(
            {"factors": {"P": "1 + k * (a - 30)"}, "known": {"k": (-0.01, 0.01)}},
            id="a coefficient",
        ),
    ],
)
def test_a_change_is_found_in_any_kind_of_drawing(keys):
    assert_tells_the_clog(said(ladder_log(*clogged()), network=ladder_drawing(**keys)))


@pytest.mark.parametrize(
    "missing",
    [
        pytest.param(np.arange(ROWS) % 25 > 0, id="sparse"),
        pytest.param(slice(2600, None), id="last rows"),
        pytest.param(slice(1200), id="first rows"),
    ],
)
def test_missing_readings_leave_the_change_as_it_is(missing):
    u, y = map(np.copy, clogged())
    y[missing] = np.nan
    message = said(ladder_log(u, y), network=LADDER)
    assert_tells_the_clog(message)
    assert "Steadily" not in message


@pytest.mark.parametrize(("unit", "zero", "dt"), [(1, 273.15, 60), (1e-6, 0, 1e-5)])
def test_units_and_zero_points_only_scale_the_values(unit, zero, dt):
    (u, y), usual = clogged(), clogged_fit()
    log = ladder_log(u * [1, unit, 1] + [0, zero, 0], unit * y + zero, dt=dt)
    result = sid.fit(log, network=LADDER)
    assert [(x.code, x.about) for x in result.findings] == [
        (x.code, x.about) for x in usual.findings
    ]
    message = finding(result, "changed").message
    assert_tells_the_clog(message, unit)
    assert rows_named(message) == rows_named(finding(usual, "changed").message)
    limits = unit * usual.intervals().parameters["Rb"]
    assert result.intervals().parameters["Rb"] == pytest.approx(limits, rel=0.01)


def test_irregular_rows_give_their_own_time():
    t = 100 + np.cumsum(np.random.default_rng(0).choice([0.5, 1, 3], ROWS))
    message = said(ladder_log(*ladder({2000: {"Rb": 1.2}}, t=t), t=t), network=LADDER)
    assert_tells_the_clog(message)
    time, row = numbers("t = # (row #)", message)
    assert time == pytest.approx(t[int(row)])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_timestamps_give_the_date(zone):
    t = pd.date_range("2024-01-01", periods=ROWS, freq="10min", tz=zone)
    message = said(ladder_log(*clogged(), t=t), network=LADDER)
    stamp = pd.Timestamp(re.match(r"At about (.*?) \(row", message)[1])
    assert (stamp if stamp.tz else stamp.tz_localize(zone)) == t[rows_named(message)[0]]


def test_a_change_between_experiments_is_told_unless_it_was_declared():
    logs = [ladder_log(*ladder(seed=k, rows=2000, Rb=Rb)) for k, Rb in ((1, 0.8), (2, 1.2))]
    message = said(logs, network=LADDER)
    assert_tells_the_clog(message)
    assert message.startswith("At about the start of experiment 1")
    assert not sid.fit(logs, network=LADDER, each=["Rb"]).findings


def test_a_change_is_found_under_a_thermostat():
    drawing = sid.Network(**BLOCK)
    message = said(thermostat(0.65), network=drawing)
    assert rows_named(message) == pytest.approx([2000], abs=NEAR)
    assert numbers("'R' goes from # to #", message) == pytest.approx([20, 13], rel=0.1)
    assert not sid.fit(thermostat(), network=drawing).findings


def assert_tells_the_node(result, rows, near):
    message = finding(result, "changed").message
    assert rows_named(message) == pytest.approx([0.6 * rows], abs=near)
    assert numbers("'u1' -> 'y1' goes from # to #", message) == pytest.approx([2, 2.6], rel=0.03)
    assert numbers("time constant goes from # to #", message) == pytest.approx([40, 52], rel=0.05)
    assert_holds(result.intervals().dc_gain[0, 0], 2, 2.6)


@pytest.mark.parametrize("options", [{}, {"order": 1, "method": "gn"}], ids=str)
def test_free_modes_tell_the_gain_and_the_time_constant(options):
    assert_tells_the_node(sid.fit(sid.Record(*node(ROWS)), **options), ROWS, NEAR)


def test_a_change_is_found_behind_a_delay():
    u, y = node(ROWS)
    assert_tells_the_node(sid.fit(sid.Record(u[5:], y[:-5]), delay=5), ROWS, NEAR)


def test_a_static_model_tells_which_gain_changed():
    rng = np.random.default_rng(0)
    u, gain = rng.uniform(0, 10, (1000, 2)), np.repeat([1, 1.5], [600, 400])
    result = sid.fit(sid.Record(u, u[:, 0] + gain * u[:, 1] + rng.normal(0, 0.1, 1000)), 0)
    message = finding(result, "changed").message
    assert rows_named(message) == pytest.approx([600], abs=5)
    assert numbers("'u2' -> 'y1' goes from # to #", message) == pytest.approx([1, 1.5], rel=0.03)
    assert "'u1'" not in message
    assert_holds(result.intervals().dc_gain[0, 1], 1, 1.5)


def three_modes(inputs, outputs):
    """Returns the inputs, the outputs and the gains of a constant system."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=(150, inputs)), 20, axis=0)
    G, H = rng.normal(size=(3, inputs)), rng.normal(size=(3, outputs))
    x = [lfilter([0, 1 - a], [1, -a], u @ g) for a, g in zip((0.98, 0.9, 0.6), G, strict=True)]
    return u, np.transpose(x) @ H + rng.normal(0, 0.03, (len(u), outputs)), H.T @ G


def test_one_input_of_several_that_changes_is_named():
    u, y, gains = three_modes(3, 2)
    u[1800:, 2] /= 2
    result = sid.fit(sid.Record(u, y))
    message = finding(result, "changed").message
    assert rows_named(message) == pytest.approx([1800], abs=NEAR)
    assert set(re.findall(r"'(u\d)'", message)) == {"u3"}
    for limits, gain in zip(result.intervals().dc_gain[:, 2], gains[:, 2], strict=True):
        assert_holds(limits, gain, 2 * gain)


@pytest.mark.parametrize(("scale", "shift"), [(1.4, 0), (1, 2)])
def test_one_sensor_of_several_that_changes_is_named(scale, shift):
    u, y, _ = three_modes(1, 3)
    y[1800:, 1] = scale * y[1800:, 1] + shift
    message = said(sid.Record(u, y))
    assert rows_named(message) == pytest.approx([1800], abs=NEAR)
    assert "'y2'" in message


CONSTANT = {  # how the record is made, and the drawing
    "drift": ({"drift": 0.5}, None),
    "drift, drawn": ({"drift": 1}, LADDER),
    "an unlogged sun": ({"A": 1}, LADDER),
    "an undrawn lag": ({"lag": 8}, LADDER),
    "one node for two": ({}, ladder_drawing(capacitors={"C": "a"}, resistors={"R": ("a", "out")})),
}


@pytest.mark.parametrize("name", CONSTANT)
def test_a_constant_linear_system_raises_no_alarm(name):
    how, drawing = CONSTANT[name]
    for seed in range(3):
        result = sid.fit(ladder_log(*ladder(seed=seed, rows=2000, **how)), network=drawing)
        assert not codes(result) & {"changed", "nonlinear"}


@pytest.mark.parametrize(
    "handed",
    [
        pytest.param(lambda u, y: sid.Record(u, y), id="in memory"),
        pytest.param(lambda u, y: sid.summarize((u, y), dt=1), id="summary"),
        pytest.param(
            lambda u, y: sid.Record(da.from_array(u, 7001), da.from_array(y, 7001)), id="Dask"
        ),
    ],
)
def test_a_change_is_found_beyond_the_rows_that_a_summary_keeps(handed):
    result = sid.fit(handed(*node(40_000)), network=NODE)
    message = finding(result, "changed").message
    assert rows_named(message) == pytest.approx([24_000], abs=1000)
    assert numbers("'R' goes from # to #", message) == pytest.approx([2, 2.6], rel=0.02)
    assert_holds(result.intervals().parameters["R"], 2, 2.6)


@pytest.mark.parametrize("rows", [40_000, 100_000])
def test_free_modes_of_a_summary_tell_the_change(rows):
    assert_tells_the_node(sid.fit(sid.summarize(node(rows), dt=1)), rows, rows / 40)


def test_a_long_record_at_irregular_times_tells_the_change():
    (u, y), rng = node(150_000), np.random.default_rng(0)
    t = np.flatnonzero((rng.random(len(u)) < 0.6) | (np.arange(len(u)) % 50 == 0))
    message = said(sid.summarize(sid.Record(u[t], y[t], t=t)), network=NODE)
    assert numbers("t = #", message) == pytest.approx([90_000], abs=4000)
    assert numbers("'R' goes from # to #", message) == pytest.approx([2, 2.6], rel=0.02)


@pytest.mark.parametrize("ratio", [1, 1.3])
def test_a_long_record_may_lack_the_readings_of_whole_stretches(ratio):
    u, y = node(100_000, ratio=ratio)
    y[25_000:40_000] = np.nan
    result = sid.fit(sid.summarize((u, y), dt=1), network=NODE)
    assert ("changed" in codes(result)) == (ratio > 1)
    assert_holds(result.intervals().parameters["R"], 2, 2 * ratio)


def test_a_pickle_keeps_the_finding_and_the_intervals():
    for data in (sid.Record(*node(ROWS)), sid.summarize(node(40_000), dt=1)):
        stored = pickle.dumps(result := sid.fit(data, network=NODE))  # before anything is asked
        opened = pickle.loads(stored)
        assert finding(opened, "changed") == finding(result, "changed")
        assert finding(opened, "changed").about == finding(result, "changed").about
        pd.testing.assert_frame_equal(opened.to_frame(), result.to_frame())
        assert len(stored) < 400_000


def test_a_batch_tells_which_record_changed():
    logs = [sid.Record(*node(ROWS, ratio=ratio)) for ratio in (1, 1.3)]
    constant, changed = sid.fit_many(logs, network=NODE, threads=1)
    assert not constant.findings
    found = numbers("'R' goes from # to #", finding(changed, "changed").message)
    assert found == pytest.approx([2, 2.6], rel=0.02)


def test_the_command_spells_the_advice_as_a_flag(tmp_path, capsys):
    u, y = node(ROWS, ratio=1)
    y[2000:] += 1
    pd.DataFrame({"t": 2 * np.arange(ROWS), "u": u[:, 0], "y": y[:, 0]}).to_csv(tmp_path / "a.csv")
    line = ["fit", str(tmp_path / "a.csv"), "-t", "t", "-u", "u", "-y", "y"]
    assert main([*line, "--json"]) == 0
    first = json.loads(capsys.readouterr().out)["findings"][0]
    assert first["code"] == "changed"
    assert "offset y" in first["about"]
    assert "--each-offset" in first["message"]
    assert numbers("t = #", first["message"]) == pytest.approx([4000], abs=2 * NEAR)
    assert main(line) == 0
    assert "".join(first["message"].split()) in "".join(capsys.readouterr().out.split())


def lines_at_changes(figure):
    """Returns the times of the dashed upright lines in each panel that has any."""
    found = [
        [
            x.get_xdata()[0]
            for x in ax.lines
            if x.get_linestyle() == "--" and list(x.get_ydata()) == [0, 1]
        ]
        for ax in figure.axes
    ]
    return [times for times in found if times]


def test_the_plot_draws_a_line_through_the_traces_at_a_change():
    figure = sid.fit(sid.Record(*node(ROWS), dt=0.5), 1).plot()
    assert lines_at_changes(figure) == 3 * [pytest.approx([1200], abs=NEAR / 2)]
    assert "changed" in [text.get_text() for ax in figure.axes for text in ax.texts]
    assert not lines_at_changes(sid.fit(sid.Record(*node(ROWS, ratio=1)), 1).plot())


@measured
def test_the_fan_of_a_measured_nozzle_is_found():
    """It starts at 420 s, and takes the gain from 6.0 to 4.2 K a count."""
    rows = np.loadtxt(DATA / "hotend.txt")
    log = sid.Record(rows[:, 3], rows[:, 1], 0.1, input_names=["P"], output_names=["T"])
    plain, drawn = sid.fit(log), sid.fit(log, network=sid.Network(**BLOCK, lags={"lag": "T"}))
    for result in (plain, drawn):
        assert numbers("t = #", finding(result, "changed").message) == pytest.approx([420], abs=20)
        assert_holds(result.intervals().dc_gain[0, 0], 4.2, 6.0, slack=0.05)
    found = numbers("'R' goes from # to #", finding(drawn, "changed").message)
    assert found == pytest.approx([6.0, 4.2], rel=0.1)
    assert lines_at_changes(plain.plot())[0] == pytest.approx([420], abs=20)
