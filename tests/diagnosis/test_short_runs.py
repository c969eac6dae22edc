"""Intervals from many short experiments, whose initial states absorb much of the noise."""

import numpy as np
import pytest
from scipy.signal import cont2discrete, dlsim, lfilter
from systems import coloured

import symid_fast as sid

HOUSE = sid.Network(
    {"Ci": "i", "Ce": "e"},
    {"Ri": ("i", "e"), "Re": ("e", "u2")},
    sources={"u1": "i"},
    sensors={"y1": "i"},
)
GAIN = 1.3  # Ri + Re


def pieces(u, y, count):
    return [sid.Record(*x) for x in zip(np.split(u, count), np.split(y, count), strict=True)]


def house(seed, count, rows, unlogged=0.07):
    """One simulated log of a house with unlogged heat, cut into experiments."""
    rng, size = np.random.default_rng(seed), count * rows + 500
    F = np.array([[-1 / 3, 1 / 3], [1 / 24, -1 / 24 - 1 / 80]])
    system = F, np.diag([1 / 10, 1 / 80]), np.eye(2)[:1], np.zeros((1, 2))
    heater = np.repeat(rng.integers(0, 2, size), 12)[:size]
    u = np.column_stack([heater, 0.3 * coloured(size, 0.99, rng)])
    felt = u + [unlogged, 0] * coloured((size, 1), 0.98, rng)
    y = dlsim(cont2discrete(system, 1), felt)[1] + 0.003 * rng.standard_normal((size, 1))
    return pieces(u[500:], y[500:], count)


def two_lags(seed, count, rows, drift=0.1):
    """One simulated log of two lags with the gain GAIN under a drift, cut into experiments."""
    rng, size = np.random.default_rng(seed), count * rows + 100
    u = np.repeat(rng.standard_normal(size), 8)[:size]
    y = sum(lfilter([0, g * (1 - a)], [1, -a], u) for g, a in ((0.5, 0.7), (0.8, 0.93)))
    y += drift * coloured(size, 0.99, rng) + 0.02 * rng.standard_normal(size)
    return pieces(u[100:], y[100:], count)


def limits(runs, **options):
    return sid.fit(runs, threads=1, **options).intervals().dc_gain[0, 0]


@pytest.mark.parametrize(
    ("runs", "options"),
    [
        (lambda seed: house(seed, 12, 48), {"network": HOUSE, "noise": False}),
        (lambda seed: two_lags(seed, 16, 80), {"order": 2}),
    ],
    ids=["drawn", "free modes"],
)
def test_short_runs_cover_the_gain_without_being_vague(runs, options):
    low, high = np.transpose([limits(runs(seed), **options) for seed in range(20)])
    assert np.mean((low < GAIN) & (high > GAIN)) >= 0.9
    assert np.median(high - low) < 0.4 * GAIN


def test_under_white_noise_the_states_cost_only_what_they_fit():
    """Cutting a log frees the states, which cannot double the width of the gain's interval."""
    widths = [np.ptp(limits(two_lags(0, n, 2000 // n, drift=0), order=2)) for n in (1, 10)]
    assert widths[0] < widths[1] < 2 * widths[0]


def test_many_more_runs_narrow_the_interval():
    few, many = (limits(house(1, n, 40), network=HOUSE, noise=False) for n in (12, 96))
    assert many[0] < GAIN < many[1] and np.ptp(many) < 0.7 * np.ptp(few)


@pytest.mark.parametrize("options", [{}, {"offset": "each"}, {"each": ["Ci"]}])
def test_gaps_and_unequal_lengths_go_with_what_differs_between_experiments(options):
    runs = [run[: 30 + 4 * k] for k, run in enumerate(house(2, 8, 60))]
    y = runs[3].y.copy()
    y[5:20] = np.nan
    runs[3] = sid.Record(runs[3].u, y)
    low, high = limits(runs, network=HOUSE, noise=False, **options)
    assert 0 < low < GAIN < high
