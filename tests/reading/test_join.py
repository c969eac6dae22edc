import io
import json

import numpy as np
import pandas as pd
import pytest
from accuracy import DATA
from numpy.testing import assert_allclose, assert_array_equal
from repaired import repairs

import symid_fast as sid
from symid_fast._cli import main

HOURS = pd.date_range("2025-01-06", periods=100, freq="h", tz="UTC")


@pytest.fixture
def joined(tmp_path):
    def read(times, values, inputs=("P", "w"), outputs="T", first=HOURS, **options):
        room = {"t": first, "P": np.arange(100) % 3, "T": np.sin(np.arange(100))}
        pd.DataFrame(room).to_csv(tmp_path / "room.csv", index=False)
        weather = {"station": "A", "when": times, "w": values, "P": -1}
        pd.DataFrame(weather).to_csv(tmp_path / "weather.csv", index=False, sep=";", decimal=",")
        return sid.read(
            tmp_path / "room.csv", inputs, outputs, "t", join=[tmp_path / "weather.csv"], **options
        )

    return read


@pytest.mark.parametrize(("hold", "closed"), [("forward", "left"), ("backward", "right")])
def test_a_finer_file_is_averaged_as_pandas_does(joined, hold, closed):
    times = pd.date_range("2025-01-05", periods=1000, freq="10min", tz="Asia/Tokyo")
    values = pd.Series(np.random.default_rng(0).normal(size=1000), times)
    record = joined(times, values.to_numpy(), hold=hold)
    assert_allclose(
        record.u[:, 1], values.resample("h", closed=closed, label=closed).mean()[HOURS], atol=1e-12
    )
    assert_array_equal(record.u[:, 0], np.arange(100) % 3)
    assert "averaged" in repairs(record) and "100 of its 100 rows" in repairs(record)


