"""What each finding bears on, how the report and the plot rank it, and what it may advise."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from inconstant import (
    BLOCK,
    NODE,
    block,
    cell,
    fading,
    finding,
    ladder,
    ladder_drawing,
    ladder_log,
    node,
    thermostat,
)
from scipy.signal import lfilter
from systems import codes, known_model, response, signals

import symid_fast as sid
from symid_fast._diagnosis.findings import CHECKS

U, Y = node(1500, ratio=1)
NOISE = np.random.default_rng(1).normal(size=Y.shape)
SPIKED = Y + 5 * (np.arange(len(Y)) == 700)[:, None]


def wrong_hold():
    """The input really holds since the row before."""
    rng = np.random.default_rng(0)
    t, u, y = np.cumsum(rng.uniform(0.2, 3, 800)), rng.normal(size=800), [0.0]
    for step, held in zip(np.diff(t), u[1:], strict=True):
        y.append(held + (y[-1] - held) * np.exp(-step / 4))
    return sid.fit(sid.Record(u, y + 0.003 * rng.normal(size=800), t=t))


def beside_a_second_input(second):
    return sid.fit(sid.Record(np.column_stack([U, second]), Y))


def repaired(**options):
    frame = pd.DataFrame({"t": np.arange(len(U)), "u1": U[:, 0], "y1": Y[:, 0]})
    frame.loc[700, "u1"] = np.nan
    return sid.fit(sid.Record.from_frame(frame, "u1", "y1", "t"), **options)


def in_series(**derived):
    """Only the sum of the two resistors shows."""
    resistors = {"R1": ("a", "between"), "R2": ("between", "0")}
    keys = {"sources": {"u1": "a"}, "sensors": {"y1": "a"}, "derived": derived}
    return sid.fit(sid.Record(U, Y), network=sid.Network({"C": "a"}, resistors, **keys))


RECORDS = {  # a fit that raises each code
    "changed": lambda: sid.fit(sid.Record(*node(1500)), network=NODE),
    "nonlinear": lambda: sid.fit(block(fading), network=sid.Network(**BLOCK)),
    "oscillatory": lambda: sid.fit(sid.Record(NOISE, lfilter([0, 1], [1, -1.6, 0.9], NOISE, 0))),
    "dead_time": lambda: sid.fit(sid.Record(U[12:], Y[:-12])),
    "wrong_hold": wrong_hold,
    "feedback": lambda: sid.fit(thermostat()),
    "outliers": lambda: sid.fit(sid.Record(U, SPIKED)),
    "contradicted": lambda: sid.fit(sid.Record(U, Y), gains={("u1", "y1"): 4}),
    "fragile": lambda: sid.fit(ladder_log(*ladder(rows=2000)), 0),
    "poor_excitation": lambda: beside_a_second_input(np.ones_like(U)),
    "collinear_inputs": lambda: beside_a_second_input(2 * U + 1e-3 * NOISE),
    "unidentifiable": in_series,
    "undetermined_gain": lambda: sid.fit(sid.Record(U, np.cumsum(U - 0.5)[:, None] + NOISE)),
    "unresolved_mode": lambda: sid.fit(sid.Record(U, Y), 3),
    "poor_fit": lambda: sid.fit(sid.Record(U, Y + NOISE)),
    "not_converged": lambda: sid.fit(sid.Record(U, Y), 2, method="sd", max_iterations=1),
    "data_repaired": repaired,
}


@cache
def raising(code):
    return RECORDS[code]()


def rise(taus, noise=1e-3):
    t = np.geomspace(1e-3, 10, 120)
    z = -np.expm1(-t[:, None] / taus).sum(axis=1)
    return sid.StepResponse(z * (1 + noise * NOISE[: len(t), 0]), t)


CURVES = {
    "undetermined_gain": lambda: sid.fit(rise([0.05, 300]), reciprocal=True),
    "unresolved_mode": lambda: sid.fit(rise([0.05, 300]), reciprocal=True),
    "poor_fit": lambda: sid.fit(rise([0.005, 1]), 1, reciprocal=True),
    "not_converged": lambda: sid.fit(rise([0.005, 0.1, 1]), 3, max_iterations=1),
}


def assert_is_about_its_quantities(result):
    names = list(result.to_frame().name)
    for each in result.findings:
        assert list(each.about) == [name for name in names if name in each.about]


@pytest.mark.parametrize("code", [check.code for check in CHECKS])
def test_a_finding_is_about_rows_of_the_frame(code):
    result = raising(code)
    is_mended = code in ("outliers", "data_repaired")
    assert bool(finding(result, code).about) != is_mended
    assert_is_about_its_quantities(result)
    opened = pickle.loads(pickle.dumps(result))
    assert [x.about for x in opened.findings] == [x.about for x in result.findings]


@pytest.mark.parametrize("code", CURVES)
def test_a_finding_on_a_curve_is_about_rows_of_the_frame(code):
    result = CURVES[code]()
    assert finding(result, code).about
    assert_is_about_its_quantities(result)


def test_a_circuit_is_in_doubt_with_the_gain_that_it_follows():
    result = sid.fit(cell(10 * U[:, 0] - 5), reciprocal=True)
    assert {"dc_gain I -> V", "foster R1"} <= {*finding(result, "nonlinear").about}
    assert_is_about_its_quantities(result)


def test_parts_of_each_experiment_are_named_as_in_the_frame():
    logs = [ladder_log(*ladder(x, k, 2000)) for k, x in ((1, {}), (2, {1000: {"Rb": 1.2}}))]
    result = sid.fit(logs, network=ladder_drawing(), each=["Rb"])
    assert "Rb[1]" in finding(result, "changed").about
    assert_is_about_its_quantities(result)


def test_a_constant_input_spares_the_other_gain_and_the_time_constant():
    about = finding(raising("poor_excitation"), "poor_excitation").about
    assert "dc_gain u2 -> y1" in about
    assert not {"dc_gain u1 -> y1", "time_constant_1"} & {*about}


def test_a_noisy_output_spares_the_gain_of_a_clean_one():
    true = known_model((0.9,), p=2)
    u, y = signals(true, 1500)
    y[:, 1] += 2 * response(true, u)[:, 1].std() * NOISE[:, 0]
    about = finding(sid.fit(sid.Record(u, y)), "poor_fit").about
    assert "dc_gain u1 -> y2" in about
    assert "dc_gain u1 -> y1" not in about


def test_spikes_that_stay_in_a_summary_bear_on_everything():
    result = sid.fit(sid.summarize((U, SPIKED), dt=1))
    assert finding(result, "outliers").about == tuple(result.to_frame().name)


def title(result):
    return result.plot().get_suptitle()


def test_loose_parts_leave_their_fixed_sum_undoubted():
    result = in_series(total="R1 + R2")
    assert_is_about_its_quantities(result)
    assert finding(result, "unidentifiable").about == ("R1", "R2")
    assert result.intervals().parameters["total"] == pytest.approx([2, 2], rel=0.02)
    report = str(result)
    assert report.startswith("No findings on 'total'")
    assert report.index("total ") < report.index("Other findings") < report.index("unidentifiable")
    assert "Doubtful" not in title(result)
    assert "unidentifiable" in title(result)


@pytest.mark.parametrize("derived", [{}, {"share": "R1 / (R1 + R2)"}], ids=["parts", "share"])
def test_loose_parts_make_an_answer_that_hangs_on_them_doubtful(derived):
    result = in_series(**derived)
    assert {"R1", "R2", *derived} <= {*finding(result, "unidentifiable").about}
    assert str(result).splitlines()[1].startswith("  unidentifiable:")
    assert "Doubtful. Read the findings: unidentifiable" in title(result)


def test_the_report_leads_with_the_findings_on_the_derived_quantities():
    u, y = node(1500)
    y[300] += 5
    drawing = sid.Network(
        {"C": "a"},
        {"R": ("a", "0")},
        sources={"u1": "a"},
        sensors={"y1": "a"},
        derived={"loss": "1 / R"},
    )
    result = sid.fit(sid.Record(u, y), network=drawing)
    assert codes(result) == {"changed", "outliers"}
    report = str(result)
    assert report.startswith("Findings on 'loss'\n  changed:")
    assert report.index("Other findings") < report.index("outliers:")
    assert title(result).endswith("Read the findings: changed. Other findings: outliers")


def test_findings_that_bear_on_nothing_come_last_and_raise_no_doubt():
    report = str(sid.fit(sid.Record(U, SPIKED), 3))
    assert report.index("unresolved_mode:") < report.index("outliers:")
    assert title(raising("data_repaired")).endswith("\nFindings: data_repaired")


def advice(result):
    return " ".join(each.message for each in result.findings)


STEP = sid.Record(np.ones(400), 20 - 2 * np.expm1(-np.arange(400) / 40) + 0.02 * NOISE[:400, 0])
MOVED = Y + (np.arange(len(Y)) >= 900)[:, None]
GIVEN = {  # the advice, and the record on which it is due, the option, and the finding that stays
    'delay="auto"': (lambda: sid.Record(U, Y + NOISE), {"delay": "auto"}, "poor_fit"),
    "gains=": (thermostat, {"gains": {("P", "T"): 20}}, "feedback"),
    "offset=": (lambda: sid.Record(np.c_[U, U**0], Y + NOISE), {"offset": 20}, "poor_fit"),
    "initial_state=False": (lambda: STEP, {"initial_state": False}, "poor_excitation"),
    'offset="each"': (
        lambda: [sid.Record(U, Y), sid.Record(U, MOVED)],
        {"offset": "each"},
        "changed",
    ),
}


@pytest.mark.parametrize("words", GIVEN)
def test_no_advice_names_an_option_that_was_given(words):
    make, options, code = GIVEN[words]
    assert words in advice(sid.fit(make()))
    result = sid.fit(make(), **options)
    assert code in codes(result)
    assert words not in advice(result)


def test_no_advice_names_a_part_that_already_has_a_value_for_each_experiment():
    logs = [sid.Record(U, Y), sid.Record(*node(1500))]
    assert 'each=["R"]' in advice(sid.fit(logs, network=NODE))
    assert 'each=["R"]' not in finding(sid.fit(logs, network=NODE, each=["R"]), "changed").message
