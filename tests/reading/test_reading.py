import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from systems import known_model, poles, signals

import symid_fast as sid

U, Y = (np.round(values, 4) for values in signals(known_model(), 200))
FRAME = pd.DataFrame({"t": 0.5 * np.arange(200), "P": U[:, 0], "T °C": Y[:, 0]})
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", inputs="P", time="t", **options):
        path = tmp_path / name
        if callable(content):
            content(path)
        elif isinstance(content, pd.DataFrame):
            content.to_csv(path, index=False)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sid.read(path, inputs, "T °C", time, **options)

    return read


def assert_clean(record, step=0.5):
    assert_array_equal(record.u, U)
    assert_array_equal(record.y, Y)
    assert_allclose(record.t - record.t[0], step * np.arange(200), atol=0.01 * step)


def repairs(record):
    return " ".join(f.message for f in sid.fit(record, 2).findings if f.code == "data_repaired")


TEXTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "dos": CLEAN.encode("cp850"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "title and units": "Rig 4, run 2\n\n" + CLEAN.replace("\n", "\ns,W,degC\n", 1),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "stray spaces and case": CLEAN.replace(",", " , ").replace("P", "p").replace("T °C", "t  °c"),
    "quotes": FRAME.to_csv(index=False, quoting=1),
    "header in a comment": "# " + CLEAN,
}


@pytest.mark.parametrize("dialect", TEXTS)
def test_dialects(read, dialect):
    assert_clean(read(TEXTS[dialect]))


WRITERS = {
    "log.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
    "log.parquet": FRAME.to_parquet,
    "log.npz": lambda path: np.savez(path, **FRAME),
    "log.csv.gz": lambda path: path.write_bytes(gzip.compress(CLEAN.encode())),
    "log.mat": lambda path: scipy.io.savemat(path, {k: v.to_numpy() for k, v in FRAME.items()}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_whole_and_cut_short(read, tmp_path, name):
    assert_clean(read(WRITERS[name], name))
    with pytest.raises(sid.DataError, match=name):
        read((tmp_path / name).read_bytes()[:-300], name)


def test_columns_without_names(tmp_path):
    np.savetxt(tmp_path / "log.dat", np.c_[U, Y])
    assert_clean(sid.read(tmp_path / "log.dat", "c1", "c2", dt=0.5))


def stamped(spelling, start="2024-01-12 23:00", step="10min", zone=None):
    return FRAME.assign(t=pd.date_range(start, periods=200, freq=step, tz=zone).strftime(spelling))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M",
        "%Y%m%d%H%M%S",
        "%H:%M:%S",
    ],
)
def test_date_spellings(read, spelling):
    assert_clean(read(stamped(spelling)), 600)


def test_day_and_month_are_not_guessed(read):
    frame = stamped("%d/%m/%Y %H:%M", "2024-02-01")
    with pytest.raises(sid.DataError, match=r"ambiguous.*dayfirst"):
        read(frame)
    assert_clean(read(frame, dayfirst=True), 600)


@pytest.mark.parametrize("start", ["2024-03-30 20:00", "2024-10-26 20:00"])
def test_clock_changes(read, start):
    assert_clean(read(stamped("%Y-%m-%d %H:%M%z", start, zone="Europe/Berlin")), 600)
    local = stamped("%Y-%m-%d %H:%M", start, zone="Europe/Berlin")
    assert_clean(read(local, timezone="Europe/Berlin"), 600)
    assert_clean(read(local), 600)
    assert "clock change" in repairs(read(local))


