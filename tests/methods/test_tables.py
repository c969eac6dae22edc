"""Tables over an operating point, and a level for each experiment."""

import json
import pickle
import warnings
from itertools import pairwise

import cells
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paths import SAMPLES

import symid_fast as sid
from symid_fast._cli import main

NAMES = {"input_names": ["I", "soc"], "output_names": ["V"]}
INNER = np.linspace(0.15, 0.95, 17)


@pytest.fixture(scope="module")
def truth():
    return cells.cell(1, 4000)


@pytest.fixture(scope="module")
def result(truth):
    return sid.fit(truth.record, varies_with="soc", reciprocal=True)


def table(result, name):
    return np.interp(INNER, result.model.knots, result.model.tables[name])


def assert_right(result, truth, volts=0.004):
    assert_allclose(table(result, "offset"), truth.voltage(INNER), atol=volts)
    assert_allclose(table(result, "feedthrough"), truth.resistance(INNER), rtol=0.04)
    assert_allclose(result.model.time_constants, truth.time_constants, rtol=0.1)


def by_loop(model, u, t, hold="forward"):
    """A Thévenin circuit, row by row."""
    (current, s), taus = u.T, model.time_constants
    at = {name: np.interp(s, model.knots, values) for name, values in model.tables.items()}
    drives = np.transpose([at[f"gain{k + 1}"] * current for k in range(model.order)])
    pairs = np.zeros_like(drives)
    for k, step in enumerate(np.diff(t)):
        drive = drives[k + (hold == "backward")]
        pairs[k + 1] = drive + (pairs[k] - drive) * np.exp(-step / taus)
    return at["offset"] + at["feedthrough"] * current + pairs.sum(axis=1)


def test_a_cell_is_recovered(result, truth):
    assert_right(result, truth)
    assert_allclose(table(result, "gain1"), 0.012 * (1.5 - INNER), rtol=0.15)
    assert not result.findings
    assert all(values.min() > 0 for values in result.model.tables.values())
    errors = result.model.simulate(truth.record, result.initial_states[0]) - truth.record.y
    assert result.cost == pytest.approx(np.sum(errors**2))


@pytest.mark.parametrize("options", [{"voltage": cells.flat}, {"drift": 2e-3}])
def test_flat_curves_and_drift(options):
    found = np.array([cells.accuracy(cells.cell(seed, **options)) for seed in range(3)])
    assert np.all(found[:, :2].max(axis=0) < [8 if "drift" in options else 2, 3])
    assert found[:, 2:].mean(axis=0).min() > 88


def test_orders_are_compared_once_their_priors_have_converged():
    truth, knots = cells.cell(1, 4000, cells.flat), {"soc": np.linspace(0, 1, 31)}
    for order in (1, 2):
        result = sid.fit(truth.record, order, varies_with=knots, initial_state=False)
        (compared,) = (row.cost for row in result.order_table if row.chosen)
        assert compared * truth.record.y.var() == pytest.approx(result.cost, rel=0.1)


@pytest.fixture(scope="module")
def plateau():
    return cells.cell(4, 3000, lambda s: 3.3 + 0.01 * s - 0.4 * np.exp(-15 * s), drift=4e-3)


@pytest.mark.parametrize("trend", [1, -1])
def test_a_reciprocal_offset_is_monotonic_either_way(plateau, trend):
    record = sid.Record(plateau.record.u * [1, trend], plateau.record.y, **NAMES)
    free, held = (sid.fit(record, varies_with="soc", reciprocal=x) for x in (False, True))
    assert (trend * np.diff(free.model.tables["offset"])).min() < -0.002
    offset, (low, high) = held.model.tables["offset"], held.intervals().tables["offset"].T
    assert (trend * np.diff(offset)).min() > 0
    assert (trend * np.diff([low, high])).min() >= 0
    true = plateau.voltage(trend * held.model.knots)
    assert np.all((low < offset) & (offset < high))
    assert np.mean((low < true) & (true < high)) > 0.9
    assert not held.findings


