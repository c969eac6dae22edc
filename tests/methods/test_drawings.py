"""Factors, unlogged flows, lags, nodes without a capacitor, ranges and derived quantities."""

import json
import pickle

import drawings
import networks
import numpy as np
import pandas as pd
import pytest
import rigs
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from systems import codes, measured

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._data.clock import Clock
from symid_fast._data.timing import Timing
from symid_fast._methods.compressed import Compressed
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.families.network import Drawn
from symid_fast._methods.problem import Problem
from symid_fast._methods.searches import black_box
from symid_fast._methods.settings import Settings
from symid_fast._models.network import drawing_of
from symid_fast._models.stepper import Stepper, Steps, Variants
from symid_fast._models.wiring import Wiring

NAMES = {"input_names": ["P", "out", "fan"], "output_names": ["T"]}
ROOM = {
    "capacitors": {"C": "air"},
    "resistors": {"R": ("air", "out"), "Rfan": ("air", "out")},
    "sources": {"P": "air"},
    "sensors": {"T": "air"},
    "factors": {"Rfan": "fan"},
}
PARTS = {"C": 30.0, "R": 2.0, "Rfan": 1.0}


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


def room(seed=0, rows=1500, t=None, hold="forward", delay=0, flow=lambda t: 0, noise=0.01):
    """By small exact steps. The heater is `delay` late."""
    dice, t = rigs.Dice(seed), np.arange(rows + 0.0) if t is None else t
    P, fan = (np.repeat(dice.rng.random(rows) < 0.5, x)[:rows] for x in (37, 91))
    u, fine = np.c_[5 * P, 10 + dice.drift(rows, 100, 2), fan], 8
    times = (t[:-1, None] + np.diff(t)[:, None] * (np.arange(fine) + 0.5) / fine).ravel()

    def acting(c, at):
        if hold == "linear":
            return np.interp(at, t, u[:, c])
        return u[(np.searchsorted(t, at, "right") - (hold == "forward")).clip(0, rows - 1), c]

    G = 1 / PARTS["R"] + acting(2, times) / PARTS["Rfan"]
    ends = acting(1, times) + (acting(0, times - delay) + flow(times)) / G
    T = [14.0]
    for end, decay in zip(
        ends, np.exp(-np.repeat(np.diff(t), fine) / fine * G / PARTS["C"]), strict=True
    ):
        T.append(end + (T[-1] - end) * decay)
    return sid.Record(u, T[::fine] + dice.noise(rows, noise), t=t, hold=hold, **NAMES)


def assert_parts(result, expected=PARTS, rtol=0.01):
    assert_allclose([result.parameters[name] for name in expected], [*expected.values()], rtol=rtol)


@pytest.fixture(scope="module")
def fitted():
    return sid.fit(room(), network=sid.Network(**ROOM, derived={"G": "1 / R + 1 / Rfan"}))


