"""What differs between Windows, macOS and Linux, for files and for the console."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from paths import ROOT

import symid_fast as sid
from symid_fast._cli import console, main
from symid_fast._reading import files

MODEL = sid.Model.from_continuous([[-1]], [[1]], [[1]], output_names=["Z [Ω]"])
ROOM = ["-t", "time", "-u", "heater", "-u", "outside", "-y", "inside", "--order", "1"]
windows = pytest.mark.skipif(os.name != "nt", reason="only Windows locks a file that is open")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples" / "room.csv", "a[1].csv")


def test_a_model_file_has_the_same_bytes_everywhere():
    MODEL.save("m.json")
    assert Path("m.json").read_bytes() == MODEL.to_json().encode()


@windows
def test_a_file_that_stays_open_is_kept_and_named():
    Path("m.json").write_text("old")
    with open("m.json"), pytest.raises(PermissionError, match=r"m\.json.*has it open"):
        MODEL.save("m.json")
    assert Path("m.json").read_text() == "old" and len(os.listdir()) == 2


def test_a_file_that_is_open_for_a_moment_is_replaced():
    Path("m.json").write_text("old")
    with open("m.json") as file:
        threading.Timer(0.05, file.close).start()
        MODEL.save("m.json")
    assert sid.Model.load("m.json").order == 1


@windows
def test_a_batch_whose_table_is_open_keeps_its_journal(capsys):
    Path("out.csv").write_text("old")
    with open("out.csv"):
        assert main(["batch", "a[1].csv", *ROOM, "-o", "out.csv"]) == 2
    assert main(["batch", "a[1].csv", *ROOM, "-o", "out.csv"]) == 0
    assert "resuming with 1 of 1" in capsys.readouterr().err


def test_no_other_name_of_an_input_is_written_to(capsys):
    if not os.path.exists("A[1].CSV"):  # as it does where case is ignored
        os.link("a[1].csv", "A[1].CSV")
    assert main(["fit", "a[1].csv", *ROOM, "--save", "A[1].CSV"]) == 2
    assert "already uses that file" in capsys.readouterr().err


def test_wildcards_are_expanded_where_no_shell_does(monkeypatch, capsys):
    shutil.copy("a[1].csv", "a[2].csv")
    monkeypatch.setattr(console, "IS_WINDOWS", True)
    assert main(["batch", "a[?].csv", *ROOM, "--threads", "1"]) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == ["a[1].csv", "a[2].csv"]


def test_a_pipe_gets_utf_8():
    MODEL.save("m.json")
    command = [sys.executable, "-m", "symid_fast", "show", "m.json"]
    assert "τ" in subprocess.check_output(command).decode()


def test_what_a_desktop_leaves_in_a_folder_is_no_member():
    for name in ("Thumbs.db", "desktop.ini", ".DS_Store", "~$book.xlsx"):
        Path(name).write_text("x")
    assert files.other_members(Path()) == [Path("a[1].csv")]
