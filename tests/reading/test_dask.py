import contextlib
from dataclasses import replace

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import wine
from distributed import Client
from numpy.testing import assert_allclose
from systems import known_model, signals

import symid_fast as sid
from symid_fast._data.record import is_lazy, provenance_of

U, Y = (each[:, 0] for each in signals(known_model((0.9,)), 1200))
STAMPS = pd.date_range("2025-01-06", periods=1200, freq="15min")
TIMES = {
    "naive": STAMPS,
    "zoned": STAMPS.tz_localize("Europe/Berlin"),
    "text": STAMPS.strftime("%m/%d/%Y %H:%M"),
    "compact": STAMPS.strftime("%Y%m%d%H%M").astype(int),
    "periods": STAMPS.to_period("15min"),
}


@pytest.fixture(scope="module", autouse=True)
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    options |= {"n_workers": 2, "threads_per_worker": 1, "processes": False}
    with contextlib.nullcontext() if wine.IS_WINE else Client(**options):  # see `skip_clusters`
        yield


def stored(folder, t):
    rows = pd.DataFrame(
        {"t": t, "u": U, "y": Y, "k": range(1200)} | {f"x{k}": U for k in range(20)}
    )
    for k in range(6):
        rows[200 * k : 200 * k + 200].to_parquet(folder / f"part.{k}.parquet", index=False)
    return rows, dd.read_parquet(folder)


def assert_same_fit(lazy, record):
    assert is_lazy(lazy) and (lazy.dt, lazy._clock.origin) == (record.dt, record._clock.origin)
    found, expected = (sid.fit(each, 1).model for each in (lazy, record))
    assert_allclose([found.A, found.dc_gain], [expected.A, expected.dc_gain], rtol=1e-6)


@pytest.mark.parametrize("kind", TIMES)
def test_a_folder_of_files_reads_as_a_pandas_frame_does(kind, tmp_path):
    rows, frame = stored(tmp_path, TIMES[kind])
    record = sid.Record.from_frame(rows[450:], *"uyt")
    assert record.dt == 900
    assert_same_fit(sid.Record.from_frame(frame[frame.k >= 450], *"uyt"), record)


def test_the_index_options_and_columns_on_their_own(tmp_path):
    rows, frame = stored(tmp_path, TIMES["zoned"])
    options = {"define": {"v": "2 * u"}, "missing": [Y[7]]}
    lazy, record = (
        sid.Record.from_frame(x.set_index("t"), "v", "y", **options) for x in (frame, rows)
    )
    assert_same_fit(lazy, record)
    timed = (sid.Record.from_frame(x, "u", "y", "k", time_unit="h") for x in (frame, rows))
    assert_same_fit(*timed)
    late = frame[frame.k >= 450]
    assert_same_fit(
        sid.Record(late[["u"]], late.y, t=late.t), sid.Record.from_frame(rows[450:], *"uyt")
    )
    with pytest.raises(sid.DataError, match="max_gap needs the rows"):
        sid.Record.from_frame(frame, *"uyt", max_gap=5)


def test_masks_and_unknown_chunks():
    k, u = da.arange(1200, chunks=200), da.from_array(U, 200)
    spoiled = da.ma.masked_greater(da.from_array(np.where(U > 1, 1e3, Y), 200), 100)
    lazy = sid.Record(u[k >= 450], spoiled[k >= 450], t=k[k >= 450])
    assert_same_fit(lazy, sid.Record(U[450:], np.where(U > 1, np.nan, Y)[450:], t=range(450, 1200)))


@pytest.mark.parametrize(
    "t", [TIMES["zoned"][:50], np.arange(50.0), [f"0:{k:02}" for k in range(50)]]
)
def test_the_zone_the_unit_and_an_assumption_are_kept(t):
    frame = pd.DataFrame({"t [h]": t, "u": U[:50], "y": Y[:50]})
    lazy, eager = (
        provenance_of(sid.Record.from_frame(x, "u", "y", "t [h]"))
        for x in (dd.from_pandas(frame, 2), frame)
    )
    assert lazy.has_zone or lazy.time_unit or lazy.repairs
    assert lazy == replace(eager, is_log=False)
