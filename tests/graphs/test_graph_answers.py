"""What a graph's fit hands back, and what it refuses."""

import csv
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rings import DT, Truth, codes

import symid_fast as sid
from symid_fast._cli import main

TRUTH = Truth.ring(0, 6, has_ambient=True)


@pytest.fixture(scope="module")
def log():
    return TRUTH.log(0)


@pytest.fixture(scope="module")
def result(log):
    return sid.fit(log, network=TRUTH.network(is_known=False))


def test_the_graph_has_the_parameters_and_their_intervals(result):
    graph, limits = result.to_networkx(0.9), result.intervals(0.9).parameters
    assert set(graph) == {*result.model.nodes, "out"}
    assert graph.nodes["n2"]["capacitance"] == result.parameters["C2"]
    assert graph.nodes["out"]["capacitance"] == np.inf
    assert graph.number_of_edges() == len(result.parameters) - 6
    edge = graph.edges["n0", "n1"]
    assert_allclose(edge["conductance"], 1 / result.parameters["n0-n1"])
    assert_allclose([edge["upper"], edge["lower"]], 1 / limits["n0-n1"])
    frame = result.to_frame(0.9).set_index("name")
    assert_allclose(frame.loc["n0-n1", ["lower", "upper"]].astype(float), limits["n0-n1"])
    deviation = result.covariance.loc["n0-n1", "n0-n1"] ** 0.5
    assert_allclose(np.ptp(limits["n0-n1"]), 2 * 1.645 * deviation, 0.02)


def test_an_ordinary_drawing_is_a_graph_too():
    truth = Truth(np.array([[3.0, -2], [-2, 2]]), np.ones(2), [1])
    resistors = {"R": [("n0", "n1"), ("n1", "n0")], "Ro": ("n0", "0")}
    fitted = sid.fit(truth.log(0), network=(network := truth.network(resistors=resistors)))
    assert fitted.network is network
    assert truth.scored(fitted)[:2] == (set(), pytest.approx(0, abs=0.01))
    black_box = sid.fit(truth.log(0), 1)
    assert black_box.network is None
    with pytest.raises(sid.DataError, match="a graph needs a fit with network"):
        black_box.to_networkx()


@pytest.mark.parametrize(
    ("truth", "offsets", "method"),
    [
        (TRUTH, 0, "network"),
        (TRUTH, 0.3, "network"),
        (Truth.ring(1, 5), 0.3, "network"),
        (Truth.ring(1, 5, leak=0), 0.3, "graph"),
        (Truth.ring(1, 24), 0.3, "graph"),
        (Truth.ring(1, 60), 0.3, "graph"),
    ],
)
def test_the_drawing_is_saved_and_fitted_again(truth, offsets, method, tmp_path):
    u, y = truth.signals(1)
    log = truth.record(u, y + offsets * np.cos(np.arange(len(truth.K))))
    found = sid.fit(log, network=truth.network())
    found.network.save(tmp_path / "found.toml")
    again = sid.fit(log, network=sid.Network.load(tmp_path / "found.toml"))
    assert (again.method, codes(again)) == (method, set())
    assert_allclose(
        [again.parameters[x] for x in found.parameters], list(found.parameters.values()), 0.02
    )
    assert (again.parameters.keys() > found.parameters.keys()) == (
        method == "network" and offsets > 0
    )


def test_any_drawing_survives_its_file(tmp_path):
    odd = 'a "b"\n= [c] \\ é'
    drawings = [
        TRUTH.network(),
        TRUTH.network(resistors={}),
        sid.Network(
            {odd: [odd, "b"]},
            {"R": [(odd, "b"), ("b", 0)], "S": ("b", "out")},
            couplings={"A": ("sun", "b")},
            sensors={"T": odd},
            known={
                "R": (0, np.inf),
                odd: {"value": 2, "deviation": 0.1},
                "k": (-np.inf, 1),
                "S": 3,
            },
            lags={"lag": "T"},
            unlogged={"people": ("b", 24), "pump": [odd, "b"]},
            factors={"S": "1 + k * wind"},
            derived={"loss": "1 / R"},
        ),
    ]
    for drawing in drawings:
        drawing.save(tmp_path / "drawing.toml")
        loaded = sid.Network.load(tmp_path / "drawing.toml")
        assert vars(loaded) == vars(drawing) | {"_source": str(tmp_path / "drawing.toml")}
        assert repr(pickle.loads(pickle.dumps(drawing))) == repr(drawing)
    assert "resistors='all'" in repr(drawings[0])
    assert "a fit finds them" in drawings[0]._repr_html_()


def test_a_file_without_resistors_is_refused(tmp_path):
    (tmp_path / "drawing.toml").write_text('[capacitors]\nC = "a"\n[sensors]\nT = "a"\n')
    with pytest.raises(sid.DataError, match='or resistors = "all" above'):
        sid.Network.load(tmp_path / "drawing.toml")


def test_a_result_and_its_model_are_stored(result, log, tmp_path):
    stored = pickle.loads(pickle.dumps(result))
    assert str(stored) == str(result)
    assert stored.plot().axes
    result.model.save(tmp_path / "model.json")
    assert_allclose(
        sid.Model.load(tmp_path / "model.json").simulate(log), result.model.simulate(log)
    )
    rebuilt = result.network.model(result.parameters, log.input_names, DT)
    assert_allclose(rebuilt.dc_gain, result.model.dc_gain)


