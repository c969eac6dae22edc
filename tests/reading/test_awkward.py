"""Marks, times, workbooks, and tables inside other text."""

import datetime
import decimal

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from accuracy import DATA
from numpy.testing import assert_allclose, assert_array_equal
from repaired import repairs

import symid_fast as sid

measured = pytest.mark.skipif(not DATA.is_dir(), reason="the measured records are absent")
BODY = "".join(f"{k},{k % 2},{20 + k}\n" for k in range(12))


@pytest.fixture
def read(tmp_path):
    def written(content, *columns, **options):
        (tmp_path / "a.csv").write_text(content.replace(" / ", "\n") + "\n" * (" / " in content))
        return sid.read(tmp_path / "a.csv", *(columns or "uyt"), **options)

    return written


def test_only_numbers_prove_a_mark_and_used_columns_first(read):
    assert read("t;u;y;note / 0;0;20.125;ok / 1;1;20.250;door, open").y[0] == 20.125
    assert read("t;u;y;x / 0;0.5;20.125;4,5 / 1;1;20.250;4,5").y[0] == 20.125
    record = read("t;u;y;x / 0;0;20;4 / 1;1.800;21;4,5")
    assert record.u[1] == 1800 and "thousands" in repairs(record)


def test_a_mark_that_shows_late_holds_from_the_first_row(read):
    rows = [f"{k};1.800;{'20,5' if k == 20_000 else 20}" for k in range(20_001)]
    assert np.all(read(" / ".join(["t;u;y", *rows])).u == 1800)
    frame = pd.DataFrame([row.split(";") for row in rows], columns=[*"tuy"])
    assert np.all(sid.Record.from_frame(dd.from_pandas(frame, 5), *"uyt").u.compute() == 1800)


def test_decimals_are_numbers(tmp_path):
    frame = pd.DataFrame({"u": [decimal.Decimal("1.800")] * 2, "y": ["20,5", "21"]})
    frame.to_parquet(tmp_path / "a.parquet")
    for record in (
        sid.read(tmp_path / "a.parquet", "u", "y"),
        sid.Record.from_frame(frame, "u", "y"),
    ):
        assert np.c_[record.u, record.y].tolist() == [[1.8, 20.5], [1.8, 21]]


@pytest.mark.parametrize("word", ["-nan(ind)", "1.#QNAN", "-1.#IND", "nan(snan)", "1.#QNAN0"])
def test_microsofts_words_for_nan(read, word):
    assert np.isnan(read(f"t,u,y\n{BODY}12,0,{word}\n").y[-1])


@pytest.mark.parametrize("time", ["time", ["date", "time"]])
def test_dates_beside_times_of_day(read, time):
    record = read(
        "date,time,u,y / 2025-01-06,11:00,0,1 / 2025-01-08,12:00,1,2 / 2025-01-08,24:00,1,2",
        "u",
        "y",
        time,
    )
    assert record.t.tolist() == [0, 49 * 3600, 61 * 3600]


def test_a_date_that_never_changes_is_left_alone(read):
    assert (
        read(
            "day,t,u,y / 01/02/2025,22:00,0,1 / 01/02/2025,23:00,0,1 / 01/02/2025,00:00,1,2 / "
            "01/02/2025,01:00,1,2"
        ).dt
        == 3600
    )


def test_the_end_of_a_day(read):
    assert (
        read("t,u,y / 31.01.2025 23:00,0,1 / 31.01.2025 24:00,1,2 / 01.02.2025 01:00,1,2").t[-1]
        == 7200
    )


