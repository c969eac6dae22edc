"""`track` follows parts that are known, and each window is the fit that its rows alone give."""

import datetime
import functools
import os
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from heatsinks import NAMES, SINK, USUAL, heatsink, ramp, stream
from inconstant import BLOCK
from numpy.testing import assert_allclose
from observed import model_and_log
from paths import ROOT

import symid_fast as sid
from symid_fast._tracking import track as tracking

DATA = Path(os.environ.get("SYMID_MEASURED_DATA", ROOT.parent / "shared" / "data"))
measured = pytest.mark.skipif(not DATA.is_dir(), reason="the measured records are not here")


def of(history, name):
    frame = history.to_frame()
    return frame[frame.name == name].reset_index(drop=True)


@functools.cache
def stepped():
    log, parts, _ = heatsink(1, 8000, {5000: {"Rs": 1.3}})
    return log, parts, sid.track(log, 2000, 1000, network=SINK)


@pytest.mark.parametrize("drift", [0, 0.5])
def test_a_gradual_change_is_followed_and_covered(drift):
    errors, covered = [], []
    for seed in range(5):
        log, parts, _ = heatsink(seed, changes=ramp(20_000), drift=drift)
        own = of(sid.track(log, 2000, network=SINK), "Rs")
        true = parts["Rs"] * (1 + 0.3 * (own.start + own.end) / 40_000)
        errors += list(abs(own.value / true - 1))
        covered += list((own.lower < true) & (true < own.upper))
    assert len(errors) == 50 and np.mean(covered) >= 0.88
    assert np.median(errors) < (0.05 if drift else 0.005)


@pytest.mark.parametrize("options", [{"network": SINK}, {"order": 2}], ids=["drawn", "free"])
@pytest.mark.parametrize("noise", [False, True])
def test_a_window_agrees_with_a_fit_of_its_rows(options, noise):
    log = heatsink(2, 5000, drift=0.1).record
    frame = sid.track(log, 2000, 1000, noise=noise, **options).to_frame()
    ours = frame[frame.start == 2000].set_index("name")
    alone = sid.fit(log[2000:4000], noise=noise, **options).to_frame().set_index("name")
    assert list(ours.index) == list(alone.index)
    assert list(frame) == ["start", "end", "name", "value", "lower", "upper", "unit", "findings"]
    widths = alone.upper - alone.lower
    assert (abs(ours.value - alone.value) <= 0.3 * widths + 1e-9).all()
    assert 0.4 < ((ours.upper - ours.lower) / widths)["dc_gain P -> T"] < 1.5


def test_a_step_is_listed_with_its_part_and_marks_its_windows():
    _, parts, history = stepped()
    (change,) = history.changes
    assert change.name == "Rs" and abs(change.row - 5000) < 20 and change.time == change.row
    assert_allclose([change.before, change.after], parts["Rs"] * np.array([1, 1.3]), rtol=0.01)
    own = of(history, "Rs")
    assert own.findings[4].startswith("changed") and not any(own.findings[[0, 1, 2, 6]])


@pytest.mark.parametrize("seed", range(3))
def test_two_changes_are_two(seed):
    log = heatsink(seed, changes={6000: {"Rs": 1.3}, 14_000: {"Rs": 1.3, "Rj": 1.3}}).record
    found = sid.track(log, 2000, network=SINK).changes
    assert [x.name for x in found] == ["Rs", "Rj"]
    assert_allclose([x.row for x in found], [6000, 14_000], atol=100)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [{"drift": 0.5}, {"changes": ramp(20_000)}], ids=["drift", "ramp"])
def test_neither_a_drift_nor_a_ramp_is_a_sudden_change(seed, kind):
    assert sid.track(heatsink(seed, **kind).record, 2000, network=SINK).changes == []


@pytest.mark.parametrize("idle", [slice(0, 6000), slice(2000, 8000)], ids=["first", "later"])
@pytest.mark.parametrize("options", [{"network": SINK}, {}], ids=["drawn", "free"])
def test_idle_windows_are_open_and_spoil_no_other(idle, options):
    log, parts, _ = heatsink(0, 12_000, idle=idle)
    own = of(sid.track(log, 2000, **options), "dc_gain P -> T")
    is_idle = (own.start >= idle.start) & (own.end <= idle.stop)
    assert is_idle.sum() == 3 and np.isinf(own.upper[is_idle]).all() and all(own.findings[is_idle])
    assert_allclose(own.value[~is_idle], parts["Rj"] + parts["Rs"], rtol=0.02)


