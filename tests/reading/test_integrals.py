import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

import symid_fast as sid
from symid_fast._data.record import provenance_of
from symid_fast._reading import loading
from symid_fast._reading.request import Request

DEFINE = {"Q": "integral(I) / 60"}


def log(rows=200, irregular=True):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(1, 3, rows) if irregular else np.ones(rows))
    return pd.DataFrame({"t": t, "I": rng.normal(size=rows), "V": rng.normal(size=rows)})


@pytest.mark.parametrize("hold", ["forward", "backward", "linear"])
def test_it_follows_the_hold_and_the_times(hold):
    frame = log()
    t, current = frame.t.to_numpy(), frame.I.to_numpy()
    expected = {
        "forward": np.cumsum(np.diff(t) * current[:-1]),
        "backward": np.cumsum(np.diff(t) * current[1:]),
        "linear": cumulative_trapezoid(current, t),
    }
    for given in (hold, {"I": hold}):
        record = sid.Record.from_frame(
            frame, ["I", "Q"], "V", "t", define=DEFINE, hold=given, time_unit="min"
        )
        assert_allclose(record.u[:, 1], np.r_[0, expected[hold]])


def test_holes_are_reported():
    frame = log(irregular=False).drop(index=[50, *range(100, 150)])
    frame.loc[20, "I"] = np.nan
    record = sid.Record.from_frame(frame, ["I", "Q"], "V", "t", define=DEFINE)
    repairs = " ".join(provenance_of(record).repairs)
    assert "2 places from row 20: the integral in 'Q' crosses a hole" in repairs
    assert "the integral in 'Q' adds nothing over a long hole" in repairs
    first, second = record.experiments
    assert second.u[0, 1] == first.u[-1, 1]


def test_it_carries_on_through_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("symid_fast._reading.text.SLAB", 1 << 17)
    log(20_000).to_csv(path := tmp_path / "log.csv", index=False)
    options = {"define": {"Q": "integral(integral(I) + 1) - integral(I)"}, "hold": "linear"}
    chunks = list(
        loading.file_in_chunks(path, Request.checked(["I", "Q"], "V", "t", None, **options))
    )
    assert len(chunks) > 3
    assert_allclose(
        np.vstack([x.u for x in chunks]), sid.read(path, ["I", "Q"], "V", "t", **options).u
    )


def test_it_is_refused_where_there_is_no_running_time():
    with pytest.raises(sid.DataError, match="needs the rows in memory"):
        sid.Record.from_frame(dd.from_pandas(log(), 2), "Q", "V", "t", define=DEFINE)
    with pytest.raises(sid.DataError, match="time cannot be an integral"):
        sid.Record.from_frame(log(), "I", "V", "Q", define=DEFINE)
    with pytest.raises(sid.DataError, match="integral is for define"):
        sid.Network(
            {"C": "a"},
            {"R": ("a", "0")},
            sources={"I": "a"},
            sensors={"V": "a"},
            derived={"x": "integral(R)"},
        )
