"""An output that jumps where a label changes is reported, and one that only bends there is not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from polars_frames import as_polars
from repaired import repairs
from scipy.signal import lfilter

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._reading import loading
from symid_fast._reading.request import Request

ROWS = np.arange(4000)
NAMED = "'y' jumps where the column 'unit' changes"


def units(is_second, apart=0.5, seed=0):
    """Simulates a logger that reads either of two units, whose gains are 2 and 1."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.random(100), 40)
    first, second = lfilter([0, 0.1], [1, -0.95], u), apart + lfilter([0, 0.02], [1, -0.98], u)
    y = 20 + np.where(is_second, second, first) + 0.02 * rng.standard_normal(len(u))
    return pd.DataFrame({"t": 60 * ROWS, "u": u, "y": y, "unit": np.where(is_second, "B", "A")})


def said(frame):
    return repairs(sid.Record.from_frame(frame, *"uyt"))


@pytest.mark.parametrize("apart", [0, 0.5, 5])
@pytest.mark.parametrize("turn", [11, 30, 300])
def test_long_turns_are_reported(turn, apart):
    assert NAMED in said(units(ROWS // turn % 2, apart, seed=turn))


def test_so_are_short_turns_of_units_that_are_too_close_to_refuse():
    assert NAMED in said(units(ROWS // 2 % 2))


def test_stacked_records_without_times_name_the_first_row_of_the_second():
    record = sid.Record.from_frame(units(ROWS >= 2500, apart=3), "u", "y", dt=60)
    assert f"{NAMED}, as in row 2500," in repairs(record)


def test_the_label_that_explains_most_jumps_is_named():
    assert NAMED in said(units(ROWS // 30 % 2).assign(hour=ROWS // 60).iloc[:, ::-1])


@pytest.mark.parametrize("spelled", [str, ord, "B".__eq__, {"B": "spare"}.get])
def test_every_route_reports_it_however_the_labels_are_spelled(tmp_path, spelled):
    frame = units(ROWS // 600 % 2, apart=2)
    frame["unit"], frame.loc[7::50, "y"] = frame.unit.map(spelled), np.nan
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet", index=False)
    frame[["t"]].assign(w=ROWS // 70 % 3).to_csv(tmp_path / "b.csv", index=False)
    long, chunks = frame.melt(["t", "unit"]).sort_values("t"), Request.checked(*"uyt", None)
    for record in (
        sid.read(tmp_path / "a.csv", *"uyt"),
        sid.read(tmp_path / "a.parquet", *"uyt"),
        sid.read(tmp_path / "a.csv", ["u", "w"], "y", "t", join=tmp_path / "b.csv"),
        sid.read(tmp_path / "b.csv", ["u", "w"], "y", "t", join=tmp_path / "a.csv"),
        list(loading.file_in_chunks(tmp_path / "a.csv", chunks))[-1],
        sid.Record.from_frame(frame[::-1], *"uyt"),
        sid.Record.from_frame(frame.astype({"unit": "category"}), *"uyt"),
        sid.Record.from_frame(frame.convert_dtypes(), *"uyt"),
        sid.Record.from_frame(pyarrow.table(frame), *"uyt"),
        sid.Record.from_frame(dd.from_pandas(frame, 9), *"uyt"),
        sid.Record.from_frame(long, *"uyt", long=("variable", "value")),
    ):
        assert repairs(record).count(NAMED) == 1


def test_the_fit_names_the_way_out_which_gives_both_gains(tmp_path, capsys):
    frame = units(ROWS // 300 % 2)
    [finding] = [
        x for x in sid.fit(sid.Record.from_frame(frame, *"uyt")).findings if NAMED in str(x)
    ]
    assert finding.code == "data_repaired"
    table = sid.fit_groups(frame, *"uyt", by="unit", threads=1)
    np.testing.assert_allclose(table["dc_gain u -> y"], [2, 1], rtol=0.03)
    frame.to_csv(tmp_path / "a.csv", index=False)
    main(["fit", str(tmp_path / "a.csv"), "-t", "t", "-u", "u", "-y", "y", "--order", "1"])
    assert "symid batch --group unit" in " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize("seed", range(5))
def test_labels_on_one_system_are_not_reported(seed):
    rng, one = np.random.default_rng(seed), units(ROWS < 0, seed=seed)
    is_on, is_spike, noise = ROWS // 97 % 2, ROWS % 90 == 7, rng.standard_normal(len(ROWS))
    held = one.y[ROWS // 10 * 10].to_numpy()
    cases = {
        "calendar": one.assign(hour=ROWS // 60 % 24, day=ROWS // 1440),
        "chance": one.assign(**{f"x{k}": rng.integers(4000) < ROWS for k in range(20)}),
        "load": one.assign(y=one.y + lfilter([0.5], [1, -0.9], is_on), fan=is_on),
        "feedthrough": one.assign(y=one.y + 9 * one.u**1.2, step=ROWS // 40),
        "on change": one.assign(y=one.y + 9 * one.u, step=ROWS // 40, u=one.u[::40]),
        "held": one.assign(y=held, updated=ROWS // 10),
        "coarse": one.assign(y=one.y.round(), fahrenheit=1.8 * one.y.round() + 32),
        "level": one.assign(y=noise, is_high=noise > 0, alarm=noise > 2),
        "spikes": one.assign(y=one.y + 50 * is_spike, is_bad=is_spike),
        "new runs": one.assign(
            t=one.t + 9000 * (ROWS // 500), y=one.y + ROWS // 500, run=ROWS // 500
        ),
        "holes": one.assign(y=np.sin(ROWS / 50), file=ROWS // 200)[ROWS % 200 > 6],
        "odd cells": one.assign(notes=[[k // 100] for k in ROWS], none=None, gap=np.nan),
    }
    assert [name for name, frame in cases.items() if "jumps" in said(frame)] == []


def test_a_group_may_hold_two_units():
    homes = pd.concat([units(ROWS // 30 % 2, seed=k).assign(home=k) for k in (1, 2)])
    table = sid.fit_groups(homes, *"uyt", by="home", order=1, threads=1)
    assert all("data_repaired" in findings for findings in table.findings)


@pytest.mark.parametrize(
    "dtype",
    ["Int64", "boolean", "float32", "string", "double[pyarrow]", "M8[ns]", "datetime64[ns, UTC]"],
)
def test_a_missing_label_is_a_label_in_a_column_of_any_type(dtype):
    is_second = ROWS // 300 % 2 == 1
    unit = pd.Series(np.ones(len(ROWS), int)).astype(dtype).mask(is_second)
    assert NAMED in said(units(is_second, apart=2).assign(unit=unit))


def test_columns_of_lists_and_structures_are_passed_over():
    frame = as_polars(units(ROWS // 300 % 2))
    assert NAMED in said(frame.with_columns(tags=["a", "b"], about=polars.struct("unit")))


def test_inputs_whose_steps_overflow_explain_nothing():
    assert NAMED in said(units(ROWS // 300 % 2).assign(u=1.7e308 * (-1.0) ** (ROWS // 70)))