@pytest.mark.parametrize(
    "options", [{"offset": "each"}, {"priors": False}, {"order": 2}, {"delay": {"I": 1}}]
)
def test_a_monotonic_offset_with_other_options(plateau, options):
    halves = [plateau.record[:1500], plateau.record[1500:]]
    knots = {"soc": np.linspace(0, 1, 21)}
    for data in (
        halves,
        *[[sid.summarize(x, varies_with=knots) for x in halves]] * ("delay" not in options),
    ):
        result = sid.fit(data, varies_with=knots, reciprocal=True, **options)
        assert np.diff(result.model.tables["offset"]).min() > 0
        assert np.diff(result.intervals().tables["offset"], axis=0).min() >= 0


def heaters_in_rooms(levels):
    return [
        sid.Record(x.u, x.y + level, input_names=x.input_names)
        for x, level in zip(cells.heater(1), levels, strict=True)
    ]


@pytest.mark.parametrize("trend", [1, -1])
def test_a_slight_trend_of_the_offset_is_found(trend):
    levels = trend * np.array([0, 0.05, 0.1])
    result = sid.fit(heaters_in_rooms(levels), varies_with="flow", reciprocal=True)
    assert_allclose(result.model.tables["offset"], 20 + levels, atol=0.025)


def test_an_offset_that_is_not_monotonic_is_said():
    runs = heaters_in_rooms([0, 3, -1])
    result = sid.fit(runs, varies_with="flow", reciprocal=True)
    assert "rises and falls" in {x.code: x.message for x in result.findings}["contradicted"]
    result = sid.fit(runs, varies_with="flow", reciprocal=True, offset="each")
    assert "contradicted" not in [x.code for x in result.findings]
    assert result.model.at({"flow": 2}).dc_gain[0, 0] == pytest.approx(0.4, rel=0.03)


def test_no_limit_of_a_resistance_is_negative():
    u, y = (record := cells.cell(0, 600).record).u, record.y
    swapped = sid.Record(u[:, ::-1], y, input_names=["soc", "I"])
    free, held = (
        sid.fit(swapped, 3, varies_with="soc", reciprocal=x).intervals() for x in (False, True)
    )
    assert min(limits.min() for limits in free.tables.values()) < 0
    assert min(x.min() for x in (held.dc_gain, held.D, *held.tables.values())) >= 0


def test_knots_follow_a_bend_in_the_middle():
    truth = cells.cell(0, voltage=lambda s: 3.6 + 0.2 * s + 0.1 * np.tanh(40 * (s - 0.5)))
    result = sid.fit(truth.record, varies_with="soc")
    s = np.linspace(0.4, 0.6, 200)
    assert_allclose(
        np.interp(s, result.model.knots, result.model.tables["offset"]),
        truth.voltage(s),
        atol=0.003,
    )


@pytest.mark.parametrize("hold", ["forward", "backward"])
def test_the_simulation_is_that_of_a_loop(result, truth, hold):
    t = np.cumsum(np.random.default_rng(0).uniform(0.2, 3, len(truth.record)))
    record = sid.Record(truth.record.u, truth.record.y, t=t, hold=hold, **NAMES)
    assert_allclose(result.model.simulate(record)[:, 0], by_loop(result.model, record.u, t, hold))


@pytest.mark.parametrize("hold", ["forward", "backward"])
def test_irregular_times_gaps_and_spikes(result, truth, hold):
    rng, u = np.random.default_rng(0), truth.record.u
    t = np.cumsum(rng.uniform(0.5, 1.5, len(u)))
    y = by_loop(result.model, u, t, hold) + rng.normal(0, 1e-3, len(u))
    y[rng.random(len(y)) < 0.1], y[1234] = np.nan, 9
    found = sid.fit(sid.Record(u, y, t=t, hold=hold, **NAMES), varies_with="soc")
    assert_right(found, truth)
    assert [x.code for x in found.findings] == ["outliers"]