@pytest.mark.parametrize("hold", ["forward", "linear"])
@pytest.mark.parametrize("small", [0, 1e-4, 0.3, 20])
def test_the_step_agrees_with_solve_ivp(small, hold, each_instruction_set):
    """A radiating surface of any capacitance, a fan, a loss that grows, and two lagging sensors."""
    network = sid.Network(
        {"Ca": "a"} | ({"Cs": "s"} if small else {}),
        {"R": ("a", "s"), "Rrad": ("s", "0"), "Rfan": ("a", "0")},
        couplings={"k": ("P", "a")},
        sensors={"T": "s", "q": "R", "core": "a"},
        lags={"tau": ["T", "q"]},
        factors={"Rrad": "(1 + s / 30) ** 3", "Rfan": "fan ** 0.8", "k": "exp(a / 200)"},
    )
    rng = np.random.default_rng(0)
    t, u = (
        np.cumsum(rng.uniform(0.2, 6, 25)),
        rng.random((25, 2)) * [60, 2] * (rng.random((25, 2)) < 0.7),
    )

    def surface(a):
        return brentq(lambda s: a - s - s * (1 + s / 30) ** 3 / 2, -1, 1e3, xtol=1e-13)

    def slopes(time, x, k):
        P, fan = u[k] + (hold == "linear") * (u[k + 1] - u[k]) * np.clip(
            (time - t[k]) / (t[k + 1] - t[k]), 0, 1
        )
        a, s = x[0], x[1] if small else surface(x[0])
        of_surface = (a - s - s * (1 + s / 30) ** 3 / 2) / small if small else 0
        return [
            (P * np.exp(a / 200) - (a - s) - a * max(fan, 0) ** 0.8 / 3) / 10,
            of_surface,
            (s - x[2]) / 4,
            (a - s - x[3]) / 4,
        ]

    states = [np.zeros(4)]
    for k in range(len(t) - 1):
        states.append(
            solve_ivp(slopes, t[k : k + 2], states[-1], "LSODA", args=(k,), rtol=1e-9, atol=1e-9).y[
                :, -1
            ]
        )
    expected = np.array(states)[:, [2, 3, 0]]
    stepper = Stepper(
        Wiring.of(drawing_of(network), ("P", "fan"), ("T", "q", "core")), np.full(4, 20.0), None, 0
    )
    weights = np.array([[10, *[small] * bool(small), 1, 1 / 2, 1 / 3, 1, 4]])
    steps = Steps.of(u, Clock.of(t), Timing((hold,) * 2))
    found = stepper.outputs(Variants(weights, np.zeros((1, 1)), np.zeros((1, 4))), steps)[..., 0]
    assert np.all(np.abs(found - expected).max(axis=0) < 1e-4 * np.ptp(expected, axis=0))


@pytest.mark.parametrize("period", [None, 50.0])
@pytest.mark.parametrize("nodes", [1, 2])
def test_rows_with_constant_factors_are_those_of_exact_steps(nodes, period, each_instruction_set):
    """Stretches of every length, high above zero, for more variants than there are lanes."""
    network = sid.Network(
        {"Ca": "a"} | {"Cb": "b"} if nodes == 2 else {"Ca": "a"},
        {"R": ("a", "out"), "Rfan": ("a", "out")} | ({"Rb": ("a", "b")} if nodes == 2 else {}),
        sources={"P": "a"},
        sensors={"T": "a", "q": "Rfan"},
        factors={"Rfan": "fan"},
        unlogged={"people": ("a", period) if period else "a"},
    )
    rng, lengths = np.random.default_rng(nodes), np.r_[1:30, 200, 1]
    fan = np.repeat(rng.random(len(lengths)), lengths)
    u = np.c_[rng.random(len(fan)), 300 + rng.random(len(fan)), fan]
    t = np.cumsum(np.where(np.arange(len(u)) < 500, 0.1, 0.4))
    wiring = Wiring.of(drawing_of(network), ("P", "out", "fan"), ("T", "q"))
    stepper, steps = Stepper(wiring, np.ones(nodes), None, 2), Steps.of(u, Clock.of(t), Timing())
    waves = stepper.rows(steps)[2]
    weights, amplitudes = rng.uniform(0.5, 2, (11, 1 + 2 * nodes)), rng.random((11, waves.shape[1]))
    found = stepper.outputs(Variants(weights, amplitudes, np.full((11, nodes), 301.0)), steps)
    for v in (0, 5, 10):
        C, (G, fanned, *inner) = weights[v, :nodes], weights[v, nodes:]
        T, people, expected = np.full(nodes, 301.0), waves[:, 1:] @ amplitudes[v, 1:], []
        for (P, out, speed), flow, step in zip(u, people, np.diff(t, append=t[-1]), strict=True):
            expected.append([T[0], fanned * speed * (T[0] - out)])
            system = np.zeros((nodes, nodes + 1))
            system[:, :nodes] = inner[0] * (1 - 2 * np.eye(2)) if inner else 0
            system[0, [0, -1]] += np.array([-1, out]) * (G + fanned * speed) + [0, P + flow]
            T = drawings.advanced(system / C[:, None], T, step)
        assert_allclose(found[..., v], expected, atol=1e-4, rtol=0)


