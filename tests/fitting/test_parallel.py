"""Batches, clusters, threads, forks and interrupts."""

import contextlib
import json
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
import wine
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from systems import known_model, record, signals
from threadpoolctl import threadpool_info, threadpool_limits

import symid_fast as sid
from symid_fast._parallel.outcomes import outcomes

MODEL = known_model((0.99, 0.6), m=2, p=2)
RECORDS = [record(MODEL, 300 + seed, seed=seed) for seed in range(40)]


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    wine.skip_clusters()
    with Client(n_workers=2, **options) as client:
        yield client


def check_batch(**options):
    bad = {3: RECORDS[0][:3], 17: "no record", 30: (each for each in [])}
    results = sid.fit_many([bad.get(k, each) for k, each in enumerate(RECORDS)], 2, **options)
    assert "too few samples" in str(results[3])
    for k, (result, data) in enumerate(zip(results, RECORDS, strict=True)):
        if k in bad:
            assert isinstance(result, sid.FitError)
        else:
            assert_allclose(result.model.A, sid.fit(data, 2).model.A, rtol=1e-9)


@pytest.mark.parametrize("threads", [None, 1, 3])
def test_a_batch_on_its_own_workers(threads):
    check_batch(threads=threads)


def test_a_batch_on_executors():
    with ThreadPoolExecutor(3) as threads:
        check_batch(executor=threads)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        check_batch(executor=processes)


def test_a_batch_on_a_cluster(client):
    check_batch(executor=client)


def test_a_mapping_gives_a_mapping():
    found = sid.fit_many({"a": RECORDS[0], ("b", 1): RECORDS[0][:3]}, 2)
    assert list(found) == ["a", ("b", 1)] and isinstance(found["b", 1], sid.FitError)
    assert_array_equal(found["a"].model.A, sid.fit(RECORDS[0], 2).model.A)


def test_a_wrong_option_fails_the_batch_at_once():
    with pytest.raises(sid.DataError, match="unknown method"):
        sid.fit_many(RECORDS, method="none")


def assert_same(result, expected):
    assert_allclose(result.model.time_constants, expected.model.time_constants, rtol=1e-6)
    assert_allclose(result.fit_percent, expected.fit_percent, rtol=1e-6)


@pytest.mark.parametrize("irregular", [False, True])
def test_dask_frames_equal_pandas_frames(irregular):
    u, y = signals(MODEL, 30_000)
    y[9990:10_020, 0] = np.nan
    steps = np.random.default_rng(0).integers(4, 7, len(u)) if irregular else np.full(len(u), 5)
    frame = pd.DataFrame(
        np.c_[u, y], pd.to_datetime(np.cumsum(steps), unit="s", utc=True), [*"abcd"]
    )
    lazy, local = (
        sid.Record.from_frame(each, ["a", "b"], ["c", "d"])
        for each in (dd.from_pandas(frame, npartitions=11), frame)
    )
    assert_same(sid.fit(lazy, 2), sid.fit(local, 2))
    assert_same(sid.fit(sid.summarize(lazy), 2), sid.fit(local, 2))


def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path):
    u, y = signals(MODEL, 200_000)

    def fragile(block, block_id=None):
        if block_id == (13, 0) and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            psutil.Process().kill()
        return block

    lazy_y = da.from_array(y, chunks=(7000, 1)).map_blocks(fragile, meta=np.empty((0, 0)))
    result = sid.fit(sid.Record(da.from_array(u, chunks=(10_000, 2)), lazy_y), 2)
    assert (tmp_path / "killed").exists()
    assert_same(result, sid.fit(sid.Record(u, y), 2))


