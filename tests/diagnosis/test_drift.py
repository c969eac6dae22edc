"""Intervals and orders under a drift that is too faint and slow to show on the first rows."""

import pickle

import numpy as np
import pytest
import rigs
from common import SYSTEMS, simulated
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve, lfilter
from scipy.stats import multivariate_normal
from systems import codes, coloured, known_model, response

import symid_fast as sid
from symid_fast._methods.criteria import blocks
from symid_fast._methods.criteria.slow_signals import SlowBasis, SlowSignals
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.inference import drift, spectrum
from symid_fast._methods.problem import Problem
from symid_fast._methods.searches import black_box
from symid_fast._methods.settings import Settings

ROWS, POLE, MEMORY, NOISE, DRIFT = 200_000, 0.95, np.exp(-1 / 15_000), 0.1, 0.005
LAG = sid.Network(
    capacitors={"C": "node"},
    resistors={"R": ("node", "0")},
    sources={"u1": "node"},
    sensors={"y1": "node"},
)


def lagged(u):
    return lfilter([0, 1 - POLE], [1, -POLE], u)


def drifting(seed, size=DRIFT):
    """Ten levels of an input, through a lag of gain 1."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.standard_normal(10), ROWS // 10) + 0.1 * rng.standard_normal(ROWS)
    return u, lagged(u) + NOISE * rng.standard_normal(ROWS) + size * coloured(ROWS, MEMORY, rng)


def exact_width(u):
    """Of least squares for the gain, the pole and the offset, under the true covariance."""
    jacobian = np.c_[lagged(u), lagged(u - lagged(u)), np.ones(ROWS)]
    w, covariances = np.linalg.pinv(jacobian)[0], MEMORY ** np.abs(np.arange(1 - ROWS, ROWS))
    variance = NOISE**2 * w @ w + DRIFT**2 * w @ fftconvolve(w, covariances, "valid")
    return 2 * 1.96 * np.sqrt(variance)


def streamed(u, y):
    return sid.summarize(
        sid.Record(u[k : k + 30_000], y[k : k + 30_000]) for k in range(0, ROWS, 30_000)
    )


def with_gaps(u, y):
    return sid.Record(u, np.where(np.arange(ROWS) % 97, y, np.nan))


def cut(u, y, pieces):
    return [sid.Record(u[own], y[own]) for own in np.array_split(np.arange(ROWS), pieces)]


FITS = {
    "record": lambda u, y: sid.fit(sid.Record(u, y), 1),
    "stream": lambda u, y: sid.fit(streamed(u, y), 1),
    "gaps": lambda u, y: sid.fit(with_gaps(u, y), 1),
    "levels": lambda u, y: sid.fit(cut(u, y, 2), 1, offset="each"),
    "short experiments": lambda u, y: sid.fit(cut(u, y, 13), 1),
    "network": lambda u, y: sid.fit(sid.Record(u, y), network=LAG, noise=False),
    "noise": lambda u, y: sid.fit(sid.Record(u, y), 1, noise=True),
    "noise with gaps": lambda u, y: sid.fit(with_gaps(u, y), 1, noise=True),
}


@pytest.mark.parametrize("kind", FITS)
def test_the_gains_interval_has_the_width_that_the_drift_calls_for(kind):
    """The first rows alone give a quarter of it."""
    records = [drifting(seed) for seed in range(8)]
    limits = np.array([FITS[kind](u, y).intervals().dc_gain.ravel() for u, y in records])
    ratios = np.ptp(limits, axis=1) / [exact_width(u) for u, _ in records]
    assert 0.7 < np.median(ratios) < 2
    assert np.count_nonzero((limits[:, 0] < 1) & (limits[:, 1] > 1)) >= 7


def test_a_loud_beginning_hides_no_drift():
    held = 0
    for u, y in map(drifting, range(8)):
        y[:20_000] += 0.5 * np.random.default_rng(0).standard_normal(20_000)
        low, high = FITS["record"](u, y).intervals().dc_gain.ravel()
        held += low < 1 < high
    assert held >= 7


@pytest.mark.parametrize("kind", ["record", "short experiments", "noise"])
@pytest.mark.parametrize("seed", range(3))
def test_white_noise_widens_nothing(kind, seed, monkeypatch):
    u, y = drifting(seed, size=0)
    limits = FITS[kind](u, y).intervals().dc_gain
    monkeypatch.setattr(drift, "added_variances", lambda *_: (0, 0))
    assert np.array_equal(FITS[kind](u, y).intervals().dc_gain, limits)


def test_a_result_needs_its_rows_no_longer(monkeypatch):
    monkeypatch.setattr(blocks, "VALUES", 1000)  # so that each pass loads the rows afresh
    u, y = drifting(0)
    expected, result = FITS["noise"](u, y).intervals().dc_gain, FITS["noise"](u, y)
    y[20_000:] = 0
    assert np.array_equal(result.intervals().dc_gain, expected)


def test_a_batch_and_a_pickle_keep_the_interval():
    records = [sid.Record(*drifting(seed)) for seed in range(2)]
    for record, result in zip(records, sid.fit_many(records, 1, threads=2), strict=True):
        expected = sid.fit(record, 1).intervals().dc_gain
        assert np.array_equal(pickle.loads(pickle.dumps(result)).intervals().dc_gain, expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_summary_gives_the_projection_of_all_residuals(seed):
    rng, rows = np.random.default_rng(seed), 30_000
    u = coloured((rows, 2), 0.99, rng)
    y = response(known_model((0.9, 0.6), 2, 2, seed), u) + coloured((rows, 2), 0.999, rng)
    y[rng.random(rows) < 0.1, 1] = np.nan
    problem = Problem.of(Dataset.of(sid.Record(u, y)), Settings.checked(2))
    fit, run = black_box.search(problem).fit, problem.data.scaling.record(sid.Record(u, y))
    modes = fit.point.detail
    errors = run.y - modes.response(run, 0)
    for signals in SlowSignals.of(problem.data, fit.criterion.structure, modes):
        (o,), frequencies = np.flatnonzero(signals.outputs), signals.frequencies
        columns = [np.exp(-np.exp(x) * np.arange(rows)) for x in modes.log_rates]
        columns = [*columns[: np.isnan(frequencies).sum()], np.ones(rows)]
        for pole in np.exp(-(np.unique(frequencies[frequencies > 0]) ** 2) / rows):
            columns += [pole ** np.arange(rows), *lfilter([0, 1 - pole], [1, -pole], run.u.T[::-1])]
        mixing, is_read = signals.orthonormal()[1], errors[:, o] == errors[:, o]
        basis = mixing @ np.array(columns)[:, is_read]
        assert len(basis) > len(columns) / 2
        assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=0.01)
        expected = basis @ errors[is_read, o]
        found = mixing @ signals.with_errors(modes, o)
        assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


@pytest.mark.parametrize("each", [False, True], ids=["one offset", "levels"])
def test_the_slow_errors_of_any_modes_are_their_projection(each):
    rng, rows = np.random.default_rng(1), 20_000
    inputs, model = [coloured((rows, 1), 0.99, rng) for _ in range(2)], known_model((0.9,), 1, 2, 0)
    outputs = [response(model, u) + coloured((rows, 2), 0.999, rng) for u in inputs]
    outputs[0][rng.random(rows) < 0.1, 1] = np.nan
    records = [sid.Record(*pair) for pair in zip(inputs, outputs, strict=True)]
    problem = Problem.of(Dataset.of(records), Settings.checked(1, offset="each" if each else True))
    fit, data = black_box.search(problem).fit, problem.data
    basis, modes, expected = SlowBasis.of(data, fit.criterion.structure), fit.point.detail, [0, 0]
    for k, run in enumerate(map(data.scaling.record, records)):
        poles, columns = np.exp(-np.exp(basis.log_rates)), [np.ones(rows)]
        for pole in poles:
            columns += [pole ** np.arange(rows), lfilter([0, 1 - pole], [1, -pole], run.u[:, 0])]
        for o, errors in enumerate((run.y - modes.response(run, k)).T):
            axes = np.linalg.qr(np.transpose(columns)[errors == errors])[0]
            expected[o] += np.sum((errors[errors == errors] @ axes) ** 2)
    assert_allclose(basis.errors(modes, np.full(2, 1e9)).squares[0], expected, rtol=0.02)
    assert_allclose(basis.errors(modes, np.full(2, 1e-3)).squares[0], 1e-3)


@pytest.mark.parametrize("size", [1, 3, 100])
def test_the_odds_of_drift_are_a_ratio_of_normal_densities(size):
    errors = 2 * size * np.random.default_rng(size).standard_normal(12)
    shapes = spectrum.shapes_at(np.arange(12.0))
    sums = 1 / shapes @ errors**2, np.log(shapes).sum(axis=1)
    slow = spectrum.SlowErrors(*(x[:, None] for x in sums), np.array([12]))
    logs = np.array([multivariate_normal(cov=4 * np.diag(x)).logpdf(errors) for x in shapes])
    drifting = np.logaddexp.reduce(logs[1:]) - np.log(len(logs) - 1)
    expected = 2 * (np.logaddexp(logs[0], drifting) - np.log(2) - logs[0])
    assert_allclose(slow.odds_of_drift(np.array([4.0])), expected, rtol=1e-9)


CHOICES = {
    "record": lambda u, y: sid.fit(sid.Record(u, y)),
    "stream": lambda u, y: sid.fit(streamed(u, y)),
    "gaps": lambda u, y: sid.fit(with_gaps(u, y)),
    "experiments": lambda u, y: sid.fit(cut(u, y, 4)),
    "levels": lambda u, y: sid.fit(cut(u, y, 2), offset="each"),
    "reciprocal": lambda u, y: sid.fit(sid.Record(u, y), reciprocal=True),
    "delay": lambda u, y: sid.fit(sid.Record(u[7:], y[:-7]), delay="auto"),
}


@pytest.mark.parametrize("kind", CHOICES)
@pytest.mark.parametrize("slow_gain", [0, 0.2])
def test_no_mode_traces_the_drift_and_a_true_slow_one_stays(kind, slow_gain):
    pole, right = np.exp(-1 / 8000), 0
    for u, y in map(drifting, range(6)):
        model = CHOICES[kind](u, y + slow_gain * lfilter([0, 1 - pole], [1, -pole], u)).model
        is_near = abs(model.dc_gain.item() - 1 - slow_gain) < 0.02
        right += is_near and model.order == 1 + bool(slow_gain)
    assert right >= 5


@pytest.mark.parametrize("seed", [0, 2, 7])
def test_the_noise_model_keeps_a_slow_mode_that_only_all_rows_show(seed):
    rig = rigs.three_lags(seed)
    result = sid.fit(rig.record, noise=True)
    low, high = result.intervals().dc_gain.ravel()
    assert low < rig.gain < high and abs(result.model.dc_gain.item() / rig.gain - 1) < 0.05
    (row,) = (row for row in result.order_table if row.chosen)
    assert row.order == result.model.order == 3 and row.evidence > 1
    assert "Criterion: prediction error" in str(result)


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_model_is_not_sure_of_an_integrators_gain(seed):
    record = rigs.three_lags(seed).record[:60_000]
    result = sid.fit(sid.Record(record.u, record.y + 1e-4 * record.u.cumsum(axis=0)), noise=True)
    assert codes(result) & {"fragile", "undetermined_gain", "unresolved_mode"}


def test_a_misfit_that_the_sample_shows_is_not_put_down_to_drift():
    u, y = simulated(SYSTEMS["standard"], 3 * 10**6)
    result = sid.fit(sid.Record(u, y + rigs.Dice(0).drift(len(u), 30, 0.05)[:, None]))
    poles = np.sort(np.linalg.eigvals(SYSTEMS["standard"][0]).real)[::-1]
    assert_allclose(result.model.time_constants, -1 / np.log(poles), rtol=0.02)


def test_a_drift_does_not_contradict_a_true_gain():
    results = [sid.fit(sid.Record(*drifting(k)), gains={("u1", "y1"): 1}) for k in range(6)]
    assert sum(not result.findings for result in results) >= 5
