import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from observed import KINDS, observer_and_rows, with_faults

import symid_fast as sid

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize("cut", [1, 30, 81, 305])
@pytest.mark.parametrize("kind", KINDS)
def test_it_goes_on_exactly_after_a_restart(kind, cut):
    observer, rows = observer_and_rows(kind)
    rows = with_faults(rows)
    observer.run(rows[:cut])
    restarted = sid.Observer.from_json(observer.to_json())
    ours, theirs = observer.run(rows[cut:]), restarted.run(rows[cut:])
    for name in ("predicted", "innovation", "node_deviations", "alarm"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert restarted.to_json() == observer.to_json()


def test_it_goes_on_exactly_once_its_gains_have_settled():
    observer, rows = observer_and_rows("drawn, with noise")
    for _ in range(30):
        observer.run(sid.Record(rows.u, rows.y))
    assert json.loads(observer.to_json())["state"]["is_settled"]
    restarted, again = pickle.loads(pickle.dumps(observer)), sid.Record(rows.u, rows.y)
    assert_array_equal(restarted.run(again).innovation, observer.run(again).innovation)
    assert_array_equal(restarted.forecast(rows.u).upper, observer.forecast(rows.u).upper)


def test_its_size_does_not_grow():
    observer, rows = observer_and_rows("held and delayed")
    size = len(observer.to_json())
    observer.run(sid.Record(np.tile(rows.u, (50, 1)), np.tile(rows.y, (50, 1)), rows.dt))
    assert len(observer.to_json()) < 1.1 * size


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("observer-v*.json")), ids=lambda x: x.stem)
def test_a_stored_observer_says_what_it_said(path):
    sample = json.loads(path.read_text())
    observer = sid.Observer.from_json(sample["observer"])
    found = observer.run(sid.Record(sample["u"], np.array(sample["y"], float), t=sample["t"]))
    assert_allclose(found.predicted, sample["predicted"], rtol=1e-6)
    assert_allclose(found.node_deviations, sample["node_deviations"], rtol=1e-6)
    assert_allclose(observer.forecast(sample["u"]).upper, sample["upper"], rtol=1e-6)


def test_other_texts_are_refused():
    text = observer_and_rows("drawn")[0].to_json()
    for given, cause in [
        (text[:-20], "damaged"),
        (json.dumps(json.loads(text)["model"]), "no stored observer"),
        (text.replace('"version": 1', '"version": 2', 1), "upgrade"),
        (Path("observer.json"), "takes the text"),
    ]:
        with pytest.raises(sid.DataError, match=cause):
            sid.Observer.from_json(given)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["held and delayed", "factors"])
def test_no_damaged_entry_does_worse_than_raise_our_own_errors(kind):
    observer, rows = observer_and_rows(kind)
    content, refused = json.loads(observer.to_json()), 0
    sections = [content, *(x for k, x in content.items() if isinstance(x, dict) and k != "model")]
    for entries, key in [(each, key) for each in sections for key in each]:
        kept = entries[key]
        scaled = [(np.array(kept) * x).tolist() for x in (-1, 99)] if isinstance(kept, list) else []
        for value in (None, [], "a", -1, 0, 1e300, [[1.0]], {}, *scaled):
            entries[key] = value
            try:
                damaged = sid.Observer.from_json(json.dumps(content))
                damaged.step(rows.u[0], rows.y[0])
                damaged.forecast(rows.u[:3])
            except (sid.DataError, sid.FitError):
                refused += 1
        entries[key] = kept
    assert refused > 250
