"""Fits the example room by the installed command, with each build of the kernel that this machine
can run."""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from symid_fast._base import native

ROOM = Path(__file__).resolve().parents[1] / "examples" / "room.csv"
COLUMNS = ["-t", "time", "-u", "heater", "-u", "outside", "-y", "inside"]


def outdoor_gain(isa: str) -> float:
    """Returns the room's gain from the outdoor temperature, which is 1 by construction."""
    command = [sys.executable, "-m", "symid_fast", "fit", str(ROOM), *COLUMNS, "--json"]
    found = subprocess.check_output(
        command, cwd=tempfile.gettempdir(), env=os.environ | {"SYMID_ISA": isa}
    )
    return float(json.loads(found)["dc_gain"][0][1])


if __name__ == "__main__":
    gains = {isa: outdoor_gain(isa) for isa in native.usable_instruction_sets()}
    print(f"The {native.ISA} build loads. The outdoor gain by build: {gains}")
    sys.exit(not all(math.isclose(gain, 1, rel_tol=0.05) for gain in gains.values()))
