"""Parts and levels that belong to one experiment, in a fit that shares everything else."""

import pickle
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from systems import codes, coloured, known_model, response

import symid_fast as sid

TRUTH = {"Cc": 6.0, "Cs": 50.0, "Ri": 0.4, "Ro[0]": 0.8, "Ro[1]": 1.1}
NAMES = {"input_names": ["power", "air"], "output_names": ["chip"]}
ROWS = 1000  # of each experiment
LEVELS = (5.0, -5.0)
SEEDS = 25


def drawing(end="air", **more):
    return sid.Network(
        {"Cc": "die", "Cs": "sink"},
        {"Ri": ("die", "sink"), "Ro": ("sink", end)},
        sources={"power": "die"},
        sensors={"chip": "die"},
        **{"derived": {"total": "Ri + Ro"}} | more,
    )


def inputs(rng, rows=2 * ROWS):
    power = np.repeat(rng.uniform(0, 20, rows // 25), 25)
    return np.c_[power, 20 + np.repeat(rng.uniform(-3, 3, rows // 100), 100)]


@cache
def transition(Ro, step):
    """Of the die and the sink, from themselves, the power, the air and a flow into the sink."""
    inner, outer = 1 / TRUTH["Ri"], 1 / Ro
    flows = np.array([[-inner, inner, 1, 0, 0], [inner, -inner - outer, 0, outer, 1]])
    rates = np.vstack([flows / [[TRUTH["Cc"]], [TRUTH["Cs"]]], np.zeros((3, 5))])
    return scipy.linalg.expm(rates * step)[:2]


def die(u, Ro, flow=0.0, steps=1.0):
    """Its temperature. The resistance, the flow and the step may differ from row to row."""
    Ro, flow, steps = (np.broadcast_to(x, len(u)) for x in (Ro, flow, steps))
    x, y = u[0, 1] + np.array([9.0, 4.0]), np.empty(len(u))
    for k in range(len(u)):
        y[k] = x[0]
        x = transition(Ro[k], steps[k]) @ [*x, *u[k], flow[k]]
    return y


def halves(before, after):
    return np.repeat([before, after], ROWS)


CHANGE = halves(TRUTH["Ro[0]"], TRUTH["Ro[1]"])


def cut(u, y, t=None, names=NAMES):
    whole = sid.Record(u, y, t=t, **names)
    return [whole[:ROWS], whole[ROWS:]]


def signals(seed=0, Ro=CHANGE, colour=0.0, **more):
    rng = np.random.default_rng(seed)
    u = inputs(rng)
    return u, die(u, Ro, **more) + 0.05 * coloured(len(u), colour, rng)


def fitted(records, **options):
    return sid.fit(records, **{"network": drawing(), "each": ["Ro"]} | options)


def assert_true_parts(result, truth=TRUTH, rel=0.01):
    assert {name: result.parameters[name] for name in truth} == pytest.approx(truth, rel=rel)


def holds(limits, value):
    limits = np.asarray(limits)
    return (limits[..., 0] <= value) & (value <= limits[..., 1])


def row(result, name):
    return result.to_frame().set_index("name").loc[name]


def limits_in_frame(result, names):
    return result.to_frame().set_index("name").loc[names, ["lower", "upper"]].to_numpy(float)


@pytest.fixture(scope="module")
def records():
    return cut(*signals())


@pytest.fixture(scope="module")
def result(records):
    return fitted(records)


# A part for each experiment


def test_a_record_cut_at_a_change_gives_the_part_before_and_after(result):
    assert_true_parts(result, TRUTH | {"total[0]": 1.2, "total[1]": 1.5})
    assert set(result.parameters) == {*TRUTH, "total[0]", "total[1]"}
    assert set(result.intervals().parameters) == set(result.parameters)
    assert not result.findings


def test_the_frame_and_the_reports_give_each_change_with_an_interval(result):
    for name in ("Ro", "total"):
        change = row(result, label := f"{name}[1] - {name}[0]")
        before, after = (result.parameters[f"{name}[{k}]"] for k in (0, 1))
        assert change.value == pytest.approx(after - before)
        assert 0.29 < change.lower < change.value < change.upper < 0.31
        assert label in str(result) and label in result._repr_html_()


@pytest.mark.parametrize(("colour", "noise"), [(0.0, False), (0.9, False), (0.9, True)])
def test_the_intervals_of_the_values_and_of_their_change_cover(colour, noise):
    truth = TRUTH | {"total[0]": 1.2, "total[1]": 1.5, "Ro[1] - Ro[0]": 0.3}
    found = [fitted(cut(*signals(seed, colour=colour)), noise=noise) for seed in range(SEEDS)]
    hits = np.array([holds(limits_in_frame(x, list(truth)), [*truth.values()]) for x in found])
    assert hits.mean() >= 0.88
    assert hits[:, -1].mean() >= 0.88


def test_a_part_that_did_not_change_has_a_change_around_zero():
    change = row(fitted(cut(*signals(Ro=0.8))), "Ro[1] - Ro[0]")
    assert -0.005 < change.lower < 0 < change.upper < 0.005


def test_naming_every_part_puts_the_change_on_the_right_one(records):
    found = fitted(records, each=["Cc", "Cs", "Ri", "Ro"])
    for k, record in enumerate(records):
        alone = sid.fit(record, network=drawing()).parameters
        assert_true_parts(found, {f"{name}[{k}]": x for name, x in alone.items()}, 1e-3)


def test_three_experiments_have_three_values_and_two_changes():
    truth = (0.8, 1.1, 0.6)
    found = fitted([cut(*signals(k, Ro))[0] for k, Ro in enumerate(truth)])
    assert_true_parts(found, {f"Ro[{k}]": Ro for k, Ro in enumerate(truth)})
    assert row(found, "Ro[2] - Ro[1]").value == pytest.approx(-0.5, rel=0.01)


def test_the_model_is_that_of_the_last_experiment(result, tmp_path):
    result.model.save(tmp_path / "model.json")
    for model in (result.model, sid.Model.load(tmp_path / "model.json")):
        assert model.dc_gain[0] == pytest.approx([result.parameters["total[1]"], 1])
    assert holds(result.intervals().dc_gain[0, 0], 1.5)


@pytest.mark.parametrize("horizon", [None, 20])
def test_as_many_experiments_are_validated_each_with_its_own_parts(result, horizon):
    before, after = cut(*signals(1))
    assert result.validate([before, after], horizon).rms_error[0] < 0.06
    assert result.validate(after, horizon).rms_error[0] < 0.06
    assert result.validate(before, horizon).rms_error[0] > 0.2
    assert result.validate([after, before], horizon).rms_error[0] > 0.2


def test_validating_the_fitted_experiments_gives_the_cost_of_the_fit(result, records):
    check = result.validate(records)
    assert check.cost == pytest.approx(result.cost, rel=1e-3)
    assert sum(np.sum(x**2) for x in check.residuals) == pytest.approx(check.cost)


def test_summaries_of_streams_give_the_parts_of_the_records(result, records):
    streams = [sid.summarize(x[k : k + 250] for k in range(0, ROWS, 250)) for x in records]
    for given in (streams, [streams[0], records[1]]):
        found = fitted(given)
        assert_true_parts(found, result.parameters, 1e-4)
        assert row(found, "Ro[1] - Ro[0]").lower > 0.29


@pytest.mark.parametrize("noise", [False, True])
def test_missing_readings_leave_both_values_right(noise):
    u, y = signals()
    y[300:450] = y[ROWS : ROWS + 60] = y[::7] = np.nan
    assert_true_parts(fitted(cut(u, y), noise=noise))


@pytest.mark.parametrize("noise", [False, True])
def test_irregular_times_leave_both_values_right(noise):
    steps = np.random.default_rng(1).choice([0.5, 1.0, 2.0], 2 * ROWS)
    found = fitted(cut(*signals(steps=steps), t=np.cumsum(steps) - steps), noise=noise)
    assert_true_parts(found)


@pytest.mark.parametrize("noise", [False, True])
def test_spikes_in_either_experiment_are_left_out(noise):
    u, y = signals()
    y[[210, 660, 1310, 1810]] += 60
    found = fitted(cut(u, y), noise=noise)
    assert_true_parts(found)
    assert codes(found) == {"outliers"}


@pytest.mark.parametrize("delay", [3, "auto"])
def test_a_dead_time_is_shared_by_the_experiments(delay):
    u, y = signals()
    u[:, 0] = np.r_[u[3:, 0], u[-3:, 0]]
    whole = sid.Record(u, y, **NAMES)
    found = fitted([whole[5:ROWS], whole[ROWS + 5 :]], delay={"power": delay})
    assert_true_parts(found)
    assert found.model.delays == pytest.approx([3, 0], abs=0.05)


@pytest.mark.parametrize("noise", [False, True])
def test_a_part_with_a_factor_has_a_value_for_each_experiment(noise):
    fan = np.repeat(np.random.default_rng(1).choice([0.0, 0.5, 1.0], ROWS // 20), 40)
    u, y = signals(Ro=CHANGE / (1 + fan))
    runs = cut(np.c_[u, fan], y, names=NAMES | {"input_names": ["power", "air", "fan"]})
    found = fitted(runs, network=drawing(factors={"Ro": "1 + fan"}), noise=noise)
    assert_true_parts(found)
    assert found.validate(runs).rms_error[0] < 0.06
    assert found.model.at({"fan": 1}).dc_gain[0, 0] == pytest.approx(0.4 + 1.1 / 2, rel=0.01)


def test_an_unlogged_flow_is_shared_unless_it_is_named():
    found = fitted(cut(*signals(flow=3.0)), network=drawing(unlogged={"stray": "sink"}))
    assert_true_parts(found, TRUTH | {"stray": 3.0})


@pytest.mark.parametrize("noise", [False, True])
def test_an_unlogged_flow_has_a_value_of_either_sign_for_each_experiment(noise):
    runs, network = cut(*signals(flow=halves(3.0, -2.0))), drawing(unlogged={"stray": "sink"})
    found = fitted(runs, network=network, each=["Ro", "stray"], noise=noise)
    assert_true_parts(found, TRUTH | {"stray[0]": 3.0, "stray[1]": -2.0}, 0.02)
    assert row(found, "stray[1] - stray[0]").value == pytest.approx(-5, rel=0.01)
    assert found.validate(runs).rms_error[0] < 0.06


def test_a_flow_that_repeats_has_a_mean_for_each_experiment():
    flow = halves(3.0, 1.0) + np.sin(2 * np.pi * (np.arange(2 * ROWS) + 0.5) / 200)
    runs, network = cut(*signals(Ro=0.8, flow=flow)), drawing(unlogged={"stray": ("sink", 200)})
    found = fitted(runs, network=network, each=["stray"])
    assert_true_parts(found, {"Ro": 0.8, "stray[0]": 3.0, "stray[1]": 1.0}, 0.05)
    assert found.validate(runs).rms_error[0] < 0.06


def test_the_evidence_picks_among_drawings_that_all_have_the_part(records):
    lumped = sid.Network(
        {"Cs": "die"}, {"Ro": ("die", "air")}, sources={"power": "die"}, sensors={"chip": "die"}
    )
    found = fitted(records, network=[lumped, drawing()])
    assert [x.chosen for x in found.network_table] == [False, True]
    assert_true_parts(found)


def test_a_range_bounds_the_part_in_every_experiment(records):
    assert_true_parts(fitted(records, network=drawing(known={"Ro": (0.5, 2)})))
    found = fitted(records, network=drawing(known={"Ro": (0.5, 1)}))
    assert found.parameters["Ro[1]"] == pytest.approx(1)
    assert any(x.code == "contradicted" and "Ro[1]" in x.message for x in found.findings)


def test_a_prior_holds_for_the_part_in_every_experiment(records):
    loose = fitted(records, network=drawing(known={"Ro": {"value": 1, "deviation": 0.3}}))
    assert_true_parts(loose)
    assert not loose.findings
    sharp = fitted(records, network=drawing(known={"Ro": {"value": 0.8, "deviation": 0.001}}))
    assert any(x.code == "contradicted" and "Ro[1]" in x.message for x in sharp.findings)


@pytest.mark.parametrize("noise", [False, True])
def test_a_part_and_the_offset_can_both_change(noise):
    u, y = signals()
    found = fitted(cut(u, y + halves(*LEVELS)), offset="each", noise=noise)
    assert_true_parts(found)
    assert found.offsets[:, 0] == pytest.approx(LEVELS, abs=0.05)
    u, y = signals(1)
    for horizon in (None, 20):
        assert found.validate(cut(u, y + halves(-2, 7)), horizon).rms_error[0] < 0.07


def test_fit_many_gives_each_list_of_experiments_its_own_change(result, records):
    lists = [records, records[::-1], records[0]]
    same, reverse, alone = sid.fit_many(lists, network=drawing(), each=["Ro"], threads=1)
    assert same.parameters == pytest.approx(result.parameters)
    assert_true_parts(reverse, {"Ro[0]": 1.1, "Ro[1]": 0.8})
    assert isinstance(alone, sid.FitError) and "several experiments" in str(alone)


def test_a_pickle_keeps_the_values_the_changes_and_the_models(result, records):
    back = pickle.loads(pickle.dumps(result))
    assert str(back) == str(result)
    assert back.to_frame().equals(result.to_frame())
    assert back.covariance.equals(result.covariance)
    assert back.validate(records).cost == result.validate(records).cost


def test_the_plots_show_each_experiment_with_its_own_parts(result, records):
    for figure in (result.plot(), result.validate(records).plot()):
        lines = [np.asarray(x.get_ydata(), float) for axes in figure.axes for x in axes.lines]
        residuals = [x for x in lines if len(x) > 200 and np.nanmax(np.abs(x)) < 0.3]
        assert sum(map(len, residuals)) >= 2 * ROWS


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"each": ["total"]}, "'total' is derived"),
        ({"each": ["Rq"]}, "Rq"),
        ({"each": ["Ro[0]"]}, r"Ro\[0\]"),
        ({"each": [3]}, "each"),
        ({"network": drawing(known={"Ro": 0.8})}, "'Ro' has a known value"),
        ({"network": None}, "each.*network"),
    ],
)
def test_what_cannot_have_a_value_for_each_experiment_is_refused(records, options, words):
    with pytest.raises(sid.DataError, match=words):
        fitted(records, **options)


def test_one_experiment_is_refused(records):
    with pytest.raises(sid.DataError, match=r"each.*several experiments"):
        fitted(records[0])


# A level for each experiment

KINDS = [
    pytest.param((kind, noise), id=f"{kind}, noise={noise}")
    for kind in ("black box", "surroundings", "held air")
    for noise in (False, True)
]


def at_level(kind, level, seed):
    """The chip's reading is `level` higher than in air at zero, or in the logged air."""
    rng = np.random.default_rng([seed, 2])
    u = inputs(rng, ROWS) * [1, kind == "held air"]
    y = die(u, 0.8) + level + 0.05 * rng.standard_normal(ROWS)
    if kind == "held air":
        return sid.Record(u, y, **NAMES)
    return sid.Record(u[:, 0], y, input_names=["power"], output_names=["chip"])


def structure(kind):
    if kind == "black box":
        return {"order": 2}
    return {"network": drawing("air" if kind == "held air" else "0")}


@cache
def levelled(kind, noise):
    runs = [at_level(kind, level, k) for k, level in enumerate(LEVELS)]
    return sid.fit(runs, offset="each", noise=noise, **structure(kind))


@pytest.mark.parametrize("case", KINDS)
def test_each_experiment_gets_its_level_and_all_share_the_dynamics(case):
    found = levelled(*case)
    assert found.offsets == pytest.approx(np.c_[[*LEVELS]], abs=0.05)
    assert found.model.offset == pytest.approx(found.offsets.mean(axis=0))
    assert found.model.dc_gain[0, 0] == pytest.approx(1.2, rel=0.005)
    assert found.cost == pytest.approx(2 * ROWS * 0.05**2, rel=0.1)
    assert not found.findings


@pytest.mark.parametrize("case", KINDS)
@pytest.mark.parametrize("horizon", [None, 30])
def test_validation_takes_each_level_from_its_record(case, horizon):
    others = [at_level(case[0], level, 5 + k) for k, level in enumerate((-5, 12, 5))]
    check = levelled(*case).validate(others, horizon)
    assert check.rms_error[0] < 0.06
    assert all(abs(np.nanmean(x)) < 0.02 for x in check.residuals)


@pytest.mark.parametrize("case", KINDS)
def test_a_forecast_takes_the_level_from_its_history(case, tmp_path):
    kind, noise = case
    model = levelled(kind, noise).model
    model.save(tmp_path / "model.json")
    for level in LEVELS:
        run = at_level(kind, level, 7)
        history, u, y = run[:800], run.u[800:], run.y[800:]
        single = sid.fit(at_level(kind, level, 0), noise=noise, **structure(kind)).model
        best, ahead = single.forecast(history, u), model.forecast(history, u)
        assert np.linalg.norm(ahead.mean - y) < 1.2 * np.linalg.norm(best.mean - y)
        assert np.mean(ahead.upper - ahead.lower) < 1.5 * np.mean(best.upper - best.lower)
        assert np.mean((ahead.lower < y) & (y < ahead.upper)) > 0.88
        loaded = sid.Model.load(tmp_path / "model.json").forecast(history, u)
        assert loaded.upper == pytest.approx(ahead.upper)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(("kind", "moved"), [("surroundings", 10), ("held air", 0)])
def test_the_level_of_the_surroundings_moves_the_nodes_and_a_sensors_offset_does_not(
    kind, moved, noise
):
    model, runs = levelled(kind, noise).model, [at_level(kind, x, 7) for x in LEVELS]
    high, low = (model.forecast(x[:800], x.u[800:], nodes=True).mean for x in runs)
    assert high - low == pytest.approx(np.full(high.shape, moved), abs=0.05)


def test_two_sensors_share_the_level_of_the_surroundings():
    network = sid.Network(
        {"C": "a"}, {"R": ("a", "0")}, sources={"u1": "a"}, sensors={"y1": "a", "y2": "R"}
    )
    rng, runs = np.random.default_rng(0), []
    for level in LEVELS:
        u = inputs(rng, ROWS)[:, :1]
        rise = response(sid.Model.from_continuous([[-0.1]], [[0.2]], [[1.0]]), u)
        runs.append(sid.Record(u, np.c_[rise + level, rise / 2] + rng.normal(0, 0.05, (ROWS, 2))))
    found = sid.fit(runs, network=network, offset="each")
    assert found.offsets == pytest.approx(np.c_[[*LEVELS], [0, 0]], abs=0.03)
    assert_true_parts(found, {"R": 2, "C": 5})


@pytest.mark.parametrize("noise", [False, True])
def test_a_network_with_a_factor_follows_the_level_of_its_surroundings(noise):
    def run(level, seed):
        rng = np.random.default_rng(seed)
        u, fan = inputs(rng, ROWS) * [1, 0], np.repeat(rng.choice([0.0, 1.0], ROWS // 40), 40)
        y = die(u, 0.8 / (1 + fan)) + level + 0.05 * rng.standard_normal(ROWS)
        return sid.Record(np.c_[u[:, 0], fan], y, **NAMES | {"input_names": ["power", "fan"]})

    network = drawing("0", factors={"Ro": "1 + fan"})
    found = sid.fit([run(5, 0), run(-5, 1)], network=network, offset="each", noise=noise)
    assert found.offsets[:, 0] == pytest.approx(LEVELS, abs=0.05)
    new = run(8, 2)
    assert found.validate(new).rms_error[0] < 0.06
    assert np.std(found.model.forecast(new[:800], new.u[800:]).mean - new.y[800:]) < 0.06
    assert abs(np.mean(found.model.forecast(new[:800], new.u[800:]).mean - new.y[800:])) < 0.03


def test_tables_are_shared_by_experiments_at_different_levels(tmp_path):
    def run(level, seed):
        rng, point = np.random.default_rng(seed), np.linspace(0, 1, ROWS)
        u = inputs(rng, ROWS)[:, :1] / 10
        y = response(known_model([0.9]), u)[:, 0] + u[:, 0] * point + 2 * point + level
        return sid.Record(np.c_[u, point], y + 0.05 * rng.standard_normal(ROWS))

    found = sid.fit([run(5, 0), run(-5, 1)], 1, varies_with="u2", offset="each")
    assert np.diff(found.offsets[:, 0]) == pytest.approx([-10], abs=0.02)
    found.model.save(tmp_path / "model.json")
    for level in LEVELS:
        new = run(level, 2)
        assert found.validate(new).rms_error[0] < 0.06
        for model in (found.model, sid.Model.load(tmp_path / "model.json")):
            ahead = model.forecast(new[:800], new.u[800:])
            assert np.sqrt(np.mean((ahead.mean - new.y[800:]) ** 2)) < 0.07
            assert np.mean(ahead.upper - ahead.lower) < 0.3


@pytest.mark.parametrize("case", KINDS)
def test_the_intervals_of_the_levels_cover(case):
    (kind, noise), hits = case, []
    for seed in range(SEEDS):
        runs = [at_level(kind, level, 2 * seed + k) for k, level in enumerate(LEVELS)]
        found = sid.fit(runs, offset="each", noise=noise, **structure(kind))
        limits = limits_in_frame(found, ["offset chip[0]", "offset chip[1]"])
        limits = np.vstack([limits, found.intervals().offset])
        assert np.ptp(limits, axis=1).max() < 0.15
        hits.append(holds(limits, [*LEVELS, 0]))
    assert np.mean(hits) >= 0.88
