"""Passes stored things between platforms: exchange.py write FOLDER here, and read FOLDER there."""

import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

import symid_fast as sid

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def things() -> dict[str, Any]:
    """Returns one of each kind of thing that users store."""
    log = sid.read(EXAMPLES / "house.csv", ["heater", "outside", "sun"], "inside", "time")
    drawing = sid.Network.load(EXAMPLES / "house.toml")
    spectrum = sid.read_curve(EXAMPLES / "spectrum.csv", hz="f", real="real", imag="imag")
    result = sid.fit(log, network=drawing)
    return {
        "record": log,
        "result": result,
        "summary": sid.summarize(log),
        "curve": sid.fit(spectrum, reciprocal=True),
        "history": sid.track(log, len(log) // 2 * log.dt, network=drawing),
        "observer": result.model.observer(log),
        "response": result.model.simulate(log),
    }


def write(folder: Path) -> None:
    """Stores the things as a pickle, and the model and the observer as JSON too."""
    own = things()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "things.pickle").write_bytes(pickle.dumps((sys.platform, own)))
    own["result"].model.save(folder / "model.json")
    (folder / "observer.json").write_text(own["observer"].to_json(), "utf-8")


def read(folder: Path) -> None:
    """Opens what another platform has stored, and sets it beside what this one computes."""
    (platform, theirs), own = pickle.loads((folder / "things.pickle").read_bytes()), things()
    model, close = sid.Model.load(folder / "model.json"), np.testing.assert_allclose
    assert model.to_json() == theirs["result"].model.to_json()
    close(model.simulate(theirs["record"]), theirs["response"], 1e-10)
    close(model.dc_gain, own["result"].model.dc_gain, 1e-3)
    close(*(sid.fit(x["summary"], 2).model.dc_gain for x in (theirs, own)), 1e-3)
    for name in ("result", "curve", "history"):
        close(theirs[name].to_frame().value, own[name].to_frame().value, 1e-2, 1e-9)
    observer = sid.Observer.from_json((folder / "observer.json").read_text("utf-8"))
    assert observer.to_json() == theirs["observer"].to_json()
    print(f"What {platform} has stored opens on {sys.platform}.")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
