"""Order 0: outputs that follow the inputs at once."""

import pickle

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from systems import codes, coloured

import symid_fast as sid

D, OFFSET, ROWS, NOISE = np.array([[2.0, -0.5], [0.3, 1.5]]), np.array([10.0, -3.0]), 600, 0.1
SEEDS = 30


def signals(seed=0, colour=0.0, gains=D, rows=ROWS):
    rng = np.random.default_rng(seed)
    u = np.array([1, -2]) + coloured((rows, 2), 0.8, rng)
    return u, u @ gains.T + OFFSET + NOISE * coloured((rows, 2), colour, rng)


def regression(u, y):
    """[D offset], for each output from the rows that have a reading of it."""
    design = np.c_[u, np.ones(len(u))]
    return np.array([np.linalg.lstsq(design[x == x], x[x == x], rcond=None)[0] for x in y.T])


def direct(result):
    return np.c_[result.model.D, result.model.offset]


def holds(limits, value):
    return (limits[..., 0] <= value) & (value <= limits[..., 1])


@pytest.fixture(scope="module")
def result():
    return sid.fit(sid.Record(*signals(), dt=2.0), 0)


def test_a_static_fit_is_least_squares(result):
    u, y = signals()
    expected = regression(u, y)
    assert_allclose(direct(result), expected, rtol=1e-8)
    assert_allclose(result.model.dc_gain, result.model.D)
    assert result.cost == pytest.approx(np.sum((y - np.c_[u, np.ones(ROWS)] @ expected.T) ** 2))
    assert result.model.order == result.model.time_constants.size == 0
    assert result.initial_states.shape == (1, 0)
    assert result.termination is sid.Termination.CONVERGED
    assert not result.findings


