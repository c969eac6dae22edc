"""A window between two examined ones says what it would if it were examined too."""

import numpy as np
import pytest
from heatsinks import NAMES, SINK, USUAL, heatsink, ramp
from inconstant import BLOCK
from observed import model_and_log
from scipy.signal import lfilter

import symid_fast as sid
from symid_fast._tracking.bridge import Bridge
from symid_fast._tracking.follower import Follower


def tracked(monkeypatch, log, window, options, bridged):
    """Returns the table, and how many windows a bridge answered for."""
    answers, answer = [], Bridge.answer

    def counted(*arguments):
        answers.append(answer(*arguments) if bridged else None)
        return answers[-1]

    with monkeypatch.context() as patch:
        patch.setattr(Bridge, "answer", counted)
        frame = sid.track(log, window, window / 10, **options).to_frame()
    return frame, sum(x is not None for x in answers)


def plain():
    return heatsink(0, 5000).record


def dirty():
    log, rng = plain(), np.random.default_rng(0)
    y = log.y.copy()
    y[rng.integers(0, 5000, 300)], y[[700, 2500, 3100]] = np.nan, 999
    kept = (rng.random(5000) < 0.7) | (np.arange(5000) % 60 == 0)
    return sid.Record(log.u[kept], y[kept], t=log.t[kept], **NAMES)


def late():
    log = plain()
    return sid.Record(np.c_[log.u[5:, 0], log.u[:-5, 1]], log.y[:-5], 1.0, **NAMES)


def cooled():
    log = plain()
    return sid.Record(log.u * [-1, 1], log.y, 1.0, **NAMES)


def static():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(5000)
    return sid.Record(u, 2 * u + 0.05 * rng.standard_normal(5000))


def cell():
    u = np.repeat(np.random.default_rng(0).standard_normal(500), 10)
    poles = {0.02: np.exp(-1 / 5), 0.03: np.exp(-1 / 60)}
    y = 0.01 * u + sum(lfilter([0, R * (1 - pole)], [1, -pole], u) for R, pole in poles.items())
    return sid.Record(u, y + 1e-4 * np.random.default_rng(1).standard_normal(5000), 1.0)


FACTORS = sid.Network(**BLOCK, factors={"P": "1 - 0.0014 * (block - 22)"})
KNOWN = sid.Network(
    {"Cj": "chip", "Cs": "sink"},
    {"Rj": ("chip", "sink"), "Rs": ("sink", "air")},
    sources={"P": "chip"},
    sensors={"T": "chip"},
    known={"Cj": heatsink(0, 100).parts["Cj"]},
)
CASES = {
    "drawn": (plain, 2000, {"network": SINK}),
    "free modes": (plain, 2000, {}),
    "negative gain": (cooled, 2000, {}),
    "drift": (lambda: heatsink(0, 5000, drift=0.5).record, 2000, {"network": SINK}),
    "gaps, spikes and irregular times": (dirty, 2000, {"network": SINK}),
    "delay": (late, 2000, {"network": SINK, "delay": {"P": "auto"}}),
    "known part": (plain, 2000, {"network": KNOWN}),
    "known gain": (plain, 2000, {"gains": {("air", "T"): 1}}),
    "static": (static, 2000, {"order": 0}),
    "reciprocal": (cell, 2000, {"reciprocal": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_bridged_window_agrees_with_its_examination(monkeypatch, case):
    make, window, options = CASES[case]
    (own, count), (full, _) = (tracked(monkeypatch, make(), window, options, x) for x in (1, 0))
    assert count >= own.start.nunique() / 3
    width = full.upper - full.lower
    is_free = width > 1e-6 * full.value.abs()
    assert ((own.value - full.value).abs() <= np.fmax(width / 8, 1e-6 * full.value.abs())).all()
    ratios = ((own.upper - own.lower) / width)[is_free & np.isfinite(width)]
    assert 0.85 < ratios.median() < 1.2 and ratios.min() > 1 / 3
    assert own.findings.equals(full.findings)
    assert np.array_equal(np.isfinite(own.upper), np.isfinite(full.upper))


@pytest.mark.parametrize("drift", [0, 0.5])
def test_bridged_windows_cover_a_gradual_change(drift):
    covered = []
    for seed in range(4):
        log, parts, _ = heatsink(seed, 20_000, ramp(20_000), drift)
        course = sid.track(log, 2000, 200, network=SINK)._windows
        rise = 0.3 * (course.starts + course.ends) / 2 / 20_000
        true = np.transpose([parts[name] * (1 + rise * (name == "Rs")) for name in USUAL])
        covered.append((course.numbers[:, :4, 1] <= true) & (true <= course.numbers[:, :4, 2]))
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize("seed", range(3))
def test_a_bridged_window_has_the_findings_of_its_own_intervals(monkeypatch, seed):
    frame, count = tracked(monkeypatch, heatsink(seed, 12_000, drift=0.5).record, 2000, {}, 1)
    assert count >= frame.start.nunique() / 3
    for _, window in frame.groupby("start"):
        gains = window[window.name.str.startswith("dc_gain")]
        is_said = "undetermined_gain" in window.findings.iloc[0]
        is_open = "poor_excitation" in window.findings.iloc[0]
        assert is_open or is_said == (gains.lower * gains.upper < 0).any()


def test_no_window_is_examined_twice_and_few_around_a_change(monkeypatch):
    starts, examined = [], Follower.examined
    monkeypatch.setattr(Follower, "examined", lambda x, w: starts.append(w.start) or examined(x, w))
    log = heatsink(0, 12_000, {6000: {"Rs": 1.3}}).record
    windows = sid.track(log, 2000, 200, network=SINK).to_frame().start.nunique()
    assert len(set(starts)) == len(starts) < windows / 2


def test_windows_with_factors_are_all_examined(monkeypatch):
    frame, count = tracked(monkeypatch, model_and_log("factors")[1], 500, {"network": FACTORS}, 1)
    assert (frame.start.nunique(), count) == (11, 0)


def test_a_poor_window_between_rich_ones_is_examined(monkeypatch):
    log = heatsink(0, 6000, idle=slice(2700, 4900)).record
    own, full = (tracked(monkeypatch, log, 2000, {"network": SINK}, x)[0] for x in (1, 0))
    is_idle = (own.start >= 2700) & (own.end <= 4900) & (own.name == "dc_gain P -> T")
    assert is_idle.any() and np.isinf(own.upper[is_idle]).all()
    assert own.findings.equals(full.findings)
