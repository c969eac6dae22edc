"""Simulated logs of a time constant of 900 s and a gain of 2, as loggers write them."""

import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.signal import lfilter

import symid_fast as sid
from symid_fast._data.record import is_lazy

POLE = np.exp(-60 / 900)
U = np.repeat([0.0, 1, 0, 1, 0, 1], [30, 50, 25, 70, 15, 50])
Y = 20 + lfilter([0, 2 - 2 * POLE], [1, -POLE], U)
T = 60.0 * np.arange(240)
STAMPS = pd.date_range("2024-10-26 23:00", periods=240, freq="min", tz="UTC")
CHANGES = np.diff(U, prepend=-1) != 0


def frame(**columns):
    return pd.DataFrame({"t": T, "u": U, "y": Y} | columns)


def assert_whole(record):
    assert len(record.experiments) == 1
    assert_allclose(np.c_[record.t - record.t[0], record.u, record.y], np.c_[T, U, Y], atol=1e-9)


@pytest.fixture
def read(tmp_path):
    def written(content, *columns, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "log.csv").write_text(text, encoding="utf-8", newline="")
        return sid.read(tmp_path / "log.csv", *(columns or "uyt"), **options)

    return written


def readings():
    switch = pd.DataFrame({"id": "u", "state": np.where(U, "on", "off"), "t": STAMPS})[CHANGES]
    sensor = pd.DataFrame({"id": "y", "state": Y, "t": STAMPS})
    other = pd.DataFrame({"id": "mode", "state": "heating", "t": STAMPS[:3] - pd.Timedelta("7s")})
    return pd.concat([other, switch, sensor], ignore_index=True)


def test_a_row_for_each_reading(read):
    rows, long = readings(), {"long": ("id", "state")}
    assert_whole(read(rows, **long))
    assert_whole(sid.Record.from_frame(rows.sample(frac=1, random_state=0), *"uyt", **long))
    assert_array_equal(read(rows, "w", "y", "t", define={"w": "5 * u"}, **long).u[:, 0], 5 * U)
    assert len(read(rows, max_gap=3600, **long).experiments) == 2
    with pytest.raises(sid.DataError, match="Did you mean 'mode'"):
        read(rows, "u", "mod", "t", **long)
    rows.loc[100, "state"] = "unavailable"
    result = sid.fit(read(rows, **long), 1)
    assert "a reading of 'y' is missing" in result.findings[0].message
    assert_allclose(result.model.time_constants, 900)


def test_readings_at_times_of_their_own():
    rng = np.random.default_rng(0)
    t, switched = np.sort(rng.uniform(0, 14000, 300)), np.array([-5.0, 2000, 5100, 9000])
    y = 20 + -2 * np.expm1(-(t[:, None] - switched[1:]).clip(0) / 900) @ [1, -1, 1]
    rows = {"id": ["u"] * 4 + ["y"] * 300, "x": np.r_[0, 1, 0, 1, y], "t": np.r_[switched, t]}
    model = sid.fit(sid.Record.from_frame(pd.DataFrame(rows), *"uyt", long=("id", "x")), 1).model
    assert_allclose([model.time_constants[0], model.dc_gain[0, 0]], [900, 2], rtol=1e-6)


def test_an_input_written_on_change_and_max_gap(read):
    sparse = frame(u=np.where(CHANGES, U, np.nan))
    assert_whole(read(sparse))
    assert len(read(sparse, max_gap=3600).experiments) == 2
    paused = frame().drop(range(90, 104))
    assert [len(read(paused, max_gap=gap).experiments) for gap in (None, 900, 899)] == [2, 1, 2]
    slow = frame(u=np.where((T % 180 == 0) & (abs(T - 7000) > 1500), np.sin(T), np.nan))
    assert len(read(slow).experiments) == 2  # a sensor that went silent


