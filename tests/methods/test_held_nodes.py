"""A sensor that reads the flow which holds a node at an input, as in a co-heating test."""

import pickle
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.signal import lfilter

import symid_fast as sid
from symid_fast._display.network_plots import fitted_diagram

INPUTS = ["inside", "outside", "sun", "lamp"]
HOUSE = {
    "capacitors": {"Cw": "wall"},
    "resistors": {"Ri": ("inside", "wall"), "Ro": ("wall", "outside"), "Rv": ("outside", "inside")},
    "sources": {"lamp": "inside"},
    "couplings": {"A": ("sun", "inside")},
    "sensors": {"power": "inside"},
    "derived": {"loss": "1 / (Ri + Ro) + 1 / Rv"},
}
PARTS = {"Cw": 4000.0, "Ri": 0.004, "Ro": 0.01, "Rv": 0.02, "A": 2.0}


def inputs(rows=1500):
    rng = np.random.default_rng(0)
    spans = {70: (20, 26), 11: (-2, 10), 7: (0, 300), 29: (0, 400), 43: (0.3, 2)}
    return np.column_stack([np.repeat(rng.uniform(*x, rows), k)[:rows] for k, x in spans.items()])


def simulated_power(u, *, fan=1.0, lag=None, people=0.0, into_wall=0.0):
    """Returns the power by exact steps of dense matrices over [wall, reading, inputs, 1]."""
    Cw, Ri, Ro, Rv, A = PARTS.values()
    x, found = None, []
    for row, speed, flow in zip(u, *np.broadcast_arrays(fan, into_wall, u[:, 0])[:2], strict=True):
        power = np.array([-1 / Ri, 0, 1 / Ri + speed / Rv, -speed / Rv, -A, -1, -people])
        F = np.zeros((7, 7))
        F[0] = np.array([-1 / Ri - 1 / Ro, 0, 1 / Ri, 1 / Ro, 0, 0, flow]) / Cw
        F[1] = (power - np.eye(7)[1]) / (lag or 1)
        given = np.append(row[:4], 1)
        x = np.linalg.solve(F[:2, :2], -F[:2, 2:] @ given) if x is None else x
        z = np.append(x, given)
        found.append(x[1] if lag else power @ z)
        x = (expm(F) @ z)[:2]
    return np.array(found)


def record(u, y, names=INPUTS, output="power", noise=3.0):
    y = y + noise * np.random.default_rng(1).standard_normal(len(y))
    return sid.Record(u[:, : len(names)], y, input_names=names, output_names=[output])


def assert_finds(result, truth, rtol=0.02):
    assert_allclose([result.parameters[name] for name in truth], list(truth.values()), rtol)


@pytest.fixture(scope="module")
def fitted():
    u = inputs()
    return sid.fit(record(u, simulated_power(u)), network=sid.Network(**HOUSE), noise=False)


@pytest.mark.parametrize("lag", [None, 3.0])
@pytest.mark.parametrize("has_fan", [False, True])
def test_the_sensor_reads_what_leaves_less_what_is_fed(lag, has_fan):
    more = {"unlogged": {"people": "inside"}, "lags": {"tau": "power"} if lag else {}}
    house = sid.Network(**HOUSE, **more, factors={"Rv": "fan"} if has_fan else {})
    values = PARTS | {"people": 120.0} | ({"tau": lag} if lag else {})
    model, u = house.model(values, INPUTS + ["fan"] * has_fan), inputs(300)
    expected = simulated_power(u, fan=u[:, 4] if has_fan else 1, lag=lag, people=120)
    found = model.simulate(u[:, : 4 + has_fan], "steady")[:, 0]
    assert_allclose(found, expected, atol=(1e-4 if has_fan else 1e-10) * np.ptp(expected))


def test_a_fit_finds_the_parts(fitted):
    assert_finds(fitted, PARTS)
    low, high = fitted.intervals().parameters["loss"]
    assert low < 1 / 0.014 + 50 < high < 1.01 * low
    assert not fitted.findings


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("lag", [None, 3.0])
@pytest.mark.parametrize("has_fan", [False, True])
def test_a_fit_takes_factors_and_lags(noise, lag, has_fan):
    u = inputs()
    drift = noise * lfilter([10], [1, -0.8], np.random.default_rng(2).standard_normal(len(u)))
    y = simulated_power(u, fan=u[:, 4] if has_fan else 1, lag=lag, into_wall=drift)
    house = sid.Network(
        **HOUSE, lags={"tau": "power"} if lag else {}, factors={"Rv": "fan"} if has_fan else {}
    )
    result = sid.fit(record(u, y, INPUTS + ["fan"] * has_fan), network=house, noise=noise)
    assert_finds(result, PARTS | ({"tau": lag} if lag else {}), 0.05)


