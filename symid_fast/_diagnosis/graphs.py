"""The intervals of a graph's parts, and the findings on it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._base import units
from .._base.checks import Array
from .._base.messages import IN_KNOWN, Message, joined
from .._base.native import core
from .._base.text import listed
from .._methods import policy
from .._methods.estimate import Estimate, FoundGraph, GraphSupport
from .._methods.settings import EACH_OFFSET
from .._models.fitted_parts import FittedParts
from .._models.model import Model
from .._models.network import drawing_of, has_all_resistors
from . import quality
from .findings import Finding
from .quantities import part_units


def is_among(graph: FoundGraph, names: Iterable[str]) -> np.ndarray:
    """Says for each part whether it has one of these names."""
    wanted = set(names)
    return np.array([name in wanted for name in graph.names], bool)


def are_resistors(graph: FoundGraph) -> np.ndarray:
    """Says for each part whether it is a resistor, whose value is the reciprocal of its weight."""
    return is_among(graph, drawing_of(graph.network).resistors)


def parameters(graph: FoundGraph) -> dict[str, float]:
    """Returns the value of each part. An open resistor is infinite."""
    with np.errstate(divide="ignore"):
        values = np.where(are_resistors(graph), 1 / graph.weights, graph.weights)
    return dict(zip(graph.names, values.tolist(), strict=True))


def covariance(graph: FoundGraph) -> Array:
    """Returns the covariance of the parts' values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.where(are_resistors(graph), -1 / graph.weights**2, 1)
        return np.asarray(graph.covariance * np.outer(slopes, slopes))


def unit_of_parts(graph: FoundGraph, model: Model) -> dict[str, str]:
    """Returns the unit of each part's value, where the channels' names give one."""
    return part_units(
        FittedParts(graph.network, dict.fromkeys(graph.names, 1.0), None, None), model
    )


def conductance_unit(graph: FoundGraph, model: Model) -> str:
    """Returns the unit of the conductances, where the channels' names give one."""
    parts = FittedParts(graph.network, {}, None, None)
    return units.ratio(*(units.shared(x(model.input_names)) for x in (parts.flows, parts.levels)))


def weight_limits(graph: FoundGraph, level: float) -> Array:
    """Returns the limits of each weight.

    A resistor's error has two parts. By one it was told from zero, and its lower limit allows for
    that. The other it shares with its nodes' capacitances, which have intervals in logarithms.
    """
    drawing, weights = drawing_of(graph.network), graph.weights
    side, variances = core.student_quantile(graph.freedom, level), graph.covariance.diagonal()
    is_capacitor = is_among(graph, drawing.capacitors)
    own = np.where(is_capacitor, 0, graph.own_errors)
    shared = side * np.sqrt(np.maximum(variances - own**2, 0))
    below = side * own
    if (is_chosen := are_resistors(graph) & has_all_resistors(graph.given)).any():
        z = weights[is_chosen] / own[is_chosen]
        below[is_chosen] = (z - _selective_limit(z, graph.threshold, side)) * own[is_chosen]
    logs = np.divide(shared, weights, out=0 * shared, where=weights > 0)
    is_unbounded = logs > side * policy.UNBOUNDED_LOG_DEVIATION
    logs[is_unbounded] = 0
    lower = np.where(is_capacitor, weights * np.exp(-logs), weights - np.hypot(below, shared))
    upper = weights + np.hypot(side * own, np.maximum(weights * np.expm1(logs), shared))
    lower[is_unbounded | is_among(graph, (kept for kept, _ in graph.exchanges))] = 0
    upper[is_unbounded] = np.inf
    shifts = np.array([0 * weights, *(other - weights for other in graph.alternatives)])
    lower, upper = lower + shifts.min(axis=0), upper + shifts.max(axis=0)
    return np.column_stack([lower.clip(0), upper])


def _selective_limit(z: Array, threshold: float, side: float) -> Array:
    """Returns the lower limit of a normal mean, given an estimate z that was kept only because it
    passed the threshold. It is the mean under which kept estimates exceed z as rarely as a normal
    variable exceeds `side` (Lee, Sun, Sun and Taylor), or else zero."""
    from scipy.special import log_ndtr

    found, is_near = z - side, z < threshold + side + 6
    low, high = np.zeros(np.count_nonzero(is_near)), found[is_near].clip(0)
    for _ in range(30):
        middle = (low + high) / 2
        is_likely = log_ndtr(middle - z[is_near]) - log_ndtr(middle - threshold) > log_ndtr(-side)
        low, high = np.where(is_likely, low, middle), np.where(is_likely, middle, high)
    found[is_near] = low
    return found


def limits(graph: FoundGraph, level: float) -> dict[str, Array]:
    """Returns the limits of each part's value, within what is known of it."""
    drawing, found = drawing_of(graph.network), weight_limits(graph, level)
    with np.errstate(divide="ignore"):
        found = np.where(are_resistors(graph)[:, None], 1 / found[:, ::-1], found)
    by_name = dict(zip(graph.names, found, strict=True))
    return by_name | {x: np.clip(by_name[x], *drawing.limits(x)) for x in drawing.known}


class _Check(NamedTuple):
    code: str
    message: Callable[[Estimate, GraphSupport], str | None]
    about: Callable[[GraphSupport], Sequence[str]] = lambda support: support.graph.names


def _quoted(names: Iterable[str]) -> str:
    return listed(list(map(repr, dict.fromkeys(names))), 6)


