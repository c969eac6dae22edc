"""A network's model from the values of its parts, known deviations, and derived limits."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symid_fast as sid
from symid_fast._display import report
from symid_fast._display.document import as_text
from symid_fast._models.derived import derived_value
from symid_fast._models.eigenform import form_of
from symid_fast._models.network import drawing_of

INF, NAN = math.inf, math.nan
INPUTS = ["heater", "outside", "sun"]
HOUSE = {
    "capacitors": {"Ci": "air", "Cw": "wall"},
    "resistors": {"Ri": ("air", "wall"), "Ro": ("wall", "outside"), "Rx": ("air", "0")},
    "sources": {"heater": "air"},
    "couplings": {"A": ("sun", "wall")},
    "sensors": {"inside": "air", "flux": "Ro"},
    "derived": {"total": "Rx * (Ri + Ro) / (Rx + Ri + Ro)", "loss": "1 / total"},
}
PARTS = {"Ci": 10.0, "Cw": 80.0, "Ri": 0.5, "Ro": 1.5, "Rx": 6.0, "A": 0.4}


def house(**changes):
    return sid.Network(**HOUSE | changes)


def inputs(rows=200, columns=3):
    rng = np.random.default_rng(0)
    spans = [(23, 0, 8), (37, 0, 10), (11, 0, 5), (51, 0, 3)][:columns]
    return np.column_stack([np.repeat(rng.uniform(*x, rows), k)[:rows] for k, *x in spans])


def simulated(parts, u, dt=1.0, level=0.0, people=0.0):
    """Returns the nodes and the outputs from equilibrium. A fourth input is a factor of Rx."""
    Ci, Cw, Ri, Ro, Rx, A = parts.values()
    T, rows = None, []
    for heater, outside, sun, *fan in u:
        leak = math.prod(fan) / Rx
        K = np.array([[1 / Ri + leak, -1 / Ri], [-1 / Ri, 1 / Ri + 1 / Ro]])
        end = np.linalg.solve(K, [heater + people + leak * level, outside / Ro + A * sun])
        rows.append(T := end if T is None else T)
        T = end + expm(-dt * K / [[Ci], [Cw]]) @ (T - end)
    nodes = np.array(rows)
    return nodes, np.column_stack([nodes[:, 0], (nodes[:, 1] - u[:, 1]) / Ro])


def printed(model):
    return as_text(report.of_model(model))


@pytest.mark.parametrize("Rx", [6.0, INF])
def test_the_model_is_the_drawing(Rx):
    parts, u = PARTS | {"Rx": Rx}, inputs()
    network = house(unlogged={"people": "air"})
    model = network.model(parts | {"0": 12, "people": -0.7}, INPUTS, dt=2.5)
    nodes, outputs = simulated(parts, u, 2.5, 12, -0.7)
    assert type(model) is sid.Model and model.nodes == ("air", "wall") and model.dt == 2.5
    assert (model.input_names, model.output_names) == (tuple(INPUTS), ("inside", "flux"))
    assert_allclose(model.simulate(u, "steady"), outputs, atol=1e-10)
    assert_allclose(model.simulate(u, "steady", nodes=True), nodes, atol=1e-10)
    assert form_of(model).parts.values["loss"] == pytest.approx(1 / 2 + 1 / Rx)


def test_the_inputs_may_come_in_any_order():
    first, second = (house().model(pd.Series(PARTS), x) for x in (INPUTS, INPUTS[::-1]))
    assert_allclose(first.dc_gain, second.dc_gain[:, ::-1])


@pytest.mark.parametrize("Ri", [1e-6, 1e-13, 1e-35])
def test_a_short_joins_its_nodes(Ri):
    model = house().model(PARTS | {"Ri": Ri}, INPUTS)
    assert model.time_constants[0] == pytest.approx(90 * 1.2, 1e-5)
    assert model.dc_gain[0, 0] == pytest.approx(1.2, 1e-5)


def test_a_huge_resistor_makes_no_shorts_of_the_others():
    first, second = (house().model(PARTS | {"Rx": x}, INPUTS, 1e9) for x in (1e30, INF))
    assert_allclose(first.F, second.F)


@pytest.mark.parametrize("point", [{}, {"fan": 0}, {"fan": 40}])
def test_a_simulation_follows_the_factors_from_any_operating_point(point):
    network, u = house(factors={"Rx": "fan"}), inputs(columns=4)
    model = network.model(PARTS | {"0": 12} | point, [*INPUTS, "fan"])
    nodes, outputs = simulated(PARTS, u, level=12)
    assert_allclose(model.simulate(u, "steady"), outputs, atol=1e-3)
    assert_allclose(model.simulate(u, "steady", nodes=True), nodes, atol=1e-3)
    Rx = PARTS["Rx"] / (point.get("fan", 1) or 1e-30)
    assert_allclose(model.F, house().model(PARTS | {"Rx": Rx}, INPUTS).F)
    assert_allclose(model.at({"fan": 2}).F, house().model(PARTS | {"Rx": 3}, INPUTS).F)


@pytest.mark.parametrize("point", [{}, {"T": 60, "room": 20}])
def test_a_factor_may_be_zero_where_all_is_one(point):
    network = sid.Network(
        {"C": "T"},
        {"R": ("T", "room")},
        sources={"P": "T"},
        sensors={"y": "T"},
        factors={"R": "abs(T - room) ** 0.25"},
    )
    model = network.model({"C": 30, "R": 2} | point, ["P", "room"])
    u = np.array([[1.0, 20]] + [[50, 20]] * 60)
    expected = solve_ivp(
        lambda _, x: (50 - x**1.25 / 2) / 30, (0, 59), [2**0.8], t_eval=range(60), rtol=1e-10
    )
    assert_allclose(model.simulate(u, "steady")[1:, 0], 20 + expected.y[0], atol=2e-3)
    assert model.time_constants[0] < 100


def test_a_flow_that_repeats_has_its_mean():
    values, u = PARTS | {"people": 2}, inputs(columns=4)
    plain = house(unlogged={"people": ("air", 24)}).model(values, INPUTS)
    assert_allclose(plain.simulate(u[:, :3], "steady"), simulated(PARTS, u[:, :3], people=2)[1])
    network = house(unlogged={"people": ("air", 24)}, factors={"Rx": "fan"})
    found = network.model(values, [*INPUTS, "fan"]).simulate(u, "steady")
    assert_allclose(found, simulated(PARTS, u, people=2)[1], atol=1e-3)


@pytest.mark.parametrize("has_fan", [False, True])
@pytest.mark.parametrize("lags", [{}, {"tau": "inside"}])
def test_it_reproduces_a_fitted_model(has_fan, lags):
    network = house(factors={"Rx": "fan"} if has_fan else {}, lags=lags)
    u, names = inputs(800, 3 + has_fan), INPUTS + ["fan"] * has_fan
    y = network.model(PARTS | {"0": 12} | dict.fromkeys(lags, 2), names, 2).simulate(u, "steady")
    y += 0.01 * np.random.default_rng(1).standard_normal(y.shape)
    log = sid.Record(u, y, 2.0, input_names=names, output_names=["inside", "flux"])
    result = sid.fit(log, network=network, offset=12, noise=False)
    point = {"fan": u[:, 3].mean()} if has_fan else {}
    model, fitted = network.model(result.parameters | {"0": 12} | point, names, 2), result.model
    for name in ("F", "G", "H", "D", "offset"):
        assert_allclose(getattr(model, name), getattr(fitted, name), 1e-8, 1e-10)
    for nodes in (False, True):
        found, expected = (
            x.simulate(log, result.initial_states[0], nodes=nodes) for x in (model, fitted)
        )
        assert_allclose(found, expected, atol=1e-8)
    assert printed(model) == printed(fitted)
    assert has_fan or model.to_spice() == fitted.to_spice()
    assert_allclose(model.forecast(log[:-20], u[-20:]).mean, y[-20:], atol=0.1)


@pytest.mark.parametrize("has_fan", [False, True])
def test_it_is_stored(tmp_path, has_fan):
    network = house(
        factors={"Ro": "1 + fan"} if has_fan else {},
        lags={"tau": "flux"},
        unlogged={"people": ("air", 24)},
        known={"tau": {"value": 3, "deviation": 1}, "people": 2},
    )
    model = network.model(PARTS | {"Rx": INF, "0": 5}, INPUTS + ["fan"] * has_fan)
    model.save(tmp_path / "model.json")
    u = inputs(columns=3 + has_fan)
    for other in sid.Model.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(other.simulate(u, "steady"), model.simulate(u, "steady"))
        assert printed(other) == printed(model)
    assert all(word in printed(model) for word in ("loss", "open", "people"))


def test_known_values_are_defaults():
    network = house(
        known={"Ri": 0.5, "Ro": {"value": 1.5, "deviation": 0.1}, "Ci": 99, "A": (0, 1)}
    )
    values = {name: PARTS[name] for name in ("Ci", "Cw", "Rx", "A")}
    assert_array_equal(network.model(values, INPUTS).F, house().model(PARTS, INPUTS).F)
    with pytest.raises(sid.DataError, match="needs a number for 'Ci', 'Rx', 'A'"):
        house(known={"Ri": 1, "Ro": 1, "A": (0, 1)}).model({"Cw": 1}, INPUTS)


def test_derived_names_and_those_of_one_experiment_are_ignored():
    values = PARTS | {"loss": NAN, "Ro[0]": 1.0, "Ro[1]": 2.0, "loss[1]": 7.0}
    assert printed(house().model(values, INPUTS)) == printed(house().model(PARTS, INPUTS))
    del values["Ro"]
    for network in house(), house(known={"Ro": {"value": 1, "deviation": 1}}):
        with pytest.raises(sid.DataError, match=r'values \| \{"Ro": values\["Ro\[1\]"\]\}'):
            network.model(values, INPUTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Rz": 1}, "unknown name in values, 'Rz'"),
        ({"Rz[0]": 1}, "unknown name in values"),
        ({"sun": 1}, "unknown name in values"),
        ({3: 1}, "must be a name"),
        ({"Ri": 0}, "must be positive"),
        ({"Ri": -INF}, "must be positive"),
        ({"Ci": NAN}, "must be positive, not nan"),
        ({"Ci": INF}, "must be finite"),
        ({"0": NAN}, "must be finite"),
        ({"Ci": 1e-60}, "another unit"),
        ({"Ci": 10**400}, r"values\['Ci'\]"),
        ({"A": "1"}, "must be a number"),
        ({"A": True}, "must be a number"),
        ({"Rx": INF, "Ro": INF}, "with 'Ro', 'Rx' open, a node is an island"),
    ],
)
def test_wrong_values_are_refused(changes, message):
    with pytest.raises(sid.DataError, match=message):
        house().model(PARTS | changes, INPUTS)


def test_other_wrong_arguments_are_refused():
    closed = house(resistors=HOUSE["resistors"] | {"Rx": ("air", "outside")})
    for call, message in [
        (lambda: house().model([1, 2], INPUTS), "must map names"),
        (lambda: house().model(PARTS, 3), "names in order"),
        (lambda: house().model(PARTS, set(INPUTS)), "names in order"),
        (lambda: house().model(PARTS, []), "names in order"),
        (lambda: house().model(PARTS, INPUTS[:2]), "'sun'"),
        (lambda: house().model(PARTS, [*INPUTS, "sun"]), "several channels"),
        (lambda: house().model(PARTS, INPUTS, dt=0), "dt must be"),
        (lambda: closed.model(PARTS | {"0": 4}, INPUTS), "no resistor leads there"),
        (lambda: house(factors={"Rx": "sun - 1e6"}).model(PARTS, INPUTS), "values of 'sun'"),
    ]:
        with pytest.raises(sid.DataError, match=message):
            call()


def test_a_known_value_may_have_a_deviation(tmp_path):
    (tmp_path / "room.toml").write_text(
        'capacitors = {C = "air"}\nresistors = {R = ["air", "0"]}\nsensors = {T = "air"}\n'
        'unlogged = {Q = "air"}\n[known]\nC = 2\nR = {deviation = 0.15, value = 3}\n'
        "Q = {value = -1, deviation = 2}\n"
    )
    network = sid.Network.load(tmp_path / "room.toml")
    drawing = drawing_of(network)
    assert repr(drawing.known["R"]) == "{'value': 3.0, 'deviation': 0.15}"
    assert drawing.priors == {"R": (3, 0.15), "Q": (-1, 2)}
    assert [drawing.limits(name) for name in "CRQ"] == [(2, 2), (0, INF), (-INF, INF)]
    for other in pickle.loads(pickle.dumps(network)), sid.Network(**drawing.arguments):
        assert repr(other) == repr(network)
    assert "3 ± 0.15" in network._repr_html_()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"value": 3}, "has no 'deviation'"),
        ({"deviation": 3}, "has no 'value'"),
        ({"value": 3, "deviation": 1, "unit": "K/W"}, "unknown key"),
        ({"value": 3, "deviation": 0}, "give the plain number 3.0"),
        *(({"value": 3, "deviation": x}, "positive, finite") for x in (-1, INF, NAN, "1", True)),
        *(({"value": x, "deviation": 1}, "must be positive") for x in (0, -3)),
        *(({"value": x, "deviation": 1}, "the value of") for x in (NAN, INF, (1, 2))),
    ],
)
def test_a_wrong_deviation_is_refused(prior, message):
    with pytest.raises(sid.DataError, match=message):
        house(known={"Ri": prior})


def formula(text):
    return drawing_of(house(derived={"x": text})).derived_formulas()["x"]


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("Rx * (Ri + Ci) / (Rx + Ri + Ci)", 10.5),
        ("Rx * (1 - Rx / (Rx + Ri))", 0.5),
        ("(Rx + Ri) ** 2 / Rx - Rx", 1),
        ("Rx - Rx", 0),
        ("Ri / Rx", 0),
        ("Rx / (Rx * Rx + Ri)", 0),
        ("Rx ** 0.25 / Rx ** 0.3", 0),
        ("Rx * Rx / (Ri - Rx)", -INF),
        ("Rx * 1e-30 / 1e30", INF),
        ("sqrt(Rx * Rx + Rx) - Rx", 0.5),
        ("Rx * (1 - exp(-Ri / Rx))", 0.5),
        ("Rx * exp(-Rx)", 0),
        ("exp(Rx)", INF),
        ("log(Ri / Rx)", -INF),
        ("1 / log(Rx / Ri)", 0),
        ("Ri + 1 / log(Rx)", 0.5),
        ("log10(Rx) - log10(10 * Rx)", -1),
        ("Rx * sin(Ri / Rx) + cos(Rx) / Rx", 0.5),
        ("sin(Rx)", NAN),
        ("min(Ri, sqrt(-Rx))", NAN),
        ("Rx * Ro / (Rx + Ro)", INF),
        ("1 / (1 / Rx + 1 / Ro + 1 / Ri)", 0.5),
        ("Rx * Ro * Ri / (Rx * Ro + Rx * Ri + Ro * Ri)", 0.5),
        ("Rx / (Rx + Ro)", NAN),
        ("Rx - Ro", NAN),
    ],
)
def test_a_derived_value_is_the_limit_at_open_resistors(text, limit):
    values = np.array(list((PARTS | {"Rx": INF, "Ro": INF}).values()))
    assert_allclose(derived_value(formula(text), values), limit, 1e-13)


def test_derived_values_keep_the_leading_axes():
    values = np.random.default_rng(0).uniform(1, 2, (2, 3, 6))
    values[0, 1:, 4], values[0, 2, 2] = INF, NAN
    Ri, Ro, Rx = np.moveaxis(values[..., 2:5], -1, 0)
    found = derived_value(formula(HOUSE["derived"]["total"]), values)
    assert_allclose(found, 1 / (1 / Rx + 1 / (Ri + Ro)), 1e-14)
    assert_array_equal(derived_value(formula("2"), values), np.full((2, 3), 2))
    assert derived_value(formula("2"), values[0, 0]).shape == ()
