"""The distribution of relaxation times, and series of curves."""

import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from scipy.stats import spearmanr
from spectra import HZ, ageing, main_arc, two_arcs

import symid_fast as sid
from symid_fast._cli import main

DATA = Path(os.environ.get("SYMID_MEASURED_DATA", ROOT.parent / "shared" / "data"))
measured = pytest.mark.skipif(not DATA.is_dir(), reason="the measured records are not here")
PARTS = {"hz": "f", "real": "re", "imag": "im"}


def peaks(result, field="resistance"):
    frame = result.to_frame()
    return frame[frame.name.str.fullmatch(rf"peak \d+ {field}")]


@pytest.mark.parametrize("true", np.array([(1, 1), (1, 2)]))
def test_depressed_arcs_a_decade_apart_are_two_peaks(true):
    results = [sid.fit(two_arcs(seed, 0.85, true), method="drt") for seed in range(10)]
    pairs = [own for own in map(peaks, results) if len(own) == 2]
    assert len(pairs) >= 9 and not any(x.findings for x in results)
    assert sum(np.allclose(x.value, true, rtol=0.05) for x in pairs) >= 9
    assert np.mean([(x.lower < true) & (true < x.upper) for x in pairs]) >= 0.85
    taus = peaks(results[0], "time_constant").value.to_numpy()
    assert taus[0] / taus[1] == pytest.approx(10, rel=0.3)


def test_the_weights_are_cole_and_coles_within_their_band():
    noise, hits = np.random.default_rng(0).normal(0, 0.002, (8, 71, 2)) @ [1, 1j], []
    for own in noise:
        curve = sid.FrequencyResponse(
            (0.2 + 1 / (1 + (0.02j * np.pi * HZ) ** 0.7)) * (1 + own), hz=HZ
        )
        result = sid.fit(curve, method="drt")
        x, frame = np.log(result.model.time_constants / 0.01), result.to_frame()
        true = np.sin(0.7 * np.pi) / (np.cosh(0.7 * x) + np.cos(0.7 * np.pi)) / (2 * np.pi)
        true, stages = true * np.abs(np.diff(x)).min(), frame[frame.name.str.startswith("foster R")]
        assert (stages.value > 0).all() and np.abs(stages.value - true)[
            abs(x) < 4
        ].max() < 0.25 * true.max()
        hits += list(((stages.lower < true) & (true < stages.upper))[abs(x) < 4])
    assert np.mean(hits) > 0.9


def test_it_is_a_plain_model_with_a_report_a_plot_and_a_pickle():
    result = sid.fit(curve := two_arcs(0, 0.9, (1, 1)), method="drt")
    model, back = sid.Model.from_json(result.model.to_json()), pickle.loads(pickle.dumps(result))
    assert_allclose(model.frequency_response(curve.omega), curve.z, rtol=0.02)
    assert result.method == "drt" and "Peaks, slowest first" in str(result) == str(back)
    assert "distribution" in result.plot().axes[0].get_title("left") and model.to_cauer().to_spice()


@pytest.mark.parametrize("levels", [{}, {"start": None}, {"end": 3.0}], ids=str)
def test_a_step_response_gives_its_structure_function(levels):
    """The ladder has 1 K/W behind 0.01 J/K, and then 2 K/W behind 1 J/K."""
    F = -np.array([[100, -10], [-10, 1.5]])
    true, t = sid.Model.from_continuous(F, [[10], [0]], [[10, 0]]), np.geomspace(1e-4, 30, 300)
    y = true.step_response(t)[:, 0, 0] + np.random.default_rng(0).normal(0, 2e-4, 300)
    ladder = sid.fit(sid.StepResponse(y, t, **levels), method="drt").model.to_cauer()
    found = ladder.capacitances.cumsum()[ladder.resistances.cumsum().searchsorted([0.5, 2])]
    assert_allclose([*found, ladder.resistances.sum()], [0.01, 1.01, 3], rtol=0.15)


def two_lags(seed, rows, **options):
    t = np.linspace(0, 100, rows)
    y = 3 - np.exp(-t) - 2 * np.exp(-t / 10) + np.random.default_rng(seed).normal(0, 0.03, rows)
    return sid.StepResponse(y, t, **options)


def two_lifetimes(seed):
    t = np.arange(0.025, 40, 0.05)
    counts = np.random.default_rng(seed).poisson(1000 * np.exp(-t) + 400 * np.exp(-t / 4) + 5)
    return sid.StepResponse(1.0 * counts, t, size=-1, start=None, errors="counts")


@pytest.mark.parametrize(
    ("curve", "total", "width"),
    [(lambda seed: two_lags(seed, 500), 3, 0.01), (two_lifetimes, 1400, 0.15)],
    ids=["even times", "counts"],
)
def test_the_total_of_a_noisy_step_is_covered(curve, total, width):
    results = [sid.fit(curve(seed), method="drt") for seed in range(100, 140)]
    lower, upper = np.transpose([x.intervals().dc_gain[0, 0] for x in results])
    assert np.mean((lower < total) & (total < upper)) >= 0.85
    assert np.median(upper - lower) < width * total


