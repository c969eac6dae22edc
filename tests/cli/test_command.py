import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT, SAMPLES
from released import journal_key
from systems import known_model, signals

import symid_fast as sid
from symid_fast._cli import journal, main

TRUE = known_model(dt=0.5, offset=[20])
COLUMNS = "-t t -u P -y T"


def frame(rows=400, seed=0):
    u, y = signals(TRUE, rows, seed=seed, x0=[2, 1])
    return pd.DataFrame({"t": 0.5 * np.arange(rows), "P": u[:, 0], "T": y[:, 0]})


@pytest.fixture
def symid(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("abc"):
        frame(seed=seed).to_csv(f"{name}.csv", index=False)

    def run(line, status=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured.err if status else captured.out

    return run


def test_fit_show_and_simulate(symid):
    report = json.loads(symid(f"fit a.csv b.csv {COLUMNS} --json --save m.json --plot fit.png"))
    assert (report["order"], report["findings"], len(report["initial_states"])) == (2, [], 2)
    assert_allclose(report["time_constants"], TRUE.time_constants, rtol=0.02)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(symid("show m.json --json"))["dc_gain"] == report["dc_gain"]
    assert "P -> T" in symid("show m.json")

    def simulated(options):
        return pd.read_csv(io.StringIO(symid(f"simulate m.json c.csv {options}")))["T"]

    model, data = sid.Model.load("m.json"), frame(seed=2)
    assert_allclose(simulated(""), model.simulate(data["P"])[:, 0])
    assert_allclose(simulated(COLUMNS), data["T"], atol=0.1)
    assert_allclose(simulated("--steady")[0], model.dc_gain[0] * data["P"][0] + model.offset)


def test_the_report_and_the_netlist(symid):
    assert "95 % intervals" in symid(f"fit a.csv {COLUMNS} --reciprocal --save m.json")
    assert symid("show m.json --spice cauer") == sid.Model.load("m.json").to_cauer().to_spice()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit none.csv {COLUMNS}", "none.csv: "),
        ("fit a.csv -u Q -y T", "no column 'Q'"),
        ("fit a.csv -u P", "required"),
        (f"fit a.csv {COLUMNS} --dt 1", "not both"),
        (f"fit a.csv {COLUMNS} --method cg4", "unknown method"),
        (f"fit a.csv {COLUMNS} --order 1000", "limit"),
        (f"fit a.csv {COLUMNS} --save a.csv", "already uses"),
        (f"fit a.csv {COLUMNS} --plot none/fit.png", "does not exist"),
        (f"fit a.csv {COLUMNS} --delay soon", "not a number"),
        (f"fit a.csv {COLUMNS} --hold Q=linear", "none of the inputs"),
        ("show a.csv", "no model file"),
    ],
)
def test_bad_input_gives_one_message(symid, line, message):
    (printed,) = symid(line, 2).splitlines()
    assert message in printed


@pytest.mark.parametrize("name", ["long.csv", "long.parquet"])
def test_a_streamed_file_gives_the_same_fit(symid, monkeypatch, name):
    data = frame(40_000)
    data.loc[np.r_[4999:5002, 25_000:25_100], "P"] = np.nan
    data.to_csv(name, index=False) if name.endswith("csv") else data.to_parquet(name)
    whole = json.loads(symid(f"fit {name} {COLUMNS} --json --order 2"))
    for setting in (
        "files.LARGE",
        "text.SLAB",
        "parquet.BATCH",
    ):
        monkeypatch.setattr(f"symid_fast._reading.{setting}", 15_000)
    monkeypatch.delattr("symid_fast._reading.loading.whole_file")
    streamed = json.loads(symid(f"fit {name} {COLUMNS} --json --order 2"))
    assert_allclose(streamed["time_constants"], whole["time_constants"], rtol=1e-6)
    assert (streamed["rows"], streamed["findings"]) == (whole["rows"], whole["findings"])


