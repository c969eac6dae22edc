"""The paths that users wait for, each beside its yardstick: end_to_end.py [PART...]."""

import compileall
import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.csv
import pyarrow.parquet
import workloads
from common import SYSTEMS, publish, seconds, simulated, table

import symid_fast as sid

Duel = tuple[str, str, workloads.Work, workloads.Work]  # the work, the yardstick, and both calls


def python(*arguments: str) -> workloads.Work:
    return functools.partial(
        subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
    )


def files() -> Iterator[Duel]:
    compileall.compile_dir(Path(sid.__file__).parent, quiet=1)  # as an install does
    u, y = (each.round(5) for each in simulated(SYSTEMS["standard"], 3 * 10**6))
    stamps = pd.date_range("2025-01-06", periods=len(u), freq="s", unit="s")
    rows = pyarrow.table([stamps, *u.T, *y.T], ["t", "u1", "u2", "y1", "y2"])
    with tempfile.TemporaryDirectory() as folder:
        text, packed = str(Path(folder, "log.csv")), str(Path(folder, "log.parquet"))
        pyarrow.csv.write_csv(rows, text)
        pyarrow.parquet.write_table(rows, packed)
        command = [
            "-m",
            "symid_fast",
            "fit",
            text,
            "-tt",
            "-uu1",
            "-uu2",
            "-yy1",
            "-yy2",
            "--order=4",
        ]
        only_read = python("-c", f"import pyarrow.csv; pyarrow.csv.read_csv({text!r})")
        yield (
            "`symid fit`, 3e6 rows of CSV",
            "a process that reads it with pyarrow",
            python(*command),
            only_read,
        )
        ours = functools.partial(sid.read, packed, ["u1", "u2"], ["y1", "y2"], "t")
        yield (
            "`read` of the same as Parquet",
            "pyarrow's read",
            ours,
            lambda: pyarrow.parquet.read_table(packed),
        )


def long() -> Iterator[Duel]:
    u, y = simulated(SYSTEMS["standard"], 10**7)
    record, total = sid.Record(u, y), lambda: u.sum() + y.sum()
    yield "`Record` and `fit`, K = 1e7", "NumPy's sum", lambda: sid.fit(sid.Record(u, y), 4), total
    yield "the pass alone, K = 1e7", "NumPy's sum", lambda: sid.summarize(record), total


def start() -> Iterator[Duel]:
    numpy = python("-c", "import numpy")
    yield "`import symid_fast`", "`import numpy`", python("-c", "import symid_fast"), numpy
    yield (
        "and the first use of a name",
        "`import numpy`",
        python("-c", "from symid_fast import fit"),
        numpy,
    )


def kernel() -> Iterator[Duel]:
    size = 20, 8, 10**6
    yield (
        "cost and gradient, n = 20, m = p = 8",
        "the dense recursion",
        workloads.gradient(size, 1),
        workloads.recursion(size),
    )


if __name__ == "__main__":
    lines = []
    for part in (files, long, start, kernel):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for name, yardstick, *works in part():
                ours, theirs = seconds(*works, budget=5)
                lines.append([name, 1e3 * ours, yardstick, 1e3 * theirs, ours / theirs])
    publish("end-to-end", table(["Work", "ms", "Yardstick", "ms", "Ratio"], lines))
