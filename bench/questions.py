"""The questions that the authors of measured records asked of them, and our answers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from accuracy import DATA
from common import Array, publish, table

import symid_fast as sid

ROOMS = ["kitchen", "door", "bed1", "living", "corridor", "bath", "bed2"]
DOORS = {
    "living": ["kitchen", "door", "corridor"],
    "corridor": ["bath", "bed1", "bed2"],
    "door": ["kitchen", "bed1"],
}
Answer = Callable[[sid.FitResult], Array]  # the value, and the limits of its interval


class Question(NamedTuple):
    data: Callable[[], Any]
    options: dict[str, Any]
    answer: Answer
    published: float
    tolerance: float = 0.15  # of the published value, within which the tests hold ours


def gain(result: sid.FitResult) -> Array:
    return np.r_[result.model.dc_gain[0, 0], result.intervals().dc_gain[0, 0]]


def loss(result: sid.FitResult) -> Array:
    return 1 / gain(result)[[0, 2, 1]]


def part(name: str) -> Answer:
    return lambda result: np.r_[result.parameters[name], result.intervals().parameters[name]]


def series(result: sid.FitResult) -> Array:
    return np.array([result.model.to_foster().series_resistance, np.nan, np.nan])


def log(
    name: str,
    inputs: list[str],
    outputs: list[str],
    dt: float = 1.0,
    rows: int | None = None,
    **layout: Any,
) -> sid.Record:
    frame = pd.read_csv(DATA / name, nrows=rows, **layout).rename(columns=str)
    return sid.Record(frame[inputs], frame[outputs], dt, input_names=inputs, output_names=outputs)


def hotend(rows: int | None = None) -> sid.Record:
    return log("hotend.txt", ["3"], ["1"], 0.1, rows, sep=r"\s+", header=None)


def motor() -> sid.Record:
    frame = pd.read_csv(DATA / "motor.csv")
    ohms = 0.09 * (1 + 0.00393 * (frame["T"] - 25))
    return sid.Record((ohms * frame.I**2).to_numpy(), frame["T"].to_numpy() - 21.4, 1.0)


def dummy_cell() -> sid.FrequencyResponse:
    rows = np.loadtxt(DATA / "instruments" / "dummy_cell.z", skiprows=123)
    return sid.FrequencyResponse(rows[:, 4] + 1j * rows[:, 5], hz=rows[:, 0])


def pulses(number: int) -> sid.Record:
    """One of the fourteen sets, between which the log has long holes."""
    frame = pd.read_parquet(DATA / "cell_hppc.parquet")
    own = frame[np.cumsum(frame.t.diff() > 1000) == number]
    return sid.Record(own.I.to_numpy(), own.V.to_numpy(), t=own.t.to_numpy(), hold="backward")


def well() -> sid.Record:
    heads, weather = (
        pd.read_csv(DATA / f"well_{x}.csv", index_col=0) for x in ("heads", "weather")
    )
    days = weather[["rr", "et"]].interpolate().bfill().loc[: heads.index[-1]]
    return sid.Record(
        days.to_numpy(), heads.iloc[:, 0].reindex(days.index).to_numpy(), 1.0, hold="backward"
    )


def chain(
    nodes: list[str], end: str, source: str, sensor: dict[str, str], **more: Any
) -> sid.Network:
    """Heated at the first of the `nodes`. The resistor "Ra" leads on from the node "a"."""
    pairs = zip(nodes, [*nodes[1:], end], strict=True)
    resistors = {f"R{a}": (a, b) for a, b in pairs}
    return sid.Network(
        {f"C{a}": a for a in nodes}, resistors, sources={source: nodes[0]}, sensors=sensor, **more
    )


def seven_rooms() -> tuple[sid.Record, sid.Network]:
    """Each room has its air and a mass, and all but the corridor have an outer wall."""
    outer = [room for room in ROOMS if room != "corridor"]
    resistors: dict[str, Any] = {
        f"R {a} {b}": (a, b) for a, others in DOORS.items() for b in others
    }
    resistors |= {f"R {room} out": (room, "To") for room in outer}
    resistors |= {f"R {room} mass": (room, f"{room} mass") for room in ROOMS}
    resistors |= {f"R {x}": [(f"{room} mass", x) for room in ROOMS] for x in ("cellar", "attic")}
    network = sid.Network(
        {f"C {room}{kind}": room + kind for room in ROOMS for kind in ("", " mass")},
        resistors,
        sources={f"Q{room}": room for room in outer},
        couplings={f"A {room}": ("sun", room) for room in outer},
        sensors=dict(zip(ROOMS, ROOMS, strict=True)),
    )
    inputs = [f"Q{room}" for room in outer] + ["To", "sun", "attic", "cellar"]
    return log("twin_house.csv", inputs, ROOMS, 1 / 6), network


WALL = sid.Network(
    {"Ca": "a", "Cb": "b"},
    {"Rin": ("T_int", "a"), "Rab": ("a", "b"), "Rout": ("b", "T_ext")},
    sensors={"Q_in": "Rin", "Q_out": "Rout"},
)
MOTOR = {"network": chain(["a", "b"], "0", "u1", {"y1": "a"}), "offset": False}
NOZZLE = sid.Network(
    {"C": "block", "Cs": "sensor"},
    {"R": ("block", "0"), "Rs": ("block", "sensor")},
    sources={"3": "block"},
    sensors={"1": "sensor"},
    known={"Cs": 0.003},
)
QUESTIONS = {
    "test_cell.csv, two nodes: heat loss, W/K": Question(
        lambda: log("test_cell.csv", ["Qh", "To", "I_sol"], ["xi"], 1800),
        {"network": chain(["i", "e"], "To", "Qh", {"xi": "i"}, couplings={"A": ("I_sol", "i")})},
        loss,
        54.7,
    ),
    "wall.csv, two nodes: outer resistance, m²K/W": Question(
        lambda: log("wall.csv", ["T_int", "T_ext"], ["Q_in", "Q_out"], 300, skiprows=[1, 2]),
        {"network": WALL},
        part("Rout"),
        0.078,
    ),
    "flexhouse.csv, three nodes: resistance, K/kW": Question(
        lambda: log("flexhouse.csv", ["Ph", "Ta", "Ps"], ["yTi"], 1 / 12),
        {
            "network": chain(
                ["h", "i", "e"],
                "Ta",
                "Ph",
                {"yTi": "i"},
                couplings={"Ai": ("Ps", "i"), "Ae": ("Ps", "e")},
            )
        },
        gain,
        5.28,
    ),
    "house_thermostat.csv, two nodes: gain of the heating": Question(
        lambda: log("house_thermostat.csv", ["Thm", "Ta", "Ps"], ["yTi"], sep=";"),
        {"network": chain(["i", "e"], "Ta", "Thm", {"yTi": "i"}, couplings={"A": ("Ps", "i")})},
        gain,
        0.64,
    ),
    "motor.csv, two nodes: housing, J/K": Question(motor, MOTOR, part("Cb"), 248),
    "the same with a delay": Question(motor, MOTOR | {"delay": "auto"}, part("Cb"), 248),
    "hotend.txt before the fan, two nodes: K a count": Question(
        lambda: hotend(4190), {"network": NOZZLE}, gain, 6.0
    ),
    "hotend.txt, mostly with the fan, and a delay: K a count": Question(
        lambda: hotend(12976), {"delay": "auto"}, gain, 4.2
    ),
    "reflow_step.log, with a delay: K a per cent": Question(
        lambda: log("reflow_step.log", ["pwm_controller (percent)"], ["Temperature (C)"]),
        {"delay": "auto"},
        gain,
        6.7,
    ),
    "dummy_cell.z: series resistance, Ω": Question(
        dummy_cell, {"reciprocal": True}, series, 150, 0.02
    ),
    "cell_hppc.parquet, eighth set: series resistance, Ω": Question(
        lambda: pulses(7), {"reciprocal": True}, series, 0.0237
    ),
}


def answered(question: Question) -> tuple[Array, list[str]]:
    result = sid.fit(question.data(), **question.options)
    return question.answer(result), [finding.code for finding in result.findings]


if __name__ == "__main__" and DATA.is_dir():
    rows = []
    for name, question in QUESTIONS.items():
        (value, low, high), codes = answered(question)
        interval = f"{low:.3g} to {high:.3g}" if low == low else ""
        rows.append([name, question.published, value, interval, ", ".join(f"`{x}`" for x in codes)])
    publish(
        "questions", table(["Question", "Published", "Ours", "95 % interval", "Findings"], rows)
    )
