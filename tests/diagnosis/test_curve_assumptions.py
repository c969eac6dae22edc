"""Curves that have not settled, that no steady system gives, or that need other weights."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from scipy.optimize import minimize

import symid_fast as sid

DATA = Path(os.environ.get("SYMID_MEASURED_DATA", ROOT.parent / "shared" / "data"))
measured = pytest.mark.skipif(not DATA.is_dir(), reason="the measured records are not here")
HZ, T = np.logspace(4, -2, 61), np.geomspace(1e-4, 30, 150)
METHODS = pytest.mark.parametrize(
    "options", [{"reciprocal": True}, {"method": "drt"}], ids=["pairs", "drt"]
)


def said(result):
    return {x.code: x.message for x in result.findings}


def cell(seed, loop=0.0, noise=0.002, drift=0.0):
    """Its arcs grow by `drift` during the last decade and a half of the sweep."""
    grown = 1 + drift * np.linspace(-3, 1, 61).clip(0)
    z = 0.02 + grown * (1 / (1 + 2j * np.pi * np.outer(HZ, [1e-3, 0.05, 3])) @ [0.01, 0.05, loop])
    return sid.FrequencyResponse(
        z * (1 + np.random.default_rng(seed).normal(0, noise, (61, 2)) @ [1, 1j]), hz=HZ
    )


def rise(seed, t=T):
    clean = -np.expm1(-t.clip(0)[:, None] / [3, 0.02]) @ [0.6, 0.3]
    return clean * np.random.default_rng(seed).normal(1, 0.003, len(t))


def sweep(name):
    rows = pd.read_csv(DATA / name, sep=";", skiprows=[*range(29), 30], encoding="latin-1")
    return sid.FrequencyResponse(rows.Zreal1 + 1j * rows.Zimg1, hz=rows.ActFreq)


@METHODS
@pytest.mark.parametrize("size", [1, -2])
def test_the_total_of_a_curve_that_still_rises_is_a_lower_limit(options, size):
    t = np.arange(1.0, 2001)
    y = np.log1p(t / 20) + np.random.default_rng(0).normal(0, 0.003, 2000)
    result = sid.fit(sid.StepResponse(size * y, t, size), **options)
    low, high = result.intervals().dc_gain[0, 0]
    assert 0.9 * y[-1] < low < y[-1] + 0.01 and high == np.inf and "above " in str(result)
    assert "lower limit" in said(result)["undetermined_gain"]


@METHODS
def test_a_settled_total_is_closed(options):
    for seed in range(5):
        result = sid.fit(sid.StepResponse(rise(seed), T), **options)
        assert_allclose(result.intervals().dc_gain[0, 0], 0.9, rtol=0.025)
        assert "undetermined_gain" not in said(result)


@METHODS
@pytest.mark.parametrize("seed", range(3))
def test_a_drift_is_inconsistent_a_loop_is_contradicted_and_noise_is_neither(seed, options):
    drifting, looped = (
        said(sid.fit(x, **options)) for x in (cell(seed, drift=0.3), cell(seed, -0.005))
    )
    assert " 0.01" in drifting["inconsistent"] and "contradicted" not in drifting
    assert "inductive loop" in looped["contradicted"] and "inconsistent" not in looped
    assert not said(sid.fit(cell(seed), **options)) and not said(sid.fit(cell(seed, -0.005)))
    assert not {"inconsistent", "contradicted"} & set(
        said(sid.fit(cell(seed, noise=0.02), **options))
    )


def test_counts_give_the_estimate_of_maximum_likelihood():
    t = 0.05 * np.arange(256)

    def means(x):
        return np.exp(x[0] - t / np.exp(x[1])) + np.exp(x[2] - t / np.exp(x[3])) + x[4]

    counts = np.random.default_rng(0).poisson(means(x := np.r_[np.log([800, 3, 1200, 0.5]), 2]))
    best = minimize(
        lambda x: np.sum(means(x) - counts * np.log(means(x))), x, method="SLSQP", tol=1e-9
    ).x
    result = sid.fit(sid.StepResponse(counts, t, -1, None, errors="counts"), reciprocal=True)
    assert_allclose(result.model.time_constants, np.exp(best[[1, 3]]), rtol=2e-3)
    assert "Poisson" in str(result) and "poor_fit" not in said(result)
    with pytest.raises(sid.DataError, match="negative"):
        sid.StepResponse(counts - 50, t, errors="counts")
    with pytest.raises(sid.DataError, match="errors"):
        sid.FrequencyResponse(1j * HZ, hz=HZ, errors="counts")


def test_rows_before_the_step_are_the_baseline(tmp_path):
    t = np.r_[-np.arange(50.0, 0, -1), T]
    y = 25 + 10 * rise(0, t) + np.random.default_rng(1).normal(0, 0.01, len(t))
    pd.DataFrame({"t": t, "y": y}).to_csv(tmp_path / "a.csv", index=False)
    for curve in (
        sid.StepResponse(y, t, 10),
        sid.StepResponse(y, t, 10, None),
        sid.read_curve(tmp_path / "a.csv", "t", "y", size=10),
    ):
        result = sid.fit(curve, reciprocal=True)
        assert len(curve) == 150 and result.model.offset == pytest.approx([y[:50].mean()])
        assert_allclose(result.intervals().dc_gain[0, 0], 0.9, rtol=0.01)
        assert "mean of the rows before" in str(result)
    assert sid.StepResponse(y, t, 10, 0.0).start == [0]


@pytest.mark.parametrize("kind", ["curve", "record"])
def test_the_intervals_of_foster_and_cauer_parts_match_their_scatter(kind):
    G, frames = np.sqrt([[0.2], [15]]), []
    true = sid.Model.from_continuous(np.diag([-1 / 3, -50]), G, G.T, 0.02)
    for seed in range(30):
        u, noise = np.random.default_rng(seed).standard_normal((2, 2000, 1))
        data = (
            sid.StepResponse(rise(seed), T)
            if kind == "curve"
            else sid.Record(u, true.simulate(u) + 0.01 * noise, 0.02)
        )
        frame = sid.fit(data, 2, reciprocal=True, feedthrough=False).to_frame()
        frames.append(frame[frame.name.str.match("foster|cauer")][["value", "lower", "upper"]])
    values, lower, upper = np.transpose(frames)
    assert values.shape == (8, 30)
    assert_allclose(np.mean(upper - lower, axis=1) / 4, values.std(axis=1), rtol=0.45)


@measured
def test_measured_curves_that_stopped_early_leave_their_totals_open():
    t, fluid, power = pd.read_csv(DATA / "borehole_linz.csv", sep=";", decimal=",").to_numpy().T
    borehole = sid.StepResponse((fluid - 11.7)[t <= 108_000], t[t <= 108_000], power.mean())
    for curve, later in ((borehole, 1.94e-3), (sweep("cell_spectrum_aborted.csv"), 95)):
        low, high = sid.fit(curve, reciprocal=True).intervals().dc_gain[0, 0]
        assert 0 < low < later < high


@measured
def test_a_measured_cold_cell_is_inconsistent_and_a_warm_one_is_not():
    assert "inconsistent" in said(sid.fit(sweep("cell_spectrum_cold.csv"), reciprocal=True))
    assert not {"inconsistent", "contradicted"} & set(
        said(sid.fit(sweep("cell_spectrum.csv"), reciprocal=True))
    )


@measured
@pytest.mark.parametrize("first", [9, 10, 11, 12, 15])
def test_a_measured_cooling_curve_has_its_total_from_any_first_point(first):
    t, counts = np.loadtxt(DATA / "t3ster.raw").T
    curve = sid.StepResponse(-counts[t >= first] * 0.01617, 1e-6 * t[t >= first], -1.754057, None)
    assert 11.1 < sid.fit(curve, reciprocal=True).model.dc_gain.item() < 13.2


def test_a_distribution_is_sure_of_nothing_beyond_either_end():
    t, noise = np.geomspace(0.01, 100, 120), np.random.default_rng(0).normal(1, 0.002, 120)
    y = noise * (-np.expm1(-t[:, None] / [0.1, 5, 1000]) @ [0.4, 0.4, 0.4])
    assert sid.fit(sid.StepResponse(y, t), method="drt").intervals().dc_gain[0, 0, 1] > 1.2
    lifted = sid.fit(sid.StepResponse(25 + rise(0), T), method="drt")
    assert "before the first point" in said(lifted)["unresolved_mode"]
    few = sid.fit(sid.StepResponse(rise(0)[::12], T[::12]), method="drt")
    assert np.ptp(few.intervals().dc_gain) > 0.001
    with pytest.raises(sid.DataError, match="at least 12"):
        sid.fit(sid.StepResponse(y[::25], t[::25]), method="drt")