@pytest.mark.parametrize("size", [1, 777, 5000])
def test_chunks_give_what_the_record_does(size):
    log, _, whole = stepped()
    chunks = (log[k : k + size] for k in range(0, len(log), size))
    history = sid.track(chunks, 2000, 1000, network=SINK)
    pd.testing.assert_frame_equal(history.to_frame(), whole.to_frame())
    assert history.changes == whole.changes


def test_a_stream_is_tested_as_it_passes_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(tracking, "AHEAD", 1 << 13)
    log = heatsink(0, 90_000, {30_000: {"Rs": 1.3}, 70_000: {"Rs": 1.3, "Rj": 1.3}}).record
    chunks = (log[k : k + 5000] for k in range(0, len(log), 5000))
    found = sid.track(chunks, 3000, network=SINK).changes
    assert [x.name for x in found] == ["Rs", "Rj"]
    assert_allclose([x.row for x in found], [30_000, 70_000], atol=100)

    def peak(rows):
        tracemalloc.start()
        own = of(sid.track(stream(rows, 10_000), 5000, 20_000, network=SINK), "Rs")
        assert_allclose(own.value, USUAL["Rs"], rtol=0.01)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(600_000) < 1.5 * peak(150_000)


def test_timestamps_come_back_and_a_hole_has_no_windows():
    log, parts, _ = heatsink(0, 16_000, {13_000: {"Rs": 1.3}})
    t = pd.date_range("2025-06-01", periods=len(log), freq="s", tz="Europe/Berlin")
    kept = np.r_[:3600, 10_800:16_000]
    frame = pd.DataFrame(np.c_[log.u, log.y], t, ["P", "air", "T"]).iloc[kept]
    record = sid.Record.from_frame(frame, ["P", "air"], "T")
    history = sid.track(record, datetime.timedelta(minutes=30), network=SINK)
    own, (change,) = of(history, "Rs"), history.changes
    assert list(own.start) == list(t[[0, 1800, 10_800, 12_600, 14_200]])
    assert abs(change.time - t[13_000]).total_seconds() < 20 and t[kept[change.row]] == change.time
    assert_allclose(own.value[:3], parts["Rs"], rtol=0.01)
    assert "data_repaired: " in str(history)


def test_gaps_spikes_and_irregular_times_move_nothing():
    log, parts, _ = heatsink(3, 6000)
    rng, y = np.random.default_rng(0), log.y.copy()
    y[rng.integers(0, 6000, 300)], y[[700, 2500, 5100]] = np.nan, 999
    kept = (rng.random(6000) < 0.7) | (np.arange(6000) % 60 == 0)
    history = sid.track(
        sid.Record(log.u[kept], y[kept], t=log.t[kept], **NAMES), 2000, network=SINK
    )
    own = of(history, "Rs")
    assert_allclose(own.value, parts["Rs"], rtol=0.01)
    assert all("outliers" in x for x in own.findings) and not history.changes


def test_a_delay_is_found_once_and_kept():
    log, parts, _ = heatsink(0, 6005)
    late = sid.Record(np.c_[log.u[5:, 0], log.u[:-5, 1]], log.y[:-5], 1.0, **NAMES)
    history = sid.track(late, 2000, delay={"P": "auto"}, network=SINK)
    assert_allclose(of(history, "delay P").value, 5, atol=0.2)
    assert_allclose(of(history, "Cj").value, parts["Cj"], rtol=0.05)


def test_tables_keep_their_knots():
    log = model_and_log("tables")[1]
    frame = sid.track(log, 500, 250, order=1, varies_with="soc").to_frame()
    offsets = frame[frame.name.str.startswith("offset at")]
    charges = offsets.name.str.split("= ").str[1].astype(float)
    assert len(offsets) >= 6
    assert_allclose(offsets.value, 3.4 + 0.6 * charges, atol=0.005)


def test_a_drawing_may_have_factors():
    model, log = model_and_log("factors")
    drawing = sid.Network(**BLOCK, factors={"P": "1 - 0.0014 * (block - 22)"})
    own = of(sid.track(log, 500, 250, network=drawing), "R")
    assert_allclose(own.value, sid.fit(log, network=drawing).parameters["R"], rtol=0.02)
    assert len(own) == 3 and model.nodes


