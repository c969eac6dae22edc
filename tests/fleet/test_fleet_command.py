"""The command on fleets."""

import json
from pathlib import Path

import pandas as pd
import pytest
from homes import COLUMNS, HOUSE, fleet, write_by
from pandas.testing import assert_frame_equal
from released import journal_key

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._cli.journal import Journal

FLEET, FLAGS = fleet(range(12), 600), "-t time -u heater -u outside -y inside --threads 1"


@pytest.fixture
def symid(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    HOUSE.save("house.toml")

    def run(line, status=0):
        assert main(f"{line} {FLAGS}".split()) == status
        return capsys.readouterr()[bool(status)]

    return run


def test_a_hive_folder_gives_the_librarys_table_as_parquet_or_csv(symid):
    write_by(FLEET, "home", Path("homes"))
    expected = sid.fit_groups(FLEET, *COLUMNS, by="home", models=True, threads=1)
    for name in ("a.parquet", "a.csv"):
        symid(f"batch homes --group home --models -o {name}")
    found = pd.read_parquet("a.parquet").rename(columns={"group": "home"})
    assert set(found.pop("file")) == {"homes"}
    assert_frame_equal(found, expected)
    text = pd.read_csv("a.csv")
    assert list(text)[2:] == list(expected)[1:] and list(text.model) == list(expected.model)
    assert list(text["time_constant_1 lower"]) == pytest.approx(expected["time_constant_1 lower"])


def test_several_keys_have_columns_of_their_own(symid):
    FLEET.assign(town=FLEET.home % 2, home=FLEET.home // 2).to_csv("a.csv", index=False)
    symid("batch a.csv --group town --group home --order 1 -o out.parquet")
    found = pd.read_parquet("out.parquet")
    assert list(found.group[:3]) == ["0/0", "1/0", "0/1"] and list(found.home[:3]) == [0, 0, 1]


def test_an_interrupted_fleet_resumes_without_a_second_fit_of_any(symid, monkeypatch):
    FLEET.to_parquet("a.parquet")
    expected, calls = symid("batch a.parquet --group home"), []

    def counted(record, **options):
        calls.append(record)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return sid.fit(record, **options)

    monkeypatch.setattr("symid_fast._fleet.answers.fit", counted)
    assert "resume" in symid("batch a.parquet --group home -o out.csv", 130)
    symid("batch a.parquet --group home -o out.csv")
    assert len(calls) == 13 and Path("out.csv").read_text() == expected


def test_the_key_of_a_released_journals_group_is_unchanged(symid):
    FLEET[:600].to_csv("a.csv", index=False)
    request = (
        "Request(inputs=('heater', 'outside'), outputs=('inside',), time='time', dt=None, "
        "dayfirst=None, timezone=None, decimal=None, encoding=None, sheet=None, group='home')"
    )
    key = journal_key("a.csv", "0", request)
    Journal(Path("out.csv.journal")).add(key, {"order": 77})
    symid("batch a.csv --group home -o out.csv")
    assert pd.read_csv("out.csv")["order"].tolist() == [77]


def test_the_page_names_the_home_that_stands_out_and_the_one_that_failed(symid):
    frame = FLEET.assign(home=FLEET.home.astype(str).replace({"3": "<b>leaky", "5": "dead"}))
    frame.loc[frame.home == "<b>leaky", "heater"] *= 20
    frame.loc[frame.home == "dead", "inside"] = 20
    frame.to_csv("a.csv", index=False)
    symid("batch a.csv --group home --network house.toml -o out.csv --report page.html", 1)
    page = Path("page.html").read_text(encoding="utf-8")
    outliers = page[page.index("Members that stand out") : page.index("<img")]
    assert outliers.count("<tr>") == 1 and "&lt;b&gt;leaky" in outliers and "<b>leaky" not in page
    assert "11 of 12 members" in page and "1 failed" in page and "part Ro" in page


def test_groups_can_be_the_experiments_of_one_fit(symid):
    rows = FLEET[:600].assign(run=[2] * 300 + [10] * 300)
    rows[::-1].to_csv("a.csv", index=False)
    found = json.loads(symid("fit a.csv --group run --network house.toml --each Ro --json"))
    records = [sid.Record.from_frame(x, *COLUMNS) for _, x in rows.groupby("run")]
    expected = sid.fit(records, network=HOUSE, each=["Ro"]).parameters
    assert found["parameters"] == pytest.approx(expected)
    symid("batch a.csv --group home --experiments run --network house.toml --each Ro -o out.csv")
    assert pd.read_csv("out.csv")["part Ro[1]"][0] == pytest.approx(expected["Ro[1]"])


def test_groups_can_be_tracked(symid):
    FLEET[:1200].to_parquet("a.parquet")
    line = "track a.parquet --group home --network house.toml --window 50h"
    symid(f"{line} -o out.parquet --changes changes.csv")
    expected = sid.fit_groups(FLEET[:1200], *COLUMNS, by="home", network=HOUSE, window=180_000)
    assert_frame_equal(pd.read_parquet("out.parquet"), expected)
    assert list(pd.read_csv("changes.csv")) == ["home", "time", "name", "before", "after"]
    assert "--plot" in symid(f"{line} --plot a.png", 2)
