"""What is known of a part beforehand, and how sure a fit says that it is afterwards."""

import pickle
from functools import cache

import numpy as np
import pytest
from paths import ROOT
from scipy.signal import lfilter
from systems import codes, coloured, known_model, response, signals

import symid_fast as sid

R, C, ROWS, NOISE = 2e-3, 1.5e6, 600, 0.05
STEP = 300.0
SEEDS = 40
EXAMPLES = ROOT / "examples"


def drawing(resistors=("R",), **more):
    return sid.Network(
        {"C": "mass"},
        dict.fromkeys(resistors, ("mass", "0")),
        sources={"u1": "mass"},
        sensors={"y1": "mass"},
        **more,
    )


def rise(power, R=R, C=C):
    """From rest. The resistance may differ from row to row."""
    R, y = np.broadcast_to(R, len(power)), np.zeros(len(power))
    for k, pole in enumerate(np.exp(-STEP / (R[:-1] * C))):
        y[k + 1] = pole * y[k] + (1 - pole) * R[k] * power[k]
    return y


def log(seed=0, fanned=False, colour=0.0):
    rng = np.random.default_rng(seed)
    power, fan = np.repeat(rng.uniform(0, 2000, ROWS // 20), 20), np.arange(ROWS) // 50 % 2
    y = 15 + rise(power, R / (1 + fan * fanned)) + NOISE * coloured(ROWS, colour, rng)
    return sid.Record(np.c_[power, fan] if fanned else power, y, dt=STEP)


def prior(value, deviation):
    return {"value": value, "deviation": deviation}


def width(result, name):
    return np.ptp(result.intervals().parameters[name])


def holds(limits, value):
    limits = np.asarray(limits)
    return (limits[..., 0] <= value) & (value <= limits[..., 1])


def message(result, code):
    return " ".join(x.message for x in result.findings if x.code == code)


CASES = {
    "simulation error": (False, 0.0, False),
    "simulation error under drift": (False, 0.9, False),
    "prediction error": (False, 0.9, True),
    "a factor": (True, 0.0, False),
    "a factor and prediction error": (True, 0.9, True),
}


def fitted(case="simulation error", seed=0, **known):
    fanned, colour, noise = CASES[case]
    network = drawing(known=known, factors={"R": "1 + u2"} if fanned else None)
    return sid.fit(log(seed, fanned, colour), network=network, noise=noise)


@cache
def free(case, name):
    """The value, its standard error and the width of its interval, without a prior."""
    result = fitted(case)
    return result.parameters[name], result.covariance.loc[name, name] ** 0.5, width(result, name)


# Priors


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ["R", "C"])
def test_a_prior_as_sharp_as_the_data_moves_the_estimate_half_way(case, name):
    value, error, span = free(case, name)
    result = fitted(case, **{name: prior(value + 2 * error, error)})
    assert (result.parameters[name] - value) / (2 * error) == pytest.approx(0.5, abs=0.07)
    assert span / width(result, name) == pytest.approx(np.sqrt(2), rel=0.12)
    assert not result.findings


@pytest.mark.parametrize("case", CASES)
def test_a_vague_prior_changes_nothing_and_a_sharp_one_decides(case):
    value, error, span = free(case, "R")
    vague = fitted(case, R=prior(1.2 * R, R))
    assert vague.parameters["R"] == pytest.approx(value, abs=error / 10)
    assert width(vague, "R") == pytest.approx(span, rel=0.05)
    sharp = fitted(case, R=prior(value + error, error / 100))
    assert sharp.parameters["R"] == pytest.approx(value + error, abs=error / 100)
    assert width(sharp, "R") == pytest.approx(4 * error / 100, rel=0.15)


def test_priors_on_two_parts_combine_with_the_data_as_gaussians_do():
    alone = fitted()
    values, covariance = np.array([*alone.parameters.values()]), alone.covariance.to_numpy()
    errors = np.sqrt(covariance.diagonal())
    means = values + errors * [1.5, -1.5]
    result = fitted(**dict(zip(alone.parameters, map(prior, means, errors), strict=True)))
    gain = covariance @ np.linalg.inv(covariance + np.diag(errors**2))
    expected = values + gain @ (means - values)
    assert ([*result.parameters.values()] - expected) / errors == pytest.approx([0, 0], abs=0.1)


def test_a_prior_counts_the_same_for_a_summary():
    value, error, _ = free("simulation error", "R")
    network = drawing(known={"R": prior(value + 2 * error, error)})
    result = sid.fit(sid.summarize(log()), network=network)
    assert result.parameters["R"] == pytest.approx(value + error, abs=0.15 * error)


def test_intervals_cover_where_the_prior_is_as_good_as_it_claims():
    error, rng = free("simulation error", "R")[1], np.random.default_rng(0)
    found = [fitted(seed=k, R=prior(rng.normal(R, error), error)) for k in range(SEEDS)]
    assert np.mean([holds(x.intervals().parameters["R"], R) for x in found]) >= 0.88
    assert not any(x.findings for x in found)


@pytest.mark.parametrize("noise", [False, True])
def test_of_two_parallel_resistors_a_prior_on_one_fixes_the_other(noise):
    assert "unidentifiable" in codes(sid.fit(log(), network=drawing(["Ra", "Rb"]), noise=noise))
    network = drawing(["Ra", "Rb"], known={"Ra": prior(3 * R, 0.15 * R)})
    result = sid.fit(log(), network=network, noise=noise)
    assert result.parameters == pytest.approx({"C": C, "Ra": 3 * R, "Rb": 1.5 * R}, rel=0.01)
    # The conductances have a fixed sum, so a change of Ra moves Rb by (Rb / Ra)² times as much.
    errors = np.sqrt(result.covariance.loc[["Ra", "Rb"], ["Ra", "Rb"]].to_numpy().diagonal())
    assert errors == pytest.approx([0.15 * R, 0.15 * R / 4], rel=0.1)
    assert width(result, "Rb") == pytest.approx(0.15 * R, rel=0.15)
    assert not result.findings


def test_a_prior_on_an_unlogged_flow_fixes_the_level_of_the_surroundings():
    network = drawing(unlogged={"idle": "mass"}, known={"idle": prior(-500, 50)})
    result = sid.fit(log(), network=network)
    assert result.parameters["idle"] == pytest.approx(-500, abs=5)
    assert width(result, "idle") == pytest.approx(200, rel=0.15)


@pytest.mark.parametrize("case", ["simulation error", "prediction error", "a factor"])
@pytest.mark.parametrize("name", ["R", "C"])
@pytest.mark.parametrize("share", [0.03, 1e-3, 1e-6, 1e-12])
def test_a_plainly_wrong_prior_is_contradicted_however_sharp(case, name, share):
    wrong = 2 * {"R": R, "C": C}[name]
    assert name in message(fitted(case, **{name: prior(wrong, share * wrong)}), "contradicted")


@pytest.mark.parametrize("case", ["simulation error", "prediction error", "a factor"])
@pytest.mark.parametrize(
    "known", [{"C": (1, 2)}, {"C": (1e10, 2e10)}, {"R": (1, 2)}, {"R": (1e-9, 2e-9)}], ids=str
)
def test_a_range_far_from_the_truth_is_contradicted(case, known):
    result, [(name, limits)] = fitted(case, **known), known.items()
    assert holds(limits, result.parameters[name])
    assert name in message(result, "contradicted")


def test_a_part_whose_range_is_far_too_low_is_not_said_to_want_a_lower_value():
    assert "lower limit" not in message(fitted(C=(1, 2)), "contradicted")


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "known",
    [{"R": prior(R, R / 20)}, {"C": prior(C, C * 1e-9)}, {"R": (R / 2, 2 * R), "C": (1e6, 2e6)}],
    ids=["prior", "sharp prior", "ranges"],
)
def test_right_knowledge_gives_no_finding(case, known):
    assert not fitted(case, **known).findings


