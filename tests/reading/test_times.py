"""Stamps in disguise, patterns, clock changes, long spans and the units of times."""

import json
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from repaired import repairs

import symid_fast as sid
from symid_fast._base.units import unit_of
from symid_fast._cli import main
from symid_fast._data.record import clock_of, time_scale_of
from symid_fast._reading import loading, text
from symid_fast._reading.request import Request

BERLIN = "Europe/Berlin"


def table(times):
    rows = np.arange(len(times))
    return pd.DataFrame({"t": times, "u": rows // 7 % 2, "y": np.sin(rows / 9).round(4)})


def routes(frame, folder, **options):
    """Yields a function for each route, which returns the times and the outputs."""
    frame.to_csv(folder / "a.csv", index=False)
    frame.to_parquet(folder / "a.parquet", index=False)
    request = Request.checked("u", "y", "t", None, **options)
    arrow = pyarrow.Table.from_pandas(frame, preserve_index=False)
    for read in (
        lambda: [sid.read(folder / "a.csv", "u", "y", "t", **options)],
        lambda: [sid.read(folder / "a.parquet", "u", "y", "t", **options)],
        lambda: list(loading.file_in_chunks(folder / "a.csv", request)),
        lambda: [sid.Record.from_frame(frame, "u", "y", "t", **options)],
        lambda: [sid.Record.from_frame(arrow, "u", "y", "t", **options)],
        lambda: [sid.Record.from_frame(dd.from_pandas(frame, 3), "u", "y", "t", **options)],
    ):
        yield lambda read=read: np.vstack([np.c_[x.t, x.y] for x in read()]).T


PACKED = [
    ("%y%m%d%H%M%S", "10min"),
    ("%y%m%d%H%M%S", "1s"),
    ("%d%m%y%H%M%S", "1h"),
    ("%H%M%S", "10min"),
    ("%H%M", "1min"),
    ("%y%m%d%H", "1h"),
    ("%y%m%d", "1D"),
    ("%y%m%d%H%M%S", "1D"),
]


@pytest.mark.parametrize(("pattern", "step"), PACKED)
@pytest.mark.parametrize("kind", [str, int])
def test_packed_stamps_are_refused_until_their_pattern_is_given(tmp_path, pattern, step, kind):
    rows = 240 if step in ("1s", "1min", "1D") else 80
    stamps = pd.date_range("2025-01-04 09:00", periods=rows, freq=step)
    frame = table(stamps.strftime(pattern).astype(kind))
    for read in routes(frame, tmp_path):
        with pytest.raises(sid.DataError, match=r"seems to hold stamps.*time_format.*time_unit"):
            read()
    for read in routes(frame, tmp_path, time_format=pattern):
        t = read()[0]
        assert_array_equal(t - t[0], (stamps - stamps[0]).total_seconds())


@pytest.mark.parametrize(
    ("pattern", "step", "rows"),
    [
        ("%y%m%d%H%M", "30min", 81),
        ("%H%M", "30min", 29),
        ("%H.%M", "10min", 80),
        ("%H.%M%S", "90s", 200),
        ("%Y%m%d.%H%M", "15min", 200),
        ("%y%m%d", "B", 100),
        ("%m%d%Y", "1D", 50),
        ("%Y%j", "1D", 100),
        ("%Y%m", "MS", 40),
        ("%Y.%m", "MS", 40),
    ],
)
@pytest.mark.parametrize("kind", [str, float])
def test_any_field_that_carries_over_shows_a_stamp(tmp_path, pattern, step, rows, kind):
    stamps = pd.date_range("2024-11-01 " + "09:00" * ("H" in pattern), periods=rows, freq=step)
    frame = table(stamps.strftime(pattern).astype(kind))
    with pytest.raises(sid.DataError, match="seems to hold stamps"):
        sid.Record.from_frame(frame, "u", "y", "t")
    for read in routes(frame, tmp_path, time_format=pattern):
        t = read()[0]
        assert np.isin((stamps - stamps[0]).total_seconds(), t - t[0]).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("pattern", "rows"), [("%y%m%d%H%M%S", 3000), ("%H%M", 400)])
def test_packed_stamps_are_refused_when_many_rows_are_lost(pattern, rows, seed):
    stamps = pd.date_range("2025-01-14 09:00", periods=rows, freq="1min")
    kept = stamps[np.random.default_rng(seed).random(rows) > (0.2, 0.5)[seed % 2]]
    with pytest.raises(sid.DataError, match=r"since \d+5\d(00)? is followed by \d+0\d(00)?:"):
        sid.Record.from_frame(table(kept.strftime(pattern).astype(int)), *"uyt")


@pytest.mark.parametrize("seed", range(30))
def test_exact_times_with_many_rows_lost_are_not_taken_as_rounded(seed):
    t = 10.0 * np.flatnonzero(np.random.default_rng(seed).random(400) > 0.3)
    assert np.isin(t, sid.Record.from_frame(table(t), *"uyt").t).all()


def test_packed_stamps_of_events_are_refused():
    seconds = np.random.default_rng(0).integers(1, 200, 300).cumsum()
    frame = table((pd.Timestamp("2025-01-14") + pd.to_timedelta(seconds, "s")).strftime("%H%M%S"))
    with pytest.raises(sid.DataError, match="time_format"):
        sid.Record.from_frame(frame, "u", "y", "t")


@pytest.mark.parametrize("seed", range(40))
def test_plain_numbers_with_holes_are_no_stamps(seed):
    rng = np.random.default_rng(seed)
    steps = rng.choice([0.1, 1, 5, 10, 50, 100, 600, 1000, 3600]) * np.where(
        rng.random(rng.choice([20, 50, 500])) < 0.03, rng.integers(2, 90), 1
    )
    t = rng.choice([0, 90_000, 1_736_845_200]) + steps.cumsum()
    assert sid.Record.from_frame(table(t), "u", "y", "t").t[-1] == pytest.approx(t[-1])


@pytest.mark.parametrize("pattern", ["%a %d %b %y, %Hh%M", "%Y/%j %H.%M", "%d|%m|%Y %I%M %p %z"])
def test_any_spelling_is_read_by_its_pattern(tmp_path, pattern):
    stamps = pd.date_range("2025-01-02 09:00", periods=50, freq="30min", tz="Asia/Tokyo")
    for read in routes(table(stamps.strftime(pattern)), tmp_path, time_format=pattern):
        assert_array_equal(read()[0], 1800 * np.arange(50))


def test_a_pattern_goes_with_a_column_of_dates_a_zone_and_groups():
    stamps = pd.date_range("2024-10-26", periods=200, freq="20min", tz=BERLIN)
    frame = table(stamps.strftime("%H%M%S").astype(int)).assign(day=stamps.strftime("%d%m%y"))
    options = {"time_format": "%d%m%y %H%M%S", "timezone": BERLIN}
    record = sid.Record.from_frame(frame, "u", "y", ["day", "t"], **options)
    assert_array_equal(record.t, 1200 * np.arange(200))
    assert clock_of(record).origin == stamps[0].value
    fleet = pd.concat([frame.assign(home=k) for k in (1, 2)])
    found = sid.fit_groups(fleet, "u", "y", ["day", "t"], by="home", order=1, threads=1, **options)
    assert found.error.isna().all() and (found.time_unit == "s").all()


@pytest.mark.parametrize("zone", ["UTC+1", "Europe/Berln", 1])
def test_a_zone_that_is_none_is_named(zone):
    with pytest.raises(sid.DataError, match=r"timezone must be a name.*or an offset"):
        sid.Record.from_frame(table(pd.date_range("2025", periods=9)), *"uyt", timezone=zone)


def test_what_is_wrong_with_a_pattern_is_named():
    frame = table(["250114090000", "250114091000", "251314092000"])
    for options, message in [
        ({"time_format": "%y%m%d%H%M%S"}, "row 2.*251314092000.*does not fit time_format"),
        ({"time_format": "yyMMdd"}, "must be a pattern"),
        ({"time_format": "%y%Q"}, "must be a pattern"),
        ({"time_format": 5}, "must be a pattern"),
        ({"time_format": "%H", "time_unit": "s"}, "cannot go with time_unit"),
    ]:
        with pytest.raises(sid.DataError, match=message):
            sid.Record.from_frame(frame, "u", "y", "t", **options)
    with pytest.raises(sid.DataError, match=r"neither a number nor a date.*time_format"):
        sid.Record.from_frame(table(["9h00", "9h10", "9h20"]), "u", "y", "t")


@pytest.mark.parametrize(
    "half", [("a. m.", "p. m."), ("a.m.", "p.m."), ("a.\u00a0m.", "p.\u00a0m.")]
)
def test_halves_of_the_day_with_dots(tmp_path, half):
    stamps = pd.date_range("2025-01-14 09:00", periods=240, freq="10min")
    cells = [x.strftime("%d/%m/%Y %I:%M:%S ") + half[x.hour >= 12] for x in stamps]
    for read in routes(table(cells), tmp_path):
        assert_array_equal(read()[0], 600 * np.arange(240))


def autumn(step, zone=BERLIN, first="2024-10-26 12:00", rows=200):
    stamps = pd.date_range(first, periods=rows, freq=step, tz="UTC")
    return table(stamps.tz_convert(zone).strftime("%Y-%m-%d %H:%M:%S")), stamps


@pytest.mark.parametrize("step", ["10min", "45min", "1h", "2h", "3h"])
@pytest.mark.parametrize("first", ["2024-10-26 12:00", "2024-10-26 13:00", "2024-10-27 00:00"])
@pytest.mark.parametrize("zone", [BERLIN, "Europe/Dublin"])
def test_the_repeated_hour_is_settled_in_either_direction(tmp_path, step, first, zone):
    frame, stamps = autumn(step, zone, first)
    true = (stamps - stamps[0]).total_seconds()
    for read in routes(frame, tmp_path, timezone=zone):
        assert_array_equal(np.diff(read()[0]), np.diff(true))
    record = sid.Record.from_frame(frame[::-1], "u", "y", "t", timezone=zone)
    assert_array_equal(np.c_[record.t, record.y], np.c_[true, frame.y])
    assert clock_of(record).origin == stamps[0].value and "hour off" not in repairs(record)


@pytest.mark.parametrize("cut", range(70, 87, 2))
def test_no_cut_near_the_repeated_hour_matters(tmp_path, monkeypatch, cut):
    frame = autumn("10min")[0]
    pieces = [frame[:cut], frame[cut : cut + 3], frame[cut + 3 :]]
    lazy = dd.from_map(lambda k: pieces[k], range(3))
    record = sid.Record.from_frame(lazy, "u", "y", "t", timezone=BERLIN)
    assert_array_equal(record.t, 600 * np.arange(200))
    monkeypatch.setattr(text, "SLAB", 2 * cut)
    for read in list(routes(frame, tmp_path, timezone=BERLIN))[:3]:
        assert_array_equal(read()[0], 600 * np.arange(200))


@pytest.mark.parametrize("step", ["10min", "1h", "2h"])
@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_long_table_passes_the_repeated_hour(step, by_name, direction):
    frame, stamps = autumn(step)
    long = frame.melt("t", ignore_index=False)
    long = (long if by_name else long.sort_index(kind="stable"))[::direction]
    record = sid.Record.from_frame(long, "u", "y", "t", long=("variable", "value"), timezone=BERLIN)
    assert_array_equal(
        np.c_[record.t, record.y], np.c_[(stamps - stamps[0]).total_seconds(), frame.y]
    )


def test_a_repeated_hour_that_the_order_leaves_open():
    frame = autumn("10min")[0]
    with pytest.raises(sid.DataError, match="does not say which came first"):
        sid.Record.from_frame(frame.sort_values("t"), "u", "y", "t", timezone=BERLIN)
    once = sid.Record.from_frame(frame.drop_duplicates("t"), "u", "y", "t", timezone=BERLIN)
    assert "may be an hour off" in repairs(once)


@pytest.mark.parametrize("spelled", [False, True])
def test_three_centuries(tmp_path, spelled):
    stamps = pd.date_range("1701-01-01", periods=330, freq="365D", unit="s")
    frame = table(stamps.strftime("%Y-%m-%d") if spelled else stamps.as_unit("ns"))
    for read in routes(frame, tmp_path):
        assert_array_equal(read()[0], 365 * 86400 * np.arange(330))
    with pytest.raises(sid.DataError, match="must lie between 1678"):
        sid.Record(frame.u, frame.y, t=stamps.to_numpy() - np.timedelta64(40_000, "D"))


def test_a_named_range_index_in_parquet(tmp_path):
    frame = table(np.zeros(90)).drop(columns="t").set_axis(pd.RangeIndex(60, 5460, 60, name="t"))
    frame.assign(home=1).to_parquet(tmp_path / "a.parquet", row_group_size=40)
    record = sid.read(tmp_path / "a.parquet", "u", "y", "t")
    assert_array_equal(record.t, frame.index)
    found = sid.fit_groups(tmp_path / "a.parquet", "u", "y", "t", by="home", order=1, threads=1)
    assert_allclose(found.time_constant_1, sid.fit(record, 1).model.time_constants)


def test_a_zipped_log(tmp_path):
    content = table(60 * np.arange(50)).to_csv(index=False)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("logs/a.csv", content)
        archive.writestr("__MACOSX/logs/._a.csv", b"\0")
    assert_array_equal(sid.read(tmp_path / "a.zip", "u", "y", "t").t, 60 * np.arange(50))
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", content)
    with pytest.raises(sid.DataError, match=r"zip archive of 2 files.*b\.csv"):
        sid.read(tmp_path / "a.zip", "u", "y", "t")


@pytest.mark.parametrize(
    ("name", "unit"),
    [("time/s", "s"), ("t_min", "min"), ("Time in Hours", "h"), ("hour_of_day", ""), ("steps", "")],
)
def test_a_column_of_times_may_spell_its_unit_freely(name, unit):
    assert unit_of(name, "time") == unit


def spectrum(folder, header, scale=1e3):
    f = np.geomspace(1e4, 0.1, 26)
    z = 10 + 50 / (1 + 2j * np.pi * f * 0.01)
    np.savetxt(
        folder / "z.csv", np.c_[f / scale, z.real, -z.imag], "%.8g", ",", header=header, comments=""
    )
    return folder / "z.csv", f


@pytest.mark.parametrize(
    ("name", "units", "scale"),
    [
        ("freq/kHz", "", 1e3),
        ("f_kHz", "", 1e3),
        ("f [KHz]", "", 1e3),
        ("Frequency in khz", "", 1e3),
        ("f", "\nkHz,Ohm,Ohm", 1e3),
        ("f", "\n[mHz],[Ohm],[Ohm]", 1e-3),
        ("f (Mhz)", "", 1e6),
    ],
)
def test_a_frequency_is_converted_however_its_unit_is_written(tmp_path, name, units, scale):
    path, f = spectrum(tmp_path, f"{name},re,im{units}", scale)
    curve = sid.read_curve(path, hz=name, real="re", minus_imag="im")
    assert_allclose(curve.omega, 2 * np.pi * f, 1e-7)
    assert "converted to hertz" in str(sid.fit(curve))


def test_a_frequency_of_doubtful_unit_is_refused(tmp_path):
    for name, axis, message in [
        ("F_MHZ", "hz", "mHz or MHz"),
        ("f/kHz", "omega", "is in kHz: give it as hz="),
        ("w [rad/s]", "hz", "give it as omega="),
        ("w [krad/s]", "omega", "is in krad/s: convert it by define="),
        ("speed (rpm)", "hz", "is in rpm"),
    ]:
        with pytest.raises(sid.DataError, match=message):
            sid.read_curve(spectrum(tmp_path, name + ",a,b")[0], real="a", imag="b", **{axis: name})


def test_a_phase_or_a_level_in_another_unit_is_refused(tmp_path):
    for header, message in [("f,z,p [rad]", "give it as radians="), ("f,z/dB,p", "is in dB")]:
        with pytest.raises(sid.DataError, match=message):
            sid.read_curve(spectrum(tmp_path, header)[0], hz="f", magnitude="c2", degrees="c3")


def test_milliseconds_that_jitter_are_no_stamps():
    t = 1000 * np.arange(300) + np.random.default_rng(0).integers(0, 60, 300)
    assert len(sid.Record.from_frame(table(t), "u", "y", "t")) == 300


def test_a_row_of_units_gives_that_of_the_time(tmp_path):
    (tmp_path / "a.csv").write_text("t,u,y\nmin,W,K\n0,1,2\n1,1,3\n2,0,3\n")
    assert time_scale_of(sid.read(tmp_path / "a.csv", "u", "y", "t")).unit == "min"


def test_a_value_of_a_flag_may_begin_with_a_minus(tmp_path, capsys):
    path = str(spectrum(tmp_path, "freq/kHz,Re(Z)/Ohm,-Im(Z)/Ohm")[0])
    flags = ["curve", path, "--hz", "freq/kHz", "--real", "Re(Z)/Ohm"]
    assert main([*flags, "--minus-imag", "-Im(Z)/Ohm", "--from", "-1e-3"]) == 0
    assert "10 ms" in capsys.readouterr().out
    table(np.arange(60)).rename(columns={"u": "-u"}).to_csv(tmp_path / "a.csv", index=False)
    flags = ["fit", str(tmp_path / "a.csv"), "-u", "-u", "--define", "-z", "-y", "-y", "-z"]
    assert main([*flags, "--gain", "-u", "-z", "-2e0", "--order", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["dc_gain"] == [[pytest.approx(-2, 1e-3)]]


def test_a_repeating_flow_refuses_stamps_of_the_other_kind():
    rng, stamps = np.random.default_rng(0), pd.date_range("2025-01-06", periods=400, freq="h")
    u, y = np.repeat(rng.random(50), 8), np.zeros(400)
    for k in range(399):
        y[k + 1] = 0.8 * y[k] + u[k] + 0.3 * np.sin(2 * np.pi * k / 24)
    y += 0.01 * rng.standard_normal(400)
    drawing = sid.Network(
        {"C": "room"},
        {"R": ("room", "0")},
        sources={"u1": "room"},
        sensors={"y1": "room"},
        unlogged={"people": ("room", 86400)},
    )
    naive, zoned = (sid.Record(u, y, t=x) for x in (stamps, stamps.tz_localize("Asia/Tokyo")))
    result = sid.fit(naive, network=drawing)
    model = sid.Model.from_json(result.model.to_json())
    assert result.validate(naive).fit_percent > 90
    for call in (result.validate, model.simulate, model.observer):
        with pytest.raises(sid.DataError, match=r"only some have stamps with a zone.*timezone"):
            call(zoned)
    with pytest.raises(sid.DataError, match="of the experiments, only some"):
        sid.fit([naive, zoned], network=drawing)
