import weakref
from unittest import mock

import buildings
import dask.array as da
import numpy as np
import physics
import pytest
import rigs
from systems import codes, coloured, known_model, measured, record, signals

import symid_fast as sid
from symid_fast._methods.criteria import blocks, prediction


def test_a_thermostat_is_found_and_the_interval_stays_honest():
    looped, planned = (buildings.gains(10, thermostat=each) for each in (True, False))
    assert looped.feedback >= 0.9 and looped.coverage >= 0.8
    assert planned.feedback <= 0.1 and planned.median_error < 0.05


def test_a_known_gain_fixes_the_heat_loss_under_a_thermostat():
    known = buildings.gains(7, thermostat=True, **buildings.KNOWN)
    assert known.median_error <= 0.05 and known.coverage >= 0.85


def test_known_gains_are_met_and_can_be_contradicted():
    house = rigs.house(1, thermostat=True).record
    result = sid.fit(house, 2, **buildings.KNOWN)
    assert result.model.dc_gain[0, 1] == pytest.approx(1, abs=1e-9) and not result.model.offset
    assert "feedback" in codes(result) and "contradicted" not in codes(result)
    assert "contradicted" in codes(sid.fit(house, 2, gains={("heater", "inside"): -0.006}))


def test_fits_that_cannot_model_noise_say_that_they_are_biased():
    house = rigs.house(2, thermostat=True)
    result = sid.fit(house.record, 2, method="cg1", max_iterations=20)
    assert "may be biased" in next(f.message for f in result.findings if f.code == "feedback")
    assert "feedback" not in codes(sid.fit(house.record, noise=False))
    for options in ({"method": "cg1"}, {"reciprocal": True}):
        with pytest.raises(sid.DataError, match="noise=True"):
            sid.fit(house.record, noise=True, **options)
    with pytest.raises(sid.DataError, match="noise must be"):
        sid.fit(house.record, noise="yes")


def test_the_noise_is_that_of_the_record():
    true, rng = known_model((0.9, 0.5)), np.random.default_rng(0)
    u, clean = signals(true, 6000, noise=0)
    y = clean + rigs.Dice(1).drift(6000, 50, 0.5)[:, None] + 0.1 * rng.standard_normal((6000, 1))
    result = sid.fit(sid.Record(u, y), noise=True)
    noise = result.model._disturbance
    assert result.model.order == 2 and "prediction error" in str(result)
    assert np.sqrt(noise.floor[0]) == pytest.approx(0.1, rel=0.1)
    assert 1 / noise.rates[0] == pytest.approx(50, rel=0.5)
    simulated = result.model.simulate(u, result.initial_states[0])
    assert result.cost == pytest.approx(np.sum((y - simulated) ** 2))


def test_intervals_cover_and_are_tighter_than_by_simulation_error():
    true, hits, errors = known_model((0.8,)), [], []
    for seed in range(30):
        rows = record(true, 600, noise=0.5, seed=seed, colour=0.95)
        results = [sid.fit(rows, 1, noise=noise) for noise in (True, False)]
        low, high = results[0].intervals().dc_gain[0, 0]
        hits.append(low <= true.dc_gain[0, 0] <= high)
        errors.append([abs(each.model.dc_gain - true.dc_gain)[0, 0] for each in results])
    assert np.mean(hits) >= 0.86 and np.less(*np.mean(errors, axis=0))


@pytest.mark.parametrize("trouble", ["gaps", "irregular", "experiments", "timing", "spikes", "D"])
def test_it_works_with_the_other_options(trouble):
    rng, rows = np.random.default_rng(3), 1200
    extras = {"timing": {"hold": "linear", "delays": 3}, "D": {"D": np.eye(2)}}.get(trouble, {})
    true = known_model((0.9, 0.5), 2, 2, offset=[5, 7], **extras)
    u = rng.standard_normal((rows, 2))
    t = np.cumsum(rng.uniform(0.3, 2, rows)) if trouble == "irregular" else np.arange(rows * 1.0)
    drift = np.transpose([rigs.Dice(seed).drift(rows, 30, 0.1) for seed in range(2)])
    y = true.simulate(u, t=t) + drift + 0.02 * rng.standard_normal((rows, 2))
    if trouble in ("gaps", "spikes"):
        y[rng.random(y.shape) < 0.01 + 0.3 * (trouble == "gaps")] = [np.nan, 99][trouble != "gaps"]
    data = sid.Record(u, y, t=t, hold=extras.get("hold"))
    data = [data[:500], data[600:]] if trouble == "experiments" else data
    model = sid.fit(data, noise=True, delay=extras.get("delays", 0)).model
    np.testing.assert_allclose(model.time_constants, true.time_constants, rtol=0.06)
    np.testing.assert_allclose(model.dc_gain, true.dc_gain, atol=0.03 * np.abs(true.dc_gain).max())


def test_streams_dask_and_batches_give_the_same_fit():
    rows = record(known_model((0.8,)), 3000, noise=0.3, colour=0.9)
    lazy = sid.Record(da.from_array(rows.u, 700), da.from_array(rows.y, 700))
    stream = sid.summarize(rows[k : k + 500] for k in range(0, 3000, 500))
    expected, *others = sid.fit_many([rows, lazy, stream], 1, noise=True, threads=1)
    for other in others:
        np.testing.assert_allclose(other.model.dc_gain, expected.model.dc_gain, rtol=1e-4)


