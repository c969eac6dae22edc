import pickle

import buildings
import numpy as np
import pytest
import rigs
from heatsinks import SINK, heatsink
from physics import geometric_mean
from systems import known_model, measured, record, response

import symid_fast as sid


@pytest.mark.parametrize("hold", ["forward", "linear"])
@pytest.mark.parametrize("irregular", [False, True])
def test_a_model_built_by_hand_continues_a_clean_history(hold, irregular):
    rng = np.random.default_rng(0)
    model = known_model((0.98, 0.7), 2, 2, offset=[20, -3], hold=hold, delays=[0, 2.5])
    t = np.cumsum(rng.uniform(0.3, 2, 500)) if irregular else np.arange(500.0)
    u = rng.standard_normal((500, 2))
    y = model.simulate(u, [5, -4], t)
    gappy = np.where(rng.random(y.shape) < 0.2, np.nan, y)
    forecast = model.forecast(sid.Record(u[:450], gappy[:450], t=t[:450]), u[450:], t[450:])
    np.testing.assert_allclose(forecast.mean, y[450:], atol=1e-4)
    np.testing.assert_array_equal(forecast.t, t[450:])
    assert np.all(forecast.lower < forecast.mean) and np.all(forecast.upper < forecast.mean + 0.01)


def test_bands_cover_six_hours_ahead():
    shares = [buildings.coverage(15, thermostat=each) for each in (False, True)]
    assert 0.88 <= np.mean(shares) <= 0.99


def test_the_band_allows_for_a_gain_that_the_history_hardly_shows():
    true, rng = known_model((0.9,)), np.random.default_rng(1)
    wrong = sid.Model.from_discrete(true.A, 1.25 * true.B, true.C)
    u = np.r_[0.001 * rng.standard_normal(300), np.ones(30)][:, None]
    y = response(true, u) + 0.01 * rng.standard_normal((330, 1))
    forecast = wrong.forecast(sid.Record(u[:300], y[:300]), u[300:])
    assert np.all((forecast.lower < y[300:]) & (y[300:] < forecast.upper))
    narrow = wrong.forecast(sid.Record(u[:300], y[:300]), u[300:], level=0.5)
    assert np.all(narrow.upper < forecast.upper)


@pytest.mark.parametrize("options", [{}, {"network": SINK}], ids=["free", "drawn"])
def test_the_band_covers_after_a_short_fit_under_drift(options):
    hits = []
    for seed in range(20):
        log = heatsink(seed, 144, drift=0.5).record
        ahead = sid.fit(log[:108], **options).model.forecast(log[:108], log.u[108:])
        hits.append((ahead.lower <= log.y[108:]) & (log.y[108:] <= ahead.upper))
    assert np.mean(hits) > 0.87


def test_the_band_of_a_long_fit_is_hardly_wider_than_the_noise():
    log = heatsink(0, 3036).record
    ahead = sid.fit(log[:3000]).model.forecast(log[:3000], log.u[3000:])
    np.testing.assert_allclose(ahead.upper - ahead.mean, 1.96 * 0.1, rtol=0.08)


@pytest.fixture(scope="module")
def fitted():
    house = rigs.house(0, rows=1500).record
    return sid.fit(house[:1000], 2, noise=True), house


def test_disturbances_are_stored_with_the_model(fitted, tmp_path):
    result, house = fitted
    result.model.save(tmp_path / "m.json")
    arguments = house[1195:1200], house[1200:1230]  # too short to show any disturbances
    expected = result.model.forecast(*arguments)
    for model in (sid.Model.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(result)).model):
        np.testing.assert_array_equal(model.forecast(*arguments).upper, expected.upper)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(expected)).mean, expected.mean)
    assert expected.plot().axes


def test_validation_scores_the_forecasts_that_a_user_would_get(fitted):
    result, house = fitted
    later = house[1000:]
    scores = result.validate(later, horizon=6)
    one = result.model.forecast(later[:400], later.u[400:406]).mean[-1]
    np.testing.assert_allclose(scores._forecasts[0][405], one, atol=1e-6)
    changes = later.y[30:] - later.y[24:-6]
    np.testing.assert_allclose(scores.no_change_error, np.sqrt(np.mean(changes**2)))
    assert scores.rms_error < min(0.6 * scores.no_change_error, result.validate(later).rms_error)
    assert "No change" in str(scores) and scores.plot().axes
    with pytest.raises(sid.DataError, match="too short"):
        result.validate(later, horizon=600)


def test_timestamps_continue_the_history():
    model = known_model(dt=60.0)
    rows = record(model, 260)
    stamps = np.datetime64("2025-01-06") + np.arange(260) * np.timedelta64(60, "s")
    history = sid.Record(rows.u[:250], rows.y[:250], t=stamps[:250])
    by_step, by_stamps = (model.forecast(history, rows.u[250:], t) for t in (None, stamps[250:]))
    np.testing.assert_array_equal(by_step.mean, by_stamps.mean)
    np.testing.assert_array_equal(by_stamps.t, 60 * np.arange(250, 260))
    with pytest.raises(sid.DataError, match="must follow the history"):
        model.forecast(history, rows.u[250:], stamps[240:250])
    with pytest.raises(sid.DataError, match="timestamps, but"):
        model.forecast(rows[:250], rows.u[250:], stamps[250:])


def test_bad_forecasts_are_refused():
    model = known_model()
    rows = record(model, 100)
    for arguments, cause in [
        ((rows.y, rows.u), "must be a Record"),
        ((rows[:5], rows.u), "too few"),
        ((rows, np.ones((5, 2))), "columns"),
        ((rows, [np.nan]), "finite"),
        ((rows, rows.u, None, 95), "between 0 and 1"),
        ((sid.Record(rows.u, np.nan * rows.y), rows.u), "no readings"),
    ]:
        with pytest.raises(sid.DataError, match=cause):
            model.forecast(*arguments)


@measured
def test_forecasts_of_measured_buildings_beat_no_change():
    ratios = [buildings.against_no_change(name) for name in buildings.ROWS_AN_HOUR]
    assert geometric_mean(ratios) <= 0.7 and np.max(ratios) <= 1.05


@pytest.mark.parametrize("row", [500, 599])
def test_spikes_and_delays_do_not_spoil_a_forecast(row):
    model, rng = known_model((0.9,), delays=30), np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(36), 20)
    clean = model.simulate(u)[100:]
    y = clean + 0.01 * rng.standard_normal(clean.shape)
    y[row] = 999
    ahead = model.forecast(sid.Record(u[100:700], y[:600]), u[700:])
    assert ahead.outliers == (row,) and np.ptp([ahead.lower, ahead.upper], axis=0).max() < 0.06
    np.testing.assert_allclose(ahead.mean, clean[600:], atol=0.01)
