"""The model of a network whose parts are given, not fitted."""

import math
import numbers
import re
import reprlib
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._data import clock
from . import sections
from .derived import derived_value
from .eigenform import assembled
from .factors import check_factors, factors_at, is_admissible, part_factors
from .fitted_parts import FittedParts
from .model import Model
from .network import SURROUNDINGS, Drawing, Network, drawing_of, has_all_resistors
from .varying_network import VaryingNetwork, plain_fields
from .wiring import RESISTOR, SHORT, Wiring

OF_ONE_EXPERIMENT = re.compile(r"(.*)\[[0-9]+\]", re.DOTALL)  # as in "Ro[1]"
USUAL_POINTS = (
    1.0,
    0.5,
    10.0,
    100.0,
    1000.0,
    0.01,
    0.0,
    -1.0,
)  # in the order in which they are tried
INSTANT = 1e-4  # of a step: the time constant that a short may be given


def from_parts(network: Network, values: Any, inputs: Iterable[str], dt: Any) -> Model:
    """Builds the model that `Network.model` returns."""
    drawing, step = drawing_of(network), clock.step(dt)
    if has_all_resistors(network):
        raise DataError('the resistors "all" have no values: take the `network` of a fit\'s result')
    wiring = Wiring.of(drawing, _input_names(inputs), tuple(drawing.sensors))
    given, others = _sorted_out(wiring, values)
    fitted = _completed(drawing, given, list(values.keys()))
    weights = wiring.values(np.array([fitted[name] for name in drawing.parts]))
    if not wiring.is_anchored(weights):
        opened = ", ".join(repr(name) for name in drawing.resistors if fitted[name] == math.inf)
        raise DataError(
            f'with {opened} open, a node is an island: no resistor leads to an input or to "0"'
        )
    level = _level(wiring, others.pop(SURROUNDINGS, 0.0))
    levels = np.array([level or 0.0, *(fitted[name] for name in drawing.signed)])
    point = _operating_point(wiring, others, levels)
    weights = _with_finite_shorts(wiring, weights, part_factors(wiring, point, levels), step)
    row, formulas = np.array(list(fitted.values())), drawing.derived_formulas()
    derived = {name: float(derived_value(x, row)) for name, x in formulas.items()}
    names = wiring.inputs, wiring.outputs
    return assembled(
        Model,
        **plain_fields(wiring, weights, levels, point),
        dt=step,
        input_names=wiring.inputs,
        output_names=wiring.outputs,
        parts=FittedParts(network, fitted | derived, level, None),
        network=VaryingNetwork(
            network, *names, weights, levels, point, _swings(wiring, weights), None, 0
        )
        if wiring.factors
        else None,
    )


def _input_names(inputs: Any) -> tuple[str, ...]:
    is_ordered = isinstance(inputs, Iterable) and not isinstance(inputs, set | frozenset)
    names = [inputs] if isinstance(inputs, str) or not is_ordered else list(inputs)
    if not (names and all(isinstance(name, str) for name in names)):
        raise DataError(f"inputs must be the inputs' names in order, not {reprlib.repr(inputs)}")
    checks.integer(len(names), "the number of inputs", 1, checks.MAX_CHANNELS)
    return tuple(map(str, names))


def _sorted_out(wiring: Wiring, values: Any) -> tuple[dict[str, float], dict[str, float]]:
    """Returns the checked values of what a fit estimates, and those of the surroundings and of
    the operating point. A name that has both meanings is the part."""
    if not (isinstance(values, Mapping) or hasattr(values, "to_dict")):
        raise DataError(f"values must map names to numbers, not be a {type(values).__name__}")
    drawing, given, others = wiring.drawing, {}, {}
    allowed = [*drawing.fitted, SURROUNDINGS, *wiring.factor_columns]
    for key, value in values.items():
        name = sections.as_name(key, "a key of values")
        if name in drawing.fitted:
            given[name] = _number(drawing, name, value)
        elif name not in drawing.derived and (
            name in allowed or _stem(name) not in (*drawing.fitted, *drawing.derived)
        ):
            others[checks.choice(name, "name in values,", allowed)] = _number(drawing, name, value)
    return given, others


def _stem(name: object) -> str | None:
    """Returns "Ro" for "Ro[1]", and None for a name without such an index."""
    found = OF_ONE_EXPERIMENT.fullmatch(str(name))
    return found[1] if found else None