def test_the_model_at_a_point(result, truth):
    plain = result.model.at({"soc": 0.5})
    u = np.c_[truth.record.u[:, 0], np.full(len(truth.record), 0.5)]
    assert_allclose(plain.simulate(u, "steady"), result.model.simulate(u, "steady"))
    assert plain.to_foster().series_resistance == pytest.approx(truth.resistance(0.5), rel=0.02)
    assert_allclose(plain.to_foster().resistances, [0.012, 0.008], rtol=0.1)
    assert not plain.tables and not len(plain.knots)
    assert_allclose(result.model.at({}).dc_gain, result.model.dc_gain)
    for export in ("to_foster", "to_scipy"):
        with pytest.raises(sid.DataError, match="tables"):
            getattr(result.model, export)()


def test_leaving_the_range_is_said(truth):
    result = sid.fit(truth.record[:2000], varies_with="soc")
    model, low = result.model, truth.record.u[:2000, 1].min()
    assert model.knots[0] == low
    with pytest.warns(UserWarning, match="leaves the range"):
        beyond = model.simulate([[1, -5]])
    assert_array_equal(beyond, model.simulate([[1, low]]))
    with pytest.warns(UserWarning, match="leaves the range"):
        assert "leaves the range" in str(result.validate(truth.record))
    with pytest.warns(UserWarning, match="leaves the range"):
        model.forecast(truth.record[:2000], truth.record[2000:])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.validate(truth.record[:1500])
    narrow = sid.fit(truth.record, varies_with={"soc": (0.2, 1)})
    assert any("leaves the range" in x.message for x in narrow.findings)


def test_intervals_widen_where_data_are_thin(truth):
    u, y = truth.record.u, truth.record.y.copy()
    y[abs(u[:, 1] - 0.5) < 0.15] = np.nan
    result = sid.fit(sid.Record(u, y, **NAMES), varies_with="soc")
    for name in ("offset", "feedthrough"):
        widths = np.interp(
            [0.5, 0.8], result.model.knots, np.ptp(result.intervals().tables[name], axis=1)
        )
        assert widths[0] > 3 * widths[1]


def test_units_and_the_order_of_the_inputs_do_not_matter(result, truth):
    (current, soc), y = truth.record.u.T, truth.record.y
    other = sid.Record(
        np.c_[100 * soc + 7, 1e3 * current], 1e3 * y - 5, 1e-3, input_names=["s", "mA"]
    )
    found = sid.fit(other, varies_with="s", reciprocal=True)
    assert_allclose((found.model.knots - 7) / 100, result.model.knots, atol=1e-9)
    assert_allclose(
        (found.model.tables["offset"] + 5) / 1e3, result.model.tables["offset"], atol=2e-4
    )
    assert_allclose(
        found.model.tables["feedthrough"], result.model.tables["feedthrough"], rtol=1e-3
    )


@pytest.mark.parametrize("offset", [True, "each"])
def test_a_heater_at_several_flows(offset):
    result = sid.fit(cells.heater(0), varies_with="flow", offset=offset)
    assert_array_equal(result.model.knots, [1, 2, 4])
    for flow in (1, 2, 4):
        step = result.model.at({"flow": flow}).step_response([20, 1000])[:, 0, 0]
        assert_allclose(
            step, -np.expm1(-np.array([20, 1000]) * (0.5 + flow) / 60) / (0.5 + flow), rtol=0.03
        )
    assert result.fit_percent[0] > 96
    assert [x.code for x in result.findings if x.code != "unresolved_mode"] == []


def test_several_inputs_and_outputs():
    rng, s = np.random.default_rng(0), np.linspace(0, 1, 4000)
    u = np.repeat(rng.normal(size=(200, 2)), 20, axis=0)
    modes = np.c_[cells.lagged((1 + s) * u[:, 0], 30), cells.lagged(u[:, 0] + s * u[:, 1], 4)]
    y = modes @ [[1, 0.5], [0.3, -1]] + np.c_[s**2, 5 - s] + rng.normal(0, 0.01, (4000, 2))
    y[::3, 1] = np.nan
    result = sid.fit(sid.Record(np.c_[u[:, 0], s, u[:, 1]], y), varies_with="u2")
    assert_allclose(result.model.time_constants, [30, 4], rtol=0.02)
    assert_allclose(table(result, "gain1 u1 -> y2"), 0.5 * (1 + INNER), rtol=0.03)
    assert_allclose(table(result, "gain2 u3 -> y2"), -INNER, atol=0.02)
    assert_allclose(table(result, "offset y1"), INNER**2, atol=0.01)
    assert set(result.intervals().tables) == set(result.model.tables)


