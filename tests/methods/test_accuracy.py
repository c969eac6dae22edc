"""The accuracy that the docs claim, on the paper's network and on measured records."""

import numpy as np
from accuracy import DATA, MEASURED, held_out, network_errors
from network import BEST_IN_PAPER
from systems import codes, measured

import symid_fast as sid


def test_the_network_is_fitted_far_better_than_in_the_paper():
    medians, unstable = zip(*(network_errors(K, 25) for K in BEST_IN_PAPER), strict=True)
    ratios = np.array(medians) / list(BEST_IN_PAPER.values())
    assert ratios.mean(axis=0).max() <= 0.35
    assert ratios.max() <= 0.65
    assert not any(unstable)


@measured
def test_held_out_errors():
    ratios = {name: held_out(name)[1] / MEASURED[name][3] for name in MEASURED}
    # The board is nonlinear: a fit from rest has its ambient right, and predicts worse for it.
    assert ratios.pop("tclab.txt") <= 1.6
    assert np.exp(np.mean(np.log(list(ratios.values())))) <= 0.6
    assert max(ratios.values()) <= 1.3


@measured
def test_cg1_fits_the_heater_board():
    record = sid.read(DATA / "tclab.txt", *MEASURED["tclab.txt"][:3])
    assert sid.fit(record, 4, method="cg1").fit_percent.min() > 93


@measured
def test_the_arm_oscillates_and_the_borehole_is_not_excited():
    assert "oscillatory" in codes(sid.fit(sid.read(DATA / "robot_arm.dat", "c1", "c2")))
    borehole = sid.fit(sid.read(DATA / "borehole.csv", "P [W]", "Tf [degC]", "t [s]"))
    assert "poor_excitation" in codes(borehole)
    assert np.isinf(borehole.intervals().dc_gain).all()


@measured
def test_the_battery_whole_and_one_pulse():
    record = sid.read(DATA / "leaf_cell.csv", "Current(A)", "Voltage(V)", "Time(s)")
    whole = sid.fit(record)  # which is far from linear
    assert whole.fit_percent[0] > 40
    assert {"poor_fit", "undetermined_gain"} <= codes(whole)
    pulse = sid.fit(record[370:476], reciprocal=True)
    circuit = pulse.model.to_foster()
    assert pulse.fit_percent[0] > 95
    assert 1e-3 < circuit.series_resistance < 3e-3
    assert np.all((circuit.resistances > 1e-5) & (circuit.resistances < 2e-2))
