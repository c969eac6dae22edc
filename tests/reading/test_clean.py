"""The quick way through pyarrow gives what the way through pandas does, or gives up."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import symid_fast as sid
from symid_fast._reading import clean, loading, sources
from symid_fast._reading.request import Request

ROWS = 5000
STAMPS = pd.date_range("2025-03-28", periods=ROWS, freq="min")
REQUEST = Request.checked(["u", "v"], "y", "t", None)


def frame(**columns):
    u, v, y = np.random.default_rng(0).standard_normal((3, ROWS))
    return pd.DataFrame(
        {"t": STAMPS, "u": u, "note": "ok", "v": (9 * v).astype(int), "y": y} | columns
    )


def with_line(line, row=4000):
    lines = frame().to_csv(index=False).splitlines()
    return "\n".join([*lines[:row], line, *lines[row:]]) + "\n"


def outcome(read):
    try:
        parts = list(read())
    except sid.DataError as error:
        return str(error).rpartition(".csv: ")[2], None
    clock, values = parts[0]._clock, [np.c_[x.t, x.u, x.y] for x in parts]
    return (
        clock.origin,
        all(x._clock.uniform for x in parts),
        parts[-1]._provenance.repairs,
    ), np.vstack(values)


CLEAN = {
    "plain": frame(),
    "zoned": frame(t=STAMPS.tz_localize("UTC").tz_convert("Europe/Berlin")),
    "a clock change": frame(
        t=STAMPS.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    ),
    "numbers": frame(t=np.arange(ROWS) / 3),
    "whole numbers": frame(t=range(ROWS), u=10**9 + np.arange(ROWS) % 7, y=np.arange(ROWS) ** 3),
    "gaps": frame().assign(y=lambda x: x.y.where(x.u < 2), u=lambda x: x.u.where(x.u < 2.5)),
    "dropped rows": frame().drop([70, 71, *range(3000, 3100)]),
}
OTHERS = {
    "comment": with_line("# 2025,1,x,2,3"),
    "blank": with_line(""),
    "header": with_line("t,u,note,v,y"),
    "infinite": with_line("2025-03-30 18:38:30,inf,ok,1,1"),
    "word": with_line("2025-03-30 18:38:30,1,ok,1,unavailable"),
    "long row": with_line("2025-03-30 18:38:30,1,ok,1,1,1"),
    "units": with_line("s,W,-,W,K", 1),
    "compact": frame(t=STAMPS.strftime("%Y%m%d%H%M")).to_csv(index=False),
    "thousands": frame(t=range(ROWS), u=1.002, y=["985", "1.002"] * 2500).to_csv(index=False),
}


@pytest.mark.parametrize("name", [*CLEAN, *OTHERS])
def test_both_ways_agree(name, tmp_path, monkeypatch):
    monkeypatch.setattr(clean, "SLAB", 100_000)
    text = OTHERS[name] if name in OTHERS else CLEAN[name].to_csv(index=False)
    (path := tmp_path / "a.csv").write_text(text)
    expected = outcome(lambda: [sources.whole_file(path, REQUEST)])
    if name in CLEAN:
        CLEAN[name].to_parquet(tmp_path / "a.parquet", index=False, row_group_size=700)
        found = outcome(lambda: [sources.whole_file(tmp_path / "a.parquet", REQUEST)])
        monkeypatch.delattr(sources, "open_table")
        assert outcome(lambda: [loading.whole_file(tmp_path / "a.parquet", REQUEST)])[0] == found[0]
        assert_array_equal(
            sid.read(tmp_path / "a.parquet", ["u", "v"], "y", "t").y, found[1][:, 3:]
        )
    for read in (
        lambda: [loading.whole_file(path, REQUEST)],
        lambda: loading.file_in_chunks(path, REQUEST),
    ):
        facts, values = outcome(read)
        assert facts == expected[0]
        assert_array_equal(values, expected[1])


def test_a_clean_file_needs_no_pandas_and_the_import_next_to_nothing(tmp_path):
    frame().to_csv(tmp_path / "a.csv", index=False)
    code = (
        "import sys, symid_fast as sid; assert 'symid_fast._methods' not in sys.modules;"
        "sid.fit(sid.read('a.csv', 'u', 'y', 't'), 1); assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
