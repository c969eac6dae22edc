"""The finding `nonlinear` and its advice, on simulated systems and on a measured cell."""

import pickle
import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from accuracy import DATA
from inconstant import BLOCK, assert_holds, block, cell, fading, finding, numbers, rows_named
from systems import codes, measured

import symid_fast as sid

DRAWING = sid.Network(**BLOCK)
CELL = {
    "capacitors": {"C": "pair"},
    "resistors": {"R0": ("terminal", "pair"), "R1": ("pair", "0")},
    "sources": {"I": "terminal"},
    "sensors": {"V": "terminal"},
}


def with_advice(drawing, message):
    """Returns the drawing with the factor and the range that a message spells out."""
    advice = re.search(r"Give '(\w+)' the factor \"(.*)\", and '(\w+)' the known range", message)
    assert advice, message
    part, factor, coefficient = advice.groups()
    limits = tuple(numbers("range [#, #]", message))
    return sid.Network(**drawing, factors={part: factor}, known={coefficient: limits})


def drive(low=-5):
    return np.repeat(np.random.default_rng(0).uniform(low, 5, 500), 8)


def cooled(rise, power, fan):
    return power - rise * (1 + fan) / 20


@pytest.mark.parametrize("seed", [1, 2])
def test_a_fading_heater_is_named_with_its_level(seed):
    log = block(fading, seed)
    result = sid.fit(log, network=DRAWING)
    assert codes(result) == {"nonlinear"}
    message = finding(result, "nonlinear").message
    low, high = numbers("As 'block' goes from # to #", message)
    assert [low, high] == pytest.approx([log.y.min(), log.y.max()], abs=0.1 * np.ptp(log.y))
    loss = 100 * (1 - 0.0014 * (high - 22)) / (1 - 0.0014 * (low - 22)) - 100
    assert numbers("the source 'P' changes by # %", message) == pytest.approx([loss], abs=3)
    assert_holds(result.intervals().parameters["R"], 20)
    assert "R" in finding(result, "nonlinear").about


@pytest.mark.parametrize("zero", [0, 273.15, 101_325])
def test_the_advice_on_a_fading_heater_gives_its_parts_at_any_zero_point(zero):
    log = block(fading, zero=zero)
    message = finding(sid.fit(log, network=DRAWING), "nonlinear").message
    assert numbers("changes by # %", message) == pytest.approx([-24], abs=2)
    result = sid.fit(log, network=with_advice(BLOCK, message))
    assert not result.findings
    assert result.parameters == pytest.approx({"C": 12, "R": 20, "k": -0.0014}, rel=0.04)


