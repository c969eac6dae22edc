"""Several systems in one table are refused, and one system with labels on its rows is not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import symid_fast as sid
from symid_fast._cli import main
from symid_fast._reading import loading
from symid_fast._reading.request import Request

STAMPS = pd.date_range("2025-01-14", periods=300, freq="10min")


def rooms(labels, apart=15.0, late=0):
    rng, rows = np.random.default_rng(0), np.arange(300)
    each = [
        pd.DataFrame(
            {
                "t": STAMPS + pd.Timedelta(seconds=late * k),
                "room": label,
                "u": rows // 20 % 2,
                "y": apart * (rng.random() + k % 2) + np.sin(rows / 20) + rng.normal(0, 0.02, 300),
            }
        )
        for k, label in enumerate(labels)
    ]
    return pd.concat(each).sort_values("t", kind="stable").reset_index(drop=True)


def rarely(frame, every):
    """Keeps only every so many rows of all rooms but the first."""
    return frame[(frame.room == frame.room[0]) | (frame.groupby("room").cumcount() % every == 3)]


def shared(is_second, labels=("hall", "cellar")):
    """Returns the log of one logger, which reads either of two rooms in each row."""
    frame = rooms(labels, apart=5)
    return frame[(frame.room == labels[1]) == np.repeat(is_second, 2)]


@pytest.mark.parametrize(
    "frame",
    [
        rooms(["hall", "cellar"]),
        rooms(["hall", "cellar"], apart=0),
        rooms(["hall", "cellar"], late=7),
        rooms([1, 2, 3], apart=1, late=7),
        rooms([1, 2], apart=0).assign(y=lambda x: x.room * np.sin(x.index // 2 / 20) / 5),
        rooms(["a", "b"], late=300).assign(u=lambda x: x.u + 2 * (x.room == "b")),
        rooms(range(500), apart=2),
        rooms([1, 2, 3]).sample(frac=1, random_state=0).sort_values("t", kind="stable"),
        rarely(rooms(["hall", "cellar"]), 6),
        rarely(rooms([1, 2], apart=5, late=7), 20),
        rarely(rooms(["hall", "cellar", "attic"], late=200), 40),
        shared(np.arange(300) % 30 == 5),
        shared(np.arange(300) // 3 % 2 == 1),
        shared(np.random.default_rng(0).random(300) < 0.5, (101, 205)),
    ],
    ids=[
        *("words", "alike", "late", "numbers", "scaled", "other inputs", "many", "in any order"),
        *("rare", "rare and late", "two rare ones", "slots", "blocks", "at random"),
    ],
)
def test_every_route_names_the_column(tmp_path, frame):
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet", index=False)
    for read in (
        lambda: sid.read(tmp_path / "a.csv", "u", "y", "t"),
        lambda: sid.read(tmp_path / "a.parquet", "u", "y", "t"),
        lambda: list(loading.file_in_chunks(tmp_path / "a.csv", Request.checked(*"uyt", None))),
        lambda: sid.Record.from_frame(frame, "u", "y", "t"),
        lambda: sid.Record.from_frame(dd.from_pandas(frame.reset_index(drop=True), 2), *"uyt"),
    ):
        with pytest.raises(sid.DataError, match=r"column 'room' tells apart.*by=.room"):
            read()


@pytest.mark.parametrize("late", [0, 7])
def test_a_long_table_names_it_too_and_groups_by_it(late):
    long = rooms(["hall", "cellar"], late=late).melt(["t", "room"])
    with pytest.raises(sid.DataError, match="column 'room' tells apart"):
        sid.Record.from_frame(long, "u", "y", "t", long=("variable", "value"))
    options = {"by": "room", "long": ("variable", "value"), "order": 1, "threads": 1}
    assert sid.fit_groups(long, "u", "y", "t", **options).error.isna().all()


def test_the_command_names_its_flag_and_a_group_may_hold_two(tmp_path, capsys):
    frame = pd.concat([rooms(["hall", "cellar"]).assign(home=k) for k in (1, 2)])
    frame.to_csv(tmp_path / "a.csv", index=False)
    flags = [str(tmp_path / "a.csv"), "-t", "t", "-u", "u", "-y", "y", "--order", "1"]
    assert main(["batch", *flags, "--group", "home"]) == 2
    assert "symid batch --group room" in capsys.readouterr().err
    assert main(["batch", *flags, "--group", "home", "--group", "room", "--threads", "1"]) == 0


def test_a_joined_file_of_two_stations(tmp_path):
    rooms(["hall"]).to_csv(tmp_path / "a.csv", index=False)
    rooms(["north", "south"]).rename(columns={"y": "w"}).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(sid.DataError, match=r"b\.csv.*column 'room' tells apart"):
        sid.read(tmp_path / "a.csv", "w", "y", "t", join=tmp_path / "b.csv")


def test_labels_that_follow_the_output_the_day_or_a_step_are_no_other_system():
    rng, rows = np.random.default_rng(0), np.arange(300)
    y, stamps = 0.1 * rng.standard_normal(300), pd.date_range("2025", periods=300, freq="6h")
    is_off = rows % 7 > 4
    for columns in (
        {"t": rows, "y": y, "status": np.where(y > 0, "high", "low")},
        {"t": stamps, "y": y + np.cos(np.pi * rows / 2), "hour": stamps.hour},
        {"t": stamps[0] + rows * pd.Timedelta("1D"), "y": y + 5 * is_off, "day": is_off + 1},
        {"t": rows, "y": y + 5 * is_off, "fan": np.where(is_off, "off", "on")},
        {"t": rows, "y": y / 100 + np.abs(rows % 20 - 10), "step time": rows % 20},
        {"t": rows, "y": y / 100 + np.maximum(rows - 150, 0) ** 2, "Ah": np.maximum(rows, 150)},
        {"t": rows, "y": 20.0 + (y > 0), "highest": 20.0 + (y > -0.005)},
        {"t": rows // 2, "y": np.sin(rows // 2 / 9), "side": ["end", "start"] * 150},
    ):
        assert sid.Record.from_frame(pd.DataFrame(columns).assign(u=rows // 31 % 2), *"uyt")


def test_rare_labels_on_bad_readings_or_on_steps_are_no_other_system():
    frame = rooms(["good"]).rename(columns={"room": "quality"})
    frame.loc[5::17, ["quality", "y"]] = "bad", -999
    assert len(sid.Record.from_frame(frame, *"uyt")) == 300
    frame = rooms(["sample"]).assign(y=lambda x: x.y + 5 * x.u)
    ends = frame[19:-1:20].assign(room="end of step", t=STAMPS[20::20])
    cycled = pd.concat([ends, frame]).sort_values("t", kind="stable")
    assert len(sid.Record.from_frame(cycled, *"uyt")) == 300


def test_labels_that_name_the_state_of_an_input_are_no_other_system():
    rng, u = np.random.default_rng(0), np.arange(400) % 2
    t = np.where(u, rng.integers(900, 1800, 400), rng.integers(500, 900, 400)).cumsum()
    events = {"t": t, "event": np.where(u, "heating", "idle"), "u": u}
    frame = pd.DataFrame(events).assign(y=20.5 - u + 0.05 * rng.standard_normal(400))
    assert len(sid.Record.from_frame(frame, *"uyt")) == 400
    amps = np.repeat(rng.uniform(1, 3, 20), 20) * (np.arange(400) % 20 < 5)
    volts = 3.7 - 0.05 * np.sqrt(amps) + 1e-4 * rng.standard_normal(400)
    pulses = {"t": np.arange(400), "step": 1 + (amps > 0), "u": np.roll(amps, 1), "y": volts}
    assert len(sid.Record.from_frame(pd.DataFrame(pulses), *"uyt")) == 400


@pytest.mark.parametrize("seed", range(10))
def test_labels_on_one_system_are_no_other(seed):
    rng, rows = np.random.default_rng(seed), np.arange(600)
    u = rng.integers(0, 2, 600)
    y = (seed % 2 * u + np.sin(rows / 200) + 0.1 * rng.standard_normal(600)).round(1)
    frame = pd.DataFrame(
        {"t": rows // (1 + seed % 5), "u": u, "y": y, "tick": rows % (1 + seed % 5)}
    )
    frame = frame.assign(fahrenheit=1.8 * y + 32, relay=np.where(u, "on", "off"))
    frame = frame.assign(mode=np.where(u, "heating", "idle"))
    assert len(sid.Record.from_frame(frame, "u", "y", "t")) == 600