def test_a_batch_by_group_keeps_text_as_text_and_survives_a_bad_group(symid):
    groups = {"=cmd()": frame(), "007": frame(seed=1), "NA": frame().assign(T=1)}
    pd.concat(groups, names=["unit"]).to_csv("all.csv")
    assert "1 of 3" in symid(f"batch all.csv {COLUMNS} --group unit -o out.csv", 1)
    table = pd.read_csv("out.csv", keep_default_na=False, na_values=[""])
    assert table["group"].tolist() == ["'=cmd()", "007", "NA"]
    assert_allclose(table["time_constant_1"][:2], TRUE.time_constants[0], rtol=0.03)
    assert "constant" in table["error"][2]


def test_an_interrupted_batch_resumes(symid, monkeypatch):
    calls = []

    def counted(record, **options):
        calls.append(record)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return sid.fit(record, **options)

    line = f"batch a.csv b.csv c.csv {COLUMNS} --threads 1"
    expected = symid(line)
    monkeypatch.setattr("symid_fast._fleet.answers.fit", counted)
    assert "resume" in symid(f"{line} -o out.csv", 130)
    symid(f"{line} -o out.csv")
    assert len(calls) == 4
    assert Path("out.csv").read_text() == expected
    assert not Path("out.csv.journal").exists()


def test_a_version_1_journal_opens_although_its_last_line_is_cut(tmp_path):
    path = Path(shutil.copy(SAMPLES / "batch-v1.journal", tmp_path))
    journal.Journal(path).add("c", {"order": 1})
    assert journal.Journal(path).entries == {"a": {"rows": 400, "order": 2}, "c": {"order": 1}}


def test_the_key_of_a_released_journal_is_unchanged(symid, monkeypatch):
    request = (
        "Request(inputs=('P',), outputs=('T',), time='t', dt=None, dayfirst=None, timezone=None, "
        "decimal=None, encoding=None, sheet=None, group=None)"
    )
    key = journal_key("a.csv", None, request)
    journal.Journal(Path("out.csv.journal")).add(key, {"order": 77})
    symid(f"batch a.csv {COLUMNS} -o out.csv")
    assert pd.read_csv("out.csv")["order"].tolist() == [77]


@pytest.mark.parametrize("is_streamed", [False, True])
def test_delay_hold_spikes_and_known_values_together(symid, monkeypatch, is_streamed):
    true = sid.Model.from_continuous(
        TRUE.F, TRUE.G, TRUE.H, 0.5, offset=20, hold="backward", delays=2.2
    )
    data = frame(3000)
    data["T"] = true.simulate(data["P"], "steady")[:, 0] + 0.01 * np.roll(data["P"], 1500)
    data.loc[700, "T"] = -127
    data.to_csv("rig.csv", index=False)
    if is_streamed:
        monkeypatch.setattr("symid_fast._reading.files.LARGE", 0)
    gain = float(true.dc_gain[0, 0])
    options = (
        f"-t t -u c2 -y T --hold backward --delay c2=auto --known-offset 20 --gain c2 T {gain}"
    )
    report = json.loads(symid(f"fit rig.csv {options} --json --save m.json --plot fit.png"))
    assert_allclose(report["delays"], 2.2, atol=0.02)
    assert_allclose(report["dc_gain"], gain, rtol=1e-10)
    assert (report["outliers"], report["offset"], report["hold"]) == ([700], [20], ["backward"])
    simulated = pd.read_csv(io.StringIO(symid("simulate m.json rig.csv -t t --steady")))["T"]
    assert np.abs(simulated - data["T"]).drop(700).max() < 0.06
    assert "Dead times" in symid("show m.json")
    table = pd.read_csv(io.StringIO(symid(f"batch rig.csv {options}")))
    assert_allclose(table["delay P"], report["delays"])