def test_a_second_opinion_on_a_network_that_varies_has_the_whole_summary():
    dataset = Dataset.of(room())
    stepped = Problem.of(dataset, Settings.checked(network=sid.Network(**ROOM)))
    ours, plain = (
        black_box.rough_fit(each, 2).fit.cost
        for each in (stepped.summarised(), Problem.of(dataset, Settings.checked()))
    )
    assert ours == pytest.approx(plain)


@pytest.mark.parametrize("lag", [0.3, 5.0])
def test_bare_nodes_and_lags_are_those_of_dense_algebra(lag):
    network = sid.Network(
        {"Ca": "a", "Cb": "b"},
        {
            "R1": ("u1", "s"),
            "R2": ("s", "a"),
            "R3": ("a", "m"),
            "R4": ("m", "n"),
            "R5": ("n", "b"),
            "R6": ("b", "0"),
        },
        couplings={"k": ("u2", "m")},
        sensors={"y1": "s", "y2": "R1", "y3": "n"},
        lags={"tau": ["y2", "y3"]},
    )
    rng, settings = np.random.default_rng(0), Settings.checked(offset=False, normalize=False)
    family = Drawn.of(
        network,
        Compressed([sid.Record(rng.random((50, 2)), rng.random((50, 3)))], settings),
        settings,
    )
    x = np.log(np.append(rng.uniform(0.5, 2, 9), lag) / family.typical)

    def dense(x, s=0.7j):
        Ca, Cb, *G, k, tau = np.exp(x) * family.typical
        L = np.diag(np.add(G[:-1], G[1:]) + s * np.array([0, Ca, 0, 0, Cb]))
        L -= np.diag(G[1:-1], 1) + np.diag(G[1:-1], -1)
        T = np.linalg.solve(L, np.eye(5)[:, [0, 2]] * [G[0], k])
        return np.array([T[0], G[0] * ([1, 0] - T[0]) / (1 + s * tau), T[3] / (1 + s * tau)])

    at, d = family.at(x), family.changes(x)
    lags = 1 / (0.7j + at.rates)
    assert_allclose(at.H * lags @ at.G + at.direct[:, :2], dense(x), atol=1e-12)
    by_modes = d.H * lags @ at.G + at.H * lags @ d.G - at.H * (lags**2 * d.rates[:, None]) @ at.G
    expected = [(dense(x + h) - dense(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert_allclose(by_modes + d.direct[..., :2], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("rig", "most"), [("tank", 0.03), ("winding", 0.03), ("occupied", 0.02), ("nozzle", 0.05)]
)
def test_rigs_need_no_starting_values(rig, most):
    error, coverage = drawings.accuracy(getattr(drawings, rig), 4)
    assert error < most and coverage >= 0.85


@measured
def test_a_measured_nozzle_with_its_fan():
    error, resistance = drawings.hotend()
    assert error < 2 and resistance == pytest.approx(13.4, rel=0.1)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(
    "trouble", ["gaps", "spikes", "times", "experiments", "backward", "linear", "delay"]
)
def test_factors_and_a_repeating_flow_work_with_the_other_options(trouble, noise):
    rng = np.random.default_rng(1)
    t = np.cumsum(rng.uniform(0.3, 1.7, 1500)) if trouble == "times" else None
    hold, delay = (
        trouble if trouble in ("backward", "linear") else "forward",
        2.5 * (trouble == "delay"),
    )
    data = room(t=t, hold=hold, delay=delay, flow=lambda t: 1 + np.sin(2 * np.pi * t / 150))
    y = data.y.copy()
    if trouble in ("gaps", "spikes"):
        y[rng.random(1500) < (0.5 if trouble == "gaps" else 0.01)] = (
            np.nan if trouble == "gaps" else -127
        )
    data = sid.Record(data.u, y, t=data.t, hold=hold, **NAMES)
    data = [data[:600], data[710:]] if trouble == "experiments" else data
    network = sid.Network(**ROOM, unlogged={"people": ("air", 150)})
    result = sid.fit(data, network=network, noise=noise, delay={"P": delay})
    assert_parts(result, PARTS | {"people": 1})
    assert result.fit_percent > 98 and codes(result) == (
        {"outliers"} if trouble == "spikes" else set()
    )


def test_a_thermostat_against_unlogged_heat_takes_the_prediction_error():
    record, truth, options = drawings.tank(0, unlogged=60)
    result = sid.fit(record, **options)
    assert result._support.predicted_rows
    assert_parts(result, truth, 0.1)


def test_units_zero_points_and_order_do_not_matter(fitted):
    data = room()
    u = np.c_[100 * data.u[:, 2], 273.15 + data.u[:, 1], 1e-3 * data.u[:, 0]]
    other = sid.Record(u, data.y + 273.15, 60, input_names=["fan", "out", "P"], output_names=["T"])
    assert_parts(
        sid.fit(other, network=sid.Network(**ROOM)),
        {k: fitted.parameters[k] * x for k, x in {"C": 0.06, "R": 1e3, "Rfan": 1e5}.items()},
        1e-3,
    )


def test_a_model_with_factors_is_used_and_stored(fitted, tmp_path):
    fitted.model.save(tmp_path / "m.json")
    result, new = pickle.loads(pickle.dumps(fitted)), room(seed=1)
    x0 = (scores := result.validate(new)).initial_states[0]
    assert scores.rms_error < 0.012 and result.validate(new, horizon=20).rms_error < 0.015
    assert result.parameters == fitted.parameters and result.plot().axes and scores.plot().axes
    model = sid.Model.load(tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["version"] == 3
    assert_allclose(model.simulate(new, x0), fitted.model.simulate(new.u, x0), rtol=1e-12)
    assert_allclose(model.simulate(new, x0, nodes=True), new.y, atol=0.05)
    assert_allclose(model.simulate([[5, 10, 1]] * 3, "steady"), 10 + 5 / 1.5, rtol=1e-3)
    for nodes in (False, True):
        ahead = model.forecast(new[:1300], new.u[1300:], nodes=nodes)
        assert_allclose(ahead.mean, new.y[1300:], atol=0.05)


def test_the_plain_model_at_an_operating_point(fitted):
    model = fitted.model
    assert_allclose(model.at({"fan": 0}).dc_gain, [[2, 1, 0]], rtol=0.01)
    assert_allclose(model.at({"fan": 1}).time_constants, 20, rtol=0.01)
    assert_allclose(model.at({"fan": room().u[:, 2].mean()}).dc_gain, model.dc_gain)
    assert model.at({}).to_scipy().A.shape == (1, 1) and ".subckt" in model.at({}).to_spice()
    for export in (model.to_scipy, model.to_spice, model.to_foster):
        with pytest.raises(sid.DataError, match=r"factors.*model\.at"):
            export()
    for point, cause in (({"fun": 1}, "'fun'"), ({"fan": -1}, "'Rfan' is -1"), (1, "mapping")):
        with pytest.raises(sid.DataError, match=cause):
            model.at(point)
    with pytest.raises(sid.DataError, match=r"'Rfan'.* row 2"):
        model.simulate([[0, 0, 1], [0, 0, 0], [0, 0, -1]])


def test_a_repeating_flow_keeps_its_phase_on_later_timestamps():
    data = room(flow=lambda t: 2 + 2 * np.cos(2 * np.pi * t / 144))
    stamps = np.datetime64("2025-01-06T07:10") + np.timedelta64(600, "s") * np.arange(1500)
    early, late = (
        sid.Record(data.u[x], data.y[x], t=stamps[x], **NAMES)
        for x in (slice(1000), slice(1000, None))
    )
    result = sid.fit(early, network=sid.Network(**ROOM, unlogged={"people": ("air", 86400)}))
    assert result.validate(late).rms_error < 0.015
    assert_allclose(result.model.forecast(late[:130], late.u[130:]).mean, late.y[130:], atol=0.06)


@pytest.mark.parametrize("flow", [-1.5, 2])
def test_a_constant_flow_of_either_sign_needs_only_the_summary(flow):
    u = np.c_[np.repeat(np.random.default_rng(0).random(50), 30), 5 * np.sin(np.arange(1500) / 99)]
    y = rigs.lagged(2 * (u[:, 0] + flow) + u[:, 1], 60) + rigs.Dice(0).noise(1500, 0.01)
    network = sid.Network(
        {"C": "a"},
        {"R": ("a", "u2")},
        sources={"u1": "a"},
        sensors={"y1": "a"},
        unlogged={"q": "a"},
    )
    result = sid.fit(sid.summarize(sid.Record(u, y)), network=network)
    assert_parts(result, {"C": 30, "R": 2, "q": flow})
    low, high = result.intervals().parameters["q"]
    assert low < flow < high < low + 0.02 and result.model.to_scipy()


@pytest.mark.parametrize("noise", [False, True])
def test_a_surface_without_a_capacitor_behind_a_slow_sensor(noise, tmp_path):
    P = np.repeat(np.random.default_rng(0).random(60), 30)
    wall = 3 * rigs.lagged(P, 90)
    lagging = 3 * (90 * rigs.lagged(P, 90) - 6 * rigs.lagged(P, 6)) / 84 + 0.5 * rigs.lagged(P, 6)
    network = sid.Network(
        {"C": "wall"},
        {"Rs": ("surface", "wall"), "R": ("wall", "0")},
        sources={"u1": "surface"},
        sensors={"y1": "surface"},
        lags={"tau": "y1"},
    )
    record = sid.Record(P, 20 + lagging + rigs.Dice(0).noise(len(P), 0.002))
    result = sid.fit(record, network=network, noise=noise)
    assert_parts(result, {"C": 30, "Rs": 0.5, "R": 3, "tau": 6}, 0.02)
    result.model.save(tmp_path / "m.json")
    model = sid.Model.load(tmp_path / "m.json")
    assert model.nodes == ("wall", "surface") and not result.findings
    expected = 20 + np.c_[wall, wall + 0.5 * P]
    assert_allclose(
        model.simulate(record, result.initial_states[0], nodes=True), expected, atol=0.02
    )
    assert_allclose(
        model.forecast(record[:1700], P[1700:], nodes=True).mean, expected[1700:], atol=0.02
    )


def test_ranges():
    inside = sid.fit(room(), network=sid.Network(**ROOM, known={"C": (1, 1e3), "R": (0, 2.5)}))
    assert_parts(inside)
    assert not inside.findings
    for known, says in (
        ({"C": (5, 25)}, "'C' ends on the upper"),
        ({"R": (3, np.inf)}, "'R' ends on the lower"),
        ({"q": (1, 2)}, "'q' ends on the lower"),
    ):
        result = sid.fit(room(), network=sid.Network(**ROOM, unlogged={"q": "air"}, known=known))
        ((name, (low, high)),) = known.items()
        limits = result.intervals().parameters[name]
        assert result.parameters[name] in (low, high) and low <= limits[0] < limits[1] <= high
        assert says in message(result, "contradicted")


def test_a_derived_quantity_has_the_interval_of_its_own_direction():
    derived = {"G": "1 / R1 + 1 / R2", "total": "1 / G", "gap": "R1 - R2", "tau": "C * total"}
    u = np.repeat(np.random.default_rng(0).random(50), 30)
    record = sid.Record(u, 2 * rigs.lagged(u, 40) + rigs.Dice(0).drift(1500, 10, 0.01))
    twins = {"R1": ("a", "0"), "R2": ("a", "0")}
    network = sid.Network(
        {"C": "a"}, twins, sources={"u1": "a"}, sensors={"y1": "a"}, derived=derived
    )
    limits = sid.fit(record, network=network, noise=False).intervals()
    assert_allclose(limits.parameters["total"], limits.dc_gain[0, 0], rtol=2e-3)
    assert_allclose(limits.parameters["tau"], limits.time_constants[0], rtol=2e-3)
    assert np.isinf(limits.parameters["gap"]).all() and limits.parameters["R1"][1] == np.inf


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"factors": {"Rfan": "fan - 0.5"}}, r"'Rfan'.* at row \d"),
        ({"factors": {"Rfan": "fan", "R": "1 / fan"}}, r"'R'.* at row \d"),
        ({"factors": {"Rfan": "fan * sqrt(-air)"}}, r"'Rfan'"),
        ({"factors": {"Rfan": "fun"}}, "'Rfan'.*'fun'.*'fan'"),
        ({"factors": {"Rfan": "__import__('os')"}}, "'Rfan'.*none of the functions"),
        ({"factors": {"Rfan": 2}}, "'Rfan'.*expression"),
        ({"factors": {"C": "fan"}}, "in factors, 'C'"),
        ({"factors": {}}, "does not use the input 'fan'"),
        ({"lags": {"tau": "air"}}, "'tau'.*'air'"),
        ({"lags": {"a": "T", "b": "T"}}, "'a'.*'T'"),
        ({"lags": {"C": "T"}}, "two parts are called 'C'"),
        ({"unlogged": {"q": "hall"}}, "'q' flows into 'hall'"),
        ({"unlogged": {"q": "out"}}, "'q' flows into 'out'"),
        ({"unlogged": {"q": ("air", -1)}}, "period of unlogged.'q'"),
        ({"unlogged": {"q": ("air", 86400)}}, "'q', 86400.*unit of the time axis"),
        ({"known": {"C": (2, 1)}}, "'C'.*lower limit"),
        ({"known": {"C": (-1, 1)}}, "'C'.*positive"),
        ({"derived": {"G": "1 / Rx"}}, "'G'.*'Rx'"),
        ({"derived": {"R": "C"}}, "two parts are called 'R'"),
    ],
)
def test_a_wrong_drawing_is_named(change, cause):
    with pytest.raises(sid.DataError, match=cause):
        sid.fit(room(rows=400), network=sid.Network(**ROOM | change))


