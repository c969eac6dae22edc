"""Plain least squares, against certified values and a general solver."""

import re

import numpy as np
import pytest
import rigs
from accuracy import DATA
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from systems import codes, measured

import symid_fast as sid
from symid_fast._cli import main

T = np.linspace(0, 3, 40)
DECAY = 20 + 3 * np.exp(-T) + 2 * np.exp(-6 * T)
NIST = {  # the levels, and which of the parameters are rates
    "BoxBOD": ({}, [2]),
    "Misra1a": ({}, [2]),
    "MGH17": ({"start": None}, [4, 5]),
    **{f"Lanczos{k}": ({"start": None, "end": 0.0}, [2, 4, 6]) for k in (1, 2, 3)},
}


@measured
@pytest.mark.parametrize(
    ("name", "is_order_given"),
    [*((x, True) for x in NIST), *((f"Lanczos{k}", False) for k in (1, 2, 3))],
)
def test_certified_rates(name, is_order_given):
    path, (levels, rates) = DATA / "nist" / f"{name}.dat", NIST[name]
    y, t = np.loadtxt(path, skiprows=60).T
    certified = [float(re.search(rf"b{k} = +\S+ +\S+ +(\S+)", path.read_text())[1]) for k in rates]
    order = len(rates) if is_order_given else None
    result = sid.fit(sid.StepResponse(y, t, **levels), order, priors=False)
    assert_allclose(1 / result.model.time_constants, certified, rtol=1e-4)


@pytest.mark.parametrize("start", [None, 25])
@pytest.mark.parametrize("reciprocal", [False, True])
def test_a_decay_to_a_known_level(start, reciprocal):
    y = DECAY + np.random.default_rng(0).normal(0, 0.01, len(T))

    def errors(x):
        second = x[3] if start is None else start - 20 - x[2]
        return 20 + x[2] * np.exp(-x[0] * T) + second * np.exp(-x[1] * T) - y

    best = least_squares(errors, [1, 6, 3, 2], xtol=1e-14, ftol=1e-14)
    curve = sid.StepResponse(y, T, -2, start, end=20, errors="absolute")
    result = sid.fit(curve, 2, reciprocal=reciprocal, priors=False)
    assert_allclose(1 / result.model.time_constants, best.x[:2], rtol=1e-4)
    assert_allclose(result.cost, 2 * best.cost, rtol=1e-5)
    assert_allclose(result.model.offset - 2 * result.model.dc_gain[0], 20, rtol=1e-7)
    assert not result.findings and result.plot().axes
    assert sid.fit(curve, reciprocal=reciprocal).model.order == 2


def test_the_command_takes_both(tmp_path, capsys):
    np.savetxt(tmp_path / "a.csv", np.c_[T, DECAY], delimiter=",", header="t,y", comments="")
    words = f"-t t -y y --size -1 --end 20 --no-priors --save {tmp_path / 'a.json'}"
    assert main(["curve", str(tmp_path / "a.csv"), *words.split()]) == 0
    assert_allclose(sid.Model.load(tmp_path / "a.json").time_constants, [1, 1 / 6], rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sid.StepResponse(DECAY, T, end=0), "start=None"),
        (lambda: sid.StepResponse(DECAY, T, end=[1, 2]), "end"),
        (lambda: sid.StepResponse(DECAY, T, end=np.nan), "end"),
        (lambda: sid.fit(sid.StepResponse(DECAY, T, end=20), feedthrough=True), "with end"),
        (lambda: sid.fit(sid.StepResponse(DECAY, T), priors="no"), "priors must be"),
    ],
)
def test_what_cannot_work_is_named(make, cause):
    with pytest.raises(sid.DataError, match=cause):
        make()


@pytest.mark.parametrize("form", ["rows", "summary", "batch", "network"])
def test_a_drifting_record_gets_the_least_squares(form):
    dice, u = rigs.Dice(0), np.repeat(np.arange(6.0) % 2, 100)
    y = 20 + 2 * rigs.lagged(u, 250) + dice.drift(600, 60, 0.05)
    best = least_squares(lambda x: x[2] + x[1] * rigs.lagged(u, x[0]) - y, [250, 2, 20], ftol=1e-14)
    record, options = sid.Record(u, y), {"priors": False, "initial_state": False}
    if form == "network":
        port = {"sources": {"u1": "a"}, "sensors": {"y1": "a"}}
        options["network"] = sid.Network({"C": "a"}, {"R": ("a", "0")}, **port)
    else:
        options |= {"order": 1, "feedthrough": False}
    data = sid.summarize(record) if form == "summary" else record
    result = sid.fit_many([data], **options)[0] if form == "batch" else sid.fit(data, **options)
    assert_allclose([*result.model.time_constants, *result.model.dc_gain[0]], best.x[:2], rtol=1e-4)


def test_a_loop_is_reported_and_the_criterion_stays():
    result = sid.fit(rigs.house(0, thermostat=True).record[:2000], 2, priors=False)
    assert "feedback" in codes(result) and "by prediction error, which" not in str(result)
