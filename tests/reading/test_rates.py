"""`rate` of a running total gives back the flow that was metered."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from homes import COLUMNS, HOUSE, fleet, parts_of
from numpy.testing import assert_allclose
from repaired import repairs
from scipy.optimize import lsq_linear

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._reading import counters, files

FLOW = np.repeat(np.random.default_rng(0).uniform(1, 3, 40), 5)
T = 10.0 * np.arange(200)
TOTAL = 5e4 + np.r_[0, np.cumsum(10 * FLOW[:-1])]


def rate(totals, t=T, **options):
    frame = pd.DataFrame({"t": t, "E": totals, "y": np.sin(np.arange(len(t)))})
    return sid.Record.from_frame(frame, "P", "y", "t", define={"P": "rate(E)"}, **options)


@pytest.mark.parametrize("hold", ["forward", "backward", "linear"])
def test_it_follows_the_hold_at_irregular_times(hold):
    t = np.random.default_rng(1).uniform(5, 15, 200).cumsum()
    totals = np.r_[0, np.cumsum(FLOW[:-1] * np.diff(t))]
    expected = {
        "forward": np.r_[FLOW[:-1], FLOW[-2]],
        "backward": np.r_[FLOW[0], FLOW[:-1]],
        "linear": np.r_[FLOW[0], (totals[2:] - totals[:-2]) / (t[2:] - t[:-2]), FLOW[-2]],
    }
    record = rate(totals, t, hold=hold)
    assert_allclose(record.u[:, 0], expected[hold])
    assert not repairs(record)


@pytest.mark.parametrize(
    "totals",
    [
        np.where(T > 1015, TOTAL - TOTAL[102], TOTAL),
        (TOTAL - TOTAL[102] + 3) % 1e5,
        np.where(T > 1015, TOTAL + 1e6, TOTAL),
        TOTAL - TOTAL[np.maximum(np.arange(200) - (np.arange(200) - 2) % 5, 0)],
    ],
    ids=["reset", "roll-over", "another meter", "every five rows"],
)
def test_a_reset_is_reported_and_gives_no_spike(totals):
    assert_allclose((record := rate(totals)).u[:, 0], FLOW)
    assert "'E' is reset or rolls over" in repairs(record)


def test_holes_and_dropouts_are_bridged_along_the_total():
    totals = TOTAL.copy()
    totals[[51, 52, -1]], totals[121:124] = np.nan, 0
    kept = np.arange(200) != 82
    record = rate(totals[kept], T[kept])
    assert_allclose(record.u[:, 0], FLOW[:-1])
    assert "leaps and comes back" in repairs(record) and "reset" not in repairs(record)


K = np.arange(480)


@pytest.mark.parametrize(
    "flow",
    [
        np.where((K >= 200) & (K < 230), 3, 0.01),
        np.where(K % 40 < 38, 0.1, -1.9),
        np.where(K % 48 < 4, 2.0, 0),
        np.random.default_rng(0).exponential(1, 480) * (np.random.default_rng(1).random(480) < 0.1),
    ],
    ids=["standby", "charge and discharge", "burner", "taps"],
)
def test_no_real_flow_is_taken_for_a_fault(flow):
    record = rate(100 + np.r_[0, flow[:-1].cumsum()], 1.0 * K)
    assert_allclose(record.u[:-1, 0], flow[:-1], atol=1e-9)
    assert not repairs(record)


@pytest.mark.parametrize(
    ("totals", "note"),
    [
        (np.where(K == 60, 0, K % 24), "leaps and comes back"),
        (np.where(abs(K - 21) < 2, 0, K), "leaps and comes back"),
        (np.where(K == 300, 999_999, K), "leaps and comes back"),
        (np.where(abs(K - 107) < 8, 99, K), "stands still and then catches up"),
        (K // 4 * 4 + 0.5 * np.sin(K // 4), "stands still and then catches up"),
    ],
    ids=["daily", "young", "high", "frozen", "every four rows"],
)
def test_a_steady_flow_stays_steady(totals, note):
    record = rate(1.0 * totals, 1.0 * K)
    assert_allclose(record.u[4:-4, 0], 1, atol=0.13)
    assert note in repairs(record)


def test_a_daily_total_with_one_burn_a_day_never_runs_backwards():
    totals = np.where(K % 24 > 7, 1 + K // 24 % 5 * 0.37, 0)
    flow = rate(totals, 1.0 * K).u[:, 0]
    assert flow.min() >= 0 and flow.sum() == pytest.approx(totals[8::24].sum())


def test_no_step_reaches_over_a_long_hole():
    record = rate(np.where(T > 995, TOTAL + 300, TOTAL), np.where(T > 995, T + 1e5, T))
    assert len(record.experiments) == 2
    assert_allclose(record.u[:, 0], FLOW)


def test_a_total_may_fall_and_may_be_an_output():
    wave = np.sin(T / 100)
    assert_allclose(rate(wave).u[:-1, 0], np.diff(wave) / 10)
    frame = pd.DataFrame({"t": T, "u": FLOW, "E": TOTAL})
    record = sid.Record.from_frame(frame, "u", "P", "t", define={"P": "rate(E)"})
    assert_allclose(record.y[:, 0], np.r_[FLOW[:-1], np.nan])


def test_a_heater_that_really_switches_keeps_its_edges():
    for rows in (1, 12):
        power = 1800.0 * np.repeat(np.random.default_rng(0).integers(0, 2, 240), rows)[:240]
        totals = (12000 + np.r_[0, np.cumsum(power[:-1] / 6000)]).round(1)
        assert_allclose(
            3.6e6 * rate(totals, 600.0 * np.arange(240)).u[:-1, 0], power[:-1], atol=1e-4
        )


@pytest.mark.parametrize("seed", range(5))
def test_the_taut_path_has_the_least_squared_slopes(seed):
    rng = np.random.default_rng(seed)
    t, totals = rng.uniform(1, 2, 40).cumsum(), np.floor(rng.uniform(0, 2, 40).cumsum())
    slack, D = np.r_[1e-9, np.full(38, 0.5), 1e-9], np.diff(np.eye(40), axis=0)
    best = lsq_linear(
        D / np.diff(t)[:, None] ** 0.5,
        np.zeros(39),
        (totals - slack, totals + slack),
        tol=1e-15,
        max_iter=5000,
    )
    assert_allclose(counters._taut(t, totals, 0.5), best.x, atol=1e-4)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_coarse_counter_is_no_pulsed_input(precision):
    power = np.repeat([500.0, 2000, 0, 1200], 300)
    totals = (700 + np.floor(np.r_[0, np.cumsum(power[:-1] / 6e3)]) / 10).astype(precision)
    record = rate(totals, 60.0 * np.arange(1200))
    assert np.median(np.abs(3.6e6 * record.u[:, 0] - power)) < 30
    assert 3.6e6 * record.u.max() < 2100 and "coarse steps of 0.1" in repairs(record)


def metered(home):
    frame = fleet(range(home, home + 1), 4000)
    kWh = np.floor(np.r_[0, np.cumsum(frame.heater[:-1] * 0.93 / 6000)] * 10) / 10
    return frame.assign(kWh=np.where(frame.index < 2500, 12000 + kWh, kWh - kWh[2500]).round(1))


DEFINE = {"heater": "3.6e6 * rate(kWh) / 0.93"}


@pytest.mark.parametrize("home", range(4))
def test_a_house_with_a_coarse_meter_gives_its_heat_loss(home):
    frame, parts = metered(home), parts_of(home)
    record = sid.Record.from_frame(frame.drop(columns="heater"), *COLUMNS, define=DEFINE)
    gain = sid.fit(record, network=HOUSE).model.dc_gain[0, 0]
    assert gain == pytest.approx(parts["Ri"] + parts["Ro"], 0.02)


def by_every_route(folder, t, totals):
    """Yields the flow of a total whose unchanged readings are left out of three kinds of table."""
    frame = pd.DataFrame({"t": t, "E": totals, "y": np.sin(t)})
    frame["E"] = frame.E.where(frame.E.diff() != 0)
    frame[["t", "y"]].to_csv(folder / "a.csv", index=False)
    frame[["t", "E"]].dropna().to_csv(folder / "b.csv", index=False)
    define, long = {"P": "rate(E)"}, frame.melt("t").dropna()
    yield sid.Record.from_frame(frame, "P", "y", "t", define=define)
    yield sid.Record.from_frame(long, "P", "y", "t", define=define, long=("variable", "value"))
    yield sid.read(folder / "a.csv", "P", "y", "t", define=define, join=folder / "b.csv")


def burns(seed):
    """Returns times and a total, of a burner that starts and stops between the rows."""
    rng, t = np.random.default_rng(seed), 60.0 * np.arange(2000)
    edges = np.r_[0, rng.uniform([300, 200], [1500, 4000], (60, 2)).cumsum()]
    energies = np.r_[0, np.cumsum(np.diff(edges) * np.tile([2, 0], 60))]
    return t, np.interp(t, edges, energies)


@pytest.mark.parametrize("seed", range(4))
def test_a_total_that_is_written_on_change_gives_no_flow_in_its_pauses(tmp_path, seed):
    t, totals = burns(seed)
    for record in by_every_route(tmp_path, t, 1e4 + totals):
        assert len(record) > 1900 and "written on change" in repairs(record)
        assert_allclose(record.u[:-1, 0], np.diff(totals)[: len(record) - 1] / 60, atol=1e-6)


MINUTES = np.arange(9000)


@pytest.mark.parametrize(
    ("flow", "tick", "period"),
    [
        (np.maximum(np.sin((MINUTES - 360) * np.pi / 720), 0) / 15, 0.01, 1440),
        ((MINUTES // 90 % 3 == 0) / 20, 1, 9000),
    ],
    ids=["the sun's yield of the day", "a coarse meter"],
)
def test_no_wait_of_such_a_total_is_a_hole(tmp_path, flow, tick, period):
    totals = np.r_[0, flow[:-1].cumsum()]
    shown = ((totals - totals[MINUTES // period * period]) // tick * tick).round(2)
    for record in by_every_route(tmp_path, MINUTES, shown):
        assert len(record.experiments) == 1 and len(record) > 8500
        assert record.u.sum() == pytest.approx(totals[len(record)], 0.02)


def test_a_meter_may_slow_its_pace():
    record = rate(np.where((MINUTES < 4500) | (MINUTES % 15 == 0), 2.0 * MINUTES, np.nan), MINUTES)
    assert len(record.experiments) == 1 and len(record) > 8980
    assert_allclose(record.u, 2)


def test_a_reset_in_a_pause_adds_no_heat(tmp_path):
    t, totals = burns(0)
    pauses = np.flatnonzero((totals[6:] == totals[:-6]) & (totals[6:] > 0))[[200, 600]] + 5
    shown = totals - np.r_[0, totals[pauses]][pauses.searchsorted(np.arange(2000), "right")]
    for record in by_every_route(tmp_path, t, shown):
        assert len(record) > 1900 and "is reset" in repairs(record)
        assert 60 * record.u[:-1].sum() == pytest.approx(totals[len(record) - 1], 1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_holes_in_a_total_that_always_rises_are_no_pauses(seed):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.exponential(10, 600) if seed % 2 else np.full(600, 10.0))
    totals = np.r_[0, np.cumsum(np.repeat(rng.uniform(0.1, 3, 60), 10)[:-1] * np.diff(t))]
    totals[rng.integers(1, 599, 60)] = np.nan
    assert "pauses" not in repairs(rate(totals, t))


def test_a_joined_meter_and_a_long_table(tmp_path):
    totals = np.where(T > 1015, TOTAL - TOTAL[102], TOTAL)
    log = pd.DataFrame({"t": np.arange(0, 1990, 2.0), "y": 1.0})
    log.to_csv(tmp_path / "a.csv", index=False)
    (meter := pd.DataFrame({"t": T, "E": totals})).to_csv(tmp_path / "b.csv", index=False)
    long, define = pd.concat([log.melt("t"), meter.melt("t")]), {"P": "rate(E)"}
    for record in (
        sid.read(tmp_path / "a.csv", "P", "y", "t", join=tmp_path / "b.csv", define=define),
        sid.Record.from_frame(long, "P", "y", "t", long=("variable", "value"), define=define),
    ):
        assert_allclose(record.u[:995, 0], np.repeat(FLOW, 5)[:995])
        assert repairs(record).count("is reset") == 1


def test_groups_and_large_files_take_it_and_dask_refuses(tmp_path, monkeypatch, capsys):
    frame = pd.concat(map(metered, (0, 1))).drop(columns="heater")
    found = sid.fit_groups(frame, *COLUMNS, by="home", define=DEFINE, order=2, threads=1)
    assert found.error.isna().all() and all("data_repaired" in x for x in found.findings)
    frame[:4000].to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr(files, "LARGE", 1)
    flags = ["-t", "time", "-u", "heater", "-y", "inside", "--define", "heater", DEFINE["heater"]]
    assert main(["fit", str(tmp_path / "a.csv"), *flags]) == 0
    assert "is reset" in capsys.readouterr().out
    with pytest.raises(sid.DataError, match="a rate needs the rows in memory"):
        sid.Record.from_frame(dd.from_pandas(frame[:4000], 2), *COLUMNS, define=DEFINE)
    with pytest.raises(sid.DataError, match="a curve cannot have a rate"):
        sid.read_curve(tmp_path / "a.csv", "outside", "heater", define=DEFINE)


def test_a_long_chain_of_definitions():
    frame = pd.DataFrame({"x0": [1.0, 2, 3], "y": 0})
    define = {f"x{k + 1}": f"x{k} + 1" for k in range(600)}
    assert_allclose(sid.Record.from_frame(frame, "x600", "y", dt=1, define=define).u[0], 601)
    with pytest.raises(sid.DataError, match=r"^in the definition of 'x1': there is no column"):
        sid.Record.from_frame(frame, "x600", "y", dt=1, define=define | {"x1": "q"})