def _contradicted(_: Estimate, support: GraphSupport) -> str | None:
    faults, found = support.faults, list[str]()
    if faults.levels_differ:  # which would explain any of the others
        return Message(
            "The experiments do not share one level, so resistors may be false. Fit with ",
            EACH_OFFSET,
            ".",
        )
    if faults.one_way:
        found.append(f"{_quoted(faults.one_way)} would conduct better in one direction")
    if faults.negative:
        found.append(f"{_quoted(faults.negative)} would fit better with a negative conductance")
    if faults.mistimed:
        found.append(f"the response of {_quoted(faults.mistimed)} is wrong at some frequencies")
    if faults.drifting:
        found.append(f"a net flow moves {_quoted(faults.drifting)}, from where no leak was found")
    if not found:
        return None
    return (
        f"The record does not follow a network of these nodes: {'; '.join(found)}. Resistors may "
        "then be false, and their intervals too narrow. Look for a mass that is not drawn, a slow "
        "sensor, a wrong calibration, a missing input, "
        "a link that acts one way, or a wrong known value."
    )


def _changed(_: Estimate, support: GraphSupport) -> str | None:
    if not support.faults.changed or support.faults.mistimed:
        return None
    return (
        f"The conductance of {_quoted(support.faults.changed)} is not the same throughout the "
        "record, so its value is an average. Fit parts of the record one at a time."
    )


def _feedback(estimate: Estimate, support: GraphSupport) -> str | None:
    if not support.faults.reacting or _contradicted(estimate, support):
        return None
    return (
        f"The disturbances move {_quoted(support.faults.reacting)}, as a thermostat would. That "
        "can bias a graph. Check it on a stretch in which the inputs follow a schedule."
    )


def _loose(support: GraphSupport) -> list[str]:
    """Returns the parts whose weight may be ten times as great, or is quite another in a fit that
    is as good."""
    weights, upper = support.graph.weights, weight_limits(support.graph, 0.95)[:, 1]
    is_loose = (weights > 0) & (upper > policy.LOOSE_WEIGHT_RATIO * weights)
    scatter = policy.MULTIPLE_TEST_Z * np.sqrt(support.graph.covariance.diagonal())
    for other in support.graph.alternatives:
        is_loose |= np.abs(other - weights) > np.maximum(
            policy.GRAPH_CHANGE_SHARE * weights, scatter
        )
    return [name for name, x in zip(support.graph.names, is_loose, strict=True) if x]


def _rivals(graph: FoundGraph) -> dict[str, str]:
    """Returns the likeliest rival of each resistor that has any, and is not slight."""
    weights, likeliest = (
        dict(zip(graph.names, graph.weights, strict=True)),
        dict(graph.exchanges[::-1]),
    )
    return {kept: likeliest[kept] for kept, _ in graph.exchanges if weights[kept] >= graph.slight}


def _lacks_scale(support: GraphSupport) -> bool:
    """Says whether the weights are only relative, although the record has inputs."""
    return not support.graph.has_scale and bool(support.records[0].input_names)


def _unidentifiable(_: Estimate, support: GraphSupport) -> str | None:
    graph, faults, sentences = support.graph, list[str](), list[str]()
    if rivals := _rivals(graph):
        pairs = [f"{kept!r} from {other!r}" for kept, other in rivals.items()]
        faults.append(f"cannot tell some edges apart: {listed(pairs, 4)}")
    if graph.unseen:
        faults.append(f"could miss a strong edge, such as {_quoted(graph.unseen)}")
    if loose := _loose(support):
        faults.append(f"does not fix {_quoted(loose)}")
    if faults:
        sentences.append(
            f"The record {'. It '.join(faults)}. Drive more nodes, each in its own way, or release "
            "them from more states, or draw what you know."
        )
    if _lacks_scale(support):
        relative = (
            "No source sets the scale, so all values are relative to a mean capacitance of 1."
        )
        sentences.append(Message(relative, " Give one capacitance ", IN_KNOWN, "."))
    return joined(" ", sentences) if sentences else None


def _undetermined(support: GraphSupport) -> Sequence[str]:
    """Returns the parts that the record does not fix. An edge that is missed could touch any."""
    if support.graph.unseen or _lacks_scale(support):
        return support.graph.names
    return list(dict.fromkeys([*_rivals(support.graph), *_loose(support)]))


def _poor_fit(estimate: Estimate, support: GraphSupport) -> str | None:
    fits, names = estimate.fit_percent, estimate.model.output_names
    poor = [o for o in np.argsort(fits) if not fits[o] >= policy.POOR_FIT_PERCENT]
    if not poor:
        return None
    shown = listed([f"{fits[o]:.0f} % for {names[o]!r}" for o in poor], 6)
    return f"The fit is only {shown}. Look at the residuals for a missing input or a nonlinearity."


CHECKS = (
    _Check("changed", _changed, lambda support: support.faults.changed),
    _Check("feedback", _feedback),
    _Check(
        "outliers", lambda x, own: quality.spikes(own.outliers, x.model.output_names), lambda _: ()
    ),
    _Check("contradicted", _contradicted),
    _Check("unidentifiable", _unidentifiable, _undetermined),
    _Check("poor_fit", _poor_fit),
    _Check(
        "not_converged",
        lambda x, _: quality.not_converged(x.termination, x.termination_message, x.method),
    ),
    _Check("data_repaired", lambda _, own: quality.data_repaired(own.repairs), lambda _: ()),
)


def examine(estimate: Estimate, support: GraphSupport) -> list[Finding]:
    """Returns the findings on a graph, at most one of each kind."""
    failed = ((check, check.message(estimate, support)) for check in CHECKS)
    return [Finding(x.code, message, tuple(x.about(support))) for x, message in failed if message]
