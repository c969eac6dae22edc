"""No answer depends on units, on zero points, on the order of things, or on rounding."""

import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose
from paths import ROOT
from systems import codes

import symid_fast as sid
from symid_fast._base import native

INPUTS, OUTPUTS = ["heater", "outside"], ["air", "wall"]
HOUSE = sid.Network(
    {"Ca": "a", "Cw": "w"},
    {"Ri": ("a", "w"), "Ro": ("w", "outside"), "Rg": ("w", "0")},
    sources={"heater": "a"},
    sensors={"air": "a", "wall": "w"},
)
FAMILIES = {
    "free modes": {},
    "given order": {"order": 2},
    "disturbances": {"noise": True, "order": 2},
    "delayed": {"delay": {"heater": 3}},
    "network": {"network": HOUSE, "noise": False},
    "network with noise": {"network": HOUSE, "noise": True},
}


def runs(seed):
    """A heater that is switched, and weather that drifts. One run begins at rest, and one warm."""
    dice, found = rigs.Dice(seed), []
    F, G = np.array([[-0.2, 0.05], [0.05, -0.03]]), np.array([[0.4, 0], [0, 0.01]])
    for rows, heat_before in ((500, 0), (400, 1)):
        heater = np.repeat(np.r_[1, dice.rng.random(rows // 20 - 1) < 0.5], 20)
        u = np.c_[heater, 10 + dice.drift(rows, 40, 2)]
        model = sid.Model.from_continuous(F, G, np.diag([1, 0.25]))
        y = model.simulate(u, np.linalg.solve(F, -G @ [heat_before, u[0, 1]]))
        y += np.transpose([dice.drift(rows, 15, 0.01) + dice.noise(rows, 0.01) for _ in OUTPUTS])
        found.append((u, y))
    return found


def answer(pairs, options, dt=1.0, inputs=slice(None), outputs=slice(None)):
    names = {"input_names": INPUTS[inputs], "output_names": OUTPUTS[outputs]}
    records = [sid.Record(u[:, inputs], y[:, outputs], dt, **names) for u, y in pairs]
    delay = {name: dt * rows for name, rows in options.get("delay", {}).items()}
    model = sid.fit(records, **options | {"delay": delay or 0}).model
    return model.time_constants / dt, model.dc_gain[outputs, inputs]


def assert_same(found, expected, rtol=1e-3):
    for each, own in zip(found, expected, strict=True):
        assert_allclose(each, own, rtol=rtol)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_records(family, seed):
    pairs, options, backwards = runs(seed), FAMILIES[family], slice(None, None, -1)
    expected, rng = answer(pairs, options), np.random.default_rng(seed)
    # A drawing's temperatures share one unit.
    u_unit, y_unit = np.array([1e-3, 1.8]), np.array([1.8, 1.8 if "network" in options else 1e4])
    other = [((u + np.array([0, 273.15])) * u_unit, (y + 273.15) * y_unit) for u, y in pairs]
    taus, gains = answer(other, options, dt=3600.0)
    assert_same((taus, gains * u_unit / y_unit[:, None]), expected)
    assert_same(answer(pairs[::-1], options, inputs=backwards, outputs=backwards), expected)
    shaken = [(u, y * (1 + 1e-9 * rng.standard_normal(y.shape))) for u, y in pairs]
    assert_same(answer(shaken, options), expected, rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["step", "cooling", "spectrum"])
def test_curves(kind, seed):
    rng, axis = np.random.default_rng(seed), np.geomspace(1e-3, 100, 60)
    taus, gains = np.array([0.02, 0.4, 6]), rng.uniform(0.5, 2, (3, 2))
    noise = 1 + 0.002 * rng.standard_normal((60, 2))

    def found(time, unit, level, outputs):
        if kind == "spectrum":
            z = (0.3 + 1 / (1 + 1j * axis[:, None] * taus) @ gains) * noise * unit
            curve = sid.FrequencyResponse(z[:, outputs, None], omega=axis / time)
        else:
            y = level - np.expm1(-axis[:, None] / taus) @ gains * noise * unit
            curve = sid.StepResponse(
                y[:, outputs], axis * time, start=level if kind == "step" else None
            )
        model = sid.fit(curve).model
        return model.time_constants / time, model.dc_gain[outputs, 0] / unit

    expected = found(1, 1, 0, [0, 1])
    assert_same(found(1e3, np.array([1e-2, 30]), 273.15, [1, 0]), expected)


@pytest.mark.parametrize("family", ["free modes", "disturbances", "network"])
def test_the_builds_agree(family, each_instruction_set):
    found = answer(runs(0), FAMILIES[family])
    native.use("baseline")
    assert_same(found, answer(runs(0), FAMILIES[family]), rtol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_what_a_drawing_cannot_fix_does_not_turn_on_rounding(seed, each_instruction_set):
    rng, u = np.random.default_rng(seed), np.repeat(np.random.default_rng(0).random(50), 20)
    y = 2 * rigs.lagged(u, 40) + rigs.lagged(u, 3)
    resistors = {"R1": ("a", "b"), "R2": ("b", "0"), "R3": ("a", "0")}
    port = {"sources": {"u1": "a"}, "sensors": {"y1": "a"}}
    record = sid.Record(u, y * (1 + 1e-9 * seed * rng.standard_normal(len(y))))
    limits = sid.fit(
        record, network=sid.Network({"Ca": "a", "Cb": "b"}, resistors, **port)
    ).intervals()
    assert [name for name, (_, high) in limits.parameters.items() if high < np.inf] == ["Ca"]


@pytest.mark.parametrize(("first", "zero"), [(0, 0), (0, 273.15), (300, 0), (300, 273.15)])
def test_the_room_in_kelvin_and_from_mid_run(first, zero):
    log = sid.read(ROOT / "examples" / "room.csv", ["heater", "outside"], "inside", "time")[first:]
    result = sid.fit(sid.Record(log.u + np.array([0, zero]), log.y + zero, log.dt))
    assert result.model.order == 2 and not codes(result)
    assert result.model.dc_gain[0, 1] == pytest.approx(1, abs=0.03)
    assert result.model.time_constants[0] == pytest.approx(26 * 3600, rel=0.05)


@pytest.mark.parametrize("rows", [1500, 20_000])
@pytest.mark.parametrize(
    "form", [list, reversed, lambda runs: [sid.summarize(x, delay=6) for x in runs[::2]] + runs[1:]]
)
def test_a_delayed_run_that_begins_warm(form, rows):
    rng, found = np.random.default_rng(0), []
    true = sid.Model.from_continuous([[-1 / 300]], [[2 / 300]], [[1.0]], offset=[20], delays=6)
    for length, x0 in ((rows, 0), (1500, 3)):
        u = np.repeat(np.r_[1, rng.random(length // 100 - 1) < 0.5], 100)
        found.append(sid.Record(u, true.simulate(u, [x0]) + rng.normal(0, 0.01, (length, 1))))
    assert_allclose(sid.fit(list(form(found)), delay=6).model.time_constants, 300, rtol=0.01)
