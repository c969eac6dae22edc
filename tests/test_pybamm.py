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
def test_its_voltage_is_ours(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "batteries.md").read_text(encoding="utf-8")
    shutil.copy(ROOT / "examples" / "cycle.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert (
        main([*shlex.split(re.search(r"^symid (fit .*)", page, re.M)[1]), "--save", "cell.json"])
        == 0
    )
    script = re.search(r"```py\n(.*?)```", page, re.S)[1] + "np.save('voltage.npy', voltage)"
    quiet = os.environ | {"PYBAMM_DISABLE_TELEMETRY": "true"}
    subprocess.run([os.environ["SYMID_PEERS"], "-c", script], check=True, env=quiet)
    define = {"I": "-Current", "soc": "0.98 + integral(I) / 3600 / 2.5"}
    ours = sid.Model.load("cell.json").simulate(
        sid.read("cycle.csv", ["I", "soc"], "Voltage", "t", define=define)
    )
    error = np.sqrt(np.mean((ours[:, 0] - np.load("voltage.npy")) ** 2))
    print(f"PyBaMM's voltage differs by {1e3 * error:.3f} mV RMS")
    assert error < 0.002