def test_many_points_do_not_keep_a_distribution_too_smooth():
    result = sid.fit(two_lags(1, 5000, start=None), method="drt")
    assert_allclose(peaks(result).value, [2, 1], rtol=0.03)


def test_what_has_no_distribution_is_refused():
    curve, t = two_arcs(0, 0.9, (1, 1)), np.arange(1.0, 30)
    for data, options, cause in [
        (curve, {"order": 3}, "order cannot go with"),
        (curve, {"priors": False}, "priors=False cannot go with"),
        (sid.Record(t, t), {}, "not for records"),
        (sid.StepResponse(np.c_[t, t], t), {}, "one input and one output"),
        (sid.StepResponse(-np.sqrt(t), t), {}, "against its input"),
    ]:
        with pytest.raises(sid.DataError, match=cause):
            sid.fit(data, method="drt", **options)


def series(count=8):
    """The middle pair grows, and the last spectrum is too noisy to show all three on its own."""
    rng, taus = np.random.default_rng(0), np.array([1, 0.03, 1e-3])
    for k in range(count):
        z = 0.2 + 1 / (1 + 2j * np.pi * np.outer(HZ, taus)) @ [0.5, 0.3 + 0.05 * k, 0.05]
        z *= 1 + rng.normal(0, 0.03 if k == count - 1 else 0.002, (71, 2)) @ [1, 1j]
        yield pd.DataFrame({"test": k, "f": HZ, "re": z.real, "im": z.imag})


def test_a_shared_order_gives_the_same_stages_on_every_route(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames, options = list(series()), {"order": "shared", "reciprocal": True, "threads": 1}
    curves = [sid.FrequencyResponse(x.re + 1j * x.im, hz=x.f) for x in frames]
    results = sid.fit_many(curves, **options)
    middles = [x.model.to_foster().resistances[1] for x in results]
    assert {x.model.order for x in results} == {3}
    assert_allclose(middles, 0.3 + 0.05 * np.arange(8), rtol=0.06)
    Path("tests").mkdir()
    for k, frame in enumerate(frames):
        frame.to_csv(f"tests/{k + 5}.csv", index=False)
    pd.concat(frames).to_parquet("all.parquet")
    tables = [
        sid.fit_groups(x, by=by, **PARTS, **options)
        for x, by in [("tests", "file"), ("all.parquet", "test"), (pd.concat(frames), "test")]
    ]
    flags = [
        "--hz",
        "f",
        "--real",
        "re",
        "--imag",
        "im",
        "--order",
        "shared",
        "--threads",
        "1",
        "-o",
        "out.csv",
        "--plot",
        "a.png",
    ]
    for source in (["all.parquet", "--group", "test"], list(tables[0].file)):
        assert main(["batch", *source, *flags]) == 0 and Path("a.png").stat().st_size
        tables.append(pd.read_csv("out.csv"))
    for table in tables:
        assert_allclose(table["foster R2"], middles, rtol=1e-6)
        assert (table["foster R2 lower"] < middles).all()


def test_a_table_of_distributions_has_the_same_decades_in_every_row():
    table = sid.fit_groups(pd.concat(series()), by="test", method="drt", threads=1, **PARTS)
    assert_allclose(table["resistance from 0.01 to 0.1"][:7], 0.3 + 0.05 * np.arange(7), rtol=0.05)
    assert not table.filter(regex="^foster|^time_constant").size


def test_step_responses_come_by_group_too():
    t = np.geomspace(0.01, 30, 50)
    frame = pd.concat(
        pd.DataFrame({"part": k, "t": t, "T": 40 - 5 * k * -np.expm1(-t / 2)}) for k in (1, 2)
    )
    table = sid.fit_groups(frame, None, "T", "t", by="part", power=5, cooling=True, threads=1)
    assert_allclose(table["dc_gain u1 -> T"], [1, 2], rtol=1e-4)


def test_a_shared_order_is_for_curves_alone():
    frame = next(series())
    for call in (
        lambda: sid.fit(two_arcs(0, 0.9, (1, 1)), "shared"),
        lambda: sid.fit_many([sid.Record(frame.re, frame.im)], "shared"),
        lambda: sid.fit_groups(frame, "re", "im", by="test", order="shared"),
    ):
        with pytest.raises(sid.DataError, match="series of curves"):
            call()
    for options in ({"window": 5}, {"experiments": "f"}, {"hold": "linear"}):
        with pytest.raises(sid.DataError, match="cannot go with"):
            sid.fit_groups(frame, by="test", **PARTS, **options)


@measured
@pytest.mark.parametrize("options", [{"order": "shared"}, {"method": "drt"}], ids=str)
def test_the_main_arc_of_a_measured_cell_follows_its_capacity(options):
    spectra, capacities = ageing()
    results = sid.fit_many(spectra, reciprocal=True, threads=1, **options)
    if "method" in options:  # diffusion goes on, so the slowest peak is no surer than the total
        limits = results[0].intervals()
        assert limits.parameters["peak 1 resistance"][0] < limits.dc_gain[0, 0, 0] - 0.4
        assert limits.parameters["peak 1 resistance"][1] == np.inf
    assert spearmanr([main_arc(x.model) for x in results], capacities)[0] < -0.99