@pytest.mark.parametrize(
    ("frame", "step", "report"),
    [
        (FRAME[::-1], 0.5, "reversed"),
        (FRAME.assign(t=np.round(np.arange(200) / 3, 1)), 1 / 3, "rounded"),
        (FRAME.assign(t=np.arange(200) // 4), 0.25, "stamp"),
        (FRAME.iloc[np.r_[:50, 49:200]], 0.5, "a copy"),
        (
            pd.concat([FRAME[49:50].assign(P=9), FRAME]).sort_index(kind="stable"),
            0.5,
            "last is kept",
        ),
    ],
)
def test_time_repairs_are_reported(read, frame, step, report):
    assert_clean(read(frame), step)
    assert report in repairs(read(frame))


@pytest.mark.parametrize("absent", [False, True])
def test_a_short_hole_is_bridged_and_a_long_one_starts_an_experiment(read, absent):
    frame = FRAME.copy()
    frame.loc[np.r_[40, 100:130], "P"] = np.nan
    record = read(frame.dropna() if absent else frame)
    assert [len(run) for run in record.experiments] == [100, 70]
    assert record.u[40] == U[39]
    assert "bridged" in repairs(record)
    assert "new experiment" in repairs(record)
    assert_allclose(poles(sid.fit(record, 2).model), [0.9, 0.5], atol=0.1)


def with_row_31(text):
    lines = CLEAN.split("\n")
    return "\n".join([*lines[:30], text, *lines[31:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("T °C", "T1 °C"), "Did you mean 'T1 °C'"),
        (FRAME[["t", "P", "P", "T °C"]], "repeated.*c2 or c3"),
        (with_row_31("14.5,1.2x,3"), "row 31, column 'P': '1.2x'"),
        (with_row_31("14.5,inf,3"), "row 31, column 'P'"),
        (with_row_31("14.5,1,2,3"), "row 31 has more cells"),
        (with_row_31(",1,2"), "row 31, column 't'"),
        (with_row_31("2,1,2"), "row 31: the time goes back"),
        ("", "empty"),
        ("t,P,T °C\n", "no rows"),
        (bytes(range(256)), "not text"),
    ],
    ids=range(10),
)
def test_faults_are_located(read, content, message):
    with pytest.raises(sid.DataError, match=message):
        read(content)


def test_a_frame_is_timed_by_its_index_and_left_alone():
    frame = FRAME.set_axis(pd.date_range("2024", periods=200, freq="h", tz="UTC"))[::-1]
    before = frame.copy()
    assert_clean(sid.Record.from_frame(frame, ["P"], ["T °C"]), 3600)
    assert_clean(sid.Record.from_frame(frame, ["P"], ["T °C"], "t"))
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("power, heat", [("1.800", "20,25"), ("1,800", "20.25")])
def test_a_column_of_text_takes_its_decimal_mark_from_the_others(tmp_path, power, heat):
    pd.DataFrame({"u": [power, "600"], "y": [heat, "21"]}).to_excel(tmp_path / "text.xlsx")
    record = sid.read(tmp_path / "text.xlsx", "u", "y")
    assert np.c_[record.u, record.y].tolist() == [[1800, 20.25], [600, 21]]


@pytest.mark.parametrize("every", [1, 10, 50])
def test_rows_written_twice_are_not_taken_for_rounded_times(read, every):
    record = read(pd.concat([FRAME, FRAME[::every]]).sort_index())
    assert_array_equal(np.c_[record.t, record.u, record.y], FRAME)


def test_dots_among_whole_hundreds_are_ambiguous(read):
    text = "t;P;T °C\n0;985;20\n1;1.002;21\n2;997;22\n"
    with pytest.raises(sid.DataError, match=r"row 3.*ambiguous.*decimal"):
        read(text)
    assert read(text, decimal=",").u[:, 0].tolist() == [985, 1002, 997]


@pytest.mark.parametrize("spelling", ["%y-%m-%d %H:%M", "%y/%m/%d %H:%M", "%d-%m-%y %H:%M"])
def test_short_years(read, spelling):
    stamps = pd.date_range("2024-01-25", periods=200, freq="h").strftime(spelling)
    assert_array_equal(read(FRAME.assign(t=stamps)).t, 3600 * np.arange(200))


def test_a_stopwatch_that_may_count_minutes_or_hours_is_reported(read):
    record = read(FRAME.assign(t=[f"{k // 60:02}:{k % 60:02}" for k in range(200)]))
    assert "hours and minutes" in sid.fit(record, 2).findings[-1].message


def test_units_stay_with_their_names_between_spaces(tmp_path):
    (tmp_path / "log").write_text("t [s] P (W) T\n0 1 2\n1 3 4\n")
    assert sid.read(tmp_path / "log", "P (W)", "T", "t [s]").u[:, 0].tolist() == [1, 3]


def test_a_long_hole_between_logged_chunks_starts_an_experiment():
    parts = [FRAME[:80], FRAME[120:]]
    whole, *chunks = (
        sid.Record.from_frame(f, "P", "T °C", "t") for f in (pd.concat(parts), *parts)
    )
    expected, found = sid.fit(whole, 2), sid.fit(sid.summarize(chunks), 2)
    assert_allclose(found.model.time_constants, expected.model.time_constants, rtol=1e-5)
    assert [finding.code for finding in found.findings] == ["data_repaired"]


@pytest.mark.parametrize(("hold", "bridge"), [("forward", 4), ("backward", 7), ("linear", 5)])
def test_holes_are_bridged_as_the_input_is_held(hold, bridge):
    frame = pd.DataFrame({"t": np.arange(40.0), "u": np.arange(40.0), "y": 1.0})
    skipped, blank = frame.drop([5, 6]), frame.assign(u=frame["u"].mask(frame["t"].isin([5, 6])))
    for each in (skipped, blank):
        record = sid.Record.from_frame(each, "u", "y", "t", hold={"U": hold})
        assert (record.hold, record.u[5, 0]) == ((hold,), bridge)


def test_a_named_hold_keeps_two_rows_at_a_step():
    t = np.r_[:20, 19:40]
    frame = pd.DataFrame({"t": t, "u": np.arange(41) // 20, "y": np.arange(41)})
    assert sid.Record.from_frame(frame, "u", "y", "t", hold="backward").t.tolist() == t.tolist()
