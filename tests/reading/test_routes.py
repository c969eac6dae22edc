"""One table in many dialects, with damage at any row: every route gives the same, and it is
right."""

import csv
import gzip
import io
import re
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import symid_fast as sid
from symid_fast._data.record import clock_of, provenance_of
from symid_fast._reading import groups, loading, text
from symid_fast._reading.request import Request

ROWS = 2600
STAMPS = pd.date_range("2025-01-11 22:00", periods=ROWS, freq="min")
SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d/%m/%Y %H:%M",
    "%Y%m%d%H%M",
    "seconds",
    "two",
    None,
]
DAMAGE = [
    "none", "open quote", "two quotes", "line break", "comment", "lost cell", "header", "blank",
    "remark", "total", "cut off", "microsoft", "offline", "word", "extra cell", "footer",
]  # fmt: skip


def written(rng, damage):
    """The text, the arguments that read it, the lines that hold no data, and the true columns."""
    delimiter, mark = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")][rng.integers(5)]
    spelling, row = SPELLINGS[rng.integers(len(SPELLINGS))], int(rng.integers(1, ROWS - 3))
    u = 1800.0 * (np.arange(ROWS) % 200 > 100) * (np.arange(ROWS) > rng.choice([0, 1500]))
    y, group = rng.normal(20, 1, ROWS).round(2), rng.choice(["", {".": ",", ",": "."}[mark]])
    columns = {}
    if spelling == "two":
        columns = {"day": STAMPS.strftime("%d.%m.%Y"), "t": STAMPS.strftime("%H:%M")}
    elif spelling:
        columns = {"t": STAMPS.strftime(spelling) if "%" in spelling else np.arange(ROWS) * 60}
    columns |= {"label": ["run"] * ROWS} if damage == "total" and not spelling else {}
    columns |= {
        "u": [f"{x:,.0f}".replace(",", group) for x in u],
        "spare": ["1"] * ROWS,
        "note": ["ok"] * ROWS,
    }
    columns |= {"y": [f"{x:.2f}".replace(".", mark) for x in y]}
    cells = [list(map(str, each)) for each in zip(*columns.values(), strict=True)]
    if damage == "offline":
        for each in cells[:row]:
            each[-3] = "offline"
    cells[row][-2] = "door\nopen" if damage == "line break" else "door, open"
    cells[row][-1] = {"microsoft": "-1.#IND00", "word": "broken"}.get(damage, cells[row][-1])

    def line(each):
        csv.writer(found := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerow(each)
        return found.getvalue()

    header, lines = line(columns), list(map(line, cells))
    if damage in ("open quote", "two quotes"):
        lines[row + 1] = lines[row + 1].replace("ok", '"door open')
    if damage == "two quotes":
        lines[-2] = lines[-2].replace("ok", 'shut"')
    if damage in ("lost cell", "extra cell"):
        lines[row] = line(
            cells[row][:-4] + cells[row][-3:] if damage == "lost cell" else cells[row] + ["7"]
        )
    inserted = {"comment": "#" + lines[row], "header": header, "blank": "\n", "remark": "Paused\n"}
    lines.insert(row, inserted.get(damage, ""))
    lines += {
        "total": [line(["Total", *cells[0][1:]])],
        "footer": ["Experiment Aborted\n", "Points=7\n"],
    }.get(damage, [])
    if damage == "cut off":
        lines[-1] = lines[-1][:-4]
    y[row] = np.nan if damage in ("microsoft", "lost cell") else y[row]
    kept = slice(-1 if damage == "cut off" else None)
    title = rng.choice(["", "Logger 7\n\n", "# y against u and t\n"])
    return (
        title + header + "".join(lines),
        "t" if spelling else None,
        title.count("\n") + 2 + row,
        np.c_[u, y][kept],
    )


def outcome(read):
    try:
        parts = list(read())
    except sid.DataError as error:
        return str(error).partition(": ")[2], None
    facts = (
        clock_of(parts[0]).origin,
        [x.partition(", ")[2] for x in provenance_of(parts[-1]).repairs],
    )
    return facts, np.vstack([np.c_[x.t, x.u, x.y] for x in parts])


@pytest.mark.parametrize("seed", range(4 * len(DAMAGE)))
def test_all_routes_agree(seed, tmp_path, monkeypatch):
    rng, damage = np.random.default_rng(seed), DAMAGE[seed % len(DAMAGE)]
    content, time, line, truth = written(rng, damage)
    encoding, newline = (
        rng.choice(["utf-8", "utf-8-sig", "utf-16"]),
        rng.choice(["\n", "\r\n", "\r"]),
    )
    (path := tmp_path / "a.csv").write_bytes(content.replace("\n", newline).encode(encoding))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(path.read_bytes()))
    request = Request.checked("u", "y", time, None if time else 60)
    facts, values = outcome(lambda: [loading.whole_file(path, request)])
    if damage in ("word", "extra cell"):
        assert facts.startswith(f"row {line}")
    else:
        assert_array_equal(values, np.c_[60 * np.arange(len(truth)), truth])
        is_reported = damage in ("comment", "lost cell", "header", "remark", "microsoft")
        assert is_reported == any(f"row {line}:" in x for x in facts[1])

    def assert_same(read):
        found = outcome(read)
        assert found[0] == facts
        assert_array_equal(found[1], values)

    assert_same(lambda: [loading.whole_file(tmp_path / "a.csv.gz", request)])
    monkeypatch.setattr(text, "SLAB", int(rng.integers(2000, 30_000)))
    assert_same(lambda: [loading.whole_file(path, request)])
    assert_same(lambda: loading.file_in_chunks(path, request))
    monkeypatch.setattr(text.Text, "_quickly", lambda *_: None)
    assert_same(lambda: [loading.whole_file(path, request)])
    if damage in ("none", "line break", "microsoft", "offline"):
        table = content[re.search(r"(?m)^(day|t|u)\W\w+\W", content).start() :]
        frame = pd.read_csv(
            io.StringIO(table), sep=re.search(r"\W", table)[0], dtype=str, keep_default_na=False
        )
        frame.to_parquet(tmp_path / "a.parquet")
        options = {"time": time} if time else {"dt": 60}
        for record in (
            sid.Record.from_frame(frame, "u", "y", **options),
            sid.Record.from_frame(dd.from_pandas(frame, 7), "u", "y", **options),
            sid.read(tmp_path / "a.parquet", "u", "y", **options),
        ):
            assert_array_equal(
                np.column_stack([np.asarray(x) for x in (record.t, record.u, record.y)]), values
            )
            assert clock_of(record).origin == facts[0]


