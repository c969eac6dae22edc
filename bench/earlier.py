"""The everyday fits, each beside the same fit by an earlier release.

Usage: earlier.py PYTHON [PART...], where PYTHON is that of an environment with the other release,
and the parts are those of everyday.py. The two take turns, so both see the same machine.
"""

import os
import subprocess
import sys
from collections.abc import Iterator

import everyday
import workloads
from common import publish, seconds, table

TURNS = 4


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
            print(seconds(work, budget=0.4)[0], name, flush=True)


def compare(other: str, parts: list[str]) -> list[list[object]]:
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [
        subprocess.Popen([python, __file__, "--serve", *parts], env=one_thread, **pipes)
        for python in (sys.executable, other)
    ]
    times: dict[str, list[float]] = {}
    while True:
        for k, server in enumerate(servers):
            if not (line := _asked(server)):
                return [[name, 1e3 * a, 1e3 * b, a / b] for name, (a, b) in times.items()]
            time, name = line.strip().split(" ", 1)
            best = times.setdefault(name, [float("inf")] * 2)
            best[k] = min(best[k], float(time))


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
