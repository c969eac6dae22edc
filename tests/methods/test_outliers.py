import dask.array as da
import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose
from systems import codes, known_model, signals

import symid_fast as sid
from symid_fast._data import spikes

BASE = known_model(p=2, offset=[20, 5])


def spiked(rows, places, size=-127.0):
    u, y = signals(BASE, rows)
    y[places, 1] += size
    return u, y


@pytest.mark.parametrize("method", ["modal", "cg1"])
@pytest.mark.parametrize("size", [-127.0, 0.5])
@pytest.mark.parametrize("rows", [1000, 100_000])
def test_spikes_are_left_out_and_named(rows, size, method):
    u, y = spiked(rows, [0, 400, 401, 402, rows - 1], size)
    given = y.copy()
    result = sid.fit(sid.Record(u, y), 2, method=method)
    (finding,) = result.findings
    assert f"'y2' in rows 0, 400, 401, 402 and {rows - 1}." in finding.message
    y[[0, 400, 401, 402, rows - 1], 1] = np.nan
    assert_allclose(result.cost, sid.fit(sid.Record(u, y), 2, method=method).cost, rtol=1e-6)
    plain = sid.fit(sid.Record(u, given), 2, method=method, robust=False)
    assert plain.cost > result.cost
    assert "outliers" not in codes(plain)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("share", [0.01, 0.1])
def test_spikes_leave_the_time_constants_alone(share, seed):
    clean, dirty = (sid.fit(rigs.pipe(seed, spikes=each).record) for each in (0, share))
    assert_allclose(dirty.model.time_constants, clean.model.time_constants, rtol=0.03)
    assert (codes(clean), codes(dirty)) == (set(), {"outliers"})


@pytest.mark.parametrize("delay", [0, 7.4])
@pytest.mark.parametrize(("count", "named"), [(1, "in row 0."), (3, "in rows 0, 1 and 2.")])
def test_bad_first_readings_buy_no_mode(count, named, delay):
    rig = rigs.pipe(0, delay)
    y = np.array(rig.record.y)
    y[:count] += 3
    result = sid.fit(sid.Record(rig.record.u, y), delay=delay)
    assert named in str(result.findings[0])
    assert result.model.order == 2


STEPS = np.arange(2000) // 170 % 2 * 1.0
PULSES = 1.0 * (np.arange(2000) % 300 == 100)


@pytest.mark.parametrize("source", [lambda record: record, sid.summarize])
@pytest.mark.parametrize(
    ("u", "y"),
    [
        (STEPS, rigs.lagged(STEPS, 30) + 5 * (np.arange(2000) > 1000)),
        (STEPS, rigs.lagged(STEPS, 30) + 3 * np.r_[0, 0, 0, 0, STEPS[:-4]]),
        (STEPS, rigs.lagged(STEPS, 30) + np.sin(np.arange(2000) / 150)),
        (STEPS, np.round(4 * rigs.lagged(STEPS, 30) + rigs.Dice(0).noise(2000, 0.2))),
        (PULSES, rigs.lagged(PULSES, 30) + 9 * PULSES * np.arange(2000) / 2000),
    ],
    ids=["a change of level", "delayed jumps", "slow misfit", "rounding", "pulses"],
)
def test_what_is_real_is_no_outlier(u, y, source):
    noise = rigs.Dice(1).noise(2000, 0.003) * (np.ptp(y % 1) > 0)
    assert "outliers" not in codes(sid.fit(source(sid.Record(u, y + noise))))


def test_a_stream_gets_the_finding_and_dask_the_cure():
    places = [77, 16_383, 30_001, 59_999]
    u, y = spiked(60_000, places)
    summary = sid.summarize((u[k : k + 30_000], y[k : k + 30_000]) for k in (0, 30_000))
    message = next(f.message for f in sid.fit(summary, 2).findings if f.code == "outliers")
    assert "rows 77, 16383, 30001 and 59999. A summary cannot" in message
    lazy = sid.fit(sid.Record(da.from_array(u, 20_000), da.from_array(y, 20_000)), 2)
    assert codes(lazy) == {"outliers"}
    assert_allclose(lazy.cost, sid.fit(sid.Record(u, y), 2).cost, rtol=1e-5)


def test_the_plot_marks_them_without_losing_its_scale():
    records = [sid.Record(*spiked(500, [place])) for place in (9, 50)]
    result = sid.fit(records, 2)
    assert "rows 9 and 550" in str(result.findings[0])
    ax = result.plot().axes[2]
    assert len(ax.lines[-1].get_xdata()) == 2
    assert ax.get_ylim()[0] > -10


STEPS = {
    "random": lambda rng, rows: rng.standard_normal(rows),
    "tied": lambda rng, rows: rng.choice([-3.0, -1, 1, 3], rows),
    "rising": lambda rng, rows: np.linspace(1, 2, rows),
    "falling": lambda rng, rows: np.linspace(2, 1, rows),
}


@pytest.mark.parametrize("kind", STEPS)
@pytest.mark.parametrize("rows", [200, 201, 5000])
def test_a_spike_counts_from_a_multiple_of_the_median_step(kind, rows):
    walk = np.cumsum(STEPS[kind](np.random.default_rng(rows), rows))
    y, place = np.r_[walk, np.full(41, walk[-1])][:, None], rows + 20
    y[place] += 1e3
    least = spikes.SIGMAS * 1.048 * np.median(np.abs(np.diff(y[:, 0])))
    for share in (1 - 1e-6, 1 + 1e-6):
        y[place] = walk[-1] + share * least
        found = spikes.in_readings(np.zeros_like(y), y, np.zeros(1))
        assert (place in found.rows) == (share > 1)
