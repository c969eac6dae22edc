"""What only separate processes can show."""

import csv
import io
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from paths import ROOT
from systems import known_model, signals

from symid_fast._cli.arguments import EXAMPLES
from symid_fast._cli.tables import as_text

SYMID, COLUMNS = f"{sys.executable} -m symid_fast", "a.csv -u u -y y --order 1"


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    u, y = signals(known_model((0.9,)), 20_000)
    pd.DataFrame({"u": u[:, 0], "y": y[:, 0]}).assign(g=lambda x: x.index // 50).to_csv("a.csv")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no /dev/stdout")
def test_standard_output_is_added_to_and_never_replaced():
    Path("log").write_text("earlier\n")
    commands = [f"fit {COLUMNS} --save /dev/stdout", f"batch {COLUMNS} -o /dev/fd/1"]
    subprocess.run("; ".join(f"{SYMID} {each} >> log" for each in commands), shell=True, check=True)
    text = Path("log").read_text()
    assert text.startswith("earlier\n{") and "Time constants" in text and "file,rows" in text


@pytest.mark.parametrize("label", ["a\r=1+1", "a;=1+1", "a\n @x", 'a;"=1', "\t-x"])
def test_no_part_of_a_label_starts_a_formula(label):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow([as_text(label)])
    for mark in ",;\t":
        rows = csv.reader(text.getvalue().splitlines(), delimiter=mark, quoting=csv.QUOTE_NONE)
        assert not [cell for row in rows for cell in row if cell.lstrip(' "')[:1] in tuple("=+-@")]


def test_the_example_of_every_help_runs_in_a_process_of_its_own():
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    house = "house.csv -t time -u heater -u outside -u sun -y inside --network house.toml"
    for line in [f"fit {house} --save house.json", *(f"{k} {x}" for k, x in EXAMPLES.items())]:
        done = subprocess.run(f"{SYMID} {line}", shell=True, capture_output=True, encoding="utf-8")
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