@pytest.mark.parametrize(
    "given",
    [
        *(prior(R, x) for x in (0, -1e-4, np.nan, np.inf, "5 %", None, True, [1e-4, 2e-4])),
        *(prior(x, 1e-4) for x in (0, -R, np.nan, np.inf, "two")),
        {"value": R},
        {"deviation": 1e-4},
        {"value": R, "sigma": 1e-4},
        prior(R, 1e-4) | {"unit": "K/W"},
    ],
    ids=str,
)
def test_a_bad_prior_is_refused_by_the_name_of_its_part(given):
    with pytest.raises(sid.DataError, match="Rwall"):
        drawing(["Rwall"], known={"Rwall": given})


def test_a_prior_survives_a_pickle_and_its_model_a_file(tmp_path):
    network = pickle.loads(pickle.dumps(drawing(known={"R": prior(1.002 * R, R / 1000)})))
    result = sid.fit(log(), network=network)
    assert result.parameters == fitted(R=prior(1.002 * R, R / 1000)).parameters
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    result.model.save(tmp_path / "model.json")
    assert sid.Model.load(tmp_path / "model.json").dc_gain == pytest.approx(result.model.dc_gain)


# Unlogged flows and open resistors


def house(resistors=None, **more):
    network = sid.Network(
        capacitors={"Ci": "air", "Cw": "wall"},
        resistors={"Ri": ("air", "wall"), "Ro": ("wall", "outside")} | (resistors or {}),
        sources={"heater": "air"},
        couplings={"Aw": ("sun", "air")},
        sensors={"inside": "air"},
        **{"derived": {"loss": "1 / (Ri + Ro)"}} | more,
    )
    return sid.read(EXAMPLES / "house.csv", ["heater", "outside", "sun"], "inside", "time"), network


