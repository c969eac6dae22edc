"""Feeds the parsers damaged input: fuzz.py SECONDS [SEED]. All but a DataError is a fault."""

import json
import random
import sys
import tempfile
import time
import warnings
import zipfile
from pathlib import Path

import pandas as pd
from paths import ROOT, SAMPLES

import symid_fast as sid

PIECES = [
    *"\n\r\t\0 ,;|\"'`#%-+*/^()[]{}:.=TZ09eE_\\\ufeff\u2212²٣",
    *[
        "nan",
        "inf",
        "1e999",
        "-1e308",
        "9" * 30,
        "null",
        "true",
        "on",
        "**",
        "GMT+99",
        "24:00",
        "PM",
    ],
    *[
        "sqrt(",
        "min(",
        "rate(",
        "%y",
        "a. m.",
        "/kHz",
        "__import__",
        "0000-00-00",
        "9999-12-31",
        "[]",
        "{}",
        "1,5",
        "\r\n",
    ],
]
STAMPS = ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%H:%M:%S"]
STAMPS += ["%Y-%m-%dT%H:%M:%S+01:00", "%a %b %d %Y %H:%M:%S GMT+0100", "%Y-%m-%d %H:%M CET"]
TIMES = pd.date_range("2025-01-13", periods=12, freq="10min")
STAMPS += ["%y%m%d%H%M%S", "%H%M%S"]
AUTUMN = pd.date_range("2024-10-27 01:20", periods=12, freq="20min", tz="Europe/Berlin")
EXPRESSIONS = ["-u**2 + 3 * (y - 1e-3)", "max(abs(`u`), sqrt(a b)) / 2", "rate(u + integral(y))"]


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 1, 4, 40])
        text = text[:start] + rng.choice([*PIECES, "", text[start:end] * 2]) + text[end:]
    return text


def table(rng, path):
    mark, is_long = rng.choice(",;\t "), rng.random() < 0.3
    rows = [["t", "u", "y"]] + [
        [k, "uy"[k % 2] if is_long else k % 3, 20 + k / 7] for k in range(12)
    ]
    text = damaged("\n".join(mark.join(map(str, row)) for row in rows), rng)
    path.write_text(text, encoding="utf-8")
    options = rng.choice([{}, {"max_gap": 3}, {"time_unit": "ms"}, {"missing": [0, "x"]}])
    return text, lambda: sid.read(
        path, "u", "y", "t", long=("u", "y") if is_long else None, **options
    )


def instrument(rng, path):
    """A table among titles, quotes and another table, as a curve, a log, or joined to one."""
    rows = "".join(f'{k + 1};"{k % 3},5";-1.{k:03};"a\nb"\n' for k in range(12))
    text = damaged(f'Run\nx;z\n1;2\n\nData=t;u;y;"long\nnote"\ns;W;K;\n{rows}Total;1;2;\nEnd', rng)
    path.write_text(text, encoding="utf-8")
    (other := path.with_name("other.txt")).write_text(
        "t,w\n" + "".join(f"{k / 2},{k}\n" for k in range(30))
    )
    calls = [
        lambda: sid.read_curve(path, hz="t", real="u", imag="y"),
        lambda: sid.read(path, ["u", "q"], "y", define={"q": "integral(u)"}),
        lambda: sid.read(
            path, ["u", "w"], "y", "t", join=other, hold=rng.choice(["backward", "linear"])
        ),
        lambda: sid.read(other, ["u", "w"], "y", "t", join=path),
        lambda: sid.read(path, "c2", "c3", ["c1", "c4"]),
    ]
    return text, rng.choice(calls)


def times(rng, path):
    pattern, stamps = rng.choice(STAMPS), rng.choice([TIMES, AUTUMN, AUTUMN[::-1]])
    cells = damaged("\n".join(stamps.strftime(pattern)), rng).split("\n")
    frame = pd.DataFrame({"t": cells, "u": range(len(cells)), "y": 1.0})
    frame.insert(
        0,
        "day",
        damaged("\n".join(["13/01/2025"] * 9 + ["14/01/2025"] * 40), rng).split("\n")[: len(cells)]
        if len(cells) < 20
        else "",
    )
    options = {"timezone": rng.choice([None, None, "Europe/Berlin"])}
    options["time_format"] = rng.choice([None, None, pattern, damaged(pattern, rng)])
    return (cells, options), lambda: sid.Record.from_frame(frame, "u", "y", "t", **options)


def meter(rng, path):
    """A running total beside a label, under a row of units, and perhaps zipped."""
    rows = "".join(
        f"{k // 2},{'ab'[k % 2]},{k * 7 // 10 % 9 / 10},{k % 2 * 5}\n" for k in range(30)
    )
    text = damaged(f"t,room,E,y\nmin,,kWh,K\n{rows}", rng)
    path.write_text(text, encoding="utf-8")
    if rng.random() < 0.3:
        with zipfile.ZipFile(path := path.with_suffix(".zip"), "w") as archive:
            archive.writestr("log.csv", text)
        content = bytearray(path.read_bytes())
        content[rng.randrange(len(content))] ^= rng.choice([0, 1, 255])
        path.write_bytes(content)
    channels, hold = rng.choice([("P", "c1"), ("y", "P")]), rng.choice(["backward", "linear"])
    time = rng.choice(["t", None])
    return text, lambda: sid.read(path, *channels, time, define={"P": "rate(E)"}, hold=hold)


def expression(rng, path):
    text, frame = (
        damaged(rng.choice(EXPRESSIONS), rng),
        pd.DataFrame({"u": [1, 2], "y": 3, "a b": 4}),
    )
    return text, lambda: sid.Record.from_frame(frame, "x", "y", dt=1, define={"x": text})


def model(rng, path):
    text = damaged(rng.choice(sorted(SAMPLES.glob("model-*.json"))).read_text(), rng)
    path.write_text(text, encoding="utf-8")
    return text, lambda: sid.Model.load(path).at({})


def observer(rng, path):
    sample = json.loads(rng.choice(sorted(SAMPLES.glob("observer-*.json"))).read_text())
    text = damaged(sample["observer"], rng)
    return text, lambda: sid.Observer.from_json(text)


def network(rng, path):
    text = damaged(rng.choice(sorted(ROOT.glob("examples/*.toml"))).read_text(), rng)
    path.write_text(text, encoding="utf-8")
    return text, lambda: sid.Network.load(path)


def fault(seed, path):
    """None, or a description."""
    rng = random.Random(seed)
    makers = [
        table,
        instrument,
        instrument,
        times,
        times,
        meter,
        expression,
        model,
        observer,
        network,
    ]
    given, parse = rng.choice(makers)(rng, path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            parse()
    except sid.DataError:
        pass
    except Exception as error:
        return f"seed {seed}: {error!r} on {given!r}"
    return None


if __name__ == "__main__":
    seed = first = int(sys.argv[2]) if sys.argv[2:] else random.randrange(10**9)
    end, faults = time.monotonic() + float(sys.argv[1]), 0
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            if found := fault(seed, Path(folder, "input.txt")):
                print(found)
                faults += 1
            seed += 1
    print(f"{faults} faults in seeds {first} to {seed - 1}")
    sys.exit(bool(faults))