def test_an_output_that_falls_with_its_input_is_no_sign_of_feedback():
    for rng in map(np.random.default_rng, range(4)):
        u = np.repeat(rng.uniform(0, 20, ROWS // 20), 20)
        assert not sid.fit(sid.Record(u, 3 - u + NOISE * rng.standard_normal(ROWS)), 0).findings


def test_under_white_noise_the_intervals_are_those_of_the_textbook(result):
    design = np.c_[signals()[0], np.ones(ROWS)]
    expected = 2 * 1.96 * NOISE * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    limits = result.intervals()
    assert_allclose(np.c_[np.ptp(limits.D, 2), np.ptp(limits.offset, 1)], [expected] * 2, rtol=0.25)
    assert_allclose(limits.dc_gain, limits.D)


@pytest.mark.parametrize(("colour", "noise"), [(0.0, "auto"), (0.9, "auto"), (0.9, True)])
def test_the_intervals_cover_under_autocorrelated_noise(colour, noise):
    found = [sid.fit(sid.Record(*signals(k, colour)), 0, noise=noise) for k in range(SEEDS)]
    limits = [x.intervals() for x in found]
    assert np.mean([holds(x.dc_gain, D) for x in limits]) >= 0.88
    assert np.mean([holds(x.D, D) for x in limits]) >= 0.88
    assert np.mean([holds(x.offset, OFFSET) for x in limits]) >= 0.88
    assert np.mean([bool(x.findings) for x in found]) <= 0.1


def test_a_model_of_the_noise_gives_generalised_least_squares():
    u, y = signals(colour=0.95)
    found = sid.fit(sid.Record(u, y), 0, noise=True)
    whitened = regression(u[1:] - 0.95 * u[:-1], y[1:] - 0.95 * y[:-1])
    assert_allclose(found.model.D, whitened[:, :2], atol=0.001)


def test_missing_readings_leave_the_other_output_its_rows():
    u, y = signals()
    y[100:250, 0] = y[::3, 1] = y[:5] = np.nan
    assert_allclose(direct(sid.fit(sid.Record(u, y), 0)), regression(u, y), rtol=1e-8)


def test_spikes_are_left_out_unless_the_fit_is_not_robust():
    u, y = signals()
    y[[50, 333], 0] += 80
    kept, found = (sid.fit(sid.Record(u, y), 0, robust=x) for x in (False, True))
    assert_allclose(direct(kept), regression(u, y), rtol=1e-8)
    y[[50, 333], 0] = np.nan
    assert_allclose(direct(found), regression(u, y), atol=1e-3)
    assert codes(found) == {"outliers"}


def test_summaries_streams_and_several_experiments_give_the_same_regression():
    u, y = signals(rows=20_000)
    whole = sid.Record(u, y)
    stream = sid.summarize(
        ((u[k : k + 5000], y[k : k + 5000]) for k in range(0, 20_000, 5000)), dt=1
    )
    for data in (sid.summarize(whole), stream, [whole[:700], sid.summarize(whole[700:])]):
        found = sid.fit(data, 0)
        assert_allclose(direct(found), regression(u, y), rtol=1e-7)
        assert np.isfinite(found.intervals().D).all() and not found.findings


@pytest.mark.parametrize("hold", ["forward", "backward", "linear"])
@pytest.mark.parametrize("regular", [False, True])
def test_neither_the_times_nor_the_hold_matter(hold, regular):
    u, y = signals()
    t = None if regular else np.cumsum(np.random.default_rng(0).uniform(0.2, 3, ROWS))
    record = sid.Record(u, y, t=t, hold=hold)
    found = sid.fit(record, 0)
    assert_allclose(direct(found), regression(u, y), rtol=1e-8)
    assert_allclose(found.model.simulate(record), np.c_[u, np.ones(ROWS)] @ direct(found).T)
    assert not found.findings


def test_a_known_gain_is_kept_and_the_rest_is_least_squares():
    u, y = signals()
    found = sid.fit(sid.Record(u, y), 0, gains={("u1", "y1"): 2.0})
    assert found.intervals().dc_gain[0, 0] == pytest.approx([2, 2])
    assert_allclose(direct(found)[0], [2, *regression(u[:, 1], y - 2 * u[:, :1])[0]], rtol=1e-6)
    assert_allclose(direct(found)[1], regression(u, y)[1], rtol=1e-6)
    assert not found.findings


def test_a_known_gain_leaves_no_doubt_about_the_feedthrough():
    found = sid.fit(sid.Record(*signals()), 0, gains={("u1", "y1"): 2.0})
    assert found.intervals().D[0, 0] == pytest.approx([2, 2])


@pytest.mark.parametrize("offset", [False, OFFSET], ids=["none", "known"])
def test_a_known_offset_is_kept_and_the_rest_is_least_squares(offset):
    u, y = signals()
    found = sid.fit(sid.Record(u, y - OFFSET + offset), 0, offset=offset)
    assert_allclose(found.model.offset, offset, atol=1e-12)
    assert_allclose(found.model.D, np.linalg.lstsq(u, y - OFFSET, rcond=None)[0].T, rtol=1e-7)


def test_a_model_whose_every_number_is_known_can_still_be_judged():
    u, y = signals(gains=D * [1, 0])
    found = sid.fit(sid.Record(u[:, 0], y[:, 0]), 0, gains={("u1", "y1"): 2}, offset=10)
    assert found.cost == pytest.approx(np.sum((y[:, 0] - 2 * u[:, 0] - 10) ** 2))
    assert not found.findings


@pytest.mark.parametrize("known", [{"gains": {("u1", "y1"): 3}}, {"offset": [12, -3]}], ids=str)
def test_wrong_knowledge_is_contradicted(known):
    assert "contradicted" in codes(sid.fit(sid.Record(*signals()), 0, **known))


def test_inputs_that_the_record_cannot_tell_apart_get_no_sure_gain():
    u, y = signals()
    constant = sid.fit(sid.Record(np.c_[u, np.full(ROWS, 4.0)], y), 0)
    twice = sid.fit(sid.Record(np.c_[u, 2 * u[:, 0]], y), 0)
    assert "poor_excitation" in codes(constant) and "collinear_inputs" in codes(twice)
    for found in (constant, twice):
        assert np.all(np.ptp(found.intervals().dc_gain[:, 2], axis=1) > 1)
        assert np.all(np.ptp(found.intervals().D[:, 2], axis=1) > 1)
    assert holds(constant.intervals().offset, OFFSET).all()


def delayed(mean):
    """The input comes three rows late, and stood at its first value before the record."""
    rng = np.random.default_rng(0)
    u = mean + rng.standard_normal(ROWS)
    arrived = np.r_[[u[0]] * 3, u[:-3]]
    record = sid.Record(u, 2 * arrived + 5 + NOISE * rng.standard_normal(ROWS), dt=2.0)
    return record, arrived


def test_a_fixed_delay_shifts_its_input():
    record, arrived = delayed(100)
    for data in (record, sid.summarize(record, delay=6.0)):
        found = sid.fit(data, 0, delay=6.0)
        assert found.model.delays.tolist() == [6]
        assert_allclose(direct(found), regression(arrived, record.y), rtol=1e-6)
        assert not found.findings
    ahead = found.model.forecast(record[:500], record.u[500:510])
    assert_allclose(ahead.mean[:, 0], 2 * arrived[500:510] + 5, atol=0.05)


def test_a_delayed_model_validates_on_its_own_record_with_the_cost_of_the_fit():
    record, _ = delayed(100)
    found = sid.fit(record, 0, delay=6.0)
    assert found.validate(record).cost == pytest.approx(found.cost, rel=0.02)


def test_a_delayed_model_that_starts_steady_has_had_its_first_input_all_along():
    record, arrived = delayed(100)
    model = sid.fit(record, 0, delay=6.0).model
    assert_allclose(model.simulate(record, "steady")[:, 0], 2 * arrived + 5, atol=0.05)


def test_the_rows_before_a_delayed_input_arrives_are_no_spikes():
    for mean in (1, 3, 10):
        assert not sid.fit(delayed(mean)[0], 0, delay=6.0).findings


def test_a_reciprocal_fit_is_least_squares_among_symmetric_gains():
    u, y = signals(gains=np.array([[2.0, 0.5], [0.5, 1.0]]))
    found = sid.fit(sid.Record(u, y), 0, reciprocal=True, normalize=False)
    (a, b), zero, one = u.T, np.zeros(ROWS), np.ones(ROWS)
    design = np.r_[np.c_[a, b, zero, one, zero], np.c_[zero, a, b, zero, one]]
    x = np.linalg.lstsq(design, y.T.ravel(), rcond=None)[0]
    assert_allclose(direct(found), x[[[0, 1, 3], [1, 2, 4]]], rtol=1e-6)
    assert str(found)


def test_a_reciprocal_fit_refuses_a_negative_resistance():
    u, y = signals(gains=np.diag([-1.0, 0.0]))
    with pytest.raises(sid.DataError, match="wrong sign"):
        sid.fit(sid.Record(u[:, 0], y[:, 0]), 0, reciprocal=True)


@pytest.mark.parametrize("noise", [False, True])
def test_an_offset_for_each_experiment_is_a_regression_on_indicators(noise):
    (u, y), first = signals(), np.arange(ROWS) < 250
    y += np.where(first, 5, -5)[:, None]
    whole = sid.Record(u, y)
    found = sid.fit([whole[:250], whole[250:]], 0, offset="each", noise=noise)
    expected = np.linalg.lstsq(np.c_[u, first, ~first], y, rcond=None)[0]
    assert_allclose(np.r_[found.model.D.T, found.offsets], expected, atol=3e-3 if noise else 1e-7)
    assert np.all(found.validate(whole[:250]).rms_error < 1.15 * NOISE)
    ahead = found.model.forecast(whole[:200], u[200:250])
    assert np.sqrt(np.mean((ahead.mean - y[200:250]) ** 2)) < 1.2 * NOISE
    assert np.mean(ahead.upper - ahead.lower) < 5 * NOISE


def test_fit_many_gives_each_record_its_regression():
    pairs = [signals(seed) for seed in range(3)]
    for found, pair in zip(sid.fit_many([sid.Record(*x) for x in pairs], 0), pairs, strict=True):
        assert_allclose(direct(found), regression(*pair), rtol=1e-8)


def test_the_model_responds_at_once_and_alike_at_every_frequency(result):
    model, u = result.model, signals(1)[0]
    for x0 in (None, "steady", result.initial_states[0]):
        assert_allclose(model.simulate(u, x0), u @ model.D.T + model.offset)
    assert_allclose(model.step_response([0.0, 1.0, 1e6]), [model.D] * 3)
    assert_allclose(model.frequency_response([0.0, 1.0, 1e6]), [model.D] * 3)


@pytest.mark.parametrize("horizon", [None, 5])
def test_validation_leaves_the_noise(result, horizon):
    u, y = signals(1)
    check = result.validate(sid.Record(u, y, dt=2.0), horizon)
    assert_allclose(check.rms_error, NOISE, rtol=0.1)
    expected = y - u @ result.model.D.T - result.model.offset
    assert_allclose(check.residuals[0][100:], expected[100:], atol=0.03 if horizon else 1e-12)
    assert str(check) and check.plot().axes


@pytest.mark.parametrize("noise", [False, True])
def test_a_forecast_follows_the_drift_at_first_and_its_band_widens(noise):
    model = sid.fit(sid.Record(*signals(colour=0.95, rows=3000)), 0, noise=noise).model
    u, y = signals(1, 0.95, rows=3000)
    ahead = model.forecast(sid.Record(u[:2900], y[:2900]), u[2900:])
    drift = y[2899] - D @ u[2899] - OFFSET
    assert_allclose(ahead.mean[0], D @ u[2900] + OFFSET + 0.95 * drift, atol=0.02)
    reach = (ahead.upper - ahead.mean) / 1.96
    assert_allclose(reach[0], NOISE * np.sqrt(1 - 0.95**2), rtol=0.2)
    assert_allclose(reach[-1], 1.2 * NOISE, rtol=0.25)  # with the errors of the gains
    assert str(ahead) and ahead.plot().axes


@pytest.mark.parametrize("noise", [False, True])
def test_the_model_survives_a_file_and_the_result_a_pickle(noise, tmp_path):
    record = sid.Record(*signals(colour=0.9))
    found = sid.fit(record, 0, noise=noise)
    found.model.save(tmp_path / "model.json")
    back = pickle.loads(pickle.dumps(found))
    assert str(back) == str(found) and back.to_frame().equals(found.to_frame())
    expected = found.model.forecast(record, record.u[:5])
    for model in (sid.Model.load(tmp_path / "model.json"), back.model):
        assert model.order == 0
        assert_allclose(model.forecast(record, record.u[:5]).upper, expected.upper)


def test_the_reports_and_the_plot_show_gains_and_no_time_constant(result):
    assert not any("time_constant" in name for name in result.to_frame().name)
    for text in (str(result), result._repr_html_(), str(result.model)):
        assert "u1" in text and "nan" not in text.lower()
    assert all(axes.has_data() for axes in result.plot().axes if axes.axison)


def test_scipy_simulates_the_exported_model(result):
    u = signals(1)[0]
    y = scipy.signal.dlsim(result.model.to_scipy(), u)[1]
    assert_allclose(y + result.model.offset, result.model.simulate(u))
    assert_allclose(result.model.to_scipy(continuous=True).D, result.model.D)


def test_the_netlist_has_every_gain_and_no_capacitor(result):
    lines = [x.split() for x in result.model.to_spice().splitlines() if x[:1] not in "*."]
    assert not any(words[0].upper().startswith("C") for words in lines)
    values = np.abs([float(words[-1]) for words in lines])
    assert all(np.isclose(values, abs(x), rtol=1e-6).any() for x in direct(result).ravel())


@pytest.mark.parametrize(("summarised", "noise"), [(False, "auto"), (True, "auto"), (False, True)])
def test_a_record_with_a_real_lag_is_fragile(summarised, noise):
    """Two thirds of the gain of 3 come at once, and the rest over twenty rows."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(100), 20)
    y = 2 * u + scipy.signal.lfilter([0, 0.05], [1, -0.95], u) + 0.02 * rng.standard_normal(2000)
    record = sid.Record(u, y)
    found = sid.fit(sid.summarize(record) if summarised else record, 0, noise=noise)
    assert "fragile" in codes(found)
    assert holds(found.intervals().dc_gain[0, 0], 3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "cg1"},
        {"method": "gn"},
        {"start": "moesp"},
        {"feedthrough": False},
        {"delay": "auto"},
        {"delay": {"u1": "auto"}},
        {"varies_with": "u2"},
        {
            "network": sid.Network(
                {"C": "a"},
                {"R": ("a", "u2")},
                sources={"u1": "a"},
                sensors={"y1": "a", "y2": "R"},
            )
        },
    ],
    ids=lambda options: next(iter(options)),
)
def test_options_that_need_dynamics_are_refused_by_name(options):
    with pytest.raises(sid.DataError, match=next(iter(options))) as refusal:
        sid.fit(sid.Record(*signals()), 0, **options)
    assert "order" in str(refusal.value)


def test_a_curve_is_refused():
    t = np.geomspace(0.1, 100, 50)
    for curve in (
        sid.StepResponse(-np.expm1(-t), t),
        sid.FrequencyResponse(1 / (1 + 1j * t), hz=t),
    ):
        with pytest.raises(sid.DataError, match="order"):
            sid.fit(curve, 0)


def test_the_measures_of_dynamics_take_a_static_model_or_refuse_it():
    u = np.random.default_rng(0).standard_normal(50)
    static = sid.fit(sid.Record(u, 2 * u), 0).model
    lagging = sid.Model.from_continuous([[-1.0]], [[1.0]], [[1.0]], D=[[2.0]])
    assert sid.evaluation.is_controllable(static) and sid.evaluation.is_observable(static)
    assert sid.evaluation.hinf_error(lagging, static) == pytest.approx(1 / 3)
    with pytest.raises(sid.DataError, match="static"):
        sid.evaluation.h2_error(static, static)
