"""`symid track` gives what `track` does."""

import shutil

import pandas as pd
import pytest
from paths import ROOT

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._reading import files

COLUMNS = ["-t", "t [s]", "-u", "power", "-u", "air", "-y", "chip", "--network", "sink.toml"]


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))


@pytest.mark.parametrize("route", ["whole", "streamed", "two files"])
def test_the_table_and_the_changes_are_the_librarys(route, monkeypatch, capsys):
    log = sid.read("sink.csv", ["power", "air"], "chip", "t [s]")
    history = sid.track(log, 1500, 600, network=sid.Network.load("sink.toml"))
    paths = ["sink.csv"]
    if route == "streamed":
        monkeypatch.setattr(files, "is_large", lambda path: True)
    if route == "two files":
        frame, paths = pd.read_csv("sink.csv"), ["a.csv", "b.csv"]
        frame[:2222].to_csv("a.csv", index=False), frame[2222:].to_csv("b.csv", index=False)
    flags = ["--window", "25min", "--step", "600", "-o", "out.csv", "--changes", "changes.csv"]
    assert main(["track", *paths, *COLUMNS, *flags]) == 0
    assert capsys.readouterr().out == f"{history}\n"
    found = pd.read_csv("out.csv", keep_default_na=False, na_values={"lower": "", "upper": ""})
    pd.testing.assert_frame_equal(found, history.to_frame(), check_dtype=False)
    (change,) = pd.read_csv("changes.csv").itertuples()
    assert change.name == "Rs" and abs(change.time - 4200) < 20


def test_names_stay_text_in_the_table_and_the_page(tmp_path):
    name = "=x;=<script>"
    pd.read_csv("sink.csv").rename(columns={"chip": name}).to_csv("odd.csv", index=False)
    flags = [
        "-u",
        "power",
        "-u",
        "air",
        "--window",
        "2000",
        "-o",
        "out.csv",
        "--report",
        "page.html",
        "--plot",
        "a.svg",
    ]
    assert main(["track", "odd.csv", "-y", name, *flags]) == 0
    assert "offset =x;'=<script>" in set(pd.read_csv("out.csv").name)
    assert "<script>" not in (tmp_path / "examples" / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--window 3d", "--window is 259200, but the record lasts 6000"),
        ("--window 1500 --steady", "--steady cannot go with track"),
        ("--window 1500 -o sink.csv", "already uses that file"),
    ],
)
def test_a_refusal_names_the_flag(flags, cause, capsys):
    assert main(["track", "sink.csv", *COLUMNS, *flags.split()]) == 2
    assert cause in capsys.readouterr().err