@pytest.mark.parametrize("delay", [3, "auto"])
def test_delays(delay):
    runs = [
        sid.Record(x.u[3:], x.y[:-3], input_names=x.input_names) for x in cells.heater(0, (1, 1.2))
    ]
    result = sid.fit(runs, varies_with="flow", delay=delay)
    assert_allclose(result.model.delays, [3, 0], atol=0.5)
    assert result.model.at({"flow": 1}).dc_gain[0, 0] == pytest.approx(1 / 1.5, rel=0.02)


def test_streams_dask_and_batches_agree(truth):
    record, given = cells.cell(2, 40_000).record, {"soc": (0, 1)}
    options = {"order": 2, "robust": False}
    whole = sid.fit(record, varies_with={"soc": np.linspace(0, 1, 21)}, **options)
    knots = {"soc": whole.model.knots}
    chunks = [record[a:b] for a, b in pairwise([0, 1, 700, 20_000, 40_000])]
    summary = pickle.loads(pickle.dumps(sid.summarize(chunks[:3], varies_with=knots))).extend(
        chunks[3]
    )
    lazy = sid.Record(da.from_array(record.u, 9000), da.from_array(record.y, 9000), **NAMES)
    for other in (sid.fit(summary, **options), sid.fit(lazy, varies_with=knots, **options)):
        for name, values in whole.model.tables.items():
            assert_allclose(other.model.tables[name], values, rtol=0.01)
    assert len(sid.fit(lazy, varies_with="soc", **options).model.knots) == 41
    assert_right(sid.fit(sid.summarize([truth.record], varies_with=given)), truth)
    for each in sid.fit_many([truth.record] * 2, varies_with="soc", threads=2):
        assert_right(each, truth)
        assert each.intervals().tables["offset"].shape == (len(each.model.knots), 2)


def test_storage(result, truth, tmp_path):
    result.model.save(path := tmp_path / "cell.json")
    again = pickle.loads(pickle.dumps(result))
    for model in (sid.Model.load(path), again.model):
        assert_array_equal(model.simulate(truth.record), result.model.simulate(truth.record))
    assert str(again) == str(result)
    assert_array_equal(again.intervals().tables["gain1"], result.intervals().tables["gain1"])
    content = json.loads(path.read_text())
    for key, value in {"knots": [[1, 0]], "input": 5, "gains": [[1]], "point": "a"}.items():
        path.write_text(json.dumps(content | {"tables": content["tables"] | {key: value}}))
        with pytest.raises(sid.DataError, match="damaged"):
            sid.Model.load(path)
    stored = sid.Model.load(SAMPLES / "model-v3-tables.json")
    assert stored.at({"soc": 0.5}).offset[0] == pytest.approx(cells.sloping(0.5), abs=0.003)


def test_forecasts(result, truth):
    ahead = result.model.forecast(truth.record[:3000], truth.record[3000:3300])
    measured = truth.record.y[3000:3300]
    assert np.mean((ahead.lower < measured) & (measured < ahead.upper)) > 0.9
    assert np.abs(ahead.mean - measured).max() < 0.006


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varies_with": "V"}, "must be an input"),
        ({"varies_with": "sock"}, "Did you mean 'soc'"),
        ({"varies_with": ["soc"]}, "name of one input"),
        ({"varies_with": {"soc": (1, 0)}}, "increase"),
        ({"varies_with": {"soc": (5, 6)}}, "outside"),
        ({"method": "cg1"}, "varies_with"),
        ({"noise": True}, "noise=True cannot go with varies_with"),
        ({"gains": {("I", "V"): 1}}, "gains cannot go with varies_with"),
        ({"delay": {"soc": 2}}, "cannot have a delay"),
        (
            {
                "network": sid.Network(
                    {"C": "a"}, {"R": ("a", "0")}, sources={"I": "a"}, sensors={"V": "a"}
                )
            },
            "varies_with",
        ),
    ],
)
def test_refusals(truth, options, message):
    with pytest.raises(sid.DataError, match=message):
        sid.fit(truth.record, **{"varies_with": "soc"} | options)