def test_a_long_record_counts_whole_and_its_summary_says_what_it_kept(monkeypatch):
    monkeypatch.setattr(blocks, "VALUES", 1)  # so that it is cut, and loaded for each pass
    rows = record(known_model((0.8,)), 70_000, noise=0.3, colour=0.9)
    whole, kept = (sid.fit(each, 1, noise=True) for each in (rows, sid.summarize(rows)))
    widths = [np.ptp(each.intervals().dc_gain) for each in (whole, kept)]
    assert widths[0] == pytest.approx(widths[1] * np.sqrt(16384 / 70_000), rel=0.15)
    assert "16384 rows that the summary keeps" in str(kept)


def ended_early_and_late(long):
    early = sid.fit(long, 2, noise=True)
    with mock.patch.object(prediction.PredictionError, "leaves_drift", return_value=True):
        return early, sid.fit(long, 2, noise=True)


def test_a_long_fit_ends_once_only_its_noise_moves():
    spared = []
    for seed in range(3):
        true = known_model((0.5, 0.9), 2, 2, seed)
        early, full = ended_early_and_late(record(true, 60_000, 0.2, seed, colour=0.95))
        spared.append(len(full.history) - len(early.history))
        assert early.termination == full.termination
        assert "noise" not in full.termination_message
        assert "noise" in early.termination_message or not spared[-1]
        errors = np.ptp(full.intervals().dc_gain, axis=-1) / 4
        assert np.all(np.abs(early.model.dc_gain - full.model.dc_gain) < 0.25 * errors)
        assert np.allclose(np.ptp(early.intervals().dc_gain, axis=-1) / 4, errors, rtol=0.1)
    assert max(spared) > 0


@pytest.mark.parametrize("seed", range(6))
def test_a_long_fit_goes_on_while_its_noise_leaves_drift(seed):
    u, y = signals(known_model((0.5, 0.9), 2, 2, seed), 60_000, noise=0.2, seed=seed)
    y += 0.02 * coloured(y.shape, np.exp(-1 / 20_000), np.random.default_rng(seed))
    early, full = ended_early_and_late(sid.Record(u, y))
    assert early.history[-1] < full.history[-1] + 30 and np.all(np.diff(early.history) <= 0)


def test_many_threads_load_no_more_blocks_than_a_few(monkeypatch):
    monkeypatch.setattr(blocks, "VALUES", 1)
    loaded, alive, for_kernel = [], [], prediction._for_kernel

    def counted(*arguments):
        for block in for_kernel(*arguments):
            if len(block.y) == 1000:
                loaded.append(weakref.ref(block.y))
                alive.append(len({id(y) for each in loaded if (y := each()) is not None}))
            yield block

    monkeypatch.setattr(prediction, "_for_kernel", counted)
    runs = [record(known_model((0.8,)), 1000, noise=0.3, seed=k, colour=0.9) for k in range(40)]
    sid.fit(runs, 1, noise=True, threads=64)
    assert len(loaded) >= 40 and max(alive) <= 2 * blocks.LOADED


def test_the_smoothest_output_of_all_rows_goes_first():
    y = np.random.default_rng(0).standard_normal((20_000, 2)) * [1, 2]
    y[10_000:, 0] *= 10
    assert blocks.Block.of(sid.Record(np.ones(len(y)), y), None).turns.tolist() == [1, 0]


@measured
def test_measured_loops_are_found_and_a_wall_is_none():
    assert "feedback" in codes(sid.fit(physics.read("house_thermostat.csv")))
    assert "feedback" not in codes(sid.fit(physics.read("wall.csv")))


def controlled(seed, integral, swing=0.3):
    """A lag of gain 2 with a wandering load, under a controller that acts on the logged reading."""
    dice, rows, pole = rigs.Dice(seed), 1500, np.exp(-1 / 20)
    load, wanted = dice.drift(rows, 50, 0.3), 1 + swing * np.repeat(dice.noise(15, 1), 100)
    x, bias, u, y = 1.0, 0.5, np.zeros(rows), dice.noise(rows, 0.02)
    for k in range(rows):
        y[k] += x
        bias += integral * (wanted[k] - y[k])
        u[k] = bias + 3 * (wanted[k] - y[k])
        x = pole * x + (1 - pole) * (2 * u[k] + load[k])
    return sid.Record(u, y)


@pytest.mark.parametrize("integral", [0, 0.2])
def test_a_linear_controller_is_not_taken_for_feedthrough(integral):
    results = [sid.fit(controlled(seed, integral)) for seed in range(4)]
    limits = np.array([each.intervals().dc_gain[0, 0] for each in results])
    assert all("feedback" in codes(each) for each in results)
    assert np.sum((limits[:, 0] < 2) & (limits[:, 1] > 2)) >= 3
    assert "read backwards" in str(sid.fit(controlled(0, integral, swing=0)))


def test_an_inverse_response_in_open_loop_keeps_its_feedthrough():
    true = known_model((0.9,), D=-0.5)
    for seed in range(3):
        result = sid.fit(record(true, noise=0.2, colour=0.9, seed=seed))
        assert pytest.approx(-0.5, abs=0.02) == result.model.D and not result.findings
