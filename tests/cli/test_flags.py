"""Messages name keywords in Python and flags in the command, and leave a user's words alone."""

import ast
import copy
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import symid_fast as sid
from symid_fast._base import messages
from symid_fast._base.messages import Message, Option, joined, keyword
from symid_fast._cli import COMMANDS, main
from symid_fast._cli.arguments import parser
from symid_fast._cli.flags import as_flag, with_flags
from symid_fast._parallel.lanes import _run_and_pack

ADVICE = Message("try ", Option("delay", "auto"), ".")
NAMES = ["delay=3", "max_gap", "in known,", "{0} %s", "it's noise=True"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refusal(capsys):
    def run(*words):
        assert main(words) == 2
        return capsys.readouterr().err

    return run


def write_log(path, output="y"):
    """Writes a log in local time that crosses the change to summer time."""
    u = np.arange(300) // 25 % 2
    y = sid.Model.from_continuous([[-0.1]], [[0.2]], [[1.0]]).simulate(u).ravel()
    y = y + 0.01 * np.random.default_rng(0).normal(size=300)
    t = pd.date_range("2024-03-30", periods=300, freq="10min", tz="Europe/Berlin")
    pd.DataFrame({"t": t.tz_localize(None), "u": u, output: y}).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("option", "in_python", "in_command"),
    [
        (Option("delay"), "delay=", "--delay"),
        (Option("delay", "auto"), 'delay="auto"', "--delay auto"),
        (Option("order", 1), "order=1", "--order 1"),
        (Option("max_iterations", 0), "max_iterations=0", "--max-iterations 0"),
        (Option("noise", True), "noise=True", "--noise"),
        (Option("offset", False), "offset=False", "--no-offset"),
        (Option("offset"), "offset=", "--known-offset"),
        (Option("offset", "each"), 'offset="each"', "--each-offset"),
        (Option("initial_state", "steady"), 'initial_state="steady"', "--steady"),
        (Option("start", None), "start=None", "--cooling"),
        (Option("gains"), "gains=", "--gain"),
        (
            Option("hold", {"it's": "linear", "°C": "forward"}),
            'hold={"it\'s": "linear", "°C": "forward"}',
            "--hold it's=linear --hold °C=forward",
        ),
        (
            Option("varies_with", {"soc": [0, 1]}),
            'varies_with={"soc": [0, 1]}',
            "--varies-with soc --knots 0 1",
        ),
        (keyword("max_gap"), "max_gap", "--max-gap"),
        (messages.IN_KNOWN_ARGUMENT, "in known=", "under [known] in the drawing"),
    ],
)
def test_an_option_has_two_spellings(option, in_python, in_command):
    assert Message(option) == in_python and with_flags(Message(option)) == in_command
    assert with_flags(in_python) == in_python


def test_every_option_in_the_source_is_a_flag():
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    mentioned = set()
    for path in Path(messages.__file__).parents[1].rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if getattr(getattr(call, "func", None), "id", "") in ("Option", "keyword"):
                name, *values = (getattr(each, "value", ...) for each in call.args)
                if isinstance(name, str):
                    wording = [getattr(each.value, "value", "") for each in call.keywords]
                    option = Option(name, *(values or [...]), *wording)
                    mentioned.update(re.findall(r"--[a-z-]+", as_flag(option)))
    assert "--delay" in mentioned and mentioned <= flags


@pytest.mark.parametrize(
    ("composed", "expected"),
    [
        ("so " + ADVICE + "..", "so try --delay auto..."),
        (
            joined(" Or ", [ADVICE, "not.", ADVICE]),
            "try --delay auto. Or not. Or try --delay auto.",
        ),
        (joined(", ", []), ""),
        (Message("file: ", sid.DataError(ADVICE)), "file: try --delay auto."),
        (Message("no ", KeyError("delay=")), "no 'delay='"),
        (ADVICE.removesuffix(".").capitalized(), "Try --delay auto"),
        (copy.deepcopy([ADVICE])[0], "try --delay auto."),
    ],
)
def test_composing_keeps_the_options(composed, expected):
    assert with_flags(composed) == expected
    assert composed == expected.replace("--delay auto", 'delay="auto"')


