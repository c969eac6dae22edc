"""The parts that every family shares, each against an oracle."""

import re
from collections import namedtuple

import networks
import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose
from paths import ROOT
from scipy.fft import dct
from scipy.special import stdtrit
from systems import codes, coloured, known_model, record

import symid_fast as sid
from symid_fast._base import progress
from symid_fast._base.native import core
from symid_fast._methods import pipeline
from symid_fast._methods.autocorrelation import autocovariance
from symid_fast._methods.compressed import Compressed
from symid_fast._methods.criteria.modal import ModalError
from symid_fast._methods.criteria.simulation import SummarisedError
from symid_fast._methods.inference.spectrum import (
    cosine_transform,
    mostly_within,
    variances_of_sums,
)
from symid_fast._methods.settings import Settings

Opposition = namedtuple("Opposition", ["known", "count", "share"])


def test_the_kernels_free_modes_are_the_general_ones():
    settings = Settings.checked(priors=False)
    data = Compressed([record(known_model((0.95, 0.5), 2, 2), x0=[2, 1])], settings)
    kernel = ModalError.of(data, data.structure(settings, True), settings)
    fit = kernel.grown(kernel.grown(None))
    fit = fit.refitted(stopping=(stopping := kernel.stopping._replace(tolerance=1e-12)))
    general = SummarisedError(fit.family, stopping, 0, False, data, kernel.structure)
    other = general.minimised(fit.values | {"rates": 1.5 * fit.values["rates"]})
    assert_allclose(other.values["rates"], fit.values["rates"], rtol=1e-5)