def test_three_rows_at_one_time_in_arrays():
    t, u = np.arange(30) // 3, np.arange(30.0)
    record = sid.Record(u, u, t=t)
    assert_allclose(record.t, np.arange(30) / 3)
    assert "spread" in repairs(record)
    t = np.r_[:100, 99, 99:200]
    model = sid.Model.from_continuous(-0.1, 1, 1)
    y = model.simulate(u := np.sin(np.arange(len(t)) // 9), t=t)
    assert sid.fit(sid.Record(u, y, t=t), 1).model.time_constants == pytest.approx(10)


@pytest.mark.parametrize("form", ["[h]:mm:ss", "h:mm:ss"])
def test_a_sheet_with_two_rows_of_names_long_durations_and_a_total(tmp_path, form):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in [["Time", "Heater", None, "Room"], [None, "P", "T", "T"]]:
        sheet.append(row)
    for k in range(30):
        sheet.append([k / 12, k % 2, 50, 20 + k])
        sheet.cell(k + 3, 1).number_format = form
    sheet.append(["Total", 15, 1500, 1035])
    sheet.merge_cells("A1:A2")
    sheet.merge_cells("B1:C1")
    book.save(path := tmp_path / "a.xlsx")
    for options in ({"time": "Time"}, {"dt": datetime.timedelta(hours=2)}):
        record = sid.read(path, ["P", "Heater T"], "Room T", **options)
        assert_allclose(
            np.c_[record.t, record.y], np.c_[7200 * np.arange(30), 20 + np.arange(30)], atol=1e-3
        )


HEADERS = {
    "a line break": 't,"u\n[W]",y\n',
    "one string": '"t,u [W],y"\n',
    "one string with spaces": '"  t    u [W]    y"\n',
    "a label": "<Segment>\nDefinition=t, u [W], y, 0\n",
    "after another table": "a,b,c\n" + BODY * 50 + "Gain,3,x\n\nt,u [W],y\ns,W,K\n",
    "far down": "a,b\n" + "1.5,2.5\n" * 50_000 + "t,u [W],y\n",
}


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize(
    "footer", ["", "Experiment Aborted\n", "\nf,g,h\n" + BODY, "End,of,run,1\nx,y\n1,2\n"]
)
def test_a_table_inside_other_text(read, header, footer):
    record = read(HEADERS[header] + BODY + footer, "u [W]", "y", "t")
    assert_array_equal(record.y[:, 0], 20 + np.arange(12))
    assert bool(repairs(record)) == bool(footer)


@pytest.mark.parametrize("second", ["t,u,y", "t,y,u,v"])
def test_several_tables_are_listed(read, second):
    with pytest.raises(sid.DataError, match=r"several tables.*row 16"):
        read(f"t,u,y\n{BODY}\nRun 2\n{second}\n{BODY}")


@pytest.mark.parametrize("row", [0, 5])
def test_a_word_in_the_only_used_columns_is_no_remark(read, row):
    lines = BODY.splitlines()
    lines[row] = "7,(1.5),ERR,8,9"
    with pytest.raises(sid.DataError, match=f"row {row + 2}, column 'u'"):
        read(" / ".join(["t,u,y,a,b", *(x + ",1,2" * (len(x) < 9) for x in lines)]), "u", "y")


def test_remarks_may_be_left_off_but_values_not(read):
    lines = [f"{k},{k % 2},{20 + k},ok" for k in range(40)]
    lines[5], lines[9] = "5,1,25", "9,29,"
    record = read(" / ".join(["t,u,y,note", *lines]))
    assert (
        record.y[5] == 25
        and np.isnan(record.y[9])
        and "row 11: a row that lacks" in repairs(record)
    )


def test_names_in_a_long_table_ignore_case_unless_both_are_series():
    t = np.arange(40)
    rows = pd.DataFrame({"id": ["u"] * 20 + ["U"] * 20 + ["y"] * 40, "x": [*t, *t], "t": [*t, *t]})
    assert_array_equal(sid.Record.from_frame(rows, *"uyt", long=("id", "x")).u[:, 0], t)
    rows = pd.DataFrame({"id": np.repeat([*"uUy"], 40), "x": [*t, *-t, *t], "t": [*t] * 3})
    assert_array_equal(sid.Record.from_frame(rows, *"Uyt", long=("id", "x")).u[:, 0], -t)


def spectrum(resistance, hz):
    z = 10 + resistance / (1 + 1j * hz / 50)
    return "".join(f"{f:g}\t{x.real:g}\t{x.imag:g}\n" for f, x in zip(hz, z, strict=True))


@pytest.mark.parametrize("back", [1, -1])
def test_two_sweeps_are_not_one_curve(tmp_path, back):
    hz, columns = np.geomspace(1e4, 0.1, 30), {"hz": "f", "real": "re", "imag": "im"}
    (path := tmp_path / "z.txt").write_text(
        "f\tre\tim\n" + spectrum(50, hz) + spectrum(56, hz[::back][back < 0 :])
    )
    with pytest.raises(sid.DataError, match=r"2 sweeps.*1:30 .* 31:"):
        sid.read_curve(path, **columns)
    result = sid.fit(sid.read_curve(path, rows=(31, None), **columns), reciprocal=True)
    assert result.model.dc_gain[0, 0] == pytest.approx(66, rel=1e-3) and not result.findings
    path.write_text(
        "f\tre\tim\n" + "0\t0\t0\n" * 5 + spectrum(50, np.random.default_rng(0).permutation(hz))
    )
    curve = sid.read_curve(path, **columns)
    assert len(curve) == 30 and "frequency of zero" in sid.fit(curve).findings[0].message


def test_a_step_response_from_a_file(tmp_path):
    t = np.geomspace(0.01, 50, 60)
    pd.DataFrame({"t": t, "T": 25 + 6 * np.exp(-t / 3)}).to_csv(path := tmp_path / "a.csv")
    curve = sid.read_curve(path, "t", "T", power=2, cooling=True, from_=0.1)
    assert (curve.size, curve.start, curve.output_names) == (
        -2,
        None,
        ("T",),
    ) and curve.t.min() >= 0.1
    assert sid.fit(curve, 1).model.dc_gain[0, 0] == pytest.approx(3)


@measured
@pytest.mark.parametrize(
    ("name", "columns", "points", "first"),
    [
        ("gamry.DTA", ("Freq", "Zreal", "Zimag"), 72, 825.8584 - 1367.239j),
        ("versastudio.par", ("Frequency(Hz)", "Z Real", "Z Imag"), 61, 55.31571 + 4.575431j),
        (
            "parstat.txt",
            ("Frequency (Hz)", "Zre (ohms)", "Zim (ohms)"),
            31,
            -0.000498163 + 0.0175143j,
        ),
        ("dummy_cell.z", ("Freq(Hz)", "Z'(a)", "Z''(b)"), 56, 147.77 - 11.335j),
        ("battery.csv", ("c1", "c2", "c3"), 66, 0.0494999 - 0.0204387j),
    ],
)
def test_instruments(name, columns, points, first):
    curve = sid.read_curve(
        DATA / "instruments" / name, **dict(zip(("hz", "real", "imag"), columns, strict=True))
    )
    assert len(curve) == points and curve.z[0, 0, 0] == pytest.approx(first, rel=1e-5)


@measured
def test_the_first_of_two_tables_and_nists_files():
    assert len(sid.read(DATA / "instruments" / "gamry.DTA", "Vm", "Vf", "T")) == 387
    for path in (DATA / "nist").iterdir():
        curve = sid.read_curve(path, "x", "y")
        assert_array_equal(np.c_[curve.y, curve.t], np.loadtxt(path, skiprows=60))
        assert_array_equal(sid.read_curve(path, "c2", "c1").y, curve.y)
    with pytest.raises(sid.DataError, match="several tables"):
        sid.read(DATA / "instruments" / "gamry.DTA", "c4", "c5")


def test_a_curve_without_values_is_named_as_that(tmp_path):
    (path := tmp_path / "curve.csv").write_text("t,z\n1,\n2,\n3,\n")
    with pytest.raises(sid.DataError, match="no row has its values"):
        sid.read_curve(path, time="t", output="z")