def test_fits_from_many_threads_equal_fits_from_one():
    def work(k):
        return sid.fit(RECORDS[k // 2], 2, method=["modal", "cg2"][k % 2]).model.A

    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(list(pool.map(work, range(24))), list(map(work, range(24))))


SETUP = """
import os, signal, numpy as np, symid_fast as sid
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
u = np.random.default_rng(0).standard_normal((300_000, 2))
def cost(n):
    A, B = np.diag(np.linspace(0.1, 0.9, n)), np.ones((n, 2))
    return sid.kernel.cost_and_gradient(A, B, B.T, u, u, threads=2)[0]
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows does not fork")
def test_threads_work_after_a_fork(tmp_path):
    code = """
before = cost(4), sid.fit(sid.Record(u, u), 1).cost
if not os.fork():
    os._exit(before != (cost(4), sid.fit(sid.Record(u, u), 1).cost))
print(os.wait()[1], [type(r).__name__ for r in sid.fit_many([sid.Record(u, u), 0], 1, threads=2)])
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", SETUP + code], cwd=tmp_path, timeout=60
    )
    assert printed == b"0 ['FitResult', 'FitError']\n"


def test_ctrl_c_stops_a_long_call(tmp_path):
    code = """
import threading
cost(2)
u = np.zeros((100_000_000, 2))
threading.Timer(2, signal.raise_signal, [signal.SIGINT]).start()
cost(1000)
"""
    command = [sys.executable, "-c", SETUP + code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=40)
    assert b"cost_and_gradient" in done.stderr and b"KeyboardInterrupt" in done.stderr


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_holds_blas_to_one_thread_while_it_runs(workers):
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert [found for _, found in outcomes(blas_threads, [0, 1], 2, None, workers)] == [
            {1},
            {1},
        ]
        assert blas_threads() == before


def test_the_limit_reaches_a_blas_that_is_loaded_later(tmp_path):
    code = """
from symid_fast._base.blas import one_blas_thread
from threadpoolctl import threadpool_info
with one_blas_thread:
    pass
import scipy.linalg
with one_blas_thread:
    print([x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"])
"""
    own = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    counts = subprocess.check_output([sys.executable, "-c", code], env=own, cwd=tmp_path)
    assert set(json.loads(counts)) == {1}


SCRIPT = """
import functools, os, signal, sys, threading, time, numpy as np, symid_fast as sid
from symid_fast._parallel import lanes
from symid_fast._parallel.outcomes import outcomes
print("begun", flush=True)  # once only, although nothing guards this script
rng, me = np.random.default_rng(0), os.getpid()
u = np.stack([rng.standard_normal((12, 400)), np.tile(np.linspace(0, 1, 400), (12, 1))], axis=-1)
y = [np.convolve(x[:, 0], 0.8 ** np.arange(50))[:400] + rng.normal(0, 0.1, 400) for x in u]
records = [sid.Record(*pair) for pair in zip(u, y)]
def only_other_processes():
    room = lanes.Processes.room.fget
    lanes.Processes.room = property(lambda self: self.awaited() and room(self))
    lanes.Thread.room = 0
def each(work, count=12, executor=None):
    return [x for _, x in sorted(outcomes(work, range(count), count, executor, 2))]
"""


def run_script(code, folder):
    (script := folder / "script.py").write_text(SCRIPT + code)
    command = [sys.executable, "-W", "error::ResourceWarning", script]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert ended.stdout.count("begun") == 1
    return ended


def assert_quiet(code, folder):
    ended = run_script(code, folder)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_other_processes_give_what_the_caller_would(tmp_path):
    code = """
only_other_processes()
drawing = sid.Network({"C": "x"}, {"R": ("x", "0"), "S": ("x", "0")}, sources={"u1": "x"},
                      sensors={"y1": "x"}, factors={"S": "u2"})
for options in ({}, {"varies_with": "u2"}, {"noise": True, "order": 1}, {"network": drawing}):
    *found, failure = sid.fit_many([*records[:4], records[0][:2]], threads=2, **options)
    assert [*map(str, found)] == [str(sid.fit(each, **options)) for each in records[:4]], found
    assert isinstance(failure, sid.FitError)
"""
    assert_quiet(code, tmp_path)


def test_long_work_is_shared_and_short_work_starts_nothing(tmp_path):
    code = """
lanes.PATIENCE = 5
assert each(lambda k: os.getpid()) == [me] * 12 and "loky" not in sys.modules
lanes.PATIENCE, seen = 0, set()
for _, pid in outcomes(lambda k: time.sleep(0.01) or os.getpid(), range(9999), 9999, None, 2):
    if len(seen := seen | {pid}) == 2:
        break
assert len(seen) == 2 and not __import__("multiprocessing").active_children()
"""
    assert_quiet(code, tmp_path)


@pytest.mark.parametrize("hindrance", ["sys.frozen = True", "lock = threading.Lock()"])
def test_the_caller_does_what_no_other_process_can(hindrance, tmp_path):
    code = f"""
lanes.PATIENCE, lock = 0, None
{hindrance}
assert each(lambda k: time.sleep(0.02) or (lock, os.getpid())[1]) == [me] * 12
"""
    assert_quiet(code, tmp_path)


def test_a_dead_worker_costs_only_the_item_that_kills_it(tmp_path):
    code = """
import loky
only_other_processes()
def work(k, once=os.path.join(os.path.dirname(__file__), "once")):
    if k == 70 or (k == 20 and not os.path.exists(once)):
        open(once, "w").close()
        os._exit(1)
    return k
for executor in (None, loky.ProcessPoolExecutor(2)):
    assert [k for k, found in enumerate(each(work, 100, executor)) if found != k] == [70]
"""
    assert_quiet(code, tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="Windows does not unlink semaphores")
def test_no_daemon_thread_is_left_to_free_semaphores(tmp_path):
    code = """
import loky.backend.queues as queues, loky.backend.synchronize as synchronize
feed, unlink, by_daemon = queues.Queue._feed, synchronize.sem_unlink, []
queues.Queue._feed = lambda *about: feed(*about) or time.sleep(0.1)  # as on a busy machine
synchronize.sem_unlink = lambda x: by_daemon.append(threading.current_thread().daemon) or unlink(x)
only_other_processes()
assert each(abs) == list(range(12))
for thread in threading.enumerate()[1:]:
    thread.join()
assert by_daemon and not any(by_daemon)
"""
    assert_quiet(code, tmp_path)


def test_ctrl_c_abandons_the_running_fits(tmp_path):
    code = """
import _thread
signal.signal(signal.SIGINT, signal.default_int_handler)
def endless(k):
    while True:
        sid.fit(records[k])
threading.Timer(2, _thread.interrupt_main).start()
try:
    each(endless)
except KeyboardInterrupt:
    assert [x.model.order for x in sid.fit_many(records, 1, threads=2)] == [1] * 12
"""
    assert_quiet(code, tmp_path)


def test_workers_end_with_their_parent(tmp_path):
    code = """
only_other_processes()
for _, pid in outcomes(lambda k: time.sleep(99 * k) or os.getpid(), range(3), 3, None, 2):
    print(pid, flush=True), os._exit(0)
"""
    pid, end = int(run_script(code, tmp_path).stdout.split()[1]), time.monotonic() + 30
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < end
            time.sleep(0.05)