def test_missing_values(read):
    y = Y.astype(object)
    y[[0, 5, 6, 7, 8]] = "ERR", "unknown", "Unavailable", -127, "-127.0"
    found = read(frame(y=y, other="ERR"), missing=[-127, "err"]).y[:, 0]
    assert list(np.flatnonzero(np.isnan(found))) == [0, 5, 6, 7, 8]
    single = frame(y=np.r_[-999.9, Y[1:]].astype(np.float32))
    assert np.isnan(sid.Record.from_frame(single, *"uyt", missing=[-999.9]).y[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-u**2 + 2^-1", 0.5 - U**2),
        ("`Heater 1 (%)` / 100 - (1 - u)", Y / 100 - 1 + U),
        ("2 * Heater 1 (%)*u", 2 * Y * U),
        ("max(abs('u' - 3), sqrt(Y)) * 1e-3", 1e-3 * np.maximum(3 - U, np.sqrt(Y))),
        ("double * double", 4 * U**2),
    ],
)
def test_computed_columns(read, text, expected):
    rows = frame(**{"Heater 1 (%)": Y})
    record = read(rows, "x", "y", "t", define={"double": "2*u", "x": text})
    assert_allclose(record.u[:, 0], expected)
    assert record.input_names == ("x",)


def test_a_definition_replaces_a_column_and_sees_held_inputs(read):
    rows = frame(u=np.where(CHANGES, -U, np.nan), t=T / 60, y=Y - U)
    assert_whole(read(rows, define={"t": "60 * t", "y": "y - u", "u": "-u"}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "none of the functions|not arithmetic"),
        ("u.real", "no column"),
        ("u[0]", "not arithmetic"),
        ("u if y else t", "operator"),
        ("1 / u", "row 2: 'x' comes out as inf"),
        ("u * 9**9**9**9", "comes out as"),
        ("(" * 900 + "u" + ")" * 900, "nested"),
        ("3", "uses no column"),
        ("x + 1", "no column 'x'"),
    ],
)
def test_an_expression_is_only_arithmetic(read, text, cause):
    with pytest.raises(sid.DataError, match=cause):
        read(frame(), "x", "y", "t", define={"x": text})


def test_delimiter_and_time_unit(read):
    record = read(frame(t=1000 * T).to_csv(sep=":", index=False), delimiter=":", time_unit="ms")
    assert_whole(record)
    assert "15 min" in str(sid.fit(record, 1))
    assert_whole(read(frame(), "u", "y", dt=1, time_unit="min"))
    with pytest.raises(sid.DataError, match="unit of its own"):
        read(frame(t=STAMPS), time_unit="ms")


@pytest.mark.parametrize(
    ("zone", "spelling"),
    [("Europe/Berlin", "%Y-%m-%d %H:%M:%S GMT%z"), ("Europe/London", "%Y-%m-%d %H:%M:%S %Z")],
)
def test_zones_across_a_clock_change(read, zone, spelling):
    cells = STAMPS.tz_convert(zone).strftime(spelling)
    for each in (cells, cells.str.replace(r"GMT\+0(\d)00", r"GMT+\1", regex=True)):
        record = read(frame(t=each))
        assert_whole(record)
        assert record._clock.origin == STAMPS[0].value


def test_awkward_text(read):
    assert_whole(read(frame(stamp="\t01/08/2024 00:00:00.000")[["stamp", *"tuy"]]))
    assert_whole(read(frame(PAR1=0)[["PAR1", *"tuy"]]))
    assert_whole(read(frame(MATLAB=0)[["MATLAB", *"tuy"]]))
    short = read("setting      1.000      2.000      4\n" * 60 + frame()[:12].to_csv(sep="\t"))
    assert_allclose(short.y[:, 0], Y[:12])


def test_a_folder_of_parquet_files(tmp_path):
    for k in range(12):
        frame(t=STAMPS)[20 * k : 20 * k + 20].to_parquet(tmp_path / f"part.{k}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert_whole(sid.read(tmp_path, *"uyt"))
    frame().rename(columns={"u": "v"}).to_parquet(tmp_path / "part.12.parquet")
    with pytest.raises(sid.DataError, match=r"part\.12\.parquet, it has the columns"):
        sid.read(tmp_path, *"uyt")


def test_periods_in_a_fresh_process(tmp_path):
    frame(t=pd.period_range("2024", periods=240, freq="min")).to_parquet(
        path := tmp_path / "a.parquet"
    )
    code = f"import symid_fast as sid; print(sid.read({str(path)!r}, 'u', 'y', 't').dt)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path) == "60.0\n"
    )