@pytest.mark.parametrize("name", NAMES)
def test_the_name_of_a_file_or_a_column_stays_text_in_an_error(name, refusal):
    pd.DataFrame({name: [3, 3, 3], "u": [0, 1, 0], "y": [1, 2, 3]}).to_csv(name, index=False)
    said = refusal("fit", name, "-t", name, "-u", "u", "-y", "y")
    assert said == f"symid: {name}: the time stays at 3: choose another column, or give --dt\n"
    assert repr(name) in refusal("fit", name, "-u", "u", "-y", "absent")


@pytest.mark.parametrize("name", NAMES)
def test_the_name_of_a_file_stays_text_in_a_repair(name, capsys):
    write_log(name, output=name)
    assert main(["fit", name, "-t", "t", "-u", "u", "-y", name, "--save", "model.json"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert f"{name}, row " in printed and "(--timezone settles this)" in printed
    assert main(["simulate", "model.json", name, "-t", "t"]) == 0
    said = capsys.readouterr().err
    assert said.startswith(f"symid: {name}, row ") and "(--timezone settles this)" in said


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--max-gap -1", "--max-gap must be a positive"),
        ("--time-unit eon", "unknown --time-unit 'eon'"),
        ("--max-iterations -1", "--max-iterations must be a whole"),
        ("--varies-with absent", "unknown channel in --varies-with, 'absent'"),
        ("--varies-with u --knots 0 nan", "the knots in --varies-with must be finite"),
        ("--method gn --steady", "only --method modal can honour --steady"),
        ("--noise --reciprocal", "--noise cannot go with --reciprocal"),
        ("--each Ro", "--each names parts of a drawing, so it needs --network"),
    ],
)
def test_a_refused_option_is_named_by_its_flag(flags, expected, refusal):
    write_log("log.csv")
    assert expected in refusal(*f"fit log.csv -t t -u u -y y {flags}".split())


def test_a_warning_names_flags(monkeypatch, capsys):
    monkeypatch.setattr(COMMANDS["show"], "run", lambda _: warnings.warn(ADVICE, stacklevel=1))
    main(["show", "model.json"])
    assert capsys.readouterr().err == "symid: try --delay auto.\n"


@pytest.mark.parametrize("threads", ["1", "2"])
def test_the_error_of_a_batch_names_flags(threads, refusal):
    for name in ("delay=3", "max_gap"):
        Path(name).write_text("t,u,y\n3,0,1\n3,1,2\n3,0,3\n")
    said = refusal(*f"batch delay=3 max_gap -t t -u u -y y --threads {threads}".split())
    assert "The first: delay=3: the time stays" in said and said.endswith("give --dt\n")


def test_an_error_keeps_its_options_on_the_way_from_a_worker():
    def work(item):
        raise sid.DataError(ADVICE)

    (error,) = pickle.loads(pickle.dumps(_run_and_pack(work, [None], None)))
    assert type(error) is sid.FitError and with_flags(error) == "try --delay auto."


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_pickles_hold_plain_text(protocol):
    write_log("log.csv")
    record = sid.read("log.csv", "u", "y", "t")
    result = sid.fit(record, 1)
    (finding,) = (each for each in result.findings if each.code == "data_repaired")
    assert "timezone=" in finding.message and "--timezone" in with_flags(finding.message)
    for each in (record, sid.summarize(record), result, finding, sid.DataError(finding.message)):
        pickled = pickle.dumps(each, protocol)
        assert b"timezone= settles" in pickled and b"symid_fast." not in pickled
    opened = pickle.loads(pickle.dumps(finding, protocol))
    assert opened == finding and type(opened.message) is str
