"""An observer as one C99 file. The code is in observer.c.in, and its numbers come from here."""

import re
import reprlib
import textwrap
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.native import core
from .._models.eigenform import refuse_variation, unit_of_time
from .._models.kalman import ObserverState, Rows
from .._models.model import Model
from .._models.response import hold_gain
from .setup import Position, Setup

LONG_HOLE = 100  # spans of the past, after which nothing is known of the state


def source(setup: Setup, position: Position, name: Any) -> str:
    """Returns the file, with names that begin with `name`."""
    model, (system, _, rule), axis = setup.model, setup.design, setup.axis
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,39}", name)):
        raise DataError(
            f"the name {reprlib.repr(name)} does not suit C: give up to 40 letters, digits and "
            "underscores, beginning with a letter"
        )
    refuse_variation(model, "a C file")
    if not axis.is_uniform:
        raise DataError("a C file takes uniform rows, but this observer's past has irregular times")
    (p, m), q = model.D.shape, len(model.nodes)
    uniform_rows = int(system.delays.max(initial=0) / axis.dt) + 3
    taps = _idle(setup, position, [axis.dt] * uniform_rows).taps()
    arrays, written = _numbers(setup, position, taps)
    lines = [
        f"static const {'long' if x.dtype.kind == 'i' else name + '_real'} {name}_{key}"
        + "".join(f"[{max(size, 1)}]" for size in x.shape)
        + f" = {_braces(x)};"
        for key, x in arrays.items()
    ]
    fields = ", ".join(f".{key} = {_braces(np.asarray(x))}" for key, x in written.items())
    lines.append(f"static const {name}_state {name}_written = {{{fields}}};")
    wrapped = (
        textwrap.fill(x, 100, subsequent_indent="    ", break_on_hyphens=False) for x in lines
    )
    template = resources.files(__package__).joinpath("observer.c.in").read_text("ascii")
    return Template(template).substitute(
        rule._asdict(),
        name=name,
        NAME=name.upper(),
        dt=_commented(f"{axis.dt:.9g} {unit_of_time(model) or 'on the time axis'}"),
        channels="\n".join(f" *     {line}" for line in _channels(model)),
        constants="\n".join(wrapped),
        **{
            "n": model.order,
            "d": len(rule.centre),
            "m": m,
            "p": p,
            "q": q,
            "m1": max(m, 1),
            "q1": max(q, 1),
            "N": len(arrays["change"]),
        },
        **{"kinds": len(rule.allowances), "taps": len(taps.lags), "depth": len(written["inputs"])},
    )


def _idle(setup: Setup, position: Position, steps: list[float], longest: float = np.inf) -> Any:
    """Returns the filter after rows that have these steps, and no readings."""
    u, y = (np.zeros((len(steps), count)) for count in setup.model.D.shape[::-1])
    rows = Rows(np.array(steps), u, np.nan * y, None, longest)
    return position.kernel.run(rows, 0, False).observer


def _numbers(
    setup: Setup, position: Position, taps: "core.Taps"
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Returns the file's constants, and the fields of its state as the observer stands. A state
    that stays at zero for good is left out."""
    (system, _, rule), dt, now = setup.design, setup.axis.dt, ObserverState.of(position.kernel)
    n, hole = len(system.G), LONG_HOLE * max(setup.band.span, dt)
    coming = ObserverState.of(_idle(setup, position, [dt])).covariance
    unknown = ObserverState.of(_idle(setup, position, [hole], longest=0)).covariance
    kept = np.flatnonzero((np.arange(len(coming)) < max(n, 1)) | coming.any(axis=0))
    both, rates, more = np.ix_(kept, kept), system.rates[kept], len(kept) - n
    x = np.pad(now.simulated, (0, more)) + now.errors[kept]
    drives = np.pad(system.G, ((0, more), (0, 0))) / np.where(rates > 0, rates, np.inf)[:, None]
    constants = {
        "change": np.expm1(-rates * dt),
        "tap_inputs": np.array(taps.inputs, int),
        "tap_lags": np.array(taps.lags, int),
        "on_states": np.pad(np.reshape(taps.on_modes, (len(taps.lags), n)), ((0, 0), (0, more))),
        "at_row": np.array(taps.at_row),
        "H": system.H[:, kept],
        "direct": system.direct,
        "noise": system.intensity[both] * hold_gain(np.add.outer(rates, rates), dt),
        "floor": np.append(system.floor, setup.band.node_errors**2),
        "gates": rule.gates,
        "allowances": rule.allowances,
        "limits": rule.limits,
        "centre": rule.centre,
        "leverage": rule.leverage,
        "trends": rule.trends,
        "drifts": rule.drifts,
        "settled": np.column_stack([drives, x * (rates <= 0)]),
        "unknown": np.nan_to_num(unknown[both]).clip(-1e30, 1e30),
    }
    depth = max(taps.lags, default=0) + 1
    written = {
        "x": x,
        "simulated": np.pad(now.simulated, (0, more)),
        "P": coming[both],
        "inputs": now.inputs.take(range(len(now.inputs) - depth, len(now.inputs)), 0, mode="clip"),
        "sums": now.sums.reshape(len(now.sums), -1, 2),
        "accepted": now.accepted,
        "newest": depth - 1,
        "withheld": now.withheld,
        "remaining": now.remaining,
        "blind": 0,
    }
    return constants, written


def _braces(values: Array) -> str:
    """Returns the initialiser of an array. C has no empty ones, so those get a zero."""
    if not values.ndim:
        return repr(values.item())
    rows = values if len(values) else np.zeros((1, *values.shape[1:]), values.dtype)
    return "{" + ", ".join(map(_braces, rows)) + "}"


def _channels(model: Model) -> list[str]:
    """Returns a line for each entry of u, y and the nodes."""
    sides = {"u": model.input_names, "y": model.output_names, "reading.nodes": model.nodes}
    return [
        f"{letter}[{k}]: {_commented(name)}"
        for letter, names in sides.items()
        for k, name in enumerate(names)
    ]


def _commented(text: str) -> str:
    """Returns text in ASCII, and without what could end a comment, begin one, or join two lines."""
    escaped = text[:200].encode("unicode_escape").decode("ascii")
    return re.sub(r"\*|\?(?=\?)|\\$", lambda found: f"\\x{ord(found[0]):02x}", escaped)
