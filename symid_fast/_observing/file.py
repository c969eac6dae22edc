"""An observer's JSON, with a format name and a version. docs/model-file.md describes it."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import DataError
from .._base.native import core
from .._models import file as model_file
from .._models.eigenform import form_of, variation_of
from .._models.kalman import AlarmRule, Design, ObservedSystem, ObserverState, Perturbations
from .._models.model import Model
from .axis import Axis
from .band import Band
from .setup import Position, Setup

FORMAT = "symid_fast.observer"
VERSION = 1
SOURCE, WHAT = "the text", "stored observer"
# The sections, and the shape of each entry. A letter is a size: the modes n, the states N, the
# inputs m, the outputs p, the nodes q, the readouts r, the perturbations k, the allowances a, the
# sums s, the recent rows h, or the leads l. Further, M = m + 1, K = k + 1 and d = n + M. Entries
# that are not listed are single values.
SECTIONS: dict[str, tuple[Any, dict[str, str]]] = {
    "axis": (Axis, {}),
    "system": (
        ObservedSystem,
        {"rates": "N", "G": "nm", "H": "rN", "direct": "rM", "intensity": "NN", "floor": "p"}
        | {"holds": "m", "delays": "m", "unlogged": "n"},
    ),
    "perturbations": (
        Perturbations,
        {"features": "k", "centres": "k", "to_states": "Nk", "to_readouts": "rk"},
    ),
    "rule": (
        AlarmRule,
        {"allowances": "a", "limits": "pa", "gates": "p", "centre": "d", "leverage": "dd"}
        | {"trends": "pd", "drifts": "p"},
    ),
    "band": (
        Band,
        {"leads": "l", "ratios": "lp", "hidden_drift": "p", "node_errors": "q"},
    ),
    "state": (
        ObserverState,
        {"simulated": "n", "errors": "N", "covariance": "NN", "present": "p", "steps": "h"}
        | {"inputs": "hm", "slopes": "Nk", "features": "k", "sums": "ps", "accepted": "p"}
        | {"withheld": "p", "information": "KK"},
    ),
}


def as_text(setup: Setup, position: Position) -> str:
    """Returns the JSON of an observer."""
    parts: list[Any] = [setup.axis, *setup.design, setup.band, ObserverState.of(position.kernel)]
    content = {
        "format": FORMAT,
        "version": VERSION,
        "time": position.time,
        "carried": _plain(position.carried),
        "model": model_file.content_of(setup.model),
    }
    for name, part in zip(SECTIONS, parts, strict=True):
        content[name] = {key: _plain(value) for key, value in part._asdict().items()}
    return model_file.as_json(content)


def _plain(value: Any) -> Any:
    """Returns an array or a NumPy number as JSON holds it."""
    return value.tolist() if hasattr(value, "tolist") else value


def from_text(text: str | bytes) -> tuple[Setup, Position]:
    """Reads the JSON of an observer, and refuses one that is damaged or of a newer version."""
    content = model_file.from_text(text, WHAT)
    with model_file.checked(content, SOURCE, WHAT, FORMAT, VERSION):
        model = model_file.model_of(content["model"], Model, "its model")
        (p, m), q = model.D.shape, len(model.nodes)
        sizes = {"n": model.order, "m": m, "M": m + 1, "p": p, "q": q, "r": p + q}
        axis, *parts, band, state = (_section(content, name, sizes) for name in SECTIONS)
        design = Design(*parts)
        checks.positive(axis.dt, "the axis' dt")
        try:
            kernel = core.Observer(*design, state)
        except ValueError as error:
            raise DataError(str(error)) from None
        position = Position(
            kernel, _single(content["time"], "time", float), _carried(content, model)
        )
        return Setup(model, design, axis, band), position


def _carried(content: dict[str, Any], model: Model) -> Any:
    """Returns what the simulation of a model with factors or tables carries."""
    if not variation_of(model):
        return None
    network = form_of(model).network
    size = len(network.swings) if network else model.order
    return checks.matrix(content["carried"], "carried", 1, size)[0]


def _section(content: dict[str, Any], name: str, sizes: dict[str, int]) -> Any:
    """Checks the entries of a section, and builds it. A size that is new joins the `sizes`."""
    (kind, shapes), entries, found = SECTIONS[name], content[name], []
    if not isinstance(entries, dict):
        raise DataError(f"{name} must be an object")
    for key, annotation in kind.__annotations__.items():
        label, letters = f"{name}.{key}", shapes.get(key)
        if not letters:
            found.append(_single(entries[key], label, annotation))
            continue
        given = (*checks.real_array(entries[key], label).shape, 0, 0)
        shape = [sizes.setdefault(x, size) for x, size in zip(letters, given, strict=False)]
        values = checks.matrix(entries[key], label, *[1, *shape][-2:]).reshape(shape)
        found.append(values if annotation is checks.Array else _counts(values, label))
    return kind(*found)


def _counts(values: Any, label: str) -> Any:
    """Returns numbers that are to be whole as such."""
    if np.any((values != values.round()) | (values < 0) | (values > 1e9)):
        raise DataError(f"{label} must hold counts")
    return values.astype(np.intp)


def _single(value: Any, label: str, annotation: Any) -> Any:
    """Returns a single value, if it is of its kind."""
    if annotation is float and not isinstance(value, bool):
        return checks.matrix(value, label, 1, 1).item()
    if not isinstance(value, annotation) or abs(value or 0) >= 1 << 63:
        raise DataError(f"{label} cannot be {str(value)[:40]}")
    return value
