"""What the command writes for people: help, advice, pages and netlists."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from paths import ROOT

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._cli.arguments import parser

COMMANDS = parser()._subparsers._group_actions[0].choices
HOUSE = "house.csv -t time -u heater -u outside -u sun -y inside --network house.toml"


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))


@pytest.fixture
def symid(capsys):
    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_and_a_line_for_each_flag(name):
    assert f"example:\n  symid {name} " in COMMANDS[name].format_help()
    assert all(action.help for action in COMMANDS[name]._actions)


def test_findings_name_flags_on_the_command_line_and_keywords_in_python(symid):
    Path("short.csv").write_text("".join(Path("room.csv").read_text().splitlines(True)[:40]))
    result = sid.fit(sid.read("short.csv", ["heater", "outside"], "inside", "time"))
    assert re.search(r"[a-z]=", str(result)) and "--" not in str(result)
    printed = symid("fit short.csv -t time -u heater -u outside -y inside")
    flags = set(re.findall(r"--[a-z-]+", printed))
    assert flags and flags <= set(COMMANDS["fit"]._option_string_actions)
    assert not re.search(r"[a-z]=", printed)


def test_a_page_holds_the_report_and_its_plot_and_names_stay_text(symid):
    name = "&copy;.csv" if os.name == "nt" else "<i>.csv"  # there no name has < or >
    Path(name).write_text(Path("room.csv").read_text().replace("inside", "<b>", 1))
    symid(f"fit {name} -t time -u heater -u outside -y <b> --report fit.html")
    page = Path("fit.html").read_text()
    assert "Time constants" in page and "heater -&gt; &lt;b&gt;" in page
    assert "<b>" not in page and name not in page
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"]


def test_compared_drawings_have_their_files_names_and_show_lists_the_parts(symid):
    Path("dark.toml").write_text(
        Path("house.toml").read_text().replace('"sun", "air"', '"sun", "wall"')
    )
    assert re.search(
        r"house.toml .* chosen\n  dark.toml",
        symid(f"fit {HOUSE} --network dark.toml --save m.json"),
    )
    parts = json.loads(symid("show m.json --json"))["parameters"]
    assert_allclose(parts["loss"], 160, rtol=0.03)
    assert f"Ri   {parts['Ri']:.4g}" in symid("show m.json")


@pytest.mark.parametrize(
    ("header", "flags", "unit"), [("t [h]", "", "h"), ("t", "", None), ("t", "--time-unit h", "s")]
)
def test_json_states_its_unit_of_time(symid, header, flags, unit):
    u = np.repeat([0.0, 1, 0, 2], 50)
    y = sid.Model.from_continuous([[-0.1]], [[0.1]], [[1.0]]).simulate(u)
    np.savetxt(
        "a.csv", np.c_[np.arange(200), u, y], delimiter=",", header=f"{header},u,y", comments=""
    )
    found = json.loads(symid(f"fit a.csv -t c1 -u u -y y --json {flags}"))
    assert found["time_unit"] == unit
    assert_allclose(found["time_constants"], 36000 if unit == "s" else 10, rtol=1e-5)


def test_a_pulse_becomes_a_netlist_that_says_it_takes_ohms(symid):
    symid(
        "fit pulse.csv -t t -u I -y Voltage --define I -Current --hold backward --reciprocal "
        "--spice "
        "a.cir"
    )
    assert re.search(
        r"^\* Foster network.*takes them as ohms.*\nR0 ", Path("a.cir").read_text(), re.S
    )


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("lags", ["", '\n[lags]\nslow = "inside"\n[known]\nslow = 200\n'])
@pytest.mark.parametrize("driven", range(3))
def test_the_netlist_of_a_drawing_is_the_drawing(symid, driven, lags):
    Path("house.toml").write_text(Path("house.toml").read_text() + lags)
    symid(f"fit {HOUSE} --no-noise --spice house.cir --save house.json")
    netlist, model = Path("house.cir").read_text(), sid.Model.load("house.json")
    assert re.search(r"^R\d+_Ri n\d_air n\d_wall ", netlist, re.M)
    sources = [f"V{c} u{c} 0 AC {int(c == driven)}" for c in range(3)]
    control = ".control\nac dec 3 1e-7 1e-3\nwrdata out.txt v(y)\nquit\n.endc\n.end\n"
    Path("deck.cir").write_text(
        "\n".join(["test", netlist, "X1 u0 u1 u2 y 0 symid", *sources, control])
    )
    subprocess.run(["ngspice", "-b", "deck.cir"], check=True, capture_output=True)
    hz, real, imag = np.loadtxt("out.txt").T
    assert_allclose(real + 1j * imag, model.frequency_response(2 * np.pi * hz)[:, 0, driven], 1e-5)