@pytest.mark.parametrize("tau", [0.01, 10])
def test_the_variance_of_a_sum_is_that_of_the_noise(tau):
    t = np.arange(2000)
    weights = np.c_[t // 100 % 2 - 0.5, np.sin(t)]
    exact = np.sum(weights * (np.exp(-np.abs(t - t[:, None]) / tau) @ weights), axis=0)
    draws = [
        variances_of_sums(rigs.Dice(k).drift(2000, tau, 1), weights.T, np.ones((1, 2000)))
        for k in range(20)
    ]
    assert_allclose(np.mean(draws, axis=0)[0], exact, rtol=0.25)


@pytest.mark.parametrize("options", [{}, {"noise": True}, {"delay": "auto"}])
def test_the_manuals_new_family_gets_all_of_the_engine(options, monkeypatch):
    code = re.search(r"```py\n(.*?)```", (ROOT / "docs" / "developing.md").read_text(), re.S)[1]
    exec(
        code,
        names := {
            "__name__": "symid_fast._methods.families.slab",
            "__package__": "symid_fast._methods.families",
        },
    )
    monkeypatch.setattr(
        pipeline, "families", lambda problem: [names["Slab"](problem.data.duration)]
    )
    rng, odd = np.random.default_rng(0), np.array([1, 3, 5, 7])
    rates, delay = odd**2 / 80, 4 * ("delay" in options)
    true = sid.Model.from_continuous(
        -np.diag(rates), (3 * rates / odd**2)[:, None], np.ones((1, 4)), offset=[20], delays=delay
    )
    u = np.repeat(rng.random(60), 30)
    y = true.simulate(u)[300:] + rng.normal(0, 0.01, (1500, 1))
    y[700] = 99
    result = sid.fit(sid.Record(u[300:], y), **options)
    low, high = result.intervals(0.999).time_constants[0]
    assert low < 80 < high < 1.05 * low and codes(result) <= {"outliers", "unresolved_mode"}
    assert "row 700" in str(result) and "estimated state" in str(result)
    assert_allclose(result.model.delays, delay, atol=0.3)


@pytest.mark.parametrize("colour", [0, 0.8, 0.995])
def test_the_correlation_time_is_geyers(colour, each_instruction_set):
    runs = [coloured((rows, 2), colour, np.random.default_rng(rows)) for rows in (20_000, 777, 3)]
    runs[0][::7, 1] = np.nan
    lagged = autocovariance(runs, 5000)
    pairs = lagged[::2] + lagged[1::2]
    exact = 2 * np.sum(pairs * np.logical_and.accumulate(pairs > 0), axis=0) / lagged[0] - 1
    assert_allclose(core.residual_statistics(runs).times, np.maximum(exact, 1), rtol=0.03)


@pytest.mark.parametrize("outputs", [1, 3])
@pytest.mark.parametrize("rows", [1, 2, 7, 8, 9, 17, 63, 100, 119])
def test_every_lag_of_a_short_record_counts_exactly(rows, outputs, each_instruction_set):
    errors = coloured((rows, outputs), 0.9, np.random.default_rng(rows)) + 1
    lags = range(2 * (rows // 8 + 1))
    lagged = np.array([np.sum(errors[k:] * errors[: rows - k], axis=0) for k in lags])
    pairs = lagged[::2] + lagged[1::2]
    times = 2 * np.sum(pairs * np.logical_and.accumulate(pairs > 0), axis=0) / lagged[0] - 1
    expected = lagged[0], np.maximum(times, 1), np.sum(np.diff(errors, axis=0) ** 2, axis=0)
    found = core.residual_statistics([errors])
    assert_allclose([found.squares, found.times, found.differences], expected, rtol=1e-12)


def test_a_silent_step_is_heard_of_and_can_be_ended(monkeypatch):
    monkeypatch.setattr(progress, "SILENCE", 0)
    rows, heard = rigs.house(0, thermostat=True).record, []
    sid.fit(rows, network=networks.HOUSE, callback=heard.append)
    assert sum(each.stage == "iterations" for each in heard) > 10

    def impatient(each):
        if each.stage == "iterations":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sid.fit(rows, callback=impatient)
    progress.beat()  # nobody listens any more


def test_the_error_of_differences_absorbs_no_noise():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 500)
    errors, own = rng.standard_normal(500), np.array([np.exp(-3 * t), t * np.exp(-3 * t)])
    mixed = rng.standard_normal((5, 2)) @ own
    rough = mixed + 1e-5 * np.cos(np.pi * np.outer(np.arange(5), t))
    found, expected = (variances_of_sums(errors, x, np.empty((0, 500))) for x in (rough, mixed))
    assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize("size", [1, 2, 3, 8, 101, 1000])
def test_the_cosine_transform_is_scipys(size):
    rows = np.random.default_rng(size).standard_normal((4, size))
    found = cosine_transform(rows[:1], rows[1:], rows[:0])
    assert_allclose(found, dct(rows, norm="ortho"), atol=1e-13)


@pytest.mark.parametrize("freedom", [1, 3, 4.7, 30, 1e3, 1e5, 1e9, np.inf])
def test_students_quantile_is_scipys(freedom):
    levels = np.array([0.1, 0.5, 0.95, 0.999, 1 - 1e-9])
    found = [core.student_quantile(freedom, level) for level in levels]
    assert_allclose(found, -stdtrit(freedom, (1 - levels) / 2), rtol=2e-6)


def test_sums_may_be_given_as_mixtures_of_a_few():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 500)
    errors, own = rigs.Dice(0).drift(500, 10, 1), np.array([np.exp(-3 * t), np.sin(40 * t)])
    mixing, none = rng.standard_normal((5, 2)), np.empty((0, 500))
    found = variances_of_sums(errors, own, none, mixing)
    assert_allclose(found, variances_of_sums(errors, mixing @ own, none), rtol=1e-6)
    assert_allclose(found[2], np.sum((mixing @ own) ** 2, axis=1))


@pytest.mark.parametrize("seed", range(5))
def test_the_score_test_for_feedback_is_that_of_dense_regression(seed, each_instruction_set):
    rng = np.random.default_rng(seed)
    known, rows = 2 + 3 * seed, 301 + seed
    signals = rng.standard_normal((known + 3, known + 3)) @ rng.standard_t(4, (known + 3, rows))
    signals[1] = 2 * signals[0]
    basis = signals[:known].T
    *others, own = (
        signals[known:] - (basis @ np.linalg.lstsq(basis, signals[known:].T, rcond=1e-9)[0]).T
    )
    expected = [-own @ each / np.linalg.norm(own * each) for each in others]
    tests = [Opposition(known, 1, 0), Opposition(known, 2, 0), Opposition(known, 2, 1)]
    found = core.oppositions(list(signals), tests)
    assert_allclose(found, [expected[0], max(expected), 0], rtol=1e-6)
    assert core.oppositions([*signals, signals[0]], [Opposition(known, 2, 0)]) == 0
    with pytest.raises(ValueError, match="inconsistent"):
        core.oppositions(list(signals), [Opposition(known, 3, 0)])


@pytest.mark.parametrize("rows", [5, 30, 571])
def test_the_share_that_decays_explain_is_that_of_dense_regression(rows, each_instruction_set):
    rng, rates = np.random.default_rng(rows), np.array([0.01, 0.1, 1])
    t = np.cumsum(rng.uniform(0, 2, rows))
    u = np.c_[rng.standard_normal(rows), 1e6 + np.exp(-t / 5), np.full(rows, 0.1)]
    basis = np.c_[np.ones(rows), np.exp(-np.outer(t, rates))]
    left = u - basis @ np.linalg.lstsq(basis, u, rcond=None)[0]
    expected = 1 - left[:, :2].var(axis=0) / u[:, :2].var(axis=0)
    assert_allclose(core.decaying_shares(t, rates, u), [*expected, 1], atol=1e-6)
    with pytest.raises(ValueError, match="inconsistent"):
        core.decaying_shares(t[1:], rates, u)


@pytest.mark.parametrize(("columns", "count"), [(1, 1), (2, 3), (7, 100), (30, 9)])
def test_weighted_pivots_are_those_of_cholesky(columns, count, each_instruction_set):
    rng = np.random.default_rng(columns)
    X, weights = rng.standard_normal((64, columns)), 10 ** rng.uniform(-6, 0, (count, 64))
    factors = np.linalg.cholesky(X.T * weights[:, None] @ X)
    assert_allclose(core.weighted_pivots(X, weights), factors.diagonal(0, 1, 2) ** 2, rtol=1e-8)
    with pytest.raises(ValueError, match="inconsistent"):
        core.weighted_pivots(X[1:], weights)


@pytest.mark.parametrize(("rows", "signals"), [(30, 8), (24, 30)])
def test_what_lies_mostly_within_some_rows_is_what_the_svd_gives(rows, signals):
    parts = np.linalg.qr(np.random.default_rng(0).standard_normal((60, signals)))[0][:rows]
    axes, roots, _ = np.linalg.svd(parts, full_matrices=False)
    expected, found = axes[:, roots**2 > 0.5], mostly_within(parts)
    assert 0 < expected.shape[1] < len(roots)
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-12)
