import pickle
from itertools import pairwise

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from systems import known_model, record, signals

import symid_fast as sid
from symid_fast._base import native

MODEL = known_model((0.99, 0.9, 0.5), m=2, p=2, offset=[3, -1])


def features(rates, u, y, steps):
    """Unit-gain filters of each input, the free responses, and [u, 1, y]; and the last states."""
    state, rows = np.vstack([np.zeros((u.shape[1], len(rates))), np.ones(len(rates))]), []
    for k, step in enumerate(steps):
        rows.append(np.r_[state.ravel(), u[k], 1, y[k]])
        state = state * np.exp(-rates * step) - np.outer(np.r_[u[k], 0], np.expm1(-rates * step))
    return np.array(rows), state


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("seed", range(4))
def test_a_normalised_gram_matrix_is_that_of_the_normalised_channels(seed):
    rng, rates = np.random.default_rng(seed), np.geomspace(0.01, 3, 1 + 2 * seed)
    m, p = rng.integers(1, 5, 2)
    channels, (move, scale) = rng.standard_normal((50, m + p)), rng.standard_normal((2, m + p))
    given, wanted = (
        features(rates, x[:, :m], x[:, m:], np.ones(50))[0]
        for x in (channels, (channels + move) * scale)
    )
    found = native.core.normalised_gram(given.T @ given, m, move, scale)
    assert_allclose(found, wanted.T @ wanted, atol=1e-10)
    for wrong in (np.eye(3), given[:, 1:].T @ given, np.zeros(4)):
        with pytest.raises(ValueError, match="inconsistent"):
            native.core.normalised_gram(wrong, m, move, scale)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("rows", [1, 2, 7, 63, 64, 65, 511, 1024, 4099, 20_011])