def test_data_that_cannot_serve(truth):
    (current, soc), y = truth.record.u.T, truth.record.y
    faults = {
        "is constant": lambda: sid.fit(sid.Record(np.c_[current, 0 * soc], y), varies_with="u2"),
        "drives nothing": lambda: sid.fit(sid.Record(soc, y), varies_with="u1"),
        "wrong sign": lambda: sid.fit(
            sid.Record(np.c_[-current, soc], y), varies_with="u2", reciprocal=True
        ),
        "cannot know the range": lambda: sid.summarize([truth.record], varies_with="soc"),
        "finished summary": lambda: sid.fit(sid.summarize(truth.record), varies_with="soc"),
        "different knots": lambda: sid.fit(
            [sid.summarize(truth.record[k:], varies_with="soc") for k in (0, 900)]
        ),
        "too few": lambda: sid.fit(truth.record[:15], varies_with="soc"),
        "is for records": lambda: sid.fit(sid.StepResponse([1, 2, 3], [1, 2, 3]), varies_with="u1"),
    }
    for message, call in faults.items():
        with pytest.raises(sid.DataError, match=message):
            call()


@pytest.mark.parametrize("is_large", [False, True])
def test_the_command_writes_the_tables(truth, tmp_path, capsys, monkeypatch, is_large):
    monkeypatch.setattr("symid_fast._reading.files.LARGE", 0 if is_large else 1 << 30)
    record, log, out = truth.record, tmp_path / "cell.csv", tmp_path / "tables.csv"
    pd.DataFrame({"t": record.t, "I": record.u[:, 0], "V": record.y[:, 0]}).to_csv(log, index=False)
    columns = [
        str(log),
        "-t",
        "t",
        "-u",
        "I",
        "-u",
        "As",
        "-y",
        "V",
        "--define",
        "As",
        "integral(I)",
    ]
    files = [
        "--tables",
        str(out),
        "--plot",
        str(tmp_path / "cell.png"),
        "--save",
        str(tmp_path / "m.json"),
    ]
    assert main(["fit", *columns, "--varies-with", "As", "--reciprocal", "--json", *files]) == 0
    frame, content = pd.read_csv(out), json.loads(capsys.readouterr().out)
    assert_allclose(content["tables"]["offset"], frame.offset)
    soc = (frame.As - frame.As.min()) / np.ptp(frame.As)
    assert_allclose(frame.offset[soc > 0.1], truth.voltage(soc[soc > 0.1]), atol=0.004)
    assert np.all(frame["gain1 lower"] < frame["gain1 upper"])
    assert (
        main(
            ["simulate", str(tmp_path / "m.json"), *columns[:3], "--define", "As", "integral(2*I)"]
        )
        == 0
    )
    assert "leaves the range" in capsys.readouterr().err
    assert main(["batch", *columns, "--varies-with", "As", "--each-offset"]) == 0


