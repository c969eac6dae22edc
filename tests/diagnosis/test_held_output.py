"""An output that a controller holds, as in a co-heating test."""

import numpy as np
import pandas as pd
import physics
import pytest
import rigs
from systems import codes, measured

import symid_fast as sid

NAMES = {"input_names": ["power", "outside", "sun"], "output_names": ["inside"]}
HOUSE = sid.Network(
    {"Ca": "air", "Cw": "wall"},
    {"Ri": ("air", "wall"), "Ro": ("wall", "outside")},
    sources={"power": "air"},
    couplings={"A": ("sun", "air")},
    sensors={"inside": "air"},
)
LAWS = {  # the power, from the error, its sum and the hour
    "proportional": lambda error, total, hour: 3000 + 2500 * error,
    "integrating": lambda error, total, hour: 3000 + 2500 * error + 250 * total,
    "by the clock": lambda error, total, hour: 5000 * (hour % 24 < 9),
}


def house(law, seed=0):
    """Two simulated weeks in hourly means, after two days that are not logged."""
    dice, hours = rigs.Dice(seed), np.arange(16 * 24 * 12) / 12
    outside = 4 + 3 * np.sin(np.pi * (hours - 9) / 12) + dice.drift(len(hours), 800, 3)
    sun = np.maximum(np.sin(np.pi * (hours - 6) / 12), 0) * np.repeat(
        200 * dice.rng.random(16), 288
    )
    gains, air, wall, total, rows = 2 * sun + dice.drift(len(hours), 60, 80), 21.0, 18.0, 0.0, []
    for k, hour in enumerate(hours):
        total += 21 - air
        power, inner = max(LAWS[law](21 - air, total, hour), 0), 900 * (air - wall)
        rows.append((power, outside[k], sun[k], air))
        air += 300 * (power + gains[k] - inner) / 2.5e6
        wall += 300 * (inner - 220 * (wall - outside[k])) / 1.5e7
    means = np.reshape(rows, (-1, 12, 4)).mean(axis=1)[48:]
    return means[:, :3], means[:, 3] + dice.noise(len(means), 0.02)


def advice(result):
    return " ".join(x.message for x in result.findings if x.code == "feedback")


@pytest.mark.parametrize("network", [None, HOUSE])
@pytest.mark.parametrize("law", ["proportional", "integrating"])
def test_the_advice_names_the_channels_to_swap(law, network):
    found = advice(sid.fit(sid.Record(*house(law), **NAMES), network=network))
    assert "'power' as the output and 'inside' as an input" in found
    assert ("In the drawing" in found) == bool(network)


def test_units_and_gaps_do_not_matter():
    u, y = house("proportional", 1)
    y[100:110] = np.nan
    record = sid.Record(u * [1e-3, 1.8, 1] + [0, 32, 0], y + 273.15, 3600, **NAMES)
    assert "'power' as the output" in advice(sid.fit(record))


@pytest.mark.parametrize("seed", range(3))
def test_heating_at_night_opposes_the_weather_but_holds_nothing(seed):
    assert not advice(sid.fit(sid.Record(*house("by the clock", seed), **NAMES)))


@pytest.mark.parametrize("law", ["proportional", "integrating"])
def test_the_swapped_fit_has_the_heat_loss(law):
    u, y = house(law)
    swapped = sid.Record(np.c_[y, u[:, 1:]], u[:, 0], input_names=["inside", "outside", "sun"])
    wall = sid.Network(
        {"Cw": "wall"},
        {"Ri": ("inside", "wall"), "Ro": ("wall", "outside")},
        couplings={"A": ("sun", "inside")},
        sensors={"y1": "inside"},
    )
    assert "co-heating" not in advice(sid.fit(swapped))
    for result in (sid.fit(swapped, network=wall), sid.fit(sid.Record(u[:, 1:], u[:, 0]))):
        assert result.model.dc_gain[0, -2] == pytest.approx(-1 / (1 / 900 + 1 / 220), rel=0.15)


@measured
def test_the_measured_co_heating_test():
    rows = pd.read_csv(physics.DATA / "coheating.csv").dropna()
    held = sid.fit(sid.Record(rows[["Ptot", "Te", "Irr"]].to_numpy(), rows.Tint_moy.to_numpy()))
    swapped = sid.fit(sid.Record(rows[["Tint_moy", "Te", "Irr"]].to_numpy(), rows.Ptot.to_numpy()))
    assert "'u1' as the output" in advice(held) and "feedback" not in codes(swapped)