LOSSES = {  # in W, of the rise
    "radiation": lambda rise: rise / 20 + 1.5e-10 * ((295 + rise) ** 4 - 295**4),
    "convection": lambda rise: 0.015 * abs(rise) ** 1.25,
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_that_grows_is_a_resistor_that_falls(name):
    log = block(lambda rise, power, fan: power - LOSSES[name](rise))
    result = sid.fit(log, network=DRAWING)
    assert codes(result) == {"nonlinear"}
    message = finding(result, "nonlinear").message
    _, high, cold, hot = numbers("As 'block' goes from # to #, 'R' goes from # to #", message)
    assert hot == pytest.approx((high - 22) / LOSSES[name](high - 22), rel=0.08)
    assert cold > 1.2 * hot
    assert_holds(result.intervals().parameters["R"], cold, hot)
    mended = sid.fit(log, network=with_advice(BLOCK, message))
    assert not mended.findings
    assert mended.parameters["C"] == pytest.approx(12, rel=0.01)
    assert mended.cost < 0.05 * result.cost


def test_a_capacitor_that_varies_gets_no_factor():
    log = block(lambda rise, power, fan: (power - rise / 20) / (1 + 0.004 * rise))
    message = finding(sid.fit(log, network=DRAWING), "nonlinear").message
    low, high, *found = numbers("goes from # to #, 'C' goes from # to #", message)
    assert found == pytest.approx([12 * (1 + 0.004 * (T - 22)) for T in (low, high)], rel=0.05)
    assert "Give" not in message
    assert "narrower range" in message


def test_a_logged_fan_is_the_level_of_the_resistor():
    log, drawing = block(cooled, has_fan=True), BLOCK | {"couplings": {"A": ("fan", "block")}}
    message = finding(sid.fit(log, network=sid.Network(**drawing)), "nonlinear").message
    low, high, *found = numbers("As 'fan' goes from # to #, 'R' goes from # to #", message)
    assert found == pytest.approx([20 / (1 + low), 20 / (1 + high)], rel=0.15)
    result = sid.fit(log, network=with_advice(drawing, message))
    assert "nonlinear" not in codes(result)
    assert result.parameters["R"] == pytest.approx(20 / (1 + low), rel=0.01)


def test_a_factor_that_is_too_weak_is_found_out():
    drawing = sid.Network(**BLOCK, factors={"R": "1 + 0.3 * fan"})
    result = sid.fit(block(cooled, has_fan=True), network=drawing)
    assert "As 'fan' goes" in finding(result, "nonlinear").message


def test_a_squared_input_is_to_be_straightened():
    log = block(lambda rise, power, fan: power**2 / 16 - rise / 20)
    message = finding(sid.fit(log), "nonlinear").message
    assert message.startswith("As 'P' goes from 0 to 16")
    assert "define=" in message
    straight = sid.fit(sid.Record(log.u**2 / 16, log.y))
    assert not straight.findings
    assert straight.model.dc_gain[0, 0] == pytest.approx(20, rel=0.01)


@pytest.mark.parametrize(("low", "level"), [(0, "As 'I' goes"), (-5, "As the distance of 'I'")])
def test_a_resistance_that_falls_with_the_current_is_named_and_mended(low, level):
    log = cell(drive(low))
    result = sid.fit(log, network=sid.Network(**CELL))
    assert codes(result) == {"nonlinear"}
    message, at_the_most = finding(result, "nonlinear").message, 0.05 * np.arcsinh(2) / 2
    assert message.startswith(level)
    assert numbers("'R0' goes from # to #", message)[1] == pytest.approx(at_the_most, rel=0.05)
    assert_holds(result.intervals().parameters["R0"], 0.05, at_the_most)
    mended = sid.fit(log, network=with_advice(CELL, message))
    assert not mended.findings
    assert [mended.parameters[x] for x in ("R1", "C")] == pytest.approx([0.02, 1500], rel=0.02)


def test_free_modes_tell_the_feedthrough_at_both_ends():
    result = sid.fit(cell(drive()), reciprocal=True)
    ends, message = [0.05, 0.05 * np.arcsinh(2) / 2], finding(result, "nonlinear").message
    found = numbers("feedthrough of 'I' -> 'V' goes from # to #", message)
    assert found == pytest.approx(ends, rel=0.05)
    assert_holds(result.intervals().D[0, 0], *ends)
    assert not sid.fit(cell(drive(), bend=1e-6), reciprocal=True).findings


def test_a_static_model_is_not_advised_what_it_refuses():
    rng = np.random.default_rng(0)
    u = rng.uniform(0, 10, (1000, 2))
    log = sid.Record(u, u[:, 0] * u[:, 1] / 5 + rng.normal(0, 0.1, 1000))
    message = finding(sid.fit(log, 0), "nonlinear").message
    assert numbers("'y1' goes from # to #", message) == pytest.approx([0, 2], abs=0.05)
    with pytest.raises(sid.DataError, match="order 0"):
        sid.fit(log, 0, varies_with="u1")
    assert "varies_with" not in message


def test_summaries_dask_and_pickles_name_the_fading_heater():
    log, names = block(fading, rows=20_000), {"input_names": ["P"], "output_names": ["T"]}
    lazy = sid.Record(da.from_array(log.u, 7001), da.from_array(log.y, 7001), **names)
    for data in (sid.summarize(log), lazy):
        result = sid.fit(data, network=DRAWING)
        opened, message = pickle.loads(pickle.dumps(result)), finding(result, "nonlinear").message
        low, high, loss = numbers("# to #, the effect of the source 'P' changes by # %", message)
        assert loss == pytest.approx(-0.14 * (high - low), abs=3)
        assert opened.findings == result.findings
        assert_holds(opened.intervals().parameters["R"], 20)


def panels_of_residuals(figure):
    return [ax for ax in figure.axes if ax.get_ylabel().startswith("residual of")]


def test_the_plot_has_the_residuals_against_the_level():
    log = cell(drive(0))
    result = sid.fit(log, reciprocal=True)
    (panel,) = panels_of_residuals(result.plot())
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("I", "residual of V")
    current, means = panel.lines[1].get_data()
    bent = 0.05 * np.arcsinh(0.4 * current) / 0.4
    assert means == pytest.approx(
        bent - np.polyval(np.polyfit(current, bent, 1), current), abs=1e-3
    )
    assert np.ptp(means) > 0.01
    assert not panels_of_residuals(sid.fit(cell(drive(0), bend=1e-6), reciprocal=True).plot())


def pulsed():
    """Returns a small random current with a large pulse in every hundredth row."""
    rng = np.random.default_rng(0)
    current = rng.uniform(-1, 1, 4000)
    current[100::100] = rng.uniform(2, 8, 39)
    return current


def test_a_misfit_at_large_steps_is_no_outlier():
    assert codes(sid.fit(cell(pulsed()), reciprocal=True)) == {"nonlinear"}


def test_a_spike_at_a_large_step_is_still_an_outlier():
    volts = cell(pulsed()).y.copy()
    volts[2100] += 1
    result = sid.fit(sid.Record(pulsed(), volts), reciprocal=True)
    assert rows_named(finding(result, "outliers").message) == [2100]


@measured
def test_a_measured_cold_cell_is_nonlinear_in_its_current():
    rows = pd.read_csv(DATA / "cell_drive_cold.csv").eval("soc = 1 + Ah / 2.9")
    log = sid.Record.from_frame(rows, ["I", "soc"], "V", dt=1)
    result = sid.fit(log, varies_with="soc", reciprocal=True)
    assert not codes(result) & {"outliers", "changed"}
    message = finding(result, "nonlinear").message
    found = numbers("As 'I' goes from # to #", message)
    assert found == pytest.approx([rows.I.min(), rows.I.max()], abs=0.1)
    loaded, idle = numbers("feedthrough of 'I' -> 'V' goes from # to #", message)
    assert 0 < loaded < 0.8 * idle
    (panel,) = panels_of_residuals(result.plot())
    assert panel.get_xlabel() == "I"
