"""Coefficients of factors that are fitted, and factors of sources. All records are simulated."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from systems import codes, coloured

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.families.varying import Varying
from symid_fast._methods.problem import Problem
from symid_fast._methods.settings import Settings

ANY = (-np.inf, np.inf)
C, R, ROOM, FADING = 30.0, 2.0, 20.0, -0.004
HEATER = {"P": "1 + k * (b - 20)"}


def fading(T, fan):
    return 1 + FADING * (T - ROOM)


def constant(T, fan):
    return 1.0


def log(heater=constant, loss=constant, seed=0, rows=600, drift=0.0, gain=lambda t: 0, fan=False):
    """A block with a heater and a loss that have these factors, by the midpoint rule."""
    rng, T, y = np.random.default_rng(seed), ROOM, []
    P = np.repeat(rng.choice([0.0, 10, 20, 40], rows // 30), 30)
    speed = np.repeat(np.resize([0, 3000.0, 900, 1800], rows // 50), 50)
    unlogged = drift * coloured((rows, 1), 0.9, rng)[:, 0] + gain(np.arange(rows) + 0.5)
    for power, w, other in zip(P.tolist(), speed.tolist(), unlogged.tolist(), strict=True):
        y.append(T)
        for _ in range(4):
            middle = T + (power * heater(T, w) + other - (T - ROOM) * loss(T, w) / R) / C / 8
            T += (power * heater(middle, w) + other - (middle - ROOM) * loss(middle, w) / R) / C / 4
    u, names = (np.c_[P, speed], ["P", "fan"]) if fan else (P, ["P"])
    return sid.Record(u, y + rng.normal(0, 0.05, rows), 1, input_names=names, output_names=["T"])


def block(factors=HEATER, known=None, end="0", **more):
    known = {"k": ANY} if known is None else known
    ends = {"sources": {"P": "b"}, "sensors": {"T": "b"}}
    return sid.Network({"C": "b"}, {"R": ("b", end)}, **ends, factors=factors, known=known, **more)


@cache
def fitted():
    return sid.fit(log(fading), network=block(derived={"at_70": "1 + 50 * k"}))


def assert_recovers(result, truth, rtol=0.03):
    for name, value in truth.items():
        assert result.parameters[name] == pytest.approx(value, rel=rtol), name
        low, high = result.intervals(0.999).parameters[name]
        assert low <= value <= high, name


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


def test_a_fading_heater_gives_its_coefficient_and_its_true_resistance():
    assert_recovers(fitted(), {"k": FADING, "R": R, "C": C, "at_70": 0.8})
    assert not fitted().findings


@pytest.mark.parametrize(
    ("known", "unit"),
    [
        ((-0.01, 0.01), 1),
        ((-1e9, 1e6), 1),
        ((-np.inf, 0), 1),
        ({"value": 0, "deviation": 10}, 1),
        (ANY, 1e-9),
        (ANY, -1e12),
    ],
)
def test_neither_a_wide_range_nor_the_unit_matters(known, unit):
    result = sid.fit(log(fading), network=block({"P": f"1 + k * {unit} * (b - 20)"}, {"k": known}))
    assert unit * result.parameters["k"] == pytest.approx(fitted().parameters["k"], rel=1e-4)
    width, usual = (np.ptp(x.intervals().parameters["k"]) for x in (result, fitted()))
    assert abs(unit) * width == pytest.approx(usual, rel=0.1)


@pytest.mark.parametrize(
    ("text", "loss", "truth"),
    [
        ("1 + k * fan ** n", lambda T, w: 1 + 0.003 * w**0.8, {"k": 0.003, "n": 0.8}),
        ("abs(b - 20) ** n", lambda T, w: abs(T - 20) ** 0.25, {"n": 0.25}),
        (
            "1 + k * exp((b - 20) / n)",
            lambda T, w: 1 + 0.1 * np.exp((T - 20) / 12),
            {"k": 0.1, "n": 12},
        ),
        ("1 + fan / k", lambda T, w: 1 - w / 6000, {"k": -6000}),
        ("1 + k * max(b - n, 0)", lambda T, w: 1 + 0.05 * max(T - 45, 0), {"k": 0.05, "n": 45}),
    ],
)
def test_a_coefficient_may_stand_anywhere(text, loss, truth):
    network = block({"R": text}, dict.fromkeys(truth, ANY))
    assert_recovers(
        sid.fit(log(loss=loss, fan="fan" in text), network=network), truth | {"R": R}, rtol=0.1
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_factor_that_reaches_zero_is_not_fitted_past_it(seed):
    data = log(lambda T, w: 1 - w / 3000, seed=seed, fan=True)
    result = sid.fit(data, network=block({"P": "1 + k * fan"}))
    assert -1 / 3000 <= result.parameters["k"] < -0.995 / 3000
    assert not result.findings


def test_an_exact_coefficient_is_as_its_number_in_the_text():
    named = sid.fit(log(fading), network=block(known={"k": FADING}))
    spelled = sid.fit(log(fading), network=block({"P": f"1 + {FADING} * (b - 20)"}, {}))
    assert named.parameters == pytest.approx(spelled.parameters | {"k": FADING}, rel=1e-6)
    assert list(named.intervals().parameters["k"]) == [FADING, FADING]


@pytest.mark.parametrize("noise", [False, True])
def test_intervals_cover_under_drift(noise):
    hits = []
    for seed in range(10):
        data = log(loss=lambda T, w: 1 + w / 2000, seed=seed, drift=0.3, fan=True)
        result = sid.fit(data, network=block({"R": "1 + k * fan"}), noise=noise)
        assert ("Criterion: prediction error" in str(result)) == noise
        found = result.intervals()
        pairs = [(found.parameters["k"], 1 / 2000), (found.parameters["R"], R)]
        pairs.append((found.dc_gain[0, 0], R / (1 + data.u[:, 1].mean() / 2000)))
        hits.append([low <= value <= high for (low, high), value in pairs])
    assert np.min(np.mean(hits, axis=0)) >= 0.8


def test_the_interval_of_a_gain_allows_for_the_coefficient():
    network = block({"P": "k"}, {"k": ANY, "C": C, "R": R})
    found = sid.fit(log(lambda T, w: 0.8), network=network).intervals()
    assert np.ptp(found.parameters["k"]) > 0
    assert_allclose(found.dc_gain[0, 0] - R * found.parameters["k"], 0, atol=1e-4)


def test_the_frozen_network_has_the_slopes_of_its_gains():
    factors = HEATER | {"R": "1 + n * fan"}
    network = block(factors, {"k": ANY, "n": (0, 1)}, lags={"lag": "T"})
    settings = Settings.checked(network=network)
    _, data, _ = Problem.of(Dataset.of(log(fading, fan=True)), settings)
    family = Varying.of(network, data, settings)
    x = np.random.default_rng(0).uniform(0, 0.2, family.table.size)
    for slopes, step in zip(zip(*family.changes(x), strict=True), np.eye(len(x)), strict=True):
        ahead, behind = (family.at(x + side * step) for side in (1e-5, -1e-5))
        for slope, a, b in zip(slopes, ahead, behind, strict=True):
            assert_allclose(slope, (a - b) / 2e-5, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("known", [0.001, (0, 0.01), {"value": 0.002, "deviation": 0.0003}])
def test_wrong_knowledge_of_a_coefficient_is_contradicted(known):
    result = sid.fit(log(fading), network=block(known={"k": known}))
    found = float(message(result, "contradicted").split("'k' is ")[1].split()[0])
    assert found == pytest.approx(FADING, rel=0.05)


def test_a_coefficient_that_only_scales_the_parts_is_unidentifiable():
    result = sid.fit(log(), network=block({"P": "k"}))
    assert "does not fix 'C', 'R' and 'k'" in message(result, "unidentifiable")
    assert list(result.intervals().parameters["k"]) == list(ANY)


def test_a_coefficient_of_zero_is_well_determined():
    result = sid.fit(log(), network=block())
    low, high = result.intervals().parameters["k"]
    assert -1e-4 < low < 0 < high < 1e-4
    assert not codes(result)


def test_each_experiment_may_have_its_own_coefficient():
    logs = [log(fading), log(lambda T, w: 1 + 0.002 * (T - ROOM), seed=1)]
    result = sid.fit(logs, network=block(), each="k", offset="each")
    assert_recovers(result, {"k[0]": FADING, "k[1]": 0.002, "R": R})


def test_a_coefficient_goes_with_a_flow_that_repeats_and_with_gaps():
    data = log(fading, gain=lambda t: 3 + 2 * np.sin(2 * np.pi * t / 70))
    y = np.where(np.arange(len(data))[:, None] % 7 == 3, np.nan, data.y)
    data = sid.Record(data.u, y, 1, input_names=["P"], output_names=["T"])
    result = sid.fit(data, network=block(unlogged={"sun": ("b", 70)}), offset=ROOM)
    assert_recovers(result, {"k": FADING, "sun": 3})
    assert result.validate(data).fit_percent[0] > 99


def test_a_coefficient_goes_with_a_steady_flow_that_was_not_drawn():
    data = log(fading, gain=lambda t: 5)
    u = np.c_[data.u, np.full(len(data), ROOM)]
    data = sid.Record(u, data.y, 1, input_names=["P", "room"], output_names=["T"])
    result = sid.fit(data, network=block(end="room"))
    assert_recovers(result, {"k": FADING, "R": R})
    assert float(str(result).split("unlogged flow of ")[1].split()[0]) == pytest.approx(5, rel=0.02)


def test_it_is_reported_as_a_part_is():
    result = fitted()
    covariance, (low, high) = result.covariance, result.intervals().parameters["k"]
    assert np.sqrt(covariance.loc["k", "k"]) == pytest.approx((high - low) / 4, rel=0.1)
    assert covariance.loc["at_70", "k"] == pytest.approx(50 * covariance.loc["k", "k"], rel=1e-3)
    assert list(result.to_frame().set_index("name").loc["k"][:3]) == [
        result.parameters["k"],
        low,
        high,
    ]
    assert "The source P is multiplied by 1 + k * (b - 20)." in str(result)
    texts = [text.get_text() for ax in result.plot().axes for text in ax.texts]
    assert any("· (1 + k * (b - 20))\nk = -0.004" in text for text in texts)


def test_a_model_from_values_follows_its_coefficient():
    data = log(fading)
    model = block().model({"C": C, "R": R, "k": FADING, "0": ROOM, "b": 70}, ["P"])
    assert np.std(data.y - model.simulate(data.u)) < 0.055
    assert model.dc_gain[0, 0] == pytest.approx(0.8 * R)
    assert model.at({"b": 120}).dc_gain[0, 0] == pytest.approx(0.6 * R)
    with pytest.raises(sid.DataError, match="needs a number for 'k'"):
        block().model({"C": C, "R": R}, ["P"])


def test_it_survives_the_model_file_and_a_pickle(tmp_path):
    result, u = fitted(), log().u
    result.model.save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["version"] == 4
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    for model in (sid.Model.load(tmp_path / "model.json"), copy.model):
        assert np.array_equal(model.simulate(u), result.model.simulate(u))
        gain = result.parameters["R"] * result.parameters["at_70"]
        assert model.at({"b": 70}).dc_gain[0, 0] == pytest.approx(gain)


def test_the_command_fits_it_from_toml(tmp_path, capsys):
    data = log(fading)
    frame = pd.DataFrame({"t": data.t, "P": data.u[:, 0], "T": data.y[:, 0]})
    frame.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "block.toml").write_text(
        'capacitors.C = "b"\nresistors.R = ["b", "0"]\nsources.P = "b"\nsensors.T = "b"\n'
        'factors.P = "1 + k * (b - 20)"\nknown.k = [-inf, inf]\n'
    )
    files = [str(tmp_path / "log.csv"), "--network", str(tmp_path / "block.toml")]
    assert main(["fit", *files, "-t", "t", "-u", "P", "-y", "T", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["parameters"]["k"] == pytest.approx(fitted().parameters["k"], rel=1e-4)


@pytest.mark.parametrize(
    ("factors", "known", "cause"),
    [
        (HEATER, {}, "'P'.*unknown name 'k'.*coefficient.*range in known"),
        (HEATER, {"k": ANY, "kk": ANY}, "in known, 'kk'"),
        ({"P": "1 + kk * b"}, {"k": ANY}, "in known, 'k'"),
        ({"P": "`k + 1`"}, {"k": ANY}, "unknown name 'k \\+ 1'"),
        (HEATER, {"k": ANY, "b": 3}, "in known, 'b'"),
        ({"R": "1 + P"}, {"P": ANY}, "'P' in known is an input"),
        (HEATER, {"k": -1.4}, "factor of 'P' is -.* 'k'"),
        ({"R": "1 + k * P"}, {"k": -1}, "'R'.* at row"),
        ({"T": "2"}, {}, "source in factors, 'T'"),
    ],
)
def test_a_wrong_declaration_is_refused(factors, known, cause):
    with pytest.raises(sid.DataError, match=cause):
        sid.fit(log(), network=block(factors, known))
