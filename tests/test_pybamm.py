"""The manual's hand-over to PyBaMM, run by the Python that SYMID_PEERS names."""

import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from paths import ROOT

import symid_fast as sid
from symid_fast._cli import main


@pytest.mark.skipif("SYMID_PEERS" not in os.environ, reason="`make peers` installs PyBaMM")
@pytest.mark.parametrize(("start", "capacity"), [(0.98, 2.5), (1.0, 2.3)], ids=["as is", "beyond"])
def test_its_voltage_is_ours(tmp_path, monkeypatch, start, capacity):
    page = (ROOT / "docs" / "batteries.md").read_text(encoding="utf-8")
    shutil.copy(ROOT / "examples" / "cycle.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert (
        main([*shlex.split(re.search(r"^symid (fit .*)", page, re.M)[1]), "--save", "cell.json"])
        == 0
    )
    script = re.search(r"```py\n(.*?)```", page, re.S)[1] + "np.save('voltage.npy', voltage)"
    script = script.replace('SoC": 0.98', f'SoC": {start}').replace(": 2.5,", f": {capacity},")
    quiet = os.environ | {"PYBAMM_DISABLE_TELEMETRY": "true"}
    subprocess.run([os.environ["SYMID_PEERS"], "-c", script], check=True, env=quiet)
    define = {"I": "-Current", "soc": f"{start} + integral(I) / 3600 / {capacity}"}
    ours = sid.Model.load("cell.json").simulate(
        sid.read("cycle.csv", ["I", "soc"], "Voltage", "t", define=define)
    )
    error = np.abs(ours[:, 0] - np.load("voltage.npy")).max()
    print(f"PyBaMM's voltage differs by at most {1e3 * error:.3f} mV")
    assert error < 0.002