def test_what_needs_the_rows_refuses_a_summary():
    with pytest.raises(sid.DataError, match="factors need the rows"):
        sid.fit(sid.summarize(room()), network=sid.Network(**ROOM))


def test_the_command_and_its_batches(tmp_path, capsys, fitted):
    log, drawing, saved, data = (
        tmp_path / "log.csv",
        tmp_path / "n.toml",
        tmp_path / "m.json",
        room(),
    )
    pd.DataFrame(np.c_[data.t, data.u, data.y], columns=["t", "P", "out", "fan", "T"]).to_csv(
        log, index=False
    )
    drawing.write_text(
        'capacitors = {C = "air"}\nresistors = {R = ["air", "out"], Rfan = ["air", "out"]}\n'
        'sources = {P = "air"}\nsensors = {T = "air"}\nfactors = {Rfan = "fan"}\n'
        'known = {C = [1, inf]}\nunlogged = {q = ["air", 100]}\nderived = {G = "1 / R + 1 / Rfan"}'
    )
    words = [
        str(log),
        *["-t", "t", "-u", "P", "-u", "out", "-u", "fan", "-y", "T"],
        "--network",
        str(drawing),
    ]
    assert main(["fit", *words, "--json", "--save", str(saved)]) == 0
    content = json.loads(capsys.readouterr().out)
    assert (
        content["parameters"]["G"] == pytest.approx(1.5, rel=0.01)
        and "q" in content["intervals"]["parameters"]
    )
    assert main(["batch", *words, "-o", str(tmp_path / "table.csv")]) == 0
    row = pd.read_csv(tmp_path / "table.csv").iloc[0]
    assert row["part G lower"] < row["part G"] == pytest.approx(content["parameters"]["G"])
    assert (
        main(
            ["simulate", str(saved), str(log), "-t", "t", "-y", "T", "-o", str(tmp_path / "y.csv")]
        )
        == 0
    )
    assert_allclose(pd.read_csv(tmp_path / "y.csv")["T"], data.y[:, 0], atol=0.05)
    in_threads = sid.fit_many([data, data], network=sid.Network(**ROOM))
    assert_parts(in_threads[1], {name: fitted.parameters[name] for name in PARTS}, 1e-9)


