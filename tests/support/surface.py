"""Everything that a program can rely on, as lines of text.

`python tests/support/surface.py > tests/samples/surface-X.txt` pins a release.
"""

import argparse
import contextlib
import csv
import dataclasses
import enum
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
from paths import ROOT

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._cli.arguments import parser

EXAMPLES = ROOT / "examples"
ROOM = EXAMPLES / "room.csv"
COLUMNS = ["-t", "time", "-u", "heater", "-y", "inside"]
SPECIAL = ("__len__", "__getitem__", "__iter__")


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if each.kind >= each.KEYWORD_ONLY else place
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"argument {name} {where} {each.name}{default}"


def members(name, kind):
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for member in sorted({*dir(kind), *fields}):
        inherited = any(hasattr(base, member) for base in (Exception, tuple))
        is_special = member in SPECIAL and not issubclass(kind, enum.Enum)
        if is_special or not (member.startswith("_") or inherited):
            yield f"name {name}.{member}"
            if callable(value := getattr(kind, member, None)) and member not in SPECIAL:
                yield from arguments(f"{name}.{member}", value)
    for place, field in enumerate(getattr(kind, "_fields", ())):
        yield f"item {name} {place} {field}"


def library():
    for module in (sid, sid.evaluation, sid.kernel):
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield f"name {name}"
            if inspect.isclass(value):
                yield from members(name, value)
            if inspect.isfunction(value):
                yield from arguments(name, value)
    options = sid.ConjugateGradient, sid.GaussNewton, sid.Subspace
    given = sid.Record, sid.StepResponse, sid.FrequencyResponse, sid.Network
    for kind in (*given, sid.Finding, *options):
        yield from arguments(kind.__name__, kind)
    yield from (f"value Termination.{each.name} {each.value}" for each in sid.Termination)
    u, heard = np.arange(200) // 20 % 2, []
    model = sid.Model.from_continuous([[-0.1]], [[0.2]], [[1.0]])
    record = sid.Record(u, model.simulate(u))
    result = sid.fit(record, callback=heard.append)
    handed = result.intervals(), result.validate(record), result.order_table[0], model.to_foster()
    drawing = sid.Network({"C": "a"}, {"R": ("a", "0")}, sources={"u1": "a"}, sensors={"y1": "a"})
    compared = sid.fit(record, network=[drawing, drawing]).network_table[0]
    t = np.arange(1.0, 40)
    step = sid.StepResponse(model.step_response(t)[:, 0], t)
    spectrum = sid.FrequencyResponse(model.frequency_response(1 / t), omega=1 / t)
    for value in (*handed, heard[0], compared, model.forecast(record, u[:5]), sid.fit(step, 1)):
        yield from members(type(value).__name__, type(value))
    for curve in (step, spectrum):
        yield from (f"name {type(curve).__name__}.{x}" for x in vars(curve) if x[0] != "_")


def flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in {"": parser(), **commands.choices}.items():
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"flag symid {name} {flag}"


def keys(name, value):
    if isinstance(value, list):
        yield from keys(name, value[0] if value else None)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"key {name}.{key}"
            yield from keys(f"{name}.{key}", inner)


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(list(map(str, words))) == 0
    return text.getvalue()


def outputs():
    with tempfile.TemporaryDirectory() as folder:
        model, grouped = Path(folder, "model.json"), Path(folder, "grouped.csv")
        options = [*COLUMNS, "--order", 2, "--max-iterations", 0]  # so that there is a finding
        yield from keys(
            "fit", json.loads(printed("fit", ROOM, *options, "--json", "--save", model))
        )
        yield from keys("show", json.loads(printed("show", model, "--json")))
        yield from keys("file", json.loads(model.read_text()))
        grouped.write_text("".join(f"room,{line}\n" for line in ROOM.read_text().splitlines()))
        tables = {
            "batch": printed("batch", grouped, *options, "--group", "room"),
            "simulate": printed("simulate", model, ROOM, "-t", "time"),
        }
        house = [EXAMPLES / "house.csv", *COLUMNS, "-u", "outside", "-u", "sun"]
        house += ["--network", EXAMPLES / "house.toml"]
        drawn = printed("fit", *house, *house[-2:], "--noise", "--json", "--save", model)
        yield from keys("fit", json.loads(drawn))
        yield from keys("file", json.loads(model.read_text()))
        spectrum = [EXAMPLES / "spectrum.csv", "--hz", "f", "--real", "real", "--imag", "imag"]
        yield from keys("curve", json.loads(printed("curve", *spectrum, "--json")))
        tables |= {
            "batch-network": printed("batch", *house),
            "forecast": printed("forecast", model, house[0], "-t", "time"),
            "simulate-nodes": printed("simulate", model, house[0], "-t", "time", "--nodes"),
        }
        for name, table in tables.items():
            yield from (f"column {name} {each}" for each in next(csv.reader(io.StringIO(table))))


def surface():
    return list(dict.fromkeys([*library(), *flags(), *outputs()]))


if __name__ == "__main__":
    print(*surface(), sep="\n")