def test_static_models_and_free_decays_are_followed():
    rng = np.random.default_rng(0)
    u, gain = rng.standard_normal(900), np.repeat([1.0, 2.0], [600, 300])
    history = sid.track(sid.Record(u, gain * u + 0.05 * rng.standard_normal(900)), 300, order=0)
    assert_allclose(of(history, "dc_gain u1 -> y1").value, [1, 1, 2], rtol=0.02)
    assert [x.row for x in history.changes] == pytest.approx([600], abs=3)
    y = 50 * np.exp(-np.arange(600) / 200) + 1e-3 * rng.standard_normal(600)
    assert_allclose(of(sid.track(sid.Record(None, y), 300), "time_constant_1").value, 200, 0.01)


def test_a_history_is_reported_drawn_and_stored():
    history = stepped()[2]
    report, back = str(history), pickle.loads(pickle.dumps(history))
    assert "7 windows" in report and "Sudden changes" in report and "Rs" in history._repr_html_()
    assert str(back) == report and back.to_frame().equals(history.to_frame())
    assert back.changes == history.changes and len(pickle.dumps(history)) < 20_000
    (line,) = [x for x in history.plot().axes[3].lines if len(x.get_xdata()) == 7]
    assert_allclose(line.get_ydata()[[0, -1]], of(history, "Rs").value[[0, 6]])


@pytest.mark.parametrize(
    "arguments, options, cause",
    [
        ((3,), {}, "rows are 1 apart"),
        ((9000,), {}, "record lasts 8000"),
        ((2000, 0.1), {}, "step is 0.1"),
        ((-1,), {}, "window"),
        (("1h",), {}, "window"),
        ((2000,), {"offset": "each"}, "cannot go with track"),
        ((2000,), {"each": ["Rs"], "network": SINK}, "cannot go with track"),
        ((2000,), {"initial_state": False}, "cannot go with track"),
        ((2000,), {"dt": 1}, "has its own"),
    ],
)
def test_what_cannot_be_tracked_is_refused_by_name(arguments, options, cause):
    with pytest.raises(sid.DataError, match=cause):
        sid.track(stepped()[0], *arguments, **options)


def test_other_sources_are_refused():
    log = stepped()[0]
    for source, cause in [
        (sid.summarize(log), "Summary"),
        ([], "nothing to track"),
        ([log[4000:], log[100:4000]], "consecutive"),
        (sid.StepResponse([1, 2, 3], [1, 2, 3]), "takes a Record"),
    ]:
        with pytest.raises(sid.DataError, match=cause):
            sid.track(source, 2000)


@measured
@pytest.mark.parametrize("options", [{}, {"network": sid.Network(**BLOCK, lags={"lag": "T"})}])
def test_the_fan_of_a_measured_nozzle_is_listed(options):
    rows = np.loadtxt(DATA / "hotend.txt")
    log = sid.Record(rows[:, 3], rows[:, 1], 0.1, input_names=["P"], output_names=["T"])
    assert any(400 < x.time < 460 for x in sid.track(log, 200, **options).changes)


@measured
def test_a_measured_retrofit_is_listed():
    frame = pd.read_csv(DATA / "retrofit.csv", parse_dates=["day"])
    define = {"heating": "max(15 - outside, 0)", "cooling": "max(outside - 15, 0)"}
    log = sid.Record.from_frame(frame, list(define), "kWh", "day", define=define)
    (change,) = sid.track(log, datetime.timedelta(days=120)).changes
    assert change.time == frame.day[frame.period == "after"].min()
    assert change.after - change.before == pytest.approx(-50_200 / 260, rel=0.2)  # as published


@measured
def test_a_nonlinearity_that_no_window_shows_is_named():
    """The building is heated in winter and cooled in summer, so its gain follows the seasons."""
    log = sid.read(DATA / "retrofit.csv", "outside", "kWh", "day")
    assert "nonlinear: As 'outside' goes" in str(sid.track(log, datetime.timedelta(days=90)))


@measured
def test_no_window_of_a_nozzle_under_control_is_sure_of_a_wrong_gain():
    """Its gain is 6.0, and 4.2 with the fan. A steady set point shows only the controller."""
    log = sid.read(DATA / "hotend.txt", "c4", "c2", "c1")
    own = of(sid.track(log, 400, 200), "dc_gain c4 -> c2")
    is_wrong = (own.upper < 3) | (own.lower > 8)
    assert all(own.findings[is_wrong].str.contains("feedback|undetermined_gain"))
    assert own.lower[1] < 4.2 and own.upper[1] > 6