def test_a_fit_finds_an_unlogged_flow_into_the_held_node():
    u, house = inputs(), sid.Network(**HOUSE, unlogged={"people": "inside"})
    result = sid.fit(record(u, simulated_power(u, people=120)), network=house)
    assert_finds(result, PARTS | {"people": 120}, 0.05)


def test_a_power_with_the_wrong_sign_is_named():
    u = inputs()
    result = sid.fit(record(u, -simulated_power(u)), network=sid.Network(**HOUSE))
    assert any("sign of 'power'" in finding.message for finding in result.findings)


def test_a_flow_into_a_held_node_needs_its_sensor():
    house = sid.Network(**HOUSE | {"sensors": {"T": "wall"}})
    with pytest.raises(sid.DataError, match=r"'lamp' flows into 'inside'.*only if a sensor"):
        house.model(PARTS, INPUTS)


def test_the_name_of_a_resistor_still_means_that_resistor():
    network = sid.Network({"C": "a"}, {"in": ("a", "in"), "R": ("in", "0")}, sensors={"flow": "in"})
    model = network.model({"C": 1, "in": 2, "R": 5}, ["in"])
    assert_allclose([model.D.item(), model.dc_gain.item()], [-0.5, 0], atol=1e-14)


def test_the_sensor_watches_only_the_nodes_that_its_own_leads_to():
    resistors = {"Ra": ("a", "inside"), "Rb": ("b", "outside"), "R": ("inside", "outside")}
    network = sid.Network({"C": ["a", "b"]}, resistors, sensors={"power": "inside"})
    with pytest.raises(sid.DataError, match="'b' is an island"):
        network.model(dict.fromkeys(["C", *resistors], 1), ["inside", "outside"])


def test_the_report_and_the_diagram_take_the_output_for_a_flow():
    T, out, P, u = "inside [°C]", "outside [°C]", "power [W]", inputs()
    resistors = {"Ri": (T, "wall"), "Ro": ("wall", out), "Rv": (T, out)}
    house, u[:, 2:] = sid.Network({"Cw": "wall"}, resistors, sensors={P: T}), 0
    result = sid.fit(record(u, simulated_power(u), [T, out], P), network=house)
    assert str(result).count("K/W") >= 3 and not result.findings
    boxes = fitted_diagram(result._support.parts, result.model).graph.nodes.values()
    assert [x["lines"] for x in boxes if T in x["lines"]] == [[T, f"← sensor {P}"]]
    assert result.plot().axes and "<img" in house._repr_html_()


def test_the_model_is_stored(fitted, tmp_path):
    fitted.model.save(tmp_path / "model.json")
    u = inputs(50)[:, :4]
    for model in sid.Model.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fitted.model)):
        assert_allclose(model.simulate(u), fitted.model.simulate(u), rtol=0)
        assert model.to_spice() == fitted.model.to_spice()


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("lag", [None, 3.0])
def test_ngspice_reads_the_same_flow(tmp_path, lag):
    house = sid.Network(
        **HOUSE, unlogged={"people": "inside"}, lags={"tau": "power"} if lag else {}
    )
    model = house.model(PARTS | {"people": 120} | ({"tau": lag} if lag else {}), INPUTS)
    u = inputs(100)[:, :4]
    deck = ["test", model.to_spice("house"), "X1 u0 u1 u2 u3 y 0 house"]
    for c, x in enumerate(u.T):  # each level is reached just before its row
        corners = [f"{k - 2e-4} {x[k - 1]} {k - 1e-4} {x[k]}" for k in range(1, len(x))]
        deck.append(f"V{c} u{c} 0 PWL(0 {x[0]} {' '.join(corners)})")
    deck.append(".control\ntran 0.02 100 0 0.02\nwrdata out.txt v(y)\nquit\n.endc\n.end\n")
    (tmp_path / "deck.cir").write_text("\n".join(deck))
    subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, check=True, capture_output=True)
    expected = simulated_power(u, lag=lag, people=120)
    found = np.interp(np.arange(len(u)), *np.loadtxt(tmp_path / "out.txt").T)
    assert_allclose(found, expected, atol=1e-3 * np.ptp(expected))
