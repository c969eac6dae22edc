"""`fit_groups` and `symid batch --group` on simulated homes: fleets.py [HOMES of the largest]."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pyarrow
import pyarrow.parquet
from common import publish, seconds, table
from homes import COLUMNS, fleet, write_by

import symid_fast as sid
from symid_fast._fleet import answers

HOMES, CORES = 2000, 2
FLAGS = ["-t", "time", "-u", "heater", "-u", "outside", "-y", "inside", "--group", "home"]


class Started(BaseException):
    """Ends a run at its first fit."""


def until_first_fit(source: Path) -> None:
    def stop(*_: object, **__: object) -> None:
        raise Started

    answers.fit = stop
    try:
        sid.fit_groups(source, *COLUMNS, by="home", threads=1)
    except Started:
        answers.fit = sid.fit


def command(source: Path) -> tuple[float, float]:
    """Returns the seconds, and the peak megabytes of all its processes together."""
    words = [sys.executable, "-m", "symid_fast", "batch", source, *FLAGS, "-o", f"{source}.csv"]
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(words) as running:
        while running.poll() is None:
            try:
                family = [own := psutil.Process(running.pid), *own.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.1)
    return time.perf_counter() - start, peak / 1e6


def bare_share(homes: range) -> float:
    """Returns the time of some homes' fits with their findings, from records that are ready."""
    records = [sid.Record.from_frame(x, *COLUMNS) for _, x in fleet(homes).groupby("home")]
    start = time.perf_counter()
    for record in records:
        str(sid.fit(record, threads=1).findings)
    return time.perf_counter() - start


def bare(homes: int) -> float:
    with multiprocessing.get_context("spawn").Pool(CORES) as pool:
        return max(pool.map(bare_share, [range(k, homes, CORES) for k in range(CORES)]))


def layouts(folder: Path) -> str:
    frame, rows = fleet(range(HOMES)), []
    frame.to_parquet(folder / "one.parquet", index=False)
    sources = {"one file": folder / "one.parquet"}
    sources |= {f"by {key}": write_by(frame, key, folder / key) for key in ("home", "day")}
    for name, path in sources.items():
        first, read = seconds(
            lambda x=path: until_first_fit(x),
            lambda x=path: pyarrow.parquet.read_table(x),
            budget=2,
        )
        (whole, peak), alone = command(path), bare(HOMES)
        rows.append([name, first, read, first / read, whole, alone, whole / alone, peak])
    header = ["First fit, s", "pyarrow", "Ratio", "Command, s", "Bare fits", "Ratio", "Peak, MB"]
    return table([f"{HOMES} homes", *header], rows)


def on_dask(folder: Path) -> str:
    """The scheduler has its own process, as it would on a cluster."""
    from distributed import Client

    address, dask = folder / "scheduler.json", [sys.executable, "-m", "dask"]
    local = ["--scheduler-file", address, "--host", "127.0.0.1", "--no-dashboard"]
    commands = [["scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0"]]
    commands += [["worker", "--nthreads", "1", "--no-nanny"]] * CORES
    started = [subprocess.Popen([*dask, *x, *local], stderr=subprocess.DEVNULL) for x in commands]
    rows = []
    try:
        with Client(scheduler_file=address) as client:
            client.wait_for_workers(CORES)
            for name in ("one.parquet", "home"):
                start, own = time.perf_counter(), time.process_time()
                sid.fit_groups(folder / name, *COLUMNS, by="home", executor=client)
                spent, own = time.perf_counter() - start, time.process_time() - own
                rows.append([name, spent, 1e3 * own / HOMES, own / (CORES * spent)])
    finally:
        for each in started:
            each.kill()
    return table(["Source", "Seconds", "The client, ms a home", "Share of its fit"], rows)


def large(folder: Path, homes: int) -> str:
    schema = pyarrow.table(fleet(range(1))).schema
    with pyarrow.parquet.ParquetWriter(folder / "large.parquet", schema) as file:
        for first in range(0, homes, 500):
            file.write(pyarrow.table(fleet(range(first, first + 500))))
    spent, peak = command(folder / "large.parquet")
    return table(
        ["Homes", "Seconds", "Homes a second", "Peak, MB"], [[homes, spent, homes / spent, peak]]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        publish("fleet", layouts(Path(name)))
        publish("fleet_on_dask", on_dask(Path(name)))
        for count in sys.argv[1:]:
            publish("large_fleet", large(Path(name), int(count)))
