"""A fleet gives the table of its members' separate fits, from any source and on any route."""

import functools
import inspect
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import pyarrow
import pytest
import wine
from distributed import Client
from heatsinks import SINK, heatsink
from homes import COLUMNS, HOUSE, fleet, parts_of, write_by
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from polars_frames import as_polars

import symid_fast as sid
from symid_fast._fleet.groups import GroupOptions
from symid_fast._methods.options import TrackOptions
from symid_fast._reading import groups, parquet
from symid_fast._reading.curves import CurveOptions
from symid_fast._reading.request import Request

FLEET = fleet(range(7, 13), 700)
SHUFFLED = FLEET.sample(frac=1, random_state=0)


def fitted(source, **options):
    return sid.fit_groups(source, *COLUMNS, **{"by": "home", "threads": 1} | options)


@functools.cache
def expected():
    return fitted(FLEET)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    wine.skip_clusters()
    with Client(n_workers=2, set_as_default=False, **options) as client:
        yield client


@pytest.mark.parametrize("options", [{}, {"network": HOUSE}], ids=["free", "drawn"])
def test_the_table_is_that_of_separate_fits(options):
    table = fitted(FLEET, models=True, **options)
    assert list(table.home) == list(range(7, 13)) and table.error.isna().all()
    for (_, row), (home, rows) in zip(table.iterrows(), FLEET.groupby("home"), strict=True):
        result = sid.fit(sid.Record.from_frame(rows, *COLUMNS), **options)
        for x in result.to_frame().itertuples():
            name = f"part {x.name}" if x.name in result.parameters else x.name
            assert list(row[[name, f"{name} lower", f"{name} upper"]]) == [
                x.value,
                x.lower,
                x.upper,
            ]
        assert row.findings.split() == [x.code for x in result.findings]
        assert (row.rows, row.order, row.time_unit) == (700, result.model.order, "s")
        assert sid.Model.from_json(row.model).to_json() == result.model.to_json()
        assert not options or row["part Ro"] == pytest.approx(parts_of(home)["Ro"], rel=0.15)


def saved(frame, path, **options):
    getattr(frame, f"to_{path.suffix[1:]}")(path, index=False, **options)
    return path


