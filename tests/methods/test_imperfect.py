"""Drawings that are a little wrong, and records that are measured."""

import re

import networks
import numpy as np
import pytest
import questions
import rigs
from systems import codes, known_model, measured, record

import symid_fast as sid
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.families.network import Drawn
from symid_fast._methods.problem import Problem
from symid_fast._methods.searches.fixed_order import optima
from symid_fast._methods.settings import Settings

PORT = {"sources": {"u1": "a"}, "sensors": {"y1": "a"}}
TWO_NODES = sid.Network({"Ca": "a", "Cb": "b"}, {"Ra": ("a", "b"), "Rb": ("b", "0")}, **PORT)


def holds(limits, value):
    return limits[0] <= value <= limits[1]


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


@measured
@pytest.mark.parametrize("name", questions.QUESTIONS)
def test_the_published_answer(name):
    question = questions.QUESTIONS[name]
    (value, *_), _ = questions.answered(question)
    assert value == pytest.approx(question.published, rel=question.tolerance)


@measured
def test_rain_and_a_drive_cycle_are_no_controllers():
    for each in (questions.well(), questions.log("cell_drive_b.csv", ["I"], ["V"])):
        result = sid.fit(each)
        assert "feedback" not in codes(result) and "no input reacts" in str(result)


@pytest.mark.parametrize("seed", range(3))
def test_too_few_nodes_keep_the_simulation_error(seed):
    power = np.repeat(rigs.Dice(seed).rng.random(12) < 0.5, 60) * 2000.0
    rig = rigs.ladder(seed, [1e5, 1e6, 3e6, 1e7], [2e-3, 2e-3, 2e-3, 1e-2], power, 1800)
    one_node = sid.Network({"C": "a"}, {"R": ("a", "0")}, **PORT)
    for network, tolerance in ((TWO_NODES, 0.1), (one_node, 0.4)):
        result = sid.fit(rig.record, network=network, offset=20)
        assert "Criterion: simulation error, since" in str(result)
        assert result.model.dc_gain[0, 0] == pytest.approx(rig.gain, rel=tolerance)


@pytest.mark.parametrize(
    ("thermostat", "reason"), [(True, "an input reacts"), (False, "it simulates as well")]
)
def test_the_prediction_error_earns_its_place(thermostat, reason):
    result = sid.fit(rigs.house(0, thermostat=thermostat).record, network=networks.HOUSE)
    assert f"Criterion: prediction error, since {reason}" in str(result) and not result.findings


@pytest.mark.parametrize("seed", range(3))
def test_evening_heat_is_no_better_insulation(seed):
    house = rigs.house(seed, thermostat=True, occupants=0, evenings=1500)
    result = sid.fit(house.record, network=networks.HOUSE)
    as_drawn = sid.fit(house.record, network=networks.HOUSE, offset=False, noise=False).model
    assert result.model.dc_gain[0, 0] == pytest.approx(house.gain, rel=0.08)
    assert as_drawn.dc_gain[0, 0] > 1.1 * house.gain and not as_drawn.offset.any()
    assert "unlogged flow" in str(result) and "offset=False" in message(result, "fragile")
    assert holds(result.intervals().dc_gain[0, 0], as_drawn.dc_gain[0, 0])


def test_good_records_are_not_fragile():
    rows = (record(known_model((0.97, 0.6), 2), 1000, 0.1, seed, colour=0.9) for seed in range(20))
    assert not any("fragile" in codes(sid.fit(each)) for each in rows)


@measured
def test_both_criteria_are_named_where_they_disagree():
    canteen = questions.log("canteen.csv", ["Ph", "Ta"], ["Ti"], rows=672)
    network = questions.chain(["i", "e"], "Ta", "Ph", {"Ti": "i"})
    result, other = (sid.fit(canteen, network=network, noise=x) for x in ("auto", True))
    said = float(
        re.search(r"'Ci' is .* but (\S+) by prediction error", message(result, "fragile"))[1]
    )
    assert said == pytest.approx(other.parameters["Ci"], rel=0.1)
    assert holds(result.intervals().parameters["Ci"], other.parameters["Ci"])


def nozzle():
    power = np.repeat([0, 40, 10, 25, 0, 15.0], 400)
    rise = 19 * rigs.lagged(power, 700, 15)
    return sid.Record(power, 25 + rise + rigs.Dice(0).noise(len(power), 0.1), 0.5)


@pytest.mark.parametrize("size", [1e-12, 1e-6, 3e-3, 0.1])
def test_a_known_part_of_any_size_is_safe(size):
    network = sid.Network(
        {"C": "block", "Cs": "sensor"},
        {"R": ("block", "0"), "Rs": ("block", "sensor")},
        sources={"u1": "block"},
        sensors={"y1": "sensor"},
        known={"Cs": size},
    )
    parts = sid.fit(nozzle(), network=network).parameters
    assert [parts["R"], parts["C"]] == pytest.approx([19, 350 / 19], rel=0.02)


@measured
@pytest.mark.parametrize("noise", ["auto", True])
def test_unmeasured_nodes_start_at_plausible_temperatures(noise):
    office = questions.log("flexhouse.csv", ["Ph", "Ta", "Ps"], ["yTi"], 1 / 12)
    network = sid.Network(
        {"Ci": "air", "Cw": "wall", "Cm": "mass"},
        {"Ri": ("air", "wall"), "Ro": ("wall", "Ta"), "Rm": ("air", "mass")},
        sources={"Ph": "air"},
        couplings={"A": ("Ps", "air")},
        sensors={"yTi": "air"},
    )
    result = sid.fit(office, network=network, noise=noise)
    nodes = result.model.simulate(office, result.initial_states[0], nodes=True)
    assert nodes.min() > -10 and nodes.max() < 40