@pytest.mark.parametrize(
    ("hold", "expected"),
    [
        ("forward", np.arange(33) // 3),
        ("backward", np.arange(33) // 3),
        ("linear", np.arange(31) / 3),
    ],
)
def test_a_coarser_file_is_held_and_only_the_overlap_is_left(joined, hold, expected):
    record = joined(HOURS[10:41:3], np.arange(11.0), hold=hold)
    assert_allclose(record.u[:, 1], expected)
    assert (
        record.y[0] == pytest.approx(np.sin(8 if hold == "backward" else 10)) and record.t[0] == 0
    )
    assert f"overlap in {len(expected)} of its 100 rows" in repairs(record)


def test_holes_outputs_and_definitions(joined):
    record = joined(HOURS.delete(range(40, 60)), np.arange(80.0))
    assert [len(run) for run in record.experiments] == [40, 40]
    record = joined(HOURS[::2] + pd.Timedelta("5min"), np.arange(50.0), "P", "w")
    assert_array_equal(record.y[:4, 0], [0, np.nan, 1, np.nan])
    record = joined(HOURS, np.arange(100.0), "x", define={"x": "P - w"})
    assert_array_equal(record.u[:, 0], np.arange(100) % 3 - np.arange(100))


def test_what_cannot_be_joined(joined):
    values, naive = np.arange(100.0), HOURS.tz_convert("Europe/Berlin").tz_localize(None)
    for times, options, message in [
        (HOURS + pd.Timedelta("30D"), {}, "do not overlap"),
        (naive, {}, "with a zone.*without a zone.*timezone"),
        (HOURS, {"first": np.arange(100)}, "plain numbers"),
        (HOURS, {"inputs": "P"}, "weather.csv: it has no column"),
        (HOURS, {"inputs": "wind"}, "no column 'wind'"),
        (HOURS, {"long": ("P", "T")}, "cannot go with long"),
    ]:
        with pytest.raises(sid.DataError, match=message):
            joined(times, values, **options)
    assert_array_equal(joined(naive, values, timezone="Europe/Berlin").u[:, 1], values)


def test_the_commands_join_and_write_stamps(joined, tmp_path, monkeypatch, capsys):
    joined(HOURS, np.cos(np.arange(100.0)))
    monkeypatch.chdir(tmp_path)
    columns = ["room.csv", "-t", "t", "--join", "weather.csv"]
    assert main(["fit", *columns, "-u", "w", "-y", "T", "--save", "m.json"]) == 0
    assert main(["batch", *columns, "-u", "w", "-y", "T"]) == 0
    assert main(["fit", *columns, "-u", "w", "-y", "T", "--save", "weather.csv"]) == 2
    capsys.readouterr()
    assert main(["simulate", "m.json", *columns]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table) == ["t", "T", "timestamp"]
    assert_array_equal(table.t, 3600 * np.arange(100))
    assert_array_equal(pd.to_datetime(table.timestamp, utc=True), HOURS)


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured records are absent")
def test_a_well_and_its_weather(capsys):
    files = [str(DATA / "well_heads.csv"), "--join", str(DATA / "well_weather.csv")]
    assert main(["fit", *files, "-t", "Date", "-u", "rr", "-u", "et", "-y", "head", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["dc_gain"][0][0] > 0 > found["dc_gain"][0][1]
    assert 60 < found["time_constants"][0] / 86400 < 160


def test_the_dates_must_be_in_the_first_file(tmp_path):
    clocks = HOURS[:20].strftime("%H:%M")
    pd.DataFrame({"t": clocks, "P": 1}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"day": "2025-01-06", "t": clocks, "T": 2}).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(sid.DataError, match="no column 'day'"):
        sid.read(tmp_path / "a.parquet", "P", "T", ["day", "t"], join=tmp_path / "b.parquet")


def two_files(folder, first, second):
    pd.DataFrame(first | {"y": 1.0}).to_csv(folder / "a.csv", index=False)
    pd.DataFrame(second | {"w": [5, 5.3, 5.2, 5.6]}).to_csv(folder / "b.csv", index=False)
    return folder / "a.csv", folder / "b.csv"


@pytest.mark.parametrize(
    ("first", "second", "options", "note"),
    [
        ("t [s]", {"t [min]": [0, 1, 2, 3]}, {}, "converted from min to s"),
        ("time_s", {"No": [1, 2, 3, 4], "time/ms": 6e4 * np.arange(4)}, {}, "time is 'time/ms'"),
        ("t", {"t (min)": [0, 1, 2, 3]}, {"time_unit": "s"}, "converted from min to s"),
        ("t [s]", {"elapsed": [0, 60, 120, 180]}, {}, "both files are taken to be in s"),
    ],
)
def test_stated_units_are_converted(tmp_path, first, second, options, note):
    a, b = two_files(tmp_path, {first: np.arange(0, 240, 30)}, second)
    record = sid.read(a, "w", "y", first, join=b, **options)
    assert_allclose(record.u[:, 0], np.repeat([5, 5.3, 5.2, 5.6], 2))
    assert note in repairs(record)


def test_no_time_is_guessed_among_several(tmp_path, capsys):
    columns = {"No": [1, 2, 3, 4], "elapsed": [0, 60, 120, 180]}
    a, b = two_files(tmp_path, {"t": np.arange(0, 240, 10)}, columns)
    with pytest.raises(sid.DataError, match=r"any of 'No' and 'elapsed' may be its time.*join="):
        sid.read(a, "w", "y", "t", join=b)
    assert sid.read(a, "w", "y", "t", join={b: "elapsed"}).u[-1] == 5.6
    flags = ["fit", str(a), "-t", "t", "-u", "w", "-y", "q", "--define", "q", "y * t", "--join"]
    assert main([*flags, str(b)]) == 2
    assert f"--join {b}=COLUMN" in capsys.readouterr().err
    assert main([*flags, f"{b}=elapsed", "--order", "0"]) == 0


def test_a_joined_date_takes_the_time_of_day_beside_it_and_its_own_pattern(tmp_path):
    stamps = pd.date_range("2025-01-13 09:00", periods=4, freq="h")
    for second, options in [
        ({"Date": stamps.strftime("%Y-%m-%d"), "Time": stamps.strftime("%H:%M")}, {}),
        ({"Date": stamps.strftime("%y%m%d%H")}, {"time_format": "%y%m%d%H"}),
    ]:
        a, b = two_files(tmp_path, {"Date": stamps}, second)
        assert_allclose(
            sid.read(a, "w", "y", "Date", join=b, **options).u[:, 0], [5, 5.3, 5.2, 5.6]
        )


ZONES = "UTC", "Europe/Berlin", "America/New_York", "Australia/Lord_Howe"
CHANGES = "2024-10-26", "2024-03-30", "2024-11-02", "2024-04-05"
UNITS = {"t [s]": 1, "t/min": 60, "time_h": 3600, "Time (ms)": 1e-3}


@pytest.mark.parametrize("seed", range(48))
def test_units_zones_and_orders_of_joined_files_change_nothing(tmp_path, seed):
    rng = np.random.default_rng(seed)
    zone, start = ZONES[seed % 4], pd.Timestamp(CHANGES[seed // 4 % 4], tz="UTC")
    steps, is_plain = rng.choice([600, 1800, 3600, 7200], 2), seed >= 32
    names = rng.choice(list(UNITS), 2) if is_plain else ["t", rng.choice(["t", "when"])]
    pattern, paths, weather = rng.choice([None, "%y%m%d%H%M%S"]), [], rng.normal(size=48)
    for k, (step, name) in enumerate(zip(steps, names, strict=True)):
        t = np.arange(0, 48 * 7200, step)
        stamps = start + pd.to_timedelta(t, "s")
        spellings = [stamps.tz_convert(zone).strftime(pattern or "%Y-%m-%d %H:%M")]
        spellings += [stamps.tz_convert(rng.choice(ZONES)).strftime("%Y-%m-%dT%H:%M:%S%z")] * k
        times = t / UNITS[name] if is_plain else spellings[rng.integers(len(spellings))]
        values = {"w": weather[t // 7200]} if k else {"y": t % 977}
        frame = pd.DataFrame({name: times} | values)[:: rng.choice([1, -1])]
        paths.append(tmp_path / f"{k}.{rng.choice(['csv', 'csv.gz', 'csv.zip', 'parquet'])}")
        (frame.to_parquet if paths[k].suffix == ".parquet" else frame.to_csv)(paths[k], index=False)
    options = {} if is_plain else {"timezone": zone, "time_format": pattern}
    record = sid.read(paths[0], "w", "y", names[0], join=paths[1], **options)
    t = np.arange(0, 48 * 7200, steps[0])
    assert_allclose(record.t * UNITS.get(names[0], 1), t, atol=1e-6)
    assert_allclose(np.c_[record.u, record.y], np.c_[weather[t // 7200], t % 977], atol=1e-6)


def on_the_wall(path, name, moments, zone="Europe/Berlin"):
    """Writes local stamps without their zone, and each one's true hours since New Year."""
    hours = (moments - pd.Timestamp("2024", tz="UTC")) / pd.Timedelta("1h")
    stamps = moments.tz_convert(zone).tz_localize(None)
    pd.DataFrame({"t": stamps, name: hours}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("seed", range(24))
def test_a_clock_change_that_only_one_file_can_show(tmp_path, seed):
    rng, paths = np.random.default_rng(seed), []
    for name in "yw":
        start = str(rng.choice(["2024-03-20", "2024-04-10", "2024-10-20", "2024-11-02"]))
        moments = pd.date_range(start, "2024-11-10", freq=rng.choice(["30min", "1h"]), tz="UTC")
        if name == "w" and seed % 2:  # no rows on the Sundays of the changes
            moments = moments[~moments.strftime("%m%d").isin(["0331", "1027"])]
        paths.append(on_the_wall(tmp_path / f"{name}.csv", name, moments))
    record = sid.read(paths[0], "w", "y", "t", join=paths[1], hold="linear")
    assert np.mean(np.abs(record.u - record.y) > 0.3) < 0.01
    assert "only one shows" not in repairs(record)


@pytest.mark.parametrize(
    "is_lost",
    [
        lambda t: t.between("2024-03-31 01:00", "2024-03-31 05:00"),
        lambda t: t.between("2024-10-27 01:30", "2024-10-27 03:30"),
        lambda t: t == "2024-04-07 02:00",
        lambda t: t.duplicated(),
    ],
    ids=["over spring", "over autumn", "like a change", "the repeated hour"],
)
@pytest.mark.parametrize("name", "yw")
def test_a_few_lost_rows_leave_a_join_in_step(tmp_path, is_lost, name):
    moments = pd.date_range("2024-03-20", "2024-11-10", freq="1h", tz="UTC")
    paths = {x: on_the_wall(tmp_path / f"{x}.csv", x, moments) for x in "yw"}
    frame = pd.read_csv(paths[name], parse_dates=["t"])
    frame[~is_lost(frame.t)].to_csv(paths[name], index=False)
    record = sid.read(paths["y"], "w", "y", "t", join=paths["w"])
    assert len(record) > 5600 and np.sum(np.abs(record.u - record.y) > 0.3) <= 6


def test_a_logger_that_keeps_winter_time_is_reported(tmp_path):
    moments = pd.date_range("2024-03-20", "2024-04-10", freq="1h", tz="UTC")
    room = on_the_wall(tmp_path / "room.csv", "y", moments)
    weather = on_the_wall(tmp_path / "weather.csv", "w", moments, "Etc/GMT-1")
    record = sid.read(room, "w", "y", "t", join=weather)
    assert_allclose(record.u, record.y)
    assert "only one shows the clock change of 2024-03-31" in repairs(record)
