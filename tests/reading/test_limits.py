import gzip
import json
import tracemalloc

import fuzz
import numpy as np
import openpyxl
import pytest
from paths import SAMPLES

import symid_fast as sid
from symid_fast._cli.journal import HEADER, Journal
from symid_fast._methods.compressed import Compressed
from symid_fast._methods.settings import Settings
from symid_fast._summary.summary import runs_of


def table(rows):
    return "t,u,y\n" + "".join(f"{k},{k % 7},{k * 7919 % 1013}\n" for k in range(rows))


@pytest.mark.parametrize("rows", [0, 20, 1000])
def test_a_line_of_commas(rows, tmp_path):
    (tmp_path / "a.csv").write_text(table(rows) + "," * 300_000 + "\n2000,1,1\n")
    with pytest.raises(sid.DataError, match="limit is 20000 columns"):
        sid.read(tmp_path / "a.csv", *"uyt")


@pytest.mark.parametrize("rows", [20, 200_000])
@pytest.mark.parametrize("filler", ["x", "\n", "5,1,20.5\n"])
def test_gzip_that_expands_without_end(filler, rows, tmp_path):
    member = gzip.compress((filler * (20_000_000 // len(filler))).encode())
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(table(rows).encode(), 1) + 100 * member)
    with pytest.raises(sid.DataError, match=r"expands more than|line of over"):
        sid.read(tmp_path / "a.csv.gz", *"uyt")


def test_a_style_in_the_last_cell_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in ["tuy", *([k, k % 2, k] for k in range(20))]:
        book.active.append(list(row))
    book.active["XFD1048576"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    assert len(sid.read(tmp_path / "a.xlsx", *"uyt")) == 20


def test_model_files_and_journals(tmp_path):
    content, path = json.loads((SAMPLES / "model-v2.json").read_text()), tmp_path / "m.json"
    for change, cause in [({"dt": 10**400}, "dt must be"), ({"D": [[]] * 10**5}, "limit")]:
        path.write_text(json.dumps(content | change))
        with pytest.raises(sid.DataError, match=cause):
            sid.Model.load(path)
    with open(path, "wb") as file:
        file.truncate(200_000_000)
    with pytest.raises(sid.DataError, match="100 MB"):
        sid.Model.load(path)
    path.write_text(
        json.dumps(HEADER) + "\n" + "[" * 10**5 + '\n[[], {}]\n["a", 1]\n["b", {"n": 1}]'
    )
    assert Journal(path).entries == {"b": {"n": 1}}


def test_outputs_that_miss_the_same_rows_share_their_sums():
    u, y = np.random.default_rng(0).standard_normal((2, 500, 16))
    y[100], peaks = np.nan, []
    for outputs in (1, 16):
        tracemalloc.start()
        data = Compressed(runs_of(sid.summarize([(u, y[:, :outputs])] * 2)), Settings.checked())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(data.parts) == 1 and peaks[1] < 1.5 * peaks[0]


def test_damaged_input_is_read_or_refused(tmp_path):
    assert not list(filter(None, (fuzz.fault(seed, tmp_path / "input.txt") for seed in range(400))))
