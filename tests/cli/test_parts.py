"""The command with parts and levels for each experiment, priors, and static models."""

import io
import json
import sys
from pathlib import Path
from runpy import run_module

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

ROWS, NOISE, C = 600, 0.05, 20.0
COLUMNS = "-t t -u power -y chip"
DRAWING = """
capacitors = { C = "sink" }
resistors = { Ro = ["sink", "0"] }
sources = { power = "sink" }
sensors = { chip = "sink" }
derived = { tau = "Ro * C" }
"""


def log(seed, Ro=0.5, level=20.0):
    rng, pole = np.random.default_rng(seed), np.exp(-1 / (Ro * C))
    power = np.repeat(rng.uniform(0, 20, ROWS // 20), 20)
    chip = level + lfilter([0, Ro * (1 - pole)], [1, -pole], power) + rng.normal(0, NOISE, ROWS)
    return pd.DataFrame({"t": np.arange(ROWS), "power": power, "chip": chip})


def static_log(seed, gain=2.0):
    table = log(seed)
    return table.assign(chip=3 + gain * table.power + np.random.default_rng(9).normal(0, 0.1, ROWS))


def write(**tables):
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)


def table_in(text):
    return pd.read_csv(io.StringIO(text))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sink.toml").write_text(DRAWING)
    write(before=log(0), after=log(1, Ro=0.7))


@pytest.fixture
def symid(capsys, monkeypatch):
    def run(line, status=0):
        """Returns the standard output, or the standard error if it is to fail."""
        monkeypatch.setattr(sys, "argv", ["symid", *line.split()])
        with pytest.raises(SystemExit) as end:
            run_module("symid_fast", run_name="__main__")
        printed = capsys.readouterr()
        assert end.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


# --each

EACH = f"fit before.csv after.csv {COLUMNS} --network sink.toml --each Ro"


def test_the_json_has_each_value_and_each_change_with_its_interval(symid):
    found = json.loads(symid(f"{EACH} --json"))
    truth = {"C": C, "Ro[0]": 0.5, "Ro[1]": 0.7, "tau[0]": 10, "tau[1]": 14}
    assert found["parameters"] == pytest.approx(truth, rel=0.01)
    assert set(found["intervals"]["parameters"]) == set(truth)
    assert [(x["before"], x["after"]) for x in found["changes"]] == [
        ("Ro[0]", "Ro[1]"),
        ("tau[0]", "tau[1]"),
    ]
    for change, true in zip(found["changes"], (0.2, 4), strict=True):
        lower, upper = change["interval"]
        assert 0.98 * true < lower < change["value"] < upper < 1.02 * true


def test_the_report_and_the_page_name_the_change_and_the_saved_model_is_the_last(symid):
    assert "Ro[1] - Ro[0]" in symid(f"{EACH} --report page.html --save model.json")
    assert "Ro[1] - Ro[0]" in Path("page.html").read_text(encoding="utf-8")
    saved = json.loads(symid("show model.json --json"))
    assert saved["parameters"] == pytest.approx({"C": C, "Ro": 0.7, "tau": 14}, rel=0.01)


def test_a_batch_gives_both_values_for_a_log_that_a_long_gap_cuts_in_two(symid):
    def serviced(Ro):
        return pd.concat([log(0), log(1, Ro).assign(t=lambda x: x.t + 5 * ROWS)])

    write(a=serviced(0.7), b=serviced(0.4))
    line = f"batch a.csv b.csv before.csv {COLUMNS} --network sink.toml --each Ro --threads 1"
    symid(f"{line} -o table.csv", 1)
    table = pd.read_csv("table.csv")
    assert table["part Ro[0]"][:2].tolist() == pytest.approx([0.5, 0.5], rel=0.01)
    assert table["part Ro[1]"][:2].tolist() == pytest.approx([0.7, 0.4], rel=0.01)
    assert "several experiments" in table.error[2]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("before.csv --network sink.toml --each Ro", "--each needs several experiments"),
        ("before.csv after.csv --each Ro", "--network"),
        ("before.csv after.csv --network sink.toml --each tau", "'tau' is derived"),
        ("before.csv after.csv --network sink.toml --each Rq", "--each, 'Rq'"),
        ("before.csv after.csv --network known.toml --each Ro", "'Ro' has a known value"),
    ],
)
def test_a_part_that_cannot_differ_is_refused_in_the_words_of_the_command(symid, words, named):
    Path("known.toml").write_text(DRAWING + "known = { Ro = 0.5 }")
    assert named in symid(f"fit {words} {COLUMNS}", 2)


# --each-offset


@pytest.mark.parametrize("noise", ["--no-noise", "--noise"])
@pytest.mark.parametrize("structure", ["--order 1", "--network sink.toml"])
def test_a_saved_model_takes_its_level_from_the_log_that_it_is_given(symid, structure, noise):
    write(high=log(0, level=5), low=log(1, level=-5))
    line = f"fit high.csv low.csv {COLUMNS} {structure} {noise} --each-offset --save model.json"
    offsets = json.loads(symid(f"{line} --json"))["offsets"]
    assert np.ravel(offsets) == pytest.approx([5, -5], abs=0.03)
    for level in (5, -5):
        new = log(2, level=level)
        write(new=new, history=new[:500], future=new[500:].drop(columns="chip"))
        simulated = table_in(symid("simulate model.json new.csv -t t -y chip"))
        assert rms(simulated.chip - new.chip) < 1.15 * NOISE
        ahead = table_in(symid("forecast model.json history.csv future.csv -t t")).to_numpy()
        assert rms(ahead[:, 1] - new.chip[500:]) < 1.2 * NOISE
        assert np.mean(ahead[:, 3] - ahead[:, 2]) < 5 * NOISE