def test_a_forecast_covers(result, log):
    ahead = result.model.forecast(log[:1300], log.u[1300:])
    assert 0.92 < np.mean((ahead.lower < log.y[1300:]) & (log.y[1300:] < ahead.upper)) < 0.99


def test_a_batch_of_graphs(result, log):
    first, failed = sid.fit_many([log, log[:5]], network=TRUTH.network(is_known=False), threads=2)
    assert first.parameters == result.parameters
    assert "too few samples for a graph" in str(failed)


def test_the_command_writes_the_edges_the_drawing_and_the_report(
    log, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    nodes = {f"T{k}": f"=$n{k}<b>" for k in range(6)}
    sources = {f"q{k}": node for k, node in enumerate(nodes.values())}
    sid.Network({"C": list(nodes.values())}, "all", sources=sources, sensors=nodes).save("all.toml")
    names = [*log.input_names, *log.output_names]
    pd.DataFrame(np.c_[log.u, log.y], columns=names).to_csv("log.csv", index=False)
    command = ["fit", "log.csv", "--dt", "0.1"]
    command += [x for name in names for x in ("-y" if name in nodes else "-u", name)]
    files = ["--edges", "edges.csv", "--save-network", "found.toml", "--report", "report.html"]
    assert main([*command, "--network", "all.toml", *files, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    with open("edges.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["source", "target", "conductance", "lower", "upper"]
    assert len(rows) == len(TRUTH.edges) == len(printed["parameters"]) - 1
    assert all(row["source"].startswith("'=") for row in rows)
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert main([*command, "--network", "found.toml"]) == 0
    assert main([*command, "--edges", "other.csv"]) != 0
    assert "--edges needs --network" in capsys.readouterr().err
    assert main(["batch", *command[1:], "--network", "all.toml"]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"each": ["C0"]}, "each"),
        ({"offset": np.arange(6.0)}, "one number"),
        ({"delay": 0.2}, "delay"),
        ({"initial_state": "steady"}, "initial_state"),
        ({"priors": False}, "priors"),
        ({"normalize": False}, "normalize"),
        ({"network": [TRUTH.network()] * 2}, "a list of networks"),
        ({"network": TRUTH.network(sensors={"T0": "n0"})}, "no sensor for the output 'T1'"),
    ],
)
def test_options_that_cannot_be_served_are_refused(log, options, message):
    with pytest.raises(sid.DataError, match=message):
        sid.fit(log, **{"network": TRUTH.network()} | options)


def test_records_that_cannot_be_served_are_refused(log):
    uneven = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, len(log)))
    constant, empty = log.y.copy(), log.y.copy()
    constant[:, 2], empty[:, 3] = 1, np.nan
    refused = {
        "a summary": sid.summarize(log),
        "on one grid": TRUTH.record(log.u, log.y, t=uneven),
        "steps of both 0.1 and 0.15": [log, TRUTH.record(log.u, log.y, dt=0.15)],
        "'T2' is constant": TRUTH.record(log.u, constant),
        "'T3' has no values": TRUTH.record(log.u, empty),
    }
    for message, data in refused.items():
        with pytest.raises(sid.DataError, match=message):
            sid.fit(data, network=TRUTH.network())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resistors": "any"}, 'or "all"'),
        ({"lags": {"lag": "T0"}}, "lags cannot go with"),
        ({"derived": {"sum": "C0 + C1"}}, "derived cannot go with"),
        ({"known": {"n0-n1": 1}}, "unknown part"),
        ({"sensors": {"T0": "n0", "T1": "n0"}}, "'n0' has 2"),
    ],
)
def test_drawings_that_cannot_be_served_are_refused(options, message):
    with pytest.raises(sid.DataError, match=message):
        TRUTH.network(**options)


def test_names_that_all_would_confuse_are_refused():
    nodes = ["a", "a-b", "b-c", "c"]
    network = sid.Network({"C": nodes}, "all", sensors={f"y{k}": x for k, x in enumerate(nodes, 1)})
    with pytest.raises(sid.DataError, match="two parts 'a-b-c'"):
        sid.fit(sid.Record(None, np.eye(30, 4)), network=network)
    with pytest.raises(sid.DataError, match="have no values"):
        network.model({"C": 1}, ["u"])


def test_a_drawing_beyond_the_limits_is_refused_before_any_work():
    def chain(nodes, read):
        resistors = {f"R{k}": (f"n{k}", f"n{k + 1}") for k in range(nodes - 1)}
        sensors = {f"y{k}": f"n{k}" for k in range(read)}
        return sid.Network({f"C{k}": f"n{k}" for k in range(nodes)}, resistors, sensors=sensors)

    with pytest.raises(sid.DataError, match="up to 250 with a sensor at each, not 100000"):
        chain(100_000, 1)
    with pytest.raises(sid.DataError, match="'n59' has none"):
        chain(60, 59)
    assert chain(250, 250)


def test_a_graph_with_too_many_edges_is_refused():
    truth = Truth(0.04 * (101 * np.eye(100) - 1), np.ones(100), list(range(100)))
    with pytest.raises(sid.DataError, match="the record shows 4950 edges"):
        sid.fit(truth.log(0, noise=1e-5), network=truth.network())