@pytest.mark.parametrize("noise", ["auto", True])
def test_a_daily_flow_that_the_house_lacks_stays_small_and_leaves_the_loss_in_its_interval(noise):
    record, network = house(unlogged={"people": ("air", 86400)})
    result = sid.fit(record, network=network, noise=noise)
    limits = result.intervals().parameters
    assert holds(limits["loss"], 160) and holds(limits["people"], 0)
    assert abs(result.parameters["people"]) < 2000
    assert np.abs(limits["people"]).max() < 10_000


@pytest.mark.parametrize("noise", [False, True])
def test_a_quantity_derived_from_an_open_resistor_is_finite_and_has_an_interval(noise):
    network = sid.Network(
        {"Ci": "air", "Cw": "wall"},
        {"Ri": ("air", "wall"), "Ro": ("wall", "0"), "Rx": ("air", "0")},
        sources={"u1": "air"},
        sensors={"y1": "air", "y2": "wall"},
        derived={"total": "Rx*(Ri+Ro)/(Rx+Ri+Ro)", "same": "1 / (1/Rx + 1/(Ri+Ro))"},
    )
    # Ci = Cw = 4, Ri = 1 and Ro = 2
    truth = sid.Model.from_continuous([[-1 / 4, 1 / 4], [1 / 4, -3 / 8]], [[1 / 4], [0]], np.eye(2))
    result = sid.fit(sid.Record(*signals(truth)), network=network, noise=noise)
    found, limits = result.parameters, result.intervals().parameters
    assert found["Rx"] == np.inf
    assert found["total"] == pytest.approx(found["Ri"] + found["Ro"])
    assert holds(limits["total"], 3) and 1e-4 < width(result, "total") < 0.1
    assert limits["total"] == pytest.approx(limits["same"], rel=1e-4)
    assert result.covariance.loc["Rx", "Rx"] == np.inf
    assert 0 < result.covariance.loc["total", "total"] < 1e-3


def test_a_bypass_that_the_house_lacks_leaves_its_total_resistance_in_an_interval():
    derived = {"total": "Rx*(Ri+Ro)/(Rx+Ri+Ro)"}
    record, network = house({"Rx": ("air", "outside")}, derived=derived)
    result = sid.fit(record, network=network)
    assert holds(result.intervals().parameters["total"], 1 / 160)
    assert 0.005 < 160 * width(result, "total") < 0.5


# Covariances, residuals, and the intervals of D and the offset


def test_the_covariance_is_that_of_a_dense_jacobian():
    record = log()
    result = sid.fit(record, network=drawing(derived={"tau": "R * C"}), initial_state=False)
    r, c, power = result.parameters["R"], result.parameters["C"], record.u[:, 0]
    slopes = [
        (rise(power, r * (1 + 1e-6), c) - rise(power, r, c)) / 1e-6,
        (rise(power, r, c * (1 + 1e-6)) - rise(power, r, c)) / 1e-6,
    ]
    jacobian = np.column_stack([*slopes, np.ones(ROWS)])
    of_logarithms = np.linalg.inv(jacobian.T @ jacobian)[:2, :2] * result.cost / (ROWS - 3)
    spread = np.array([[r, 0], [0, c], [r * c, r * c]])
    names = ["R", "C", "tau"]
    assert list(result.covariance.index) == list(result.covariance) == list(result.parameters)
    assert result.covariance.loc[names, names].to_numpy() == pytest.approx(
        spread @ of_logarithms @ spread.T, rel=0.25, abs=0
    )


@pytest.mark.parametrize("case", ["simulation error under drift", "prediction error", "a factor"])
def test_the_covariance_is_the_scatter_over_seeds(case):
    scores = []
    for result in (fitted(case, seed) for seed in range(SEEDS)):
        error = np.array([result.parameters["R"] - R, result.parameters["C"] - C])
        root = np.linalg.cholesky(result.covariance.loc[["R", "C"], ["R", "C"]])
        scores.append(np.linalg.solve(root, error))
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_a_fit_without_parts_has_an_empty_covariance():
    assert sid.fit(log(), 1).covariance.shape == (0, 0)