SOURCES = {
    "Parquet": lambda at: saved(FLEET, at / "a.parquet", row_group_size=1000),
    "shuffled Parquet": lambda at: saved(SHUFFLED, at / "a.parquet", row_group_size=1000),
    "by home": lambda at: write_by(FLEET, "home", at),
    "by day": lambda at: write_by(FLEET, "day", at),
    "CSV": lambda at: saved(FLEET, at / "a.csv"),
    "shuffled CSV": lambda at: str(saved(SHUFFLED, at / "a.csv", sep=";", decimal=",")),
    "shuffled": lambda _: SHUFFLED,
    "newest first": lambda _: FLEET[::-1],
    "dealt into two": lambda _: pd.concat([FLEET[::2], FLEET[1::2]]),
    "indexed": lambda _: FLEET.set_index(["home", "time"]),
    "Arrow": lambda _: pyarrow.table(SHUFFLED),
    "Arrow stream": lambda _: pyarrow.table(FLEET).to_reader(500),
    "Polars": lambda _: as_polars(SHUFFLED),
    "DuckDB": lambda _: duckdb.from_df(FLEET),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_table(source, tmp_path, monkeypatch):
    monkeypatch.setattr("symid_fast._reading.text.SLAB", 30_000)
    assert_frame_equal(fitted(SOURCES[source](tmp_path)), expected())


@pytest.mark.parametrize("source", ["Parquet", "shuffled Parquet", "by home", "by day", "Polars"])
def test_an_executor_gives_it_too(source, tmp_path, monkeypatch, client):
    monkeypatch.setattr(groups, "SHARE", 1000)
    assert_frame_equal(fitted(SOURCES[source](tmp_path), executor=client), expected())


def test_workers_load_their_own_groups_and_a_death_costs_only_time(tmp_path, monkeypatch, client):
    folder, done = write_by(FLEET, "home", tmp_path), []
    monkeypatch.setattr(groups, "SHARE", 100)
    monkeypatch.setattr(groups.Share, "groups", None)  # in this process alone

    def kill_one(progress):
        if not done:
            done.append(os.kill(min(client.run(os.getpid).values()), signal.SIGTERM))

    assert_frame_equal(fitted(folder, executor=client, callback=kill_one), expected())
    client.wait_for_workers(2)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_dask_frame_gives_a_dask_frame(on_cluster, client):
    lazy = dd.from_pandas(SHUFFLED.reset_index(drop=True), npartitions=9)
    found = fitted(lazy, executor=client if on_cluster else None)
    assert isinstance(found, dd.DataFrame)
    assert_frame_equal(found.compute(scheduler=client if on_cluster else None), expected())
    with ThreadPoolExecutor() as pool, pytest.raises(sid.DataError, match="Dask Client"):
        fitted(lazy, executor=pool)


KEYS = {
    "text": lambda x: "no. " + x.astype(str).str.zfill(2),
    "padded": lambda x: x.astype(str).str.zfill(3),
    "small": lambda x: x.astype("uint8"),
    "category": lambda x: x.astype(str).str.zfill(2).astype("category"),
    "stamp": lambda x: pd.to_datetime(x, unit="D", utc=True),
}


@pytest.mark.parametrize("kind", KEYS)
def test_keys_keep_their_types(kind, tmp_path):
    frame = FLEET.assign(home=KEYS[kind](FLEET.home))
    keys = frame.home.drop_duplicates().reset_index(drop=True)
    pd.testing.assert_series_equal(fitted(frame, order=1).home, keys)
    others = [saved(frame, tmp_path / "a.parquet"), as_polars(frame)]
    if kind in ("text", "padded"):
        others += [saved(frame, tmp_path / "a.csv"), write_by(frame, "home", tmp_path / "hive")]
    for source in others:
        found = fitted(source, order=1).home
        assert list(found) == list(keys) and found.dtype.kind == keys.dtype.kind


def test_several_keys_and_a_group_that_fails(tmp_path):
    frame = FLEET.assign(town=np.where(FLEET.home % 2, "a/b", "c"), home=FLEET.home // 2)
    frame.loc[FLEET.home == 9, "inside"] = 20.0
    frame.to_parquet(tmp_path, partition_cols=["town"])
    for source in (frame, tmp_path):
        table = fitted(source, by=["town", "home"])
        assert list(table.town) == ["a/b"] * 3 + ["c"] * 3 and list(table.home) == [
            3,
            4,
            5,
            4,
            5,
            6,
        ]
        assert table.error.notna().tolist() == [False, True, *[False] * 4]
        assert "constant" in table.error[1] and table.order.dtype == "Int64"
        assert_allclose(table.time_constant_1[[0, 2, 3]], expected().time_constant_1[[0, 4, 1]])


def test_a_long_table_and_a_joined_weather_file(tmp_path):
    gains = ["dc_gain heater -> inside", "dc_gain outside -> inside upper"]
    long = FLEET.melt(["home", "time"]).sample(frac=1, random_state=0)
    assert_frame_equal(fitted(long, long=("variable", "value")), expected())
    weather = saved(FLEET[["time", "outside"]][:700], tmp_path / "weather.csv")
    homes = write_by(FLEET.drop(columns="outside"), "home", tmp_path / "homes")
    assert_allclose(fitted(homes, join=weather)[gains], expected()[gains], rtol=1e-6)


def test_runs_over_the_same_times_are_experiments_or_an_error():
    first, second = (FLEET[FLEET.home == 7][k : k + 350] for k in (0, 350))
    second = second.assign(time=first.time.to_numpy() + np.timedelta64(7, "s"))
    frame = pd.concat([second.assign(run=10), first.assign(run=9)])
    assert "time goes back" in fitted(frame).error[0]
    records = [sid.Record.from_frame(x, *COLUMNS) for x in (first, second)]
    options = {"network": HOUSE, "each": ["Ro"]}
    row, result = fitted(frame, experiments="run", **options).iloc[0], sid.fit(records, **options)
    assert [row[f"part Ro[{k}]"] for k in (0, 1)] == [result.parameters[f"Ro[{k}]"] for k in (0, 1)]


def test_each_group_can_be_tracked():
    logs = [heatsink(k, 6000, {3500: {"Rs": 1.3}} if k else None).record for k in (0, 1)]
    frames = [pd.DataFrame(np.c_[x.t, x.u, x.y], columns=["t", "P", "air", "T"]) for x in logs]
    frame = pd.concat([*frames, frames[0][:9]], keys=list("abc"), names=["chip"])
    table = sid.fit_groups(frame, ["P", "air"], "T", "t", by="chip", window=2000, network=SINK)
    alone, own = sid.track(logs[1], 2000, network=SINK), table[table.chip == "b"]
    assert_allclose(own[["value", "lower", "upper"]], alone.to_frame()[["value", "lower", "upper"]])
    (change,) = table.dropna(subset="change_time").itertuples()
    assert (change.chip, change.name, change.change_time) == ("b", "Rs", alone.changes[0].time)
    assert "record lasts 9" in table.error.iloc[-1]


def test_changes_that_outnumber_the_windows_get_rows_of_their_own(monkeypatch):
    windows = pd.DataFrame({"end": [40.0], "name": ["Ro"], "value": [1.0]})
    changes = [SimpleNamespace(time=t, name="Ro", before=1.0, after=2.0) for t in (10, 20, 30)]
    history = SimpleNamespace(to_frame=lambda: windows, changes=changes)
    monkeypatch.setattr("symid_fast._fleet.answers.track", lambda *_, **__: history)
    table = fitted(fleet([0], 600), window=40, threads=1)
    assert table.change_time.tolist() == [10, 20, 30]


def test_a_sorted_file_is_let_go_of_as_it_is_read(tmp_path, monkeypatch):
    path, read, seen = saved(FLEET, tmp_path / "a.parquet", row_group_size=500), parquet.read, []

    def counted(section, fields, columns, is_whole):
        seen.extend([section.row_group] * (len(columns) > 1))
        return read(section, fields, columns, is_whole)

    monkeypatch.setattr(parquet, "read", counted)
    share = groups.of_file(path, Request.checked(*COLUMNS, None, group="home"))[0]
    assert [len(seen) for _ in share.groups()] == [2, 3, 5, 6, 7, 9]


@pytest.mark.parametrize(
    "source, options, cause",
    [
        (FLEET, {"by": "house"}, "no column 'house'"),
        (FLEET, {"by": []}, "by must name"),
        (FLEET, {"by": ["home", "home"]}, "named twice"),
        (FLEET.assign(home=FLEET.home.where(FLEET.index != 9)), {}, "row 9, .* names no group"),
        (FLEET[:0], {}, "no rows"),
        (FLEET, {"method": "none"}, "unknown method"),
        (FLEET, {"step": 5}, "needs window"),
        (FLEET, {"window": 5, "models": True}, "cannot go with window"),
        (FLEET.to_numpy(), {}, "Arrow's stream"),
    ],
)
def test_what_would_fail_every_group_is_refused_at_once(source, options, cause):
    with pytest.raises(sid.DataError, match=cause):
        fitted(source, **options)


def test_a_type_checker_sees_every_keyword():
    of_fit, of_read = (set(inspect.signature(x).parameters) for x in (sid.fit, sid.read))
    assert set(TrackOptions.__annotations__) == of_fit - {"data"}
    own = set(inspect.signature(sid.fit_groups).parameters)
    assert set(GroupOptions.__annotations__) == (
        of_fit | of_read | set(CurveOptions.__annotations__)
    ) - own - {"data", "path"}
    with pytest.raises(TypeError, match=r"fit_groups\(\) got .* 'odrer'"):
        fitted(FLEET, odrer=1)


def test_a_lazy_frame_of_polars_is_to_be_collected():
    with pytest.raises(sid.DataError, match="collect"):
        fitted(as_polars(FLEET).lazy())


def test_records_come_from_any_frame_and_keep_its_names():
    rows = FLEET[:700]
    ours = sid.Record.from_frame(rows, *COLUMNS)
    for frame in (as_polars(rows), pyarrow.table(rows), duckdb.from_df(rows)):
        theirs = sid.Record.from_frame(frame, *COLUMNS)
        assert (theirs.u == ours.u).all() and (theirs.t == ours.t).all()
    for frame in (rows, as_polars(rows)):
        named = sid.Record(frame[COLUMNS[0]], frame["inside"], 600)
        assert (named.input_names, named.output_names) == (("heater", "outside"), ("inside",))


def test_a_frames_channels_still_answer_to_u1_and_y1():
    u, y = FLEET[COLUMNS[0]][:700], FLEET["inside"][:700]
    for data in (log := sid.Record(u, y, 600), sid.summarize(log)):
        assert sid.fit(data, gains={("u2", "y1"): 1}).model.dc_gain[0, 1] == pytest.approx(1)
    assert sid.Record(u, y, hold={"u2": "linear"}).hold == ("forward", "linear")
    assert sid.fit(sid.summarize(log, delay={"u1": 600})).model.delays.tolist() == [600, 0]


@pytest.mark.parametrize("timing", [{"time": "time"}, {"dt": 600}])
def test_a_key_may_look_like_a_comment_or_a_total(timing, tmp_path):
    keys = ["#1", "a", "Max", "% 4", "#N/A?!", "total"]
    path = saved(FLEET.assign(home=np.repeat(keys, 700)), tmp_path / "a.csv")
    found = sid.fit_groups(path, *COLUMNS[:2], by="home", order=1, threads=1, **timing)
    assert list(found.home) == sorted(keys) and list(found.rows) == [700] * 6


def test_keys_that_are_easily_mixed_up_stay_apart(tmp_path):
    two = FLEET[:1400]
    as_polars(two.assign(home=two.home > 7)).write_parquet(tmp_path / "a", partition_by="home")
    assert list(fitted(tmp_path / "a", order=1).home) == [False, True]
    accents = two.assign(home=np.tile(["\xe9", "e\u0301"], 700)).drop_duplicates("time")
    assert list(fitted(accents, order=1).rows) == [700]
    spaced = two.assign(home=(two.home.astype(str) + "x ").astype("category"))
    assert list(fitted(spaced, order=1).home) == ["7x", "8x"]
    twice = pd.date_range("2025-10-26", periods=2, freq="h", tz="UTC").tz_convert("Europe/Berlin")
    assert list(fitted(pyarrow.table(two.assign(home=twice.repeat(700))), order=1).home) == list(
        twice
    )


def test_a_folder_that_would_lose_a_home_is_refused(tmp_path):
    folder = write_by(FLEET, "home", tmp_path / "hive")
    (folder / "home=9" / "part-0.parquet").write_bytes(b"PAR1 cut short")
    with pytest.raises(sid.DataError, match=r"home=9.part-0.parquet, it is damaged"):
        fitted(folder)
    (folder / "home=9" / "part-0.parquet").rename(folder / "home=9" / "part-0.csv")
    with pytest.raises(sid.DataError, match="home=9 has files, but none"):
        fitted(folder)
    (mixed := tmp_path / "mixed").mkdir()
    (
        saved(FLEET[:350], mixed / "a.parquet"),
        saved(FLEET[350:700].astype({"home": str}), mixed / "b.parquet"),
    )
    with pytest.raises(sid.DataError, match="text in some files"):
        fitted(mixed)