def walled(lag=None):
    """A wall that starts far colder than its room, and whose loss follows the fan."""
    u, x, y = room().u, np.array([20.0, 12, 20]), np.empty((1500, 2))
    for k, (P, out, fan) in enumerate(u):
        G, a = 0.5 * (1 + fan), 1 / (lag or 1)
        y[k] = x[2 if lag else 0], G * (x[1] - out)
        system = [[-0.1, 0.1, 0, P / 10], [0.01, -0.01 - G / 100, 0, G * out / 100], [a, 0, -a, 0]]
        x = drawings.advanced(np.array(system), x, 1)
    drawing = ROOM | {
        "capacitors": {"C": "air", "Cw": "wall"},
        "resistors": {"Ri": ("air", "wall"), "R": ("wall", "out")},
        "factors": {"R": "1 + fan"},
    }
    return u, y + np.random.default_rng(0).normal(0, 0.01, y.shape), drawing


def test_a_flow_sensor_behind_a_factor_is_unbiased_by_prediction_error():
    u, y, drawing = walled()
    record = sid.Record(u, y, input_names=NAMES["input_names"], output_names=["T", "q"])
    network = sid.Network(**drawing | {"sensors": {"T": "air", "q": "R"}})
    result = sid.fit(record, network=network, noise=True)
    assert_parts(result, {"C": 10, "Cw": 100, "Ri": 1, "R": 2}, 3e-3)


