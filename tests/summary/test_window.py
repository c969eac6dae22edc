"""Summaries that forget, and chunks of one row."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from heatsinks import SINK, heatsink
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from systems import known_model

import symid_fast as sid


def doubling(before=20_000, after=200_000):
    """A gain of 1, and then of 2."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal(before + after)
    gains = np.repeat([1.0, 2.0], [before, after])
    return u, lfilter([0, 0.1], [1, -0.9], gains * u) + 0.02 * rng.standard_normal(len(u))


def in_chunks(u, y, rows):
    return ((u[k : k + rows], y[k : k + rows]) for k in range(0, len(u), rows))


def gain(summary, **options):
    return sid.fit(summary, 1, **options).model.dc_gain.item()


@pytest.mark.parametrize("window", [3000, 20_000, 150_000])
@pytest.mark.parametrize("noise", ["auto", True])
def test_it_forgets(window, noise):
    summary = sid.summarize(in_chunks(*doubling(), 7000), window=window)
    assert 0.96 * window < len(summary) <= window
    assert gain(summary, noise=noise) == pytest.approx(2, rel=0.01)


def test_its_sample_is_of_the_latest_rows():
    summary = sid.summarize(doubling(150_000, 20_000), window=100_000)
    assert gain(summary, noise=True) == pytest.approx(2, rel=0.02)
    assert "changed" in [finding.code for finding in sid.fit(summary).findings]


@pytest.mark.parametrize("window", [2000, 50_000])
def test_how_the_rows_are_cut_does_not_matter(window):
    u, y = doubling(0, 120_001)
    whole, summary = (
        sid.summarize((u, y), window=window),
        sid.summarize((u[:9], y[:9]), window=window),
    )
    for chunk in in_chunks(u[9:], y[9:], 4999):
        summary = pickle.loads(pickle.dumps(summary)).extend(chunk)
    assert len(summary) == len(whole)
    assert gain(summary) == pytest.approx(gain(whole), rel=1e-7)
    rows = sid.Record(u[-len(whole) :], y[-len(whole) :])
    assert gain(whole) == pytest.approx(gain(rows), rel=2e-4)


def test_its_size_is_bounded():
    u, y = doubling(0, 100_000)
    summary, sizes = sid.summarize((u, y), window=300_000), []
    for _ in range(12):
        summary = summary.extend((u, y))
        sizes.append(len(pickle.dumps(summary)))
    assert max(sizes[3:]) < 1.1 * min(sizes[3:]) < 1e6


@pytest.mark.parametrize("window", [6000, 40_000])
@pytest.mark.parametrize("kind", ["delay", "linear", "irregular", "jitter", "gaps"])
def test_it_goes_with_any_timing(kind, window):
    rng, rows = np.random.default_rng(0), 70_000
    timing = {"delay": {"delays": 7.5}, "linear": {"hold": "linear"}}.get(kind, {})
    model, u, t = known_model((0.95,), **timing), rng.standard_normal(rows), np.arange(rows + 0.0)
    t = rng.uniform(0.5, 1.5, rows).cumsum() if kind == "irregular" else t
    y = model.simulate(u, None, t)[:, 0] + 0.01 * rng.standard_normal(rows)
    y[: rows // 4] *= 3
    y[rng.random(rows) < 0.1 * (kind == "gaps")] = np.nan
    log = sid.Record(
        u, y, t=t + rng.uniform(-0.02, 0.02, rows) * (kind == "jitter"), hold=model.hold
    )
    chunks = (log[k : k + 9000] for k in range(0, rows, 9000))
    found = sid.fit(sid.summarize(chunks, window=window, delay=model.delays[0]), 1).model
    assert_allclose(found.dc_gain, model.dc_gain, rtol=3e-3)
    assert_allclose(found.time_constants, model.time_constants, rtol=3e-3)


def test_it_goes_with_tables_and_without_inputs():
    u, y = doubling(0, 60_000)
    point = 0.5 + 0.5 * np.sin(np.arange(len(u)) / 900)
    log = sid.Record(np.c_[u, point], y + point)
    summary = sid.summarize(log, window=40_000, varies_with={"u2": [0, 1]})
    assert_allclose(sid.fit(summary, 1).model.tables["gain1"], 2, rtol=0.02)
    decay = sid.Record(None, np.exp(-np.arange(3000) / 800) + 1e-4 * u[:3000])
    found = sid.fit(sid.summarize(decay, window=2000), 1).model
    assert found.time_constants == pytest.approx([800], rel=0.01)


def logged(rows, hold=None):
    log = heatsink(0, rows).record
    stamps = pd.date_range("2026-01-01", periods=rows, freq="s")
    frame = pd.DataFrame(np.hstack([log.u, log.y]), stamps, ["P", "air", "T"])
    return frame, lambda rows: sid.Record.from_frame(rows, ["P", "air"], "T", hold=hold)


@pytest.mark.parametrize("hours", [1, 12])
def test_a_time_delta_is_a_window_over_long_holes_too(hours):
    frame, record = logged(60_000)
    frame = frame.drop(frame.index[np.r_[30_000:31_000, 58_000:58_500]])
    chunks = (record(frame[k : k + 10_000]) for k in range(0, len(frame), 10_000))
    summary = sid.summarize(chunks, window=datetime.timedelta(hours=hours))
    inside = np.sum(frame.index > frame.index[-1] - pd.Timedelta(hours=hours))
    assert 0.96 * inside < len(summary) <= inside
    assert sid.fit(summary, network=SINK).parameters == pytest.approx(
        heatsink(0, 9).parts, rel=0.01
    )


@pytest.mark.parametrize("window", [None, 500])
@pytest.mark.parametrize("hold", ["forward", "backward", "linear"])
def test_chunks_of_one_row_are_mended_as_a_long_one_is(hold, window):
    frame, record = logged(700, hold)
    frame.iloc[np.r_[0, 238:243, 400:430, 500], 0] = np.nan
    frame = frame.drop(frame.index[550:600])
    whole = sid.summarize(record(frame), window=window)
    summary = sid.summarize((record(frame[k : k + 1]) for k in range(240)), window=window)
    for k in range(240, len(frame)):
        summary = summary.extend(record(frame[k : k + 1]))
    ours, theirs = (sid.fit(x, 2, feedthrough=False) for x in (summary, whole))
    assert len(summary) == len(whole) and len(ours.initial_states) == 3
    assert_allclose(ours.cost, theirs.cost, rtol=1e-5)
    assert "bridged" in ours.findings[-1].message and "left out" in ours.findings[-1].message


def test_only_a_stream_takes_a_row_that_lacks_an_input():
    frame, record = logged(1)
    row = record(frame * [np.nan, 1, 1])
    with pytest.raises(sid.DataError, match="lacks an input"):
        known_model(m=2).simulate(row)
    with pytest.raises(sid.DataError, match="no chunks with inputs"):
        sid.summarize(row)


def test_a_pair_may_hold_just_the_values_of_one_row():
    log = heatsink(0, 300).record
    summary = sid.summarize(zip(log.u[:200], log.y[:200, 0], strict=True))
    for u, y in zip(log.u[200:], log.y[200:], strict=True):
        summary = summary.extend((u, y))
    assert sid.fit(summary, 2).cost == pytest.approx(sid.fit(sid.summarize(log), 2).cost)


@pytest.mark.parametrize("window", [0, -1.0, "a day", np.nan])
def test_a_bad_window_is_refused(window):
    with pytest.raises(sid.DataError, match="window must be a positive"):
        sid.summarize(doubling(0, 100), window=window)