@pytest.mark.parametrize("command", ["simulate", "forecast"])
@pytest.mark.parametrize("end", ["0", "air"])
def test_the_nodes_of_a_saved_network_follow_its_surroundings_but_not_its_sensor(
    symid, command, end
):
    """With the air logged and no node "0", a level is an error of the sensor."""
    Path("sink.toml").write_text(DRAWING.replace('"0"', f'"{end}"'))
    columns = COLUMNS + " -u air" * (end == "air")
    high, low = (log(k, level=level).assign(air=0) for k, level in enumerate((5, -5)))
    write(high=high, low=low, history=high.assign(chip=high.chip[:500]))
    symid(f"fit high.csv low.csv {columns} --network sink.toml --each-offset --save model.json")
    nodes = table_in(symid(f"{command} model.json history.csv -t t -y chip --nodes")).to_numpy()
    assert rms(nodes[-100:, 1] - high.chip[500:] + 5 * (end == "air")) < 1.3 * NOISE


# Priors and comparisons


def test_a_prior_in_the_file_as_sharp_as_the_data_moves_the_estimate_half_way(symid):
    def fitted():
        found = json.loads(symid(f"fit before.csv {COLUMNS} --network sink.toml --json"))
        return found["parameters"]["Ro"], np.ptp(found["intervals"]["parameters"]["Ro"]) / 3.92

    value, error = fitted()
    known = f"[known]\nRo = {{ value = {value + 2 * error}, deviation = {error} }}"
    Path("sink.toml").write_text(DRAWING + known)
    moved, smaller = fitted()
    assert (moved - value) / error == pytest.approx(1, abs=0.15)
    assert error / smaller == pytest.approx(np.sqrt(2), rel=0.1)


def test_a_wrong_prior_in_the_file_is_contradicted(symid):
    Path("sink.toml").write_text(DRAWING + "[known.Ro]\nvalue = 1\ndeviation = 0.01")
    assert "contradicted" in symid(f"fit before.csv {COLUMNS} --network sink.toml")


@pytest.mark.parametrize("deviation", ["0", "-1", "nan", "inf", '"5 %"', "true"])
def test_a_bad_deviation_in_the_file_is_refused_by_name(symid, deviation):
    Path("sink.toml").write_text(DRAWING + f"[known.Ro]\nvalue = 1\ndeviation = {deviation}")
    refusal = symid(f"fit before.csv {COLUMNS} --network sink.toml", 2)
    assert "'Ro'" in refusal and "deviation" in refusal and "sink.toml" in refusal


def test_the_comparison_of_drawings_has_what_each_one_derives(symid):
    wrong = DRAWING.replace('tau = "Ro * C"', 'tau = "Ro * C", loss = "1 / Ro"')
    Path("heavy.toml").write_text(wrong + "known = { C = 30 }")
    line = f"fit before.csv {COLUMNS} --no-noise"
    both = f"{line} --network heavy.toml --network sink.toml"
    rows, report = json.loads(symid(f"{both} --json"))["network_table"], symid(both).splitlines()
    assert [(x["name"], x["chosen"]) for x in rows] == [("heavy.toml", False), ("sink.toml", True)]
    for row, names in zip(rows, (["tau", "loss"], ["tau"]), strict=True):
        alone = json.loads(symid(f"{line} --network {row['name']} --json"))["parameters"]
        assert row["derived"] == pytest.approx({name: alone[name] for name in names}, rel=1e-3)
        printed = next(x.split() for x in report if x.strip().startswith(row["name"]))
        assert {f"{x:.4g}" for x in row["derived"].values()} <= set(printed)


# --order 0


def test_a_static_model_is_fitted_saved_simulated_and_forecast(symid):
    table = static_log(0)
    write(static=table, history=table.assign(chip=table.chip[:500]))
    gain, offset = np.polyfit(table.power, table.chip, 1)
    files = "--save model.json --report page.html --spice model.cir"
    found = json.loads(symid(f"fit static.csv {COLUMNS} --order 0 --json {files}"))
    assert (found["order"], found["time_constants"], found["findings"]) == (0, [], [])
    assert [found["D"][0][0], found["offset"][0]] == pytest.approx([gain, offset])
    assert "order 0" in symid("show model.json")
    line = (gain * table.power + offset).to_numpy()
    for start in ("", "--steady", "-y chip"):
        simulated = table_in(symid(f"simulate model.json static.csv -t t {start}"))
        assert simulated.chip.to_numpy() == pytest.approx(line)
    ahead = table_in(symid("forecast model.json history.csv -t t")).to_numpy()
    assert ahead[:, 1] == pytest.approx(line[500:], abs=0.03)


def test_a_reciprocal_static_model_is_written_as_a_netlist(symid):
    write(static=static_log(0))
    symid(f"fit static.csv {COLUMNS} --order 0 --reciprocal --spice model.cir")
    assert ".subckt" in Path("model.cir").read_text()


def test_a_batch_of_static_models_has_each_gain_and_flags_a_lag(symid):
    write(a=static_log(0), b=static_log(1, gain=0.5))
    table = table_in(symid(f"batch a.csv b.csv before.csv {COLUMNS} --order 0 --threads 1"))
    assert table["dc_gain power -> chip"][:2].tolist() == pytest.approx([2, 0.5], abs=0.005)
    assert table.findings.isna().tolist() == [True, True, False]
    assert table.order.tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    "flag",
    ["--method cg1", "--start moesp", "--no-feedthrough", "--delay auto", "--network sink.toml"],
)
def test_flags_that_need_dynamics_are_refused_by_name(symid, flag):
    refusal = symid(f"fit before.csv {COLUMNS} --order 0 {flag}", 2)
    assert flag.split()[0].strip("-") in refusal and "order" in refusal and "=" not in refusal