def test_a_lagging_sensor_is_not_taken_for_a_delay():
    u, y, drawing = walled(lag=1.2)
    network = sid.Network(**drawing, lags={"tau": "T"})
    result = sid.fit(sid.Record(u, y[:, 0], **NAMES), network=network, delay="auto")
    assert not result.model.delays.any()
    assert_parts(result, {"C": 10, "tau": 1.2}, 0.05)


def test_a_factor_that_is_always_zero_leaves_its_part_undetermined():
    network = sid.Network(
        **ROOM
        | {
            "resistors": ROOM["resistors"] | {"Rdoor": ("air", "out")},
            "factors": {"Rfan": "fan", "Rdoor": "max(out - 99, 0)"},
        }
    )
    result = sid.fit(room(), network=network)
    assert_parts(result)
    assert "does not fix 'Rdoor'" in message(result, "unidentifiable")


def test_surroundings_that_run_away_leave_their_resistor_undetermined():
    """A steady loss is a huge resistor to surroundings that are hugely cold."""
    u, rows = np.repeat(np.random.default_rng(0).random(50), 30), np.arange(1500)
    y = np.cumsum(np.r_[0, u[:-1] - 0.5]) / 30 + 1e-7 * rows**2 + rigs.Dice(0).noise(1500, 0.01)
    network = sid.Network(
        {"C": "a"},
        {"R": ("a", "0")},
        sources={"u1": "a"},
        sensors={"y1": "a"},
        factors={"R": "1 + 0 * u1"},
    )
    low, high = sid.fit(sid.Record(u, y), network=network, noise=True).intervals().parameters["R"]
    assert high == np.inf or high > 10 * low


