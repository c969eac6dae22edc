"""The model file: JSON with a format name and a version. docs/model-file.md describes it."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base import checks
from .._base.atomic import PathLike, write_text
from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message
from .._data import clock
from .._data.timing import Timing, checked_holds
from .disturbance import Disturbance
from .eigenform import Eigenform, FittedExtent, Kind, Leads, Units, assembled, form_of, variation_of
from .fitted_parts import FittedParts
from .network import Drawing, drawing_of, from_tables
from .network_modes import Nodes
from .tables import Tables
from .varying_network import VaryingNetwork
from .wiring import RESISTOR, Wiring

FORMAT = "symid_fast.model"
VERSION = 4
NETWORK_NUMBERS = "weights", "amplitudes", "point", "swings"
TABLES = "knots", "gains", "D", "offset"
MAX_BYTES, MAX_ORDER = 100_000_000, 2000


def write(model: Eigenform, path: PathLike) -> None:
    """Writes the model as JSON."""
    write_text(path, as_json(content_of(model)))


def as_json(content: dict[str, Any]) -> str:
    """Returns the text of a file, with a line for each key."""
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def content_of(model: Eigenform) -> dict[str, Any]:
    """Returns the entries of a model's file, in the earliest version of the format that suits
    it."""
    form = form_of(model)
    timing = Timing(form.holds, form.delays).each(len(model.input_names))
    content = {
        "format": FORMAT,
        "version": _lowest_version(model),
        "inputs": model.input_names,
        "outputs": model.output_names,
        "dt": model.dt,
        "time_unit": "s" if form.in_seconds else None,
        "rates": form.rates.tolist(),
        "basis": form.basis.tolist(),
        "modal_G": form.G.tolist(),
        "modal_H": form.H.tolist(),
        "D": model.D.tolist(),
        "offset": model.offset.tolist(),
        "hold": [hold for hold, _ in timing],
        "delays": [delay for _, delay in timing],
    }
    if noise := form.disturbance:
        content["disturbance"] = {k: v.tolist() for k, v in vars(noise).items()}
    if nodes := form.nodes:
        given = ((k, v) for k, v in nodes._asdict().items() if v is not None)
        content["nodes"] = {k: np.asarray(v).tolist() for k, v in given}
    if network := form.network:
        own = drawing_of(network.network)._replace(derived={})
        drawing = _tables_of(own, dict(zip(own.signed, network.levels[1:].tolist(), strict=True)))
        numbers = {key: getattr(network, key).tolist() for key in NETWORK_NUMBERS}
        content["network"] = {
            "drawing": drawing,
            "origin": network.origin,
            "harmonics": network.harmonics,
        } | numbers
        if network.has_zone is not None:
            content["network"]["has_zone"] = network.has_zone
    if tables := form.tables:
        content["tables"] = {"input": tables.column, "point": tables.point} | {
            key: getattr(tables, key).reshape(len(tables.knots), -1).T.tolist() for key in TABLES
        }
    if parts := form.parts:
        values = {k: x if math.isfinite(x) else None for k, x in parts.values.items()}
        drawing = _tables_of(drawing_of(parts.network), parts.values)
        content["parts"] = {
            "drawing": drawing,
            "values": values,
            "level": parts.level,
            "flow": parts.flow,
        }
        if parts.covariance is not None:
            content["parts"]["covariance"] = parts.covariance.tolist()
    if extent := form.extent:
        content["extent"] = extent._replace(errors=extent.errors.tolist())._asdict()
    if form.offset_shifts is not None:
        content["offset_shifts"] = form.offset_shifts.tolist()
    if any(form.units):
        content["units"] = form.units._asdict()
    if leads := form.leads:
        lags = (1 / leads.corners).tolist()
        content["leads"] = {"inductance": leads.inductance.tolist(), "time_constants": lags}
    if len(form.rates) > MAX_ORDER:
        raise DataError(f"a model file holds up to order {MAX_ORDER}: pickle a larger model")
    return content


def _tables_of(drawing: Drawing, values: dict[str, float]) -> dict[str, Any]:
    """Returns the tables of a drawing in which only the coefficients are known, at these values."""
    return drawing._replace(known={name: values[name] for name in drawing.coefficients}).arguments


def _lowest_version(model: Eigenform) -> int:
    """Returns the first version that holds the model, so earlier releases read what they can."""
    form = form_of(model)
    is_metered = form.parts and drawing_of(form.parts.network).metered(model.input_names)
    drawing = drawing_of(form.network.network) if form.network else None
    has_new_factors = drawing and (drawing.coefficients or drawing.scaled_sources)
    if form.offset_shifts is not None or is_metered or has_new_factors or not form.G.size:
        return 4
    has_readout = form.nodes and form.nodes.readout is not None
    return 3 if form.leads or variation_of(model) or has_readout else 2


def read(path: PathLike, kind: type[Kind]) -> Kind:
    """Reads a model file, and refuses one that is too large, damaged or of a newer version."""
    text = b""
    with open(path, "rb") as file:  # in pieces, since Windows sets aside all that is asked for
        while len(text) <= MAX_BYTES and (piece := file.read(max(len(text), 1 << 16))):
            text += piece
    return model_of(parsed(text, str(path), "model file"), kind, str(path))


def from_text(text: str | bytes, what: str) -> Any:
    """Parses the JSON that was given to a method `from_json`."""
    if not isinstance(text, str | bytes):
        raise DataError(f"from_json takes the text that to_json gave, not a {type(text).__name__}")
    return parsed(
        text.encode(errors="replace") if isinstance(text, str) else text, "the text", what
    )


def parsed(text: bytes, source: str, what: str) -> Any:
    """Parses the JSON of a `source`, which is to be a file of this kind, unless it is too large."""
    if len(text) > MAX_BYTES:
        raise DataError(
            f"{source} is over {MAX_BYTES // 10**6} MB, which is the limit for a {what}"
        )
    if (
        text.count(b",") > 1.2 * MAX_ORDER**2
        or text.count(b"[") + text.count(b"{") > 10 * MAX_ORDER
    ):
        raise DataError(
            f"{source} holds more than a model of order {MAX_ORDER}, which is the limit"
        )
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{source} is damaged, or is no {what}: {error}") from None


@contextmanager
def checked(content: Any, source: str, what: str, form: str, newest: int) -> Iterator[None]:
    """Refuses content of another format or of a newer version. Any fault that the block then finds
    in its entries is reported as damage."""
    if not isinstance(content, dict) or content.get("format") != form:
        raise DataError(f'{source} is no {what}: it lacks "format": "{form}"')
    version = content.get("version")
    if type(version) is int and version > newest:
        raise DataError(
            f"{source} has format version {version}, which is newer than this release reads "
            f"({newest}): upgrade symid_fast"
        )
    try:
        checks.integer(version, "version", 1)
        yield
    except KeyError as error:
        raise DataError(f"{source} is damaged: it has no entry {error}") from None
    except DataError as error:
        raise DataError(Message(f"{source} is damaged: ", error)) from None


def model_of(content: Any, kind: type[Kind], source: str) -> Kind:
    """Builds the model from the entries that a `source` has."""
    with checked(content, source, "model file", FORMAT, VERSION):
        return _model(content, kind)


def _model(content: dict[str, Any], kind: type[Kind]) -> Kind:
    """Checks the entries of a file, and builds the model from them."""
    inputs, outputs = _names(content, "inputs", or_none=True), _names(content, "outputs")
    rates = checks.matrix(content["rates"], "rates", 1, 0 if content["rates"] == [] else None)[0]
    n, m, p = len(rates), len(inputs), len(outputs)
    shapes = {"basis": (n, n), "modal_G": (n, m), "modal_H": (p, n), "D": (p, m), "offset": (1, p)}
    basis, G, H, D, offset = (checks.matrix(content[key], key, *shapes[key]) for key in shapes)
    if np.any(rates[1:] < rates[:-1]):
        raise DataError("the rates do not ascend")
    if np.any(np.abs(basis) > 2) or np.any(np.abs(basis.T @ basis - np.eye(n)) > 1e-8):
        raise DataError("the basis is not orthogonal")
    if content["time_unit"] not in ("s", None):
        raise DataError('time_unit must be "s" or null')
    if content["version"] == 1:
        content = content | {"hold": ["forward"] * m, "delays": [0] * m}
    delays = tuple(map(clock.delay, checks.matrix(content["delays"], "delays", 1, m)[0].tolist()))
    return assembled(
        kind,
        rates=rates,
        basis=basis,
        G=G,
        H=H,
        D=D,
        offset=offset[0],
        dt=checks.positive(content["dt"], "dt"),
        input_names=inputs,
        output_names=outputs,
        in_seconds=content["time_unit"] == "s",
        holds=checked_holds(_names(content, "hold", or_none=True), inputs),
        delays=delays if any(delays) else (),
        disturbance=_disturbance(content["disturbance"], n, p)
        if "disturbance" in content
        else None,
        nodes=_nodes(content["nodes"], n, m) if "nodes" in content else None,
        leads=_leads(content["leads"], p, m) if "leads" in content else None,
        network=_network(content["network"], inputs, outputs, n) if "network" in content else None,
        tables=_tables(content, inputs, outputs, rates, H) if "tables" in content else None,
        parts=_parts(content["parts"], inputs, outputs) if "parts" in content else None,
        units=_units(content.get("units", {})),
        offset_shifts=_offset_shifts(content, p) if "offset_shifts" in content else None,
        extent=_extent(content["extent"], p) if "extent" in content else None,
    )


def _extent(content: Any, p: int) -> FittedExtent:
    if not isinstance(content, dict):
        raise DataError("extent must be an object")
    return FittedExtent(
        checks.integer(content["rows"], "the extent's rows", 1, 1 << 62),
        checks.positive(content["duration"], "the extent's duration"),
        checks.matrix(content["errors"], "the extent's errors", 1, p)[0],
    )


def _offset_shifts(whole: dict[str, Any], p: int) -> Array:
    shifts = checks.matrix(whole["offset_shifts"], "offset_shifts", None, None)
    of_surroundings = (p + len(whole["nodes"]["names"]), 1) if "nodes" in whole else None
    if shifts.shape != of_surroundings and (shifts.shape != (p, p) or "network" in whole):
        raise DataError(
            "offset_shifts must have a column for each output, or one for a network's level"
        )
    return shifts


def _tables(
    whole: dict[str, Any], inputs: tuple[str, ...], outputs: tuple[str, ...], rates: Array, H: Array
) -> Tables:
    content, (p, n), m = whole["tables"], H.shape, len(inputs) - 1
    if not isinstance(content, dict) or m < 1 or "network" in whole or "nodes" in whole:
        raise DataError("tables must be an object, in a model of several inputs and no nodes")
    if whole["basis"] != np.eye(n).tolist() or not n or rates[0] <= 0:
        raise DataError("a model with tables must be diagonal and stable")
    column = checks.integer(content["input"], "the tables' input", 0, m)
    knots = checks.matrix(content["knots"], "knots", 1, None)[0]
    if len(knots) < 2 or not np.all(knots[1:] > knots[:-1]):
        raise DataError("the knots must be at least two, and increase")
    shapes = {"gains": (n, m), "D": (p, m), "offset": (p,)}
    gains, D, offset = (
        checks.matrix(content[key], f"the table of {key}", math.prod(shape), len(knots)).T.reshape(
            -1, *shape
        )
        for key, shape in shapes.items()
    )
    point = checks.matrix(content["point"], "the tables' point", 1, 1).item()
    return Tables(inputs, outputs, column, point, knots, rates, H, gains, D, offset)


def _parts(content: Any, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> FittedParts:
    if not (
        isinstance(content, dict)
        and all(isinstance(content[x], dict) for x in ("drawing", "values"))
    ):
        raise DataError("parts must be an object, and so must its drawing and its values")
    drawing = drawing_of(network := from_tables(content["drawing"]))
    Wiring.of(drawing, inputs, outputs)

    def number(given: Any, name: str, otherwise: Any) -> Any:
        return otherwise if given is None else checks.matrix(given, name, 1, 1).item()

    values = {
        x: number(content["values"][x], x, math.inf) for x in (*drawing.fitted, *drawing.derived)
    }
    if min(values[name] for name in drawing.parts) <= 0:
        raise DataError("the parts must be positive")
    level, flow = (number(content[x], x, None) for x in ("level", "flow"))
    if (covariance := content.get("covariance")) is not None:
        covariance = checks.symmetric(covariance, "the parts' covariance", len(drawing.fitted))
    return FittedParts(network, values, level, flow, covariance)


def _units(content: Any) -> Units:
    if not (isinstance(content, dict) and all(isinstance(x, str) for x in content.values())):
        raise DataError("units must be an object of words")
    return Units(*(content.get(name, "") for name in Units._fields))


def _leads(content: Any, p: int, m: int) -> Leads:
    if not isinstance(content, dict):
        raise DataError("leads must be an object")
    inductance, lags = (
        checks.matrix(content[x], x, p, m) for x in ("inductance", "time_constants")
    )
    if inductance.diagonal().min() < 0 or lags.min() < 0:
        raise DataError("the inductance of a port, and its time constant, cannot be negative")
    return Leads(inductance, np.divide(1, lags, out=np.full((p, m), np.inf), where=lags > 1e-300))


def _nodes(content: Any, n: int, m: int) -> Nodes:
    if not isinstance(content, dict):
        raise DataError("nodes must be an object")
    names = _names(content, "names")
    capacitances, at_rest = (
        checks.matrix(content[x], x, 1, len(names))[0] for x in Nodes._fields[1:3]
    )
    if "readout" in content:
        readout = checks.matrix(content["readout"], "readout", len(names), n + m)
        return Nodes(names, capacitances, at_rest, readout)
    if len(names) != n:
        raise DataError("nodes must be an object with a name for each state")
    if capacitances.min() <= 0:
        raise DataError("the capacitances of the nodes must be positive")
    return Nodes(names, capacitances, at_rest)


def _network(
    content: Any, inputs: tuple[str, ...], outputs: tuple[str, ...], n: int
) -> VaryingNetwork:
    if not isinstance(content, dict) or not isinstance(content["drawing"], dict):
        raise DataError("network must be an object, and so must its drawing")
    if not (
        content["origin"] is None
        or (type(content["origin"]) is int and abs(content["origin"]) < 1 << 63)
    ):
        raise DataError("the network's origin must be a whole number of nanoseconds, or null")
    network = from_tables(content["drawing"])
    wiring = Wiring.of(drawing := drawing_of(network), inputs, outputs)
    harmonics = checks.integer(content["harmonics"], "harmonics", 0, 100)
    waves = sum(2 * harmonics * bool(period) for _, period in drawing.unlogged.values())
    levels = 1 + len(drawing.signed) + waves
    sizes = len(drawing.parts), levels, wiring.n + len(inputs), len(wiring.holds_state)
    weights, amplitudes, point, swings = (
        checks.matrix(content[key], key, 1, size)[0]
        for key, size in zip(NETWORK_NUMBERS, sizes, strict=True)
    )
    if wiring.holds_state.sum() != n:
        raise DataError("the network does not have as many states as the model")
    if min(weights[wiring.kinds != RESISTOR].min(), swings.min()) <= 0 or weights.min() < 0:
        raise DataError("the network's weights and swings must be positive")
    if not wiring.is_anchored(weights):
        raise DataError("the network's open resistors leave an island")
    if not isinstance(has_zone := content.get("has_zone"), bool | None):
        raise DataError("the network's has_zone must be true or false")
    numbers = weights, amplitudes, point, swings, content["origin"], harmonics
    return VaryingNetwork(network, inputs, outputs, *numbers, has_zone=has_zone)


def _disturbance(content: Any, n: int, p: int) -> Disturbance:
    if not isinstance(content, dict):
        raise DataError("disturbance must be an object")
    rates, H = np.empty(0), np.empty((p, 0))
    if content["rates"] != []:
        rates = checks.matrix(content["rates"], "the disturbance's rates", 1, None)[0]
        H = checks.matrix(content["H"], "the disturbance's H", p, len(rates))
    intensity = checks.symmetric(content["intensity"], "intensity", n + len(rates))
    floor = checks.matrix(content["floor"], "floor", 1, p)[0]
    is_covariance = np.linalg.eigvalsh(intensity)[0] >= -1e-9 * np.abs(intensity).max()
    if not is_covariance or floor.min() < 0 or np.any(rates <= 0):
        raise DataError("the disturbance has a negative variance, or is not stable")
    return Disturbance(rates, H, intensity, floor)


def _names(content: dict[str, Any], key: str, *, or_none: bool = False) -> tuple[str, ...]:
    names = content[key]
    if not (
        isinstance(names, list)
        and (names or or_none)
        and all(isinstance(name, str) for name in names)
    ):
        raise DataError(f"{key} must be a list of names")
    return tuple(names)
