"""Findings and intervals."""

import numpy as np
import pytest
from scipy.signal import lfilter
from systems import codes, known_model, record, response, signals

import symid_fast as sid

BASE = known_model()


def driven(model, u):
    y = response(model, u - u[0])
    return sid.Record(u, y + 0.01 * y.std() * np.random.default_rng(0).standard_normal(y.shape))


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("colour", [0, 0.9])
def test_good_data_raise_nothing(order, colour):
    for seed in range(25):
        true = known_model(m=1 + seed % 3, p=1 + seed % 2, seed=seed, offset=[20] * (1 + seed % 2))
        data = record(true, 500 + 100 * seed, 0.01 + seed / 500, seed, [5, -2], colour)
        assert sid.fit(data, order).findings == []


@pytest.mark.parametrize(
    "u", [np.arange(400) > 50, np.arange(900) % 100 > 50, np.sin(np.arange(2000) ** 2 / 3000)]
)
def test_a_step_a_square_wave_and_a_chirp_raise_nothing(u):
    assert sid.fit(driven(BASE, 300.0 + u[:, None])).findings == []


@pytest.mark.parametrize("order", [None, 2, 4])
def test_oscillation(order):
    u = np.random.default_rng(0).standard_normal(1500)
    y = lfilter([0, 1], np.poly(0.93 * np.exp([0.4j, -0.4j])), u)
    findings = sid.fit(sid.Record(u, y + 0.01 * np.roll(u, 700)), order).findings
    assert findings[0].code == "oscillatory"
    assert "period 15.7" in findings[0].message


@pytest.mark.parametrize("omega", [0.02, 0.3, 2.0])
def test_one_sine(omega):
    result = sid.fit(driven(BASE, np.sin(omega * np.arange(2000))[:, None]), 2)
    assert "poor_excitation" in codes(result)
    assert np.isinf(result.intervals().dc_gain).all()


@pytest.mark.parametrize("phase, crowding", [(0, 1e-9), (0.8, 1e-9), (1.6, 1e-9), (0, 4)])
def test_one_period_of_a_sine_does_not_pass_for_a_trend(phase, crowding):
    t = 500 * np.sinh(crowding * np.linspace(-1, 1, 600)) / np.sinh(crowding)
    u = np.sin(phase + 2.1 * np.pi * t / 1000)[:, None]
    y = BASE.simulate(u, t=t) + 0.01 * np.random.default_rng(0).standard_normal((len(t), 1))
    assert "single sine" in " ".join(str(sid.fit(sid.Record(u, y, t=t), 2)).split())


@pytest.mark.parametrize("method", ["modal", "cg1", "gn"])
def test_a_constant_input_is_named_and_its_gain_looks_unfixed(method):
    u, y = signals(BASE)
    data = sid.Record(np.c_[u, np.full(len(u), 7.1)], y, input_names=["heat", "fan"])
    result = sid.fit(data, 2, method=method)
    assert [finding.code for finding in result.findings] == ["poor_excitation", "undetermined_gain"]
    assert "'fan' is constant" in result.findings[0].message
    assert np.isfinite(result.intervals().dc_gain[0]).all(axis=1).tolist() == [True, False]
    assert "not determined" in str(result)


def test_collinear_inputs():
    u, y = signals(BASE)
    result = sid.fit(sid.Record(np.c_[u, 3 - 2 * u], y))
    assert "collinear_inputs" in codes(result)
    assert np.ptp(result.intervals().dc_gain, axis=2).min() > 10


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("poles", [(0.9,), (0.9, 1e-6), (0.99999, 0.5)])
def test_unresolved_modes(poles, seed):
    assert "unresolved_mode" in codes(sid.fit(record(known_model(poles), seed=seed), 2))


def test_a_poor_fit_and_an_early_stop():
    assert "poor_fit" in codes(sid.fit(record(BASE, noise=2)))
    assert "not_converged" in codes(sid.fit(record(BASE), 2, method="sd", max_iterations=1))


@pytest.mark.parametrize("colour", [0, 0.9])
def test_intervals_cover_the_truth(colour):
    truth, hits = np.r_[BASE.time_constants, BASE.dc_gain[0]], []
    for seed in range(300):
        intervals = sid.fit(record(BASE, 1000, 0.05, seed, colour=colour), 2).intervals()
        low, high = np.vstack([intervals.time_constants, intervals.dc_gain[0]]).T
        hits.append((low < truth) & (truth < high))
    assert np.all(np.abs(np.mean(hits, axis=0) - 0.94) <= 0.04), np.mean(hits, axis=0)


def test_a_summary_gives_the_same_intervals():
    data = record(BASE, 40_000, 0.05, colour=0.9)
    whole, summarised = (sid.fit(each, 2).intervals() for each in (data, sid.summarize(data)))
    np.testing.assert_allclose(np.diff(summarised.dc_gain), np.diff(whole.dc_gain), rtol=1e-3)


@pytest.mark.parametrize("level", [0, 1, 95, "high"])
def test_a_wrong_level_is_named(level):
    with pytest.raises(sid.DataError, match="level"):
        sid.fit(record(BASE, 200)).intervals(level)


def test_a_gain_of_unknown_sign_is_named_unless_it_is_plainly_nil():
    idle = np.random.default_rng(1).standard_normal(600)
    for noise, expected in [(0.02, []), (0.4, ["undetermined_gain"])]:
        u, y = signals(BASE, 600, noise)
        result = sid.fit(sid.Record(np.c_[u, idle], y), 2)
        assert np.prod(result.intervals().dc_gain[0, 1]) < 0
        assert [finding.code for finding in result.findings] == expected
    assert "'u2' -> 'y1'" in result.findings[0].message


def test_findings_of_one_kind_are_merged_and_name_an_option():
    u, y = signals(known_model((0.9,), p=2), noise=2)
    findings = sid.fit(sid.Record(np.c_[u, np.ones((len(u), 2))], y), 5).findings
    assert len(findings) == len({finding.code for finding in findings}) >= 4
    assert all("=" in finding.message for finding in findings)


def test_a_warming_curve_is_no_sine():
    u = 1 - np.exp(-np.arange(1000.0) / 600)
    assert "sine" not in str(sid.fit(driven(BASE, u[:, None])))


def test_a_wide_system_measures_only_some_inflations(monkeypatch):
    rows = record(known_model((0.9, 0.5), 3, 4), noise=0.1, colour=0.8)
    whole = np.ptp(sid.fit(rows, 2).intervals().dc_gain, axis=-1)
    monkeypatch.setattr("symid_fast._methods.inference.posterior.WORK_LIMIT", 0)
    ratios = np.ptp(sid.fit(rows, 2).intervals().dc_gain, axis=-1) / whole
    assert ratios.min() > 0.7 and ratios.max() < 1.6