def test_both_passes_equal_the_dense_gram_matrix(rows):
    core, rng = native.core, np.random.default_rng(rows)
    m, p = rng.integers(1, 5, 2)
    u, y = rng.standard_normal((rows, m)), rng.standard_normal((rows, p))
    rates = np.geomspace(1e-7, 30, 41)
    channels = native.Signal(u, np.zeros(m), np.ones(m)), native.Signal(y, np.zeros(p), np.ones(p))

    dense, last = features(rates, u, y, np.ones(rows))
    found = core.uniform_moments(rates, *channels)
    size = np.linalg.norm(dense, axis=0) + np.r_[np.abs(last).ravel(), np.zeros(m + 1 + p)]
    error = core.complete_gram(rates, found.sums, found.end) - dense.T @ dense
    assert_allclose(found.end, last, rtol=1e-9, atol=1e-12)
    assert np.abs(error / np.outer(size, size)).max() < 1e-8

    steps = rng.uniform(0.1, 3, rows)
    dense, last = features(rates, u, y, steps)
    found = core.accumulate_gram(rates, *channels, native.Course(steps, u))
    assert_allclose(found.sums, dense.T @ dense, rtol=1e-9, atol=1e-9)
    assert_allclose(found.end, last, rtol=1e-9, atol=1e-12)

    sets = [np.flatnonzero(rng.random(rows) < share) for share in (0, 0.002, 0.01, 0.01, 0.3, 1)]
    for steps in (rng.uniform(0.1, 3, rows), np.full(rows, 0.7)):
        dense, course = features(rates, u, y, steps)[0], native.Course(steps, u)
        for some in (sets[:4], sets):
            grams = core.grams_of_rows(rates, *channels, course, some)
            for gram, own in zip(grams, some, strict=True):
                assert_allclose(gram, dense[own].T @ dense[own], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_pass_does_not_depend_on_where_the_steps_lie_in_memory(seed):
    rng = np.random.default_rng(seed)
    steps, u, memory = rng.uniform(0.1, 3, 257), rng.standard_normal((257, 1)), np.empty(270)
    rates, signal, grams = np.geomspace(1e-7, 30, 41), native.Signal.of(u), set()
    for offset in range(8):
        (moved := memory[offset:][:257])[:] = steps
        gram = native.core.accumulate_gram(rates, signal, signal, native.Course(moved, u)).sums
        grams.add(gram.tobytes())
    assert len(grams) == 1


@pytest.mark.parametrize("rows", [[-1], [5], [3, 1]])
def test_the_pass_refuses_rows_that_it_cannot_reach(rows):
    signal, course = native.Signal.of(np.ones((5, 1))), native.Course(np.ones(5), np.ones((5, 1)))
    with pytest.raises(ValueError, match="rows"):
        native.core.grams_of_rows(np.ones(1), signal, signal, course, [np.array(rows)])


def assert_same_fit(ours, expected, tolerance=1e-6):
    assert_allclose(ours.model.time_constants, expected.model.time_constants, rtol=tolerance)
    assert_allclose(ours.model.dc_gain, expected.model.dc_gain, rtol=tolerance)
    assert_allclose(ours.cost, expected.cost, rtol=max(tolerance, 1e-4))


def cuts(rows, count, seed):
    inner = np.random.default_rng(seed).choice(np.arange(3, rows - 1), count, replace=False)
    return list(pairwise([0, 1, 2, *np.sort(inner), rows - 1, rows]))


@pytest.mark.parametrize("rows", [300, 16_384, 16_385, 50_000])
@pytest.mark.parametrize("kind", ["dt", "jitter", "irregular", "gaps"])
def test_chunking_changes_nothing(kind, rows):
    u, y = signals(MODEL, rows)
    rng, t = np.random.default_rng(0), None
    if kind == "gaps":
        y[100:120, 0] = y[-40::3, 1] = np.nan
    elif kind != "dt":
        t = np.cumsum(1 + rng.uniform(-1, 1, rows) * (0.02 if kind == "jitter" else 0.3))
    whole = sid.Record(u, y, t=t)
    expected = sid.fit(whole, 3)
    assert_same_fit(sid.fit(sid.summarize(whole), 3), expected)
    summary = sid.summarize(whole[a:b] for a, b in cuts(rows, 9, seed=rows))
    assert len(summary) == rows
    assert_same_fit(sid.fit(summary, 3), expected)


def test_extend_leaves_the_original_and_survives_a_pickle():
    u, y = signals(MODEL, 40_000)
    first = sid.summarize([(u[:25_000], y[:25_000])], dt=0.5)
    extended = pickle.loads(pickle.dumps(first)).extend(sid.Record(u[25_000:], y[25_000:], 0.5))
    assert_same_fit(sid.fit(extended, 3), sid.fit(sid.Record(u, y, 0.5), 3))
    first.extend((u[25_000:], y[25_000:]))
    assert_same_fit(sid.fit(first, 3), sid.fit(sid.Record(u, y, 0.5)[:25_000], 3))


def test_a_generator_may_reuse_its_buffers():
    u, y = signals(MODEL, 30_000)

    def chunks():
        buffers = np.empty((2, 1000, 2))
        for first in range(0, len(u), 1000):
            buffers[:] = u[first : first + 1000], y[first : first + 1000]
            yield buffers[0], buffers[1]

    assert_same_fit(sid.fit(sid.summarize(chunks()), 3), sid.fit(sid.Record(u, y), 3))


def test_size_does_not_grow_and_threads_change_nothing():
    long = record(MODEL, 600_000)
    one, three = (sid.summarize(long, threads=count) for count in (1, 3))
    assert_array_equal(sid.fit(one, 3).model.A, sid.fit(three, 3).model.A)
    assert len(pickle.dumps(one)) < 1.01 * len(pickle.dumps(sid.summarize(long[:50_000])))


def test_memory_mapped_float32(tmp_path):
    arrays = [values.astype(np.float32) for values in signals(MODEL, 30_000)]
    for name, values in zip("uy", arrays, strict=True):
        np.save(tmp_path / name, values)
    mapped = sid.Record(*(np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "uy"))
    expected = sid.fit(sid.Record(*arrays), 3)
    assert_same_fit(sid.fit(sid.summarize(mapped), 3), expected)
    assert_same_fit(sid.fit(mapped, 3), expected)


def test_a_stream_whose_pace_changes_late():
    rng = np.random.default_rng(0)
    t = np.cumsum(np.r_[np.ones(20_000), np.full(500, 0.05), rng.uniform(1, 30, 500)])
    u = rng.standard_normal((len(t), 2))
    y = MODEL.simulate(u, t=t) + 0.01 * rng.standard_normal((len(t), 2))
    assert_allclose(
        MODEL.simulate(u[-50:], t=t[-50:]), oracles.held_response(MODEL, u[-50:], t[-50:])
    )
    whole = sid.Record(u, y, t=t)
    summary = sid.summarize(whole[k : k + 3000] for k in range(0, len(t), 3000))
    assert_same_fit(sid.fit(summary, 3), sid.fit(whole, 3), 1e-5)


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        (lambda r: [], "no chunks"),
        (lambda r: [r[:10], r[20:]], "consecutive"),
        (lambda r: [r, sid.Record(r.u, r.y, 2.0)], "dt = 2"),
        (lambda r: [r, sid.Record(r.u[:, 0], r.y)], "inputs"),
        (lambda r: [r, sid.Record(r.u, r.y, t=r.t)], "one kind of time"),
        (lambda r: [r, r.u], "chunk 1"),
        (lambda r: [(r.u, r.y), (r.u * np.nan, r.y)], "chunk 1: u must be finite"),
        (lambda r: 3, "not int"),
    ],
)
def test_bad_chunks_are_named(chunks, message):
    with pytest.raises(sid.DataError, match=message):
        sid.summarize(chunks(record(MODEL, 100)))