def test_kinds_of_arrays_and_columns(tmp_path):
    labelled = xarray.Dataset({"u": ("t", U), "y": ("t", Y)}, {"t": STAMPS.tz_localize(None)})
    record = sid.Record(labelled.u, labelled.y, t=labelled.t)
    assert_whole(record)
    assert not is_lazy(record)

    class Readings(np.ma.MaskedArray):
        pass

    assert np.isnan(sid.Record(U, Readings(Y, U > 0)).y).sum() == U.sum()
    days = pd.Series(pd.date_range("2024", periods=240).date, dtype="date32[pyarrow]")
    assert sid.Record.from_frame(frame(t=days), *"uyt").dt == 86400
    assert sid.Record(U, Y, pd.Timedelta(1500, "ns")).dt == pytest.approx(1.5e-6)
    assert sid.Record(
        U, Y, t=[pd.Timedelta(250 * k, "ns") for k in range(240)]
    ).dt == pytest.approx(25e-8)
    savemat(tmp_path / "a.mat", {"s": frame().to_records(index=False)})
    assert_whole(sid.read(tmp_path / "a.mat", "s.u", "s.y", "s.t"))
    runs = np.array([(U, Y), (2 * U, Y)], [("u", object), ("y", object)])
    savemat(tmp_path / "b.mat", {"s": runs})
    assert_array_equal(sid.read(tmp_path / "b.mat", "s(2).u", "s(2).y").u[:, 0], 2 * U)


def test_formulas_without_values(tmp_path):
    book = openpyxl.Workbook()
    for row in [["t", "u", "y"], *([k, k % 2, f"=B{k + 2}*2"] for k in range(20))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(sid.DataError, match="column 3 holds formulas"):
        sid.read(tmp_path / "a.xlsx", *"uyt")


def test_timestamps_beside_hours_are_refused():
    stamped, hours = (sid.Record(U, Y, t=t) for t in (STAMPS, T / 3600))
    result = sid.fit([stamped, sid.Record(U, Y, t=T)], 1)
    for work in (lambda: sid.fit([hours, stamped]), lambda: result.validate(hours)):
        with pytest.raises(sid.DataError, match="mixes timestamps"):
            work()


@pytest.mark.parametrize("seed", range(40))
def test_a_random_dialect_reads_back(seed, tmp_path):
    rng = np.random.default_rng(seed)
    mark, decimal = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")][rng.integers(5)]
    spellings = ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%Y%m%d%H%M", "%m/%d/%Y %I:%M:%S %p", None]
    spelling, unit = spellings[rng.integers(5)], rng.choice(["ms", "min", "h"])
    t = STAMPS - pd.Timedelta("9D")
    rows = frame(
        t=t.strftime(spelling) if spelling else T / {"ms": 1e-3, "min": 60, "h": 3600}[unit]
    )
    options = {} if spelling else {"time_unit": unit}
    if rng.random() < 0.3:
        rows["u"] = np.where(CHANGES, U, np.nan)
    if rng.random() < 0.3:
        rows, options["long"] = rows.melt("t").dropna(), ("variable", "value")
    elif rng.random() < 0.3:
        rows = rows[rng.permutation(rows.columns)].assign(note="all fine")
    text = rows.to_csv(
        sep=mark, decimal=decimal, index=False, quoting=int(rng.integers(2)), lineterminator="\n"
    )
    text = rng.choice(["", "Logger 7\n\n", "# exported\n"]) + text
    encoding, newline = (
        rng.choice(["utf-8", "utf-8-sig", "utf-16"]),
        rng.choice(["\n", "\r\n", "\r"]),
    )
    (tmp_path / "a.txt").write_bytes(text.replace("\n", newline).encode(encoding))
    assert_whole(sid.read(tmp_path / "a.txt", *"uyt", **options))


def test_two_series_under_one_name_and_a_gap_that_leaves_nothing(read):
    rows = readings()
    for late in ("0s", "7s"):
        other = rows[rows.id == "y"].assign(state=5 * Y, t=STAMPS + pd.Timedelta(late))
        with pytest.raises(sid.DataError, match="several series"):
            read(pd.concat([rows, other]), long=("id", "state"))
    assert_whole(read(pd.concat([rows[150:], rows[:150]]), long=("id", "state")))
    with pytest.raises(sid.DataError, match="max_gap is 1"):
        read(frame(), max_gap=1)
