"""The examples in the manual run, and print what the manual says they do."""

import doctest
import re
import shlex
import shutil

import pytest
from paths import ROOT

import symid_fast as sid
from symid_fast._cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


def text(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(text(p))], ids=name_of)
def test_examples(page, tmp_path, monkeypatch, capsys):
    examples = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(examples)
    namespace = {}
    for language, source, expected in EXAMPLE.findall(text(page)):
        if language == "python":
            exec(source, namespace)
        for arguments in re.findall(r"^symid (.*)", source, re.M):
            assert main(shlex.split(arguments)) == 0
        printed = capsys.readouterr().out
        if expected:
            assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), (
                printed
            )


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_paths_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / (target or page.name)
        assert linked.is_file()
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(linked).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    for path in re.findall(r"`((?:symid_fast|csrc|bench|examples|tests)/[\w/.]+)`", text(page)):
        assert path == "bench/results" or (ROOT / path).exists()


def test_the_reference_has_every_public_name():
    names = [*sid.__all__, *sid.evaluation.__all__, *sid.kernel.__all__]
    for kind in (
        sid.Model,
        sid.Record,
        sid.FitResult,
        sid.Summary,
        sid.Termination,
        sid.Observer,
        sid.Reading,
        sid.History,
    ):
        names += [name for name in dir(kind) if not name.startswith("_")]
    words = set(re.findall(r"\w+", text(ROOT / "docs" / "reference.md")))
    assert set(names) <= words
