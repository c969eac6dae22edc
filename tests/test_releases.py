"""What a release offered is still offered, and what it stored still opens."""

import copy
import gzip
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paths import SAMPLES
from results import says
from surface import surface

import symid_fast as sid


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("surface-*.txt")), ids=lambda path: path.name)
def test_no_name_argument_flag_key_or_column_is_lost(path):
    assert set(path.read_text().splitlines()) - set(surface()) == set()


def stored(name):
    return pickle.loads(gzip.decompress((SAMPLES / name).read_bytes()))


def test_pickles_of_the_first_release_still_open():
    """Of a square wave with period 100, through a time constant of 10 and a gain of 2."""
    summary, result = stored("pickles-0.1.gz")
    u = np.arange(21_000) // 50 % 2
    y = sid.Model.from_continuous([[-0.1]], [[0.2]], [[1.0]]).simulate(u)
    for each in (result, sid.fit(summary.extend((u[20_000:], y[20_000:])), 1)):
        assert_allclose(each.intervals().time_constants, 10, rtol=1e-3)
        assert_allclose(each.model.dc_gain, 2, rtol=1e-3)


@pytest.fixture(params=sorted(path.name for path in SAMPLES.glob("every-kind-*.gz")))
def kinds(request):
    """Made from a simulated log of a time constant of 600 s and a gain of 2, with a long hole."""
    return stored(request.param)


def test_stored_records_open_whole(kinds):
    log = kinds["log"]
    assert type(log) is sid.Record
    assert [len(run) for run in log.experiments] == [150, 100]
    assert (log.dt, log.t[150], log.input_names, log.output_names) == (60, 12_000, ("P",), ("T",))
    assert "after a long hole" in str(sid.fit(log, 1))
    assert_array_equal(kinds["slice"].t, [1.5, 2, 2.5])
    assert "irregular" in repr(kinds["irregular"])


def test_stored_results_and_summaries_open_whole(kinds):
    for name in ("result", "by cg1", "summary"):
        result = sid.fit(kinds[name], 1) if name == "summary" else kinds[name]
        assert type(result) is sid.FitResult
        assert_allclose(result.intervals().time_constants, 600, rtol=0.02)
        assert_allclose(result.model.dc_gain, 2, rtol=0.01)
        assert " min " in str(result)
        assert "data_repaired" in {finding.code for finding in result.findings}
        assert result.plot().axes
    assert kinds["result"].termination is sid.Termination.CONVERGED
    assert kinds["result"].order_table[0].order == 1


def test_stored_small_things_open_whole(kinds):
    assert_array_equal(kinds["model"].A, kinds["result"].model.A)
    assert not kinds["model"].D.flags.writeable
    assert kinds["validation"].fit_percent[0] > 98
    assert kinds["validation"].plot().axes
    assert_allclose(kinds["intervals"].dc_gain, 2, rtol=0.01)
    assert ".subckt" in kinds["circuit"].to_spice()
    assert kinds["options"] == [sid.ConjugateGradient("sd"), sid.GaussNewton(0.5), sid.Subspace()]
    assert kinds["functions"] == [sid.fit, sid.fit_many, sid.read, sid.summarize, sid.rc_network]
    assert [type(error) for error in kinds["errors"]] == [sid.DataError, sid.FitError]
    assert kinds["progress"].stage == "rows"


@pytest.mark.parametrize("name", ["log", "model", "summary", "result", "options", "functions"])
def test_a_new_pickle_names_nothing_private(kinds, name):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(kinds[name]))]
    assert not [word for word in words if str(word).startswith("symid_fast.")]
    assert repr(copy.deepcopy(kinds[name])) == repr(kinds[name])


def test_a_newer_pickle_is_refused(kinds, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("symid_fast._base.storable.VERSION", 99)
        newer = pickle.dumps(kinds["log"])
    with pytest.raises(sid.DataError, match="upgrade"):
        pickle.loads(newer)


def test_the_first_thing_in_a_process_may_be_an_old_pickle(tmp_path):
    code = "import gzip, pickle, sys; pickle.load(gzip.open(sys.argv[1]))"
    for name in ("pickles-0.1.gz", "every-kind-0.1.gz"):
        subprocess.run([sys.executable, "-c", code, SAMPLES / name], check=True, cwd=tmp_path)


def test_stored_networks_curves_and_forecasts_open_whole():
    """Of one simulated RC pair of 2 and 5, whose drawing has the node "a"."""
    kinds, loaded = (
        stored("networks-and-curves-v1.gz"),
        sid.Model.load(SAMPLES / "model-v2-network.json"),
    )
    for name in ("by network", "by curve"):
        assert_allclose(kinds[name].intervals().time_constants, 10, rtol=0.05)
        assert "Time constants" in str(kinds[name]) and kinds[name].plot().axes
    assert_allclose(
        list(sid.fit(kinds["record"], network=kinds["network"]).parameters.values()),
        [5, 2],
        rtol=0.02,
    )
    assert_allclose(sid.fit(kinds["spectrum"]).model.dc_gain, 2)
    ahead = loaded.forecast(kinds["record"][:5], np.ones(3), nodes=True)
    assert loaded.nodes == ("a",) and kinds["forecast"].plot().axes
    assert_allclose(ahead.mean, kinds["forecast"].mean, rtol=1e-3)


PINNED = {
    f"{path.name}: {name}": each
    for path in sorted(SAMPLES.glob("results-*.gz"))
    for name, each in stored(path.name)[0].items()
}


@pytest.mark.parametrize("name", PINNED)
def test_a_stored_result_says_what_it_said(name):
    pickled, (numbers, codes) = PINNED[name]
    opened = pickle.loads(pickled)
    for result in (opened, pickle.loads(pickle.dumps(opened))):
        now, found = says(result)
        assert found == codes and now.keys() - numbers.keys() <= {"offsets"}
        for key in numbers:
            assert_allclose(now[key], numbers[key], rtol=1e-5, err_msg=key)
    assert "How it was fitted" in str(opened) and opened.plot().axes


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("results-*.gz")), ids=lambda x: x.name)
def test_stored_forecasts_validations_and_delayed_summaries_open_whole(path):
    kinds = pickle.loads(stored(path.name)[1])
    assert kinds["forecast"].plot().axes and kinds["validation"].plot().axes
    assert kinds["validation"].horizon == 3
    expected = sid.fit(kinds["record"], 1, delay=2).model
    model = sid.fit(kinds["delayed summary"], 1).model
    assert_allclose(model.time_constants, expected.time_constants, rtol=1e-3)
    assert model.delays == 2


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("model-[!v]*")), ids=lambda x: x.name)
def test_a_model_file_holds_the_model_of_its_result(path):
    _, release, *words = path.stem.split("-")
    model, numbers = sid.Model.load(path), PINNED[f"results-{release}.gz: {' '.join(words)}"][1][0]
    for key in ("F", "G", "H", "D", "offset", "delays"):
        assert_allclose(getattr(model, key), numbers[key], rtol=1e-14)


def test_a_model_file_with_leads_opens_whole():
    circuit = sid.Model.load(SAMPLES / "model-v3-leads.json").to_foster()
    assert_allclose([circuit.inductance, circuit.inductor_resistance], [4e-7, 0.036])


def test_a_model_file_with_factors_opens_whole():
    model = sid.Model.load(SAMPLES / "model-v3-factors.json")
    assert_allclose(model.at({"draw": 0}).time_constants, [4.182e5, 239.2], rtol=1e-3)
    assert_allclose(model.simulate([[2000, 18, 6]], "steady"), 14.9, atol=0.1)
