import pickle

import networks
import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose
from systems import codes, measured

import symid_fast as sid
from symid_fast._methods.compressed import Compressed
from symid_fast._methods.families.network import Drawn
from symid_fast._methods.settings import Settings

TWO = networks.Circuit(np.array([1.0, 5.0]), {(0, 1): 1.0, (1, -1): 2.0}, [0], [0])
RECORD = TWO.record(2000, 0.01, 0)[0]
PORT = {"sources": {"u1": "a"}, "sensors": {"y1": "a"}}
CAPACITORS, LADDER = {"Ca": "a", "Cb": "b"}, {"R1": ("a", "b"), "R2": ("b", "0")}


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


def assert_parts(result, expected, rtol=0.02):
    assert_allclose(list(result.parameters.values()), expected, rtol=rtol)


def test_the_derivatives_are_those_of_the_response():
    network = sid.Network(
        {"Ca": "a", "Cb": ["b", "c"]},
        {"R1": ("u1", "a"), "R2": [("a", "b"), ("b", "c")], "R3": ("c", "0"), "R4": ("a", "0")},
        couplings={"k": ("u2", "b")},
        sensors={"y1": "b", "y2": "R1", "y3": "R3"},
    )
    rng, settings = np.random.default_rng(0), Settings.checked()
    data = Compressed([sid.Record(3 + rng.random((50, 2)), 7 + rng.random((50, 3)))], settings)
    family = Drawn.of(network, data, settings)
    x = rng.normal(0, 0.5, family.table.size)

    def response(x):
        rates, G, H, direct = family.dynamics(family.table.values(x))
        return np.c_[H / (0.1 + rates) @ G, direct]

    at, d = family.dynamics(family.table.values(x)), family.changes(x)
    lag = 1 / (0.1 + at.rates)
    by_modes = d.H * lag @ at.G + at.H * lag @ d.G - at.H * (lag**2 * d.rates[:, None]) @ at.G
    expected = [(response(x + h) - response(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert_allclose(np.dstack([by_modes, d.direct]), expected, atol=1e-6 * np.abs(expected).max())


def test_the_parts_of_a_house_under_a_thermostat():
    found = networks.houses(30)
    assert found.total_resistance <= 0.02 and found.worst_part <= 0.08 and found.coverage >= 0.88


def test_random_networks_need_no_starting_values():
    assert networks.optima_reached(20) >= 0.95


def test_resistors_that_are_not_there_are_open():
    assert all(map(networks.graph_comes_back, range(3)))
    both = networks.Circuit(*TWO[:3], [0, 1])
    result = sid.fit(both.record(2000, 0.01, 0)[0], network=both.drawing([*both.edges, (0, -1)]))
    low, high = result.intervals().parameters["R0_-1"]
    assert result.parameters["R0_-1"] == high == np.inf and 100 < low < np.inf
    assert "open" in str(result) and not result.findings


def test_a_dense_network():
    assert networks.paper(nodes=8)[0] < 0.02


@measured
def test_a_measured_wall():
    assert networks.wall() == pytest.approx(0.426, rel=0.1)


def test_units_do_not_matter():
    plain = sid.fit(RECORD, network=TWO.drawing())
    other = sid.Record(1e6 * RECORD.u, 273 + 1e-3 * RECORD.y, dt=1e4 * RECORD.dt)
    scaled = sid.fit(other, network=TWO.drawing())
    assert_parts(scaled, np.array(list(plain.parameters.values())) * [1e13, 1e13, 1e-9, 1e-9], 1e-4)
    assert scaled.model.offset == pytest.approx(273, abs=1e-4)


def test_known_and_shared_parts_and_a_known_level():
    star = {(0, 1): 2.0, (0, 2): 2.0, (1, -1): 3.0, (2, -1): 3.0}  # two of its modes are one
    record = networks.Circuit(np.array([1.0, 4, 4]), star, [0], [0]).record(2000, 0.01, 0)[0]
    network = sid.Network(
        {"Ca": "a", "C": ["b", "c"]},
        {"R": [("a", "b"), ("a", "c")], "leak": [("b", "0"), ("c", 0)]},
        known={"Ca": 1},
        **PORT,
    )
    result = sid.fit(sid.Record(record.u, record.y + 20, record.dt), network=network, offset=20)
    assert_parts(result, [1, 4, 2, 3])
    assert result.parameters["Ca"] == 1 and list(result.intervals().parameters["Ca"]) == [1, 1]
    assert result.model.offset == pytest.approx(20, abs=1e-12)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("capacitors", "resistors", "says", "least"),
    [
        (CAPACITORS, LADDER | {"R3": ("a", "b")}, "1/R1 + 1/R3 = ", 1),
        (CAPACITORS, LADDER | {"R3": ("a", "0")}, "'Cb', 'R1', 'R2' and 'R3'", 3),
    ],
)
def test_parts_that_cannot_be_told_apart(capacitors, resistors, says, least, noise):
    """R3 is no less than the `least` resistance, at which it would carry the whole flow."""
    network = sid.Network(capacitors, resistors, **PORT)
    result = sid.fit(TWO.record(2000, noise, 0)[0], network=network)
    assert says in message(result, "unidentifiable")
    low, high = result.intervals().parameters["R3"]
    assert low < least and high == np.inf
    assert result.parameters["Ca"] == pytest.approx(1, rel=0.02)


def test_a_list_is_compared_and_a_spare_node_leaves_the_gain_open():
    three = sid.Network(
        CAPACITORS | {"Cc": "c"}, LADDER | {"R2": ("b", "c"), "R3": ("c", 0)}, **PORT
    )
    offered = [sid.Network({"C": "a"}, {"R": ("a", "0")}, **PORT), TWO.drawing(), three]
    result = sid.fit(RECORD, network=offered)
    assert [row.chosen for row in result.network_table] == [False, True, False]
    assert result.network_table[0].evidence < -1000 and "Networks" in str(result)
    spare = sid.fit(RECORD, network=three)  # a huge Cc would hide any R3
    assert "'R2' and 'R3'" in message(spare, "unidentifiable")
    assert_allclose(spare.intervals().dc_gain[0, 0], [3, np.inf], rtol=0.01)


def test_two_sets_of_values_that_fit_alike_are_both_in_the_interval():
    arms = {(0, 1): 1.0, (0, 2): 3.0, (0, -1): 2.0}  # nothing says which arm is which
    circuit = networks.Circuit(np.array([1.0, 1, 9]), arms, [0], [0])
    result = sid.fit(circuit.record(4000, 0.002, 0)[0], network=circuit.drawing())
    low, high = result.intervals().parameters["C1"]
    assert low < 1.1 and high > 8.5 and "as well" in message(result, "unidentifiable")


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("trouble", ["gaps", "spikes", "times", "experiments", "timing", "summary"])
def test_it_works_with_the_other_options(trouble, noise):
    rng, root = np.random.default_rng(1), np.sqrt(TWO.capacitances)
    timing = {"hold": "linear", "delays": 1.3} if trouble == "timing" else {}
    F, port = root[:, None] * TWO.state_matrix() / root, np.eye(2, 1) / root[0]
    true = sid.Model.from_continuous(F, port, port.T, offset=20, **timing)
    t = np.cumsum(rng.uniform(0.1, 0.7, 2000)) if trouble == "times" else RECORD.t
    y = true.simulate(RECORD.u, t=t) + 0.01 * rng.standard_normal((2000, 1))
    if trouble in ("gaps", "spikes"):
        y[rng.random(2000) < (0.5 if trouble == "gaps" else 0.01)] = (
            -127 if trouble == "spikes" else np.nan
        )
    data = sid.Record(RECORD.u, y, t=t, hold=timing.get("hold"))
    data = {"experiments": [data[:900], data[1000:]], "summary": sid.summarize(data)}.get(
        trouble, data
    )
    result = sid.fit(data, network=TWO.drawing(), noise=noise, delay=timing.get("delays", 0))
    assert_parts(result, [1, 5, 1, 2])
    assert result.fit_percent > 98 and codes(result) == (
        {"outliers"} if trouble == "spikes" else set()
    )


def test_a_summary_of_a_loop_is_called_biased():
    summary = sid.summarize(rigs.house(0, thermostat=True).record)
    result = sid.fit(summary, network=networks.HOUSE)
    assert "feedback" in codes(result) and not result._support.predicted_rows
    assert not result.model.offset.any()


@pytest.mark.parametrize("noise", [False, True])
def test_unmeasured_nodes_are_simulated_forecast_and_stored(noise, tmp_path):
    both = networks.Circuit(*TWO[:3], [0, 1]).record(2000, 0.003, 0)[0]
    seen = sid.Record(both.u, 20 + both.y[:, 0], both.dt)
    result = pickle.loads(pickle.dumps(sid.fit(seen[:1900], network=TWO.drawing(), noise=noise)))
    assert_parts(result, [1, 5, 1, 2])
    result.model.save(tmp_path / "m.json")
    model = sid.Model.load(tmp_path / "m.json")
    assert model.nodes == ("n0", "n1") and result.plot().axes
    simulated = model.simulate(seen, result.initial_states[0], nodes=True)
    assert_allclose(simulated, 20 + both.y, atol=0.03)
    ahead = model.forecast(seen[1000:1900], seen.u[1900:], nodes=True)
    assert_allclose(ahead.mean, 20 + both.y[1900:], atol=0.03)
    assert_allclose(
        ahead.mean[:, :1], model.forecast(seen[1000:1900], seen.u[1900:]).mean, atol=3e-3
    )
    assert len(ahead.plot().axes) == 2
    with pytest.raises(sid.DataError, match="network="):
        sid.fit(seen, 1).model.simulate(seen, nodes=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"resistors": LADDER | {"R3": ("b", "atic")}}, "'R3' leads to 'atic'"),
        ({"sources": {"u1": "c"}}, "flows into 'c'"),
        ({"sources": {"u9": "a"}}, "'u9'"),
        ({"sources": {}}, "does not use the input 'u1'"),
        ({"capacitors": CAPACITORS | {"Cc": "c"}}, "'c' is an island"),
        (
            {"capacitors": CAPACITORS | {"Cc": "u1"}, "resistors": LADDER | {"R3": ("a", "u1")}},
            "'u1' has",
        ),
        ({"resistors": {"R1": ("a", "b")}}, "'a', 'b' is an island"),
        ({"resistors": LADDER | {"Ca": ("a", "0")}}, "two parts are called 'Ca'"),
        ({"resistors": LADDER | {"R3": ("a", "a")}}, "'R3' joins 'a' to itself"),
        ({"resistors": LADDER | {"R3": "ab"}}, "'R3'.*a pair"),
        ({"known": {"R1": -1}}, "'R1'.*positive"),
        ({"known": {"R7": 1}}, "'R7'"),
        ({"sensors": {"y1": "z"}}, "'y1' is at 'z'"),
        ({"sensors": {"y2": "a"}}, "'y2'"),
        ({"capacitors": {f"C{k}": f"{k}a" for k in range(51)}}, "1 to 50"),
    ],
)
def test_a_wrong_drawing_is_named(change, cause):
    with pytest.raises(sid.DataError, match=cause):
        drawing = {"capacitors": CAPACITORS, "resistors": LADDER} | PORT | change
        sid.fit(RECORD, network=sid.Network(**drawing))


@pytest.mark.parametrize(
    "option",
    [{"order": 2}, {"method": "cg1"}, {"reciprocal": True}, {"gains": {("u1", "y1"): 3}}],
)
def test_what_a_drawing_decides_is_refused(option):
    with pytest.raises(sid.DataError, match=f"{next(iter(option))} cannot go with a network"):
        sid.fit(RECORD, network=TWO.drawing(), **option)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("[resistor]", "resistors"), ("a = = 1", "line 1"), ("capacitors = 3", "mapping")],
)
def test_a_wrong_file_is_refused(text, cause, tmp_path):
    (tmp_path / "n.toml").write_text(text)
    with pytest.raises(sid.DataError, match=f"n.toml is no network.*{cause}"):
        sid.Network.load(tmp_path / "n.toml")
