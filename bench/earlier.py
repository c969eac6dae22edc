"""The everyday fits, each beside the same fit by an earlier release.

Usage: earlier.py PYTHON [PART...], where PYTHON is that of an environment with the other release,
and the parts are those of everyday.py. The two take turns, so both see the same machine.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

import everyday
import workloads
from common import publish, table

TURNS = 31


def works(parts: list[str]) -> Iterator[tuple[str, workloads.Work]]:
    for part in everyday.YARDSTICKS:
        if part.__name__ in parts or not parts:
            yield from ((name, ours) for name, ours, _ in part())
            if part is everyday.rooms and everyday.DATA.is_dir():
                yield "seven rooms, drawn, with `noise=False`", everyday.drawn_rooms()


def serve(parts: list[str]) -> None:
    """Times each work once for every line on the standard input."""
    for name, work in works(parts):
        for _ in range(TURNS):
            input()
            start = time.perf_counter()
            work()
            print(time.perf_counter() - start, name, flush=True)


def compare(other: str, parts: list[str]) -> list[list[object]]:
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [
        subprocess.Popen([python, __file__, "--serve", *parts], env=one_thread, **pipes)
        for python in (sys.executable, other)
    ]
    times: dict[str, tuple[list[float], list[float]]] = {}
    while True:
        for k, server in enumerate(servers):
            if not (line := _asked(server)):
                return [_row(name, *pair) for name, pair in times.items()]
            seconds, name = line.strip().split(" ", 1)
            times.setdefault(name, ([], []))[k].append(float(seconds))


def _row(name: str, ours: list[float], earlier: list[float]) -> list[object]:
    """Returns the best times, and the median ratio of neighbouring turns, which a changing load
    on the machine hardly moves."""
    ratio = statistics.median(a / b for a, b in zip(ours, earlier, strict=True))
    return [name, 1e3 * min(ours), 1e3 * min(earlier), ratio]


def _asked(server: subprocess.Popen) -> str:
    """Returns its next timing, or nothing once it has ended."""
    try:
        print(file=server.stdin)
    except BrokenPipeError:
        return ""
    return server.stdout.readline()


if __name__ == "__main__" and sys.argv[1] == "--serve":
    serve(sys.argv[2:])
elif __name__ == "__main__":
    lines = compare(sys.argv[1], sys.argv[2:])
    publish("earlier", table(["Work", "Ours, ms", "Earlier, ms", "Ratio"], lines))