@pytest.mark.parametrize("seed", [13, 24, 25, 26])
def test_a_cut_whose_equilibrium_runs_away_is_only_rejected(seed):
    rig, kept = drawings.tank(0, 800), np.random.default_rng(seed).choice(800, 640, replace=False)
    u, y, t = (x[np.sort(kept)] for x in (rig.record.u, rig.record.y, rig.record.t))
    names = {"input_names": rig.record.input_names, "output_names": rig.record.output_names}
    wrongly_held = sid.Record(u, y, t=t, hold="linear", **names)
    result = sid.fit(wrongly_held, network=drawings.TANK, initial_state="steady")
    assert np.isfinite(result.cost) and result.findings


@pytest.mark.parametrize("seed", range(4))
def test_flows_whose_means_trade_leave_the_capacitors_determined(seed):
    drawing = drawing_of(networks.HOUSE)
    air, wall = drawing.nodes
    flows = {"people": (air, 86400), "sun on the wall": (wall, 201600)}
    network = sid.Network(**drawing.arguments | {"unlogged": flows})
    record = rigs.house(seed, thermostat=True, rows=2000).record
    result = sid.fit(record, network=network, noise=False)
    low, high = result.intervals().parameters[drawing.parts[0]]
    assert "unidentifiable" in codes(result) and high < 1.5 * low