def test_a_clean_file_needs_no_pandas_and_the_import_next_to_nothing(tmp_path):
    u, y = np.random.default_rng(0).standard_normal((2, ROWS))
    frame = pd.DataFrame({"t": STAMPS, "u": u, "note": "ok", "y": y})
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet", index=False)
    code = (
        "import sys, symid_fast as sid; assert 'symid_fast._methods' not in sys.modules;"
        "[sid.fit(sid.read(x, 'u', 'y', 't'), 1).intervals() for x in ('a.csv', 'a.parquet')];"
        "assert not {'pandas', 'scipy.special', 'scipy.fft'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_time_of_day_passes_several_midnights_in_chunks(tmp_path, monkeypatch):
    stamps = pd.date_range("2025-01-13", periods=30_000, freq="20s")
    frame = pd.DataFrame({"t": stamps.strftime("%H:%M:%S"), "u": 1.0, "y": 2.0})
    frame.to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr(text, "SLAB", 1 << 16)
    chunks = loading.file_in_chunks(tmp_path / "a.csv", Request.checked(*"uyt", None))
    assert_array_equal(np.concatenate([x.t for x in chunks]), 20 * np.arange(len(stamps)))


def test_groups_with_an_odd_line_and_a_definition_that_is_not_used(tmp_path):
    lines = [f"{'ab'[k % 2]},{k % 3},{k % 5}.5,{k}\n" for k in range(20_000)]
    lines.insert(15_000, "# paused\n")
    (tmp_path / "a.csv").write_text("run,u,y,z\n" + "".join(lines))
    request = Request.checked("u", "y", None, 1, group="run", define={"w": "2 * z"})
    share = groups.of_file(tmp_path / "a.csv", request)[0]
    assert {x.key: len(x.record()) for x in share.groups()} == {("a",): 10_000, ("b",): 10_000}


@pytest.mark.parametrize("time", ["t", ["day", "t"]])
def test_dates_beside_times_of_day_take_no_time_unit(time):
    frame = pd.DataFrame({"day": STAMPS.strftime("%Y-%m-%d"), "t": STAMPS.strftime("%H:%M")})
    with pytest.raises(sid.DataError, match="unit of its own"):
        sid.Record.from_frame(frame.assign(u=1, y=2), "u", "y", time, time_unit="min")
