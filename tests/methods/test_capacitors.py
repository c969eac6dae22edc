"""Ports that integrate, and the limits of a reciprocal model's resistances."""

import pickle

import numpy as np
import pytest
from accuracy import DATA
from cells import lagged
from numpy.testing import assert_allclose, assert_array_equal

import symid_fast as sid

FARADS, OHMS, VOLTS = 10.0, 0.05, 2.5
CURRENTS = {
    "discharge": lambda share: -1 + 0 * share,
    "discharge and rest": lambda share: -1.6 * (share < 0.6),
    "pulses": lambda share: -2.0 * (20 * share % 2 < 1),
}


def capacitor(kind, change, rows=1500, noise=3e-4, leak=1e4):
    """Discharges a capacitor for 20 s, after 20 rows at rest. Its capacitance is FARADS half way,
    and higher by the share `change` for each volt."""
    current = np.r_[np.zeros(20), CURRENTS[kind](np.arange(rows) / rows)]
    dt, v, y = 20 / rows, VOLTS, np.random.default_rng(rows).normal(0, noise, len(current))
    for k, amperes in enumerate(current):
        v += dt * (amperes - v / leak) / (FARADS * (1 + change * (v - 1.5)))
        y[k] += v + OHMS * amperes
    return sid.Record(current, y, dt, hold="backward")


def capacitance(result):
    return result.model.to_foster().capacitances[0]


@pytest.mark.parametrize("kind", CURRENTS)
@pytest.mark.parametrize(("change", "rows"), [(0, 500), (0.04, 3000), (0.1, 300), (0.15, 1500)])
def test_a_capacitance_that_varies_comes_out_near_its_mean(kind, change, rows):
    result = sid.fit(capacitor(kind, change, rows), reciprocal=True)
    assert capacitance(result) == pytest.approx(FARADS, rel=0.005 + change / 3)


def test_a_capacitor_in_other_units_from_a_summary_or_of_a_given_order():
    log = capacitor("discharge", 0.1)
    farads = capacitance(sid.fit(log, reciprocal=True))
    other = sid.Record(1e3 * log.u, 1e3 * log.y - 500, log.dt / 60, hold="backward")
    assert 60 * capacitance(sid.fit(other, reciprocal=True)) == pytest.approx(farads, rel=0.005)
    for data, order in ((sid.summarize(log), None), (log, 1), (log, 2)):
        assert capacitance(sid.fit(data, order, reciprocal=True)) == pytest.approx(farads, rel=0.01)


@pytest.mark.parametrize("change", [0, 0.1])
def test_a_leak_that_does_not_show_is_not_determined(change):
    result = sid.fit(capacitor("pulses", change, noise=2e-5, leak=1e7), reciprocal=True)
    limits = result.intervals()
    assert limits.time_constants[0, 1] == np.inf
    assert_array_equal(limits.dc_gain[0, 0], [0, np.inf])
    assert "undetermined_gain" in [x.code for x in result.findings]


@pytest.mark.parametrize("kind", CURRENTS)
def test_a_capacitor_of_the_wrong_sign_is_refused(kind):
    log = capacitor(kind, 0.15)
    with pytest.raises(sid.DataError, match="wrong sign"):
        sid.fit(sid.Record(-log.u, log.y, log.dt, hold="backward"), reciprocal=True)


def test_a_drift_does_not_pass_for_a_capacitor():
    u = np.repeat([0, 1, 0, 1, 1, 0, 1, 0, 0, 1.0], 100)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        drift = lagged(rng.normal(0, 0.3, 3000), 300)[2000:]
        y = lagged(u, 300) + drift + rng.normal(0, 0.002, 1000)
        gain = sid.fit(sid.Record(u, y), reciprocal=True).model.dc_gain[0, 0]
        assert gain == pytest.approx(1, rel=0.25)


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured records are absent")
@pytest.mark.parametrize("rest", [1, 50])
def test_a_measured_capacitor(rest):
    t, volts = np.loadtxt(DATA / "supercap.csv", delimiter=",", skiprows=26, usecols=(0, 1)).T
    is_middle = (0.4 * volts[0] < volts) & (volts < 0.8 * volts[0])
    by_slope = -3 / np.polyfit(t[is_middle], volts[is_middle], 1)[0]
    y = np.r_[np.full(rest, volts[0]), volts[volts > 0.3]]
    log = sid.Record(-3.0 * (np.arange(len(y)) > rest), y, 0.01, hold="backward")
    assert capacitance(sid.fit(log, reciprocal=True)) == pytest.approx(by_slope, rel=0.05)


@pytest.mark.parametrize("order", [0, 1])
def test_only_the_resistances_of_reciprocal_ports_are_bounded_by_zero(order):
    rng = np.random.default_rng(1)
    u = np.repeat(rng.normal(size=(60, 2)), 10, axis=0)
    modes = order * np.outer(lagged(u[:, 0], 20), [1, 0])
    log = sid.Record(u, modes + u * [1, 0.003] + rng.normal(0, 0.1, (600, 2)))
    result = sid.fit(log, order, reciprocal=True, feedthrough=True)
    for each in (result, pickle.loads(pickle.dumps(result))):
        for limits in (each.intervals(0.999).dc_gain, each.intervals(0.999).D):
            assert limits[1, 1, 0] == 0 < 0.003 < limits[1, 1, 1]
            assert limits[0, 1, 0] < 0 < limits[0, 1, 1]
            assert_allclose(limits[0, 0], limits[0, 0].mean(), rtol=0.1)
    assert sid.fit(log, order, feedthrough=True).intervals(0.999).D[1, 1, 0] < 0


def test_an_unsettled_curve_has_no_negative_resistance():
    t = np.arange(1.0, 200)
    rise = sid.StepResponse(t / 200 + np.random.default_rng(0).normal(0, 0.01, len(t)), t)
    limits = sid.fit(rise, reciprocal=True).intervals().dc_gain[0, 0]
    assert_allclose(limits, [1, np.inf], rtol=0.05)  # what it has reached