def test_forecast_from_one_file_or_two(symid):
    symid(f"fit a.csv {COLUMNS} --noise --order 2 --save m.json")
    rows = frame(seed=5)
    rows["t"] = pd.Timestamp("2025-01-06") + pd.to_timedelta(rows["t"], unit="s")
    rows[:380].to_csv("past.csv", index=False)
    rows[380:].drop(columns="T").to_csv("plan.csv", index=False)
    rows.assign(T=rows["T"][:380]).to_csv("both.csv", index=False)
    text = symid("forecast m.json past.csv plan.csv -t t --plot f.png")
    assert text == symid("forecast m.json both.csv -t t") and Path("f.png").exists()
    table = pd.read_csv(io.StringIO(text), parse_dates=["t"])
    assert list(table["t"]) == list(rows["t"][380:])
    assert (
        rows["T"][380:].reset_index(drop=True).between(table["T lower"], table["T upper"]).mean()
        > 0.8
    )
    assert "nothing to forecast" in symid("forecast m.json past.csv -t t", status=2)


def test_a_network_in_the_report_the_table_and_its_nodes(symid):
    for name in ("house.csv", "house.toml"):
        shutil.copy(ROOT / "examples" / name, name)
    options = "house.csv -t time -u heater -u outside -u sun -y inside --network house.toml"
    report = json.loads(symid(f"fit {options} --json --save m.json"))
    low, high = report["intervals"]["parameters"]["Ro"]
    assert low < 0.005 < high and report["parameters"]["Ri"] == pytest.approx(1.25e-3, rel=0.05)
    row = pd.read_csv(io.StringIO(symid(f"batch {options} --network house.toml"))).iloc[0]
    assert (row["part Ro lower"], row["network"]) == (pytest.approx(low), "house.toml")
    assert symid("simulate m.json house.csv -t time --steady --nodes").startswith("time,air,wall")
    assert "wall upper" in symid("forecast m.json house.csv -t time --nodes")


def test_curves_from_files(symid):
    t, hz = np.geomspace(1e-3, 30, 60), np.geomspace(1e-3, 100, 60)
    zth, z = 2 * -np.expm1(-t / 3), 0.5 + 2 / (1 + 6j * np.pi * hz)
    zth[:3] = 9  # a transient
    columns = {"t": t, "Z": 5 * zth, "T": 70 - 5 * zth, "f": hz, "w": 2 * np.pi * hz, "re": z.real}
    columns |= {"im": z.imag, "-im": -z.imag, "abs": abs(z), "deg": np.angle(z, deg=True)}
    pd.DataFrame(columns).to_csv("c.csv", index=False)
    for options in (
        "-t t -y Z --size 5 --rows 4:",
        "-t t -y T --power 5 --cooling --from 0.002",
        "--hz f --real re --imag im --to 10",
        "--omega w --real re --minus-imag=-im",
        "--hz f --magnitude abs --degrees deg",
    ):
        report = json.loads(symid(f"curve c.csv {options} --json --spice z.cir --save z.json"))
        assert_allclose([report["time_constants"], report["foster"]["resistances"]], [[3], [2]])
        assert "R1 " in Path("z.cir").read_text()
    assert "Foster R" in symid("curve c.csv --hz f --real re --imag im --plot z.png")
    assert "u1 y1 ref" in symid("show z.json --spice model")
    assert "--hz or --omega" in symid("curve c.csv -y Z", status=2)
    assert "a spectrum takes" in symid("curve c.csv --hz f --real re --degrees deg", status=2)


def test_the_options_for_logs(symid):
    rows = frame().assign(t=lambda x: 1000 * x.t, P=lambda x: -x.P).melt("t")
    rows.loc[500, "value"] = -127
    pd.concat([rows.assign(g=1), rows.assign(g=2)]).to_csv("two.txt", sep="|", index=False)
    rows.to_csv("one.txt", sep="|", index=False)
    options = "-t t -u Q -y T --long variable value --define Q -P --missing -127 --time-unit ms"
    options += " --delimiter | --max-gap 10 --no-robust"
    report = json.loads(symid(f"fit one.txt {options} --json"))
    assert_allclose(report["time_constants"], TRUE.time_constants, rtol=0.02)
    table = pd.read_csv(io.StringIO(symid(f"batch two.txt {options} --group g --threads 1")))
    assert_allclose(table["dc_gain Q -> T"], [TRUE.dc_gain[0, 0]] * 2, rtol=0.02)
