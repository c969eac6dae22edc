"""The seven rooms, drawn and by simulation error, beside an earlier release.

Usage: earlier.py PYTHON, which is that of an environment with the other release.
"""

import os
import subprocess
import sys

import questions
from common import publish, seconds, table

import symid_fast as sid


def seconds_here() -> float:
    record, network = questions.seven_rooms()
    return seconds(lambda: sid.fit(record, network=network, noise=False), budget=0)[0]


def seconds_in(python: str) -> float:
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.check_output([python, __file__, "--here"], env=one_thread))


if __name__ == "__main__" and sys.argv[1] == "--here":
    print(seconds_here())
elif __name__ == "__main__":
    turns = [(seconds_in(sys.executable), seconds_in(sys.argv[1])) for _ in range(4)]
    ours, theirs = map(min, zip(*turns, strict=True))
    publish("earlier", table(["Ours, s", "Earlier, s", "Ratio"], [[ours, theirs, ours / theirs]]))