def runs_with_levels(levels, noise=0.02, rows=400):
    rng = np.random.default_rng(0)
    inputs = np.repeat(rng.integers(0, 2, (len(levels), rows // 20)), 20, axis=1) * 1.0
    responses = [2 * cells.lagged(u, 25) + 0.5 * cells.lagged(u, 3) for u in inputs]
    return [
        sid.Record(u, y + x + rng.normal(0, noise, rows))
        for u, y, x in zip(inputs, responses, levels, strict=True)
    ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reciprocal": True},
        {"initial_state": False},
        {"gains": {("u1", "y1"): 2.5}},
        {"delay": "auto"},
    ],
)
def test_each_experiment_has_its_level(options):
    runs = runs_with_levels(levels := [3, -40, 100, 7])
    result = sid.fit(runs, offset="each", **options)
    assert_allclose(result.offsets[:, 0], levels, atol=0.03)
    assert_allclose(result.model.time_constants, [25, 3], rtol=0.1)
    assert result.model.offset[0] == pytest.approx(result.offsets.mean())
    assert result.cost == pytest.approx(1600 * 0.02**2, rel=0.1)
    low, high = result.intervals().dc_gain[0, 0]
    assert low - 1e-9 <= 2.5 <= high + 1e-9 and high - low < 0.1
    assert not result.findings
    assert result.validate(runs_with_levels([500])).rms_error[0] < 0.025
    assert len(result.plot().axes) and "own mean" in str(result)


def test_levels_with_spikes_summaries_and_no_noise():
    runs = runs_with_levels(levels := [3, -40, 100], noise=0)
    for data in (runs, list(map(sid.summarize, runs))):
        assert_allclose(sid.fit(data, 2, offset="each").offsets[:, 0], levels, atol=1e-5)
    runs = runs_with_levels(levels)
    y = runs[1].y.copy()
    y[200] += 3
    result = sid.fit([runs[0], sid.Record(runs[1].u, y), runs[2]], offset="each")
    assert [x.code for x in result.findings] == ["outliers"]
    assert_allclose(result.offsets[:, 0], levels, atol=0.03)
    assert_array_equal(pickle.loads(pickle.dumps(result)).offsets, result.offsets)
    assert_array_equal((plain := sid.fit(runs[:1])).offsets, [plain.model.offset])
    with pytest.raises(sid.DataError, match='offset="each"'):
        sid.fit(runs, offset="each", method="gn")


@pytest.mark.skipif(not cells.DATA.is_dir(), reason="the measured records are absent")
def test_a_measured_cell():
    logs = cells.measured()
    for name, limit in (("cell_drive_a.csv", 0.022), ("cell_hppc.parquet", 0.025)):
        result = sid.fit(logs[name], varies_with="Ah")
        assert result.validate(logs["cell_drive_b.csv"]).rms_error[0] < limit
    pulses = [
        sid.Record(x.u[:, 0], x.y, t=x.t, hold="backward")
        for x in logs["cell_hppc.parquet"].experiments
    ]
    result = sid.fit(pulses, offset="each")
    assert result.fit_percent[0] > 85
    assert_allclose(result.offsets[:, 0], [x.y[0, 0] for x in pulses], atol=0.04)


def cycler(name, ampere_hours):
    t, current, volts = np.loadtxt(cells.DATA / name, delimiter=",", skiprows=1).T
    soc = 1 + np.cumsum(np.r_[0, current[:-1] * np.diff(t)]) / (3600 * ampere_hours)
    return sid.Record(np.c_[current, soc], volts, t=t, **NAMES)


@pytest.mark.skipif(not cells.DATA.is_dir(), reason="the measured records are absent")
def test_measured_cells_get_enough_pairs_and_a_rising_voltage():
    options = {"varies_with": "soc", "reciprocal": True}
    logs = [cycler(f"nmc_{name}.csv", 12.5) for name in ("slow", "drive")]
    assert sid.fit(logs, **options).cost < 1.2 * sid.fit(logs, 2, **options).cost
    model = sid.fit(cycler("lfp_drive.csv", 2), **options).model
    assert np.diff(model.tables["offset"]).min() > 0
    assert model.at({"soc": 0.16}).offset[0] == pytest.approx(3.224, abs=0.02)  # at C/20


def test_levels_beside_a_constant_input_warn_of_nothing(truth):
    u = np.c_[np.ones(4000), truth.record.u[:, 1]]
    halves = [sid.Record(u[k], truth.record.y[k], **NAMES) for k in np.s_[:2000, 2000:]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(sid.fit(halves, varies_with="soc", offset="each").fit_percent).all()