def test_residuals_are_the_readings_less_the_simulation():
    truth = known_model(m=2, p=2, offset=[3, -1])
    result = sid.fit(sid.Record(*signals(truth)), 2)
    pairs = [signals(truth, rows, seed=rows, x0=np.array([2.0, -1.0])) for rows in (300, 200)]
    pairs[0][1][40:50, 1] = np.nan
    check = result.validate([sid.Record(u, y) for u, y in pairs])
    for (u, y), x0, found in zip(pairs, check.initial_states, check.residuals, strict=True):
        np.testing.assert_allclose(found, y - response(result.model, u, x0), atol=1e-9)
    assert np.nansum(np.vstack(check.residuals) ** 2) == pytest.approx(check.cost)


def test_residuals_with_a_horizon_are_those_of_forecasts():
    result, new = sid.fit(log(colour=0.9), 1, noise=True), log(1, colour=0.9)
    check = result.validate(new, horizon=4)
    [found] = check.residuals
    ahead = result.model.forecast(new[:400], new.u[400:404]).mean
    assert found[403] == pytest.approx(new.y[403] - ahead[-1], abs=1e-3)
    assert np.isnan(found[:4]).all()
    assert np.sqrt(np.nanmean(found**2)) == pytest.approx(check.rms_error[0])


def port(seed, level=3.0, colour=0.0):
    """A resistance of 0.5 in series with one stage, under an input whose mean is not zero."""
    rng = np.random.default_rng(seed)
    u = 1 + np.repeat(rng.standard_normal(ROWS // 5), 5)
    y = level + 0.5 * u + lfilter([0, 0.2], [1, -0.9], u)
    return sid.Record(u, y + NOISE * coloured(ROWS, colour, rng))


def curve(seed, start):
    t = np.linspace(0.2, 60, 300)
    y = 3.5 - 2 * np.expm1(-t / 10) + 0.01 * np.random.default_rng(seed).standard_normal(300)
    return sid.StepResponse(y, t, start=start)


def spectrum(seed):
    omega, noise = np.geomspace(0.01, 10, 60), np.random.default_rng(seed).normal(size=(2, 60))
    z = (0.5 + 2 / (1 + 10j * omega)) * (1 + 0.005 * (noise[0] + 1j * noise[1]))
    return sid.FrequencyResponse(z, omega=omega)


DIRECT = {  # a fit of a seed, and the true D and offset
    "black box": (lambda k: sid.fit(port(k), 1), 0.5, 3),
    "drift": (lambda k: sid.fit(port(k, colour=0.9), 1, noise=False), 0.5, 3),
    "noise": (lambda k: sid.fit(port(k, colour=0.9), 1, noise=True), 0.5, 3),
    "reciprocal": (lambda k: sid.fit(port(k), 1, reciprocal=True), 0.5, 3),
    "each offset": (lambda k: sid.fit([port(k, 8), port(k + 999, -2)], 1, offset="each"), 0.5, 3),
    "step": (
        lambda k: sid.fit(curve(k, 3), 1, feedthrough=True),
        0.5,
        None,
    ),
    "step from an unknown level": (
        lambda k: sid.fit(curve(k, None), 1),
        None,
        3.5,
    ),
    "spectrum": (lambda k: sid.fit(spectrum(k), 1), 0.5, None),
}


@pytest.mark.parametrize("kind", DIRECT)
def test_the_intervals_of_the_feedthrough_and_the_offset_cover_and_are_no_wider(kind):
    fit, D, offset = DIRECT[kind]
    found = [fit(seed).intervals() for seed in range(SEEDS)]
    for truth, limits in ((D, [x.D[0, 0] for x in found]), (offset, [x.offset[0] for x in found])):
        if truth is not None:
            errors = np.mean(limits, axis=1) - truth
            assert np.mean(holds(limits, truth)) >= 0.88
            assert np.median(np.ptp(limits, axis=1)) < 7 * np.sqrt(np.mean(errors**2))


def test_a_known_offset_and_a_feedthrough_left_out_have_intervals_of_no_width():
    limits = sid.fit(log(), 1, offset=15, feedthrough=False).intervals()
    assert limits.offset.tolist() == [[15, 15]]
    assert limits.D.tolist() == [[[0, 0]]]