def test_the_prior_on_the_nodes_has_its_exact_gradient():
    problem = Problem.of(Dataset.of(nozzle()[500:]), Settings.checked(network=TWO_NODES))
    fit = optima(Drawn.of(TWO_NODES, problem.data, problem.settings), problem)[0]
    criterion, x = fit.refitted(weight=50.0).criterion, np.array([0.5, -1, 0.3, 0.2, 0.4])
    slopes = [criterion.held(x - h).cost - criterion.held(x + h).cost for h in 1e-4 * np.eye(5)]
    found = criterion.equations(criterion.held(x)).system[:, -1]
    np.testing.assert_allclose(found, np.array(slopes) / 4e-4, rtol=1e-3)


@pytest.mark.parametrize("thermostat", [False, True])
def test_cooling_that_is_logged_as_positive_is_named(thermostat):
    house = rigs.house(1, thermostat=thermostat).record
    names = {"input_names": house.input_names, "output_names": house.output_names}
    result = sid.fit(
        sid.Record(house.u * [-1, 1, 1], house.y, house.dt, **names), network=networks.HOUSE
    )
    assert "sign of 'heater'" in message(result, "contradicted")
    assert "unidentifiable" not in codes(result)


@pytest.mark.parametrize("misfit", [0, 0.003])
def test_a_mode_of_one_row_is_a_mode_only_in_white_noise(misfit):
    """A third of the first row's jump is in series. The rest is a pair of 0.7 steps."""
    rates, current = 1 / np.array([200, 0.7]), np.tile(np.repeat([0, -3.0, 0, 2, 0], 100), 4)
    ports = np.sqrt(0.02 * rates)
    cell = sid.Model.from_continuous(-np.diag(rates), ports, ports, D=0.008, hold="backward")
    dice, volts = rigs.Dice(0), cell.simulate(current)[:, 0]
    volts += dice.noise(2000, 1e-4) + dice.drift(2000, 100, misfit)
    result = sid.fit(sid.Record(current, volts, hold="backward"), reciprocal=True)
    first_row = 0.008 - 0.02 * np.expm1(-1 / 0.7)
    expected = first_row if misfit else 0.008
    assert result.model.to_foster().series_resistance == pytest.approx(expected, rel=0.2)


def house_in_white_noise(bias=0.0):
    house = rigs.house(0, occupants=0)
    names = {"input_names": house.record.input_names, "output_names": ["inside"]}
    return house, sid.Record(house.record.u, house.record.y + bias, 600.0, **names)


def drawn_house(**known):
    return sid.Network(
        {"Ci": "air", "Cw": "wall"},
        {"Ri": ("air", "wall"), "Ro": ("wall", "outside")},
        sources={"heater": "air"},
        couplings={"Aw": ("sun", "air")},
        sensors={"inside": "air"},
        known=known,
    )


@pytest.mark.parametrize(
    ("part", "factor"), [("Ro", 0.7), ("Ci", 3), ("Cw", 1e7), ("Cw", 1e-20), ("Ri", 1e-15)]
)
def test_a_wrong_known_part_is_contradicted(part, factor):
    house, rows = house_in_white_noise()
    result = sid.fit(rows, network=drawn_house(**{part: factor * house.parts[part]}))
    said = float(re.search(rf"'{part}' is (\S+) ", message(result, "contradicted"))[1])
    assert said == pytest.approx(house.parts[part], rel=0.05) and "feedback" not in codes(result)
    assert result.parameters[part] == factor * house.parts[part] and result.fit_percent > 0
    assert result.model.dc_gain[0, 1] == pytest.approx(1, rel=1e-4)


def test_a_sensor_that_reads_low_bends_no_part():
    house, rows = house_in_white_noise(bias=-2)
    result = sid.fit(rows, network=drawn_house())
    assert result.parameters == pytest.approx(house.parts, rel=0.02)
    assert result.model.offset == pytest.approx(-2, abs=0.05)


def test_a_few_rows_give_the_fit_that_was_minimised():
    for first in range(0, 400, 40):
        assert (
            sid.fit(
                house_in_white_noise()[1][first : first + 14], network=drawn_house()
            ).fit_percent
            > -1
        )


@pytest.mark.parametrize("options", [{}, {"noise": True}, {"delay": "auto"}])
def test_an_output_that_begins_late_is_studied_from_there(options):
    rows = record(known_model(), 22_000, 0.1, colour=0.9)
    late = sid.Record(rows.u, np.where(np.arange(22_000)[:, None] < 17_000, np.nan, rows.y))
    found, expected = (sid.fit(each, **options) for each in (late, rows[17_000:]))
    assert found.model.order == expected.model.order
    np.testing.assert_allclose(found.intervals().dc_gain, expected.intervals().dc_gain, rtol=0.02)


def test_a_fast_mode_shows_beneath_a_slow_misfit():
    true = sid.Model.from_continuous(
        np.diag([-1 / 200, -1 / 4]), [[1 / 200], [0.3 / 4]], [[1, 1]], D=[[0.2]]
    )
    errors, early = [], [0, 1, 4, 10]
    for seed in range(12):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.normal(size=100), 20)
        swell = 0.3 * np.sin(2 * np.pi * (np.linspace(0, 1.5, len(u)) + rng.random()))
        y = true.simulate(u)[:, 0] + swell + 0.003 * rng.normal(size=len(u))
        found = sid.fit(sid.Record(u, y)).model.step_response(early)
        errors.append(np.abs(found - true.step_response(early)).max())
    assert np.median(errors) < 0.1  # without the fast mode or the feedthrough it is 0.2