def _number(drawing: Drawing, name: str, given: Any) -> float:
    """Checks the value that is given for a name, and returns it as a float."""
    what, shown = f"values[{name!r}]", reprlib.repr(given)
    if not isinstance(given, numbers.Real) or isinstance(given, bool | np.timedelta64):
        raise DataError(f"{what} must be a number, not {shown}")
    value = checks.real_array(given, what).item()
    if name in drawing.parts and not value > 0:
        raise DataError(f"{what} must be positive, not {value}")
    if name in drawing.resistors and value == math.inf:
        return math.inf
    if not math.isfinite(value):
        raise DataError(f"{what} must be finite, not {value}")
    if abs(value) > 1e40 or (name in drawing.parts and value < 1e-40):
        raise DataError(f"{what} must lie between 1e-40 and 1e40: choose another unit")
    return float(value)


def _completed(drawing: Drawing, given: dict[str, float], keys: list[Any]) -> dict[str, float]:
    """Returns a value for all that a fit estimates, taking the known one where none is given."""
    exact = {name: x for name, x in drawing.known.items() if isinstance(x, float)}
    values = exact | {name: value for name, (value, _) in drawing.priors.items()} | given
    latest = {_stem(key): key for key in keys if key not in drawing.fitted}
    for name in (name for name in drawing.fitted if name in latest and name not in given):
        raise DataError(
            f"values has {name!r} only for each experiment. Give the one that is to hold, as in "
            f'values | {{"{name}": values["{latest[name]}"]}}'
        )
    if missing := [name for name in drawing.fitted if name not in values]:
        raise DataError(f"values needs a number for {', '.join(map(repr, missing))}")
    return {name: values[name] for name in drawing.fitted}


def _level(wiring: Wiring, level: float) -> float | None:
    """Returns the level of the surroundings, or None if they are not drawn."""
    if wiring.has_surroundings:
        return level
    if level:
        raise DataError('values["0"] is the level of the surroundings, but no resistor leads there')
    return None


def _operating_point(wiring: Wiring, given: dict[str, float], levels: Array) -> Array:
    """Returns a value for each node and each input. Those that are not given are 1, unless other
    values make more of the factors positive. A factor of a difference needs them to be unequal."""
    names = wiring.nodes + wiring.inputs
    ranks = np.zeros(len(names))
    ranks[list(wiring.factor_columns.values())] = range(len(wiring.factor_columns))
    points = (
        np.array([given.get(name, x) for name, x in zip(names, usual * slope**ranks, strict=True)])
        for usual, slope in product(USUAL_POINTS, (1.0, 0.5, 2.0))
    )

    def merit(point: Array) -> tuple[int, int]:
        """Counts the factors that are admissible at a point, and those that are also positive."""
        factors = factors_at(wiring, point, levels)
        admissible = factors[is_admissible(factors)]
        return len(admissible), int(np.count_nonzero(admissible))

    try:
        check_factors(wiring, point := max(points, key=merit), levels)
    except DataError as error:
        wanted = ", ".join(map(repr, wiring.factor_columns))
        raise DataError(f"{error}" + f": give usual values of {wanted}" * bool(wanted)) from None
    return point


def _with_finite_shorts(wiring: Wiring, weights: Array, factors: Array, dt: float) -> Array:
    """Returns the weights with a limit on each short between two nodes. Beyond it a conductance
    acts the same, and would round away the others with which it is summed."""
    conductances = weights * factors * (wiring.kinds == RESISTOR)
    is_inner = ~wiring.branch_parts[np.count_nonzero(wiring.leaves, axis=1) != 2].any(axis=0)
    instant = (wiring.node_parts @ weights).max() / (INSTANT * dt)
    ceiling = max(SHORT * conductances[~is_inner].max(), instant)
    for conductance in np.sort(conductances):
        if conductance <= ceiling:
            ceiling = max(ceiling, SHORT * conductance)
    return np.where(conductances > ceiling, ceiling / factors, weights)


def _swings(wiring: Wiring, weights: Array) -> Array:
    """Returns the sizes that the errors of a step are measured against. No record says how far the
    nodes swing, so each gets one unit, and the lag of a flow gets what one unit drives."""
    flows = np.abs(wiring.sensed) @ wiring.branch_parts @ (weights * (wiring.kinds == RESISTOR))
    return np.append(np.ones(wiring.n), wiring.lagging @ np.where(flows > 0, flows, 1.0))
