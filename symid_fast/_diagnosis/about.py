"""Which quantities each finding bears on."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .._methods import policy
from . import excitation, inconstancy, parts, resolution
from .case import Case
from .differences import differences
from .intervals import usual_intervals
from .quantities import Quantity, Topic
from .variation.fluctuation import tested

OF_A_CIRCUIT = "gain", "feedthrough", "time_constant"  # the topics that a circuit's parts follow


def names(topics: Iterable[Topic], quantities: list[Quantity]) -> tuple[str, ...]:
    """Returns the names of the quantities that fall under any of the topics."""
    wanted = {*topics}
    if any(topic and topic[0] in OF_A_CIRCUIT for topic in wanted):
        wanted.add(("circuit",))
    return tuple(
        x.name for x in quantities if any(x.topic[:k] in wanted for k in range(len(x.topic) + 1))
    )


def everything(_: object) -> list[Topic]:
    """Returns the topic that all quantities fall under."""
    return [()]


def nothing(_: object) -> list[Topic]:
    """Returns no topics."""
    return []


def dynamics(_: object) -> list[Topic]:
    """Returns all but the steady-state gains and the offsets."""
    return [("parameter",), ("time_constant",), ("feedthrough",), ("delay",)]


def spikes(case: Case) -> list[Topic]:
    """Returns everything if the spikes stay in, and else nothing."""
    found = case.support.outliers
    return nothing(case) if found and found.are_left_out else everything(case)


def variation(case: Case) -> Iterator[Topic]:
    """Yields what differs noticeably between the fit and an end of the variation, or between its
    ends. A change that explains all errors also stands for the gains that it leaves
    undetermined."""
    found, own = tested(case), case.answers
    assert found
    for varied in (*found.varied, *found.others):
        yield from differences(case, varied.first, varied.last, policy.NOTICEABLE_RATIO)
    for answers in found.reach:
        yield from differences(case, own, answers, policy.NOTICEABLE_RATIO)
    if inconstancy.is_all_a_change(case):
        yield from _gains(resolution.undetermined_gains(case))


def alternatives(case: Case) -> Iterator[Topic]:
    """Yields what an alternative fit gives a quite different value."""
    own = case.answers
    for each in (x for x in case.support.alternatives if x.kind != "limit"):
        values = own.parts if each.parts is None else each.parts
        other = own._replace(gains=each.gains, parts=values)
        yield from differences(case, own, other, policy.DISAGREEMENT_RATIO)
        if each.parts is None and case.support.parts:  # of another drawing
            yield ("parameter",)


def _loose_parameters(case: Case) -> Iterator[Topic]:
    """Yields the parts that the record does not fix, and what is derived and hardly better
    fixed."""
    if not (fitted := case.support.parts):
        return
    yield from (("parameter", name) for name in (*parts.loose(fitted), *parts.ambiguous(fitted)))
    for name in fitted.reported.derived:
        low, high = (usual_intervals(case).parameters or {})[name].tolist()
        if not high - low < (policy.LOOSE_DERIVED_RATIO - 1) * min(abs(low), abs(high)):
            yield "parameter", name


def unidentifiable(case: Case) -> Iterator[Topic]:
    """Yields the loose parameters, and the gains that they leave loose."""
    yield from _gains(resolution.loose_gains(case))
    yield from _loose_parameters(case)


def unexcited_inputs(case: Case) -> Iterator[Topic]:
    """Yields what hangs on the inputs that hardly vary, or on all if the record is a curve."""
    return _of_inputs(case, excitation.unexcited_inputs(case) or range(case.model.D.shape[1]))


def collinear_inputs(case: Case) -> Iterator[Topic]:
    """Yields what hangs on the inputs that move together."""
    return _of_inputs(case, excitation.collinear_inputs(case.support))


def _of_inputs(case: Case, inputs: Iterable[int]) -> Iterator[Topic]:
    """Yields the gains of some inputs, the offsets that trade against them, and loose parts."""
    for c in inputs:
        for o in range(len(case.model.offset)):
            yield from (("gain", o, c), ("feedthrough", o, c), ("offset", o))
    yield from _loose_parameters(case)


def undetermined_gains(case: Case) -> Iterator[Topic]:
    """Yields the gains that the record does not fix, and the loose parameters behind them."""
    yield from _gains(resolution.undetermined_gains(case))
    yield from _loose_parameters(case)


def _gains(marked: dict[str, NDArray[np.bool_]]) -> Iterator[Topic]:
    """Yields each gain that is marked in any way, with the offset that trades against it."""
    for o, c in np.argwhere(np.any([*marked.values()], axis=0)).tolist():
        yield from (("gain", o, c), ("offset", o))


def unresolved_modes(case: Case) -> list[Topic]:
    """Returns the time constants at fault, or all if a mode is spare."""
    return [("time_constant", k) for k in resolution.unresolved_modes(case)] or [("time_constant",)]


def poorly_fitted(case: Case) -> list[Topic]:
    """Returns everything, but for the gains and the offsets of outputs that free modes fit well."""
    if case.support.parts:
        return everything(case)
    outputs = np.flatnonzero(~(case.fit_percent >= policy.POOR_FIT_PERCENT)).tolist()
    own = [(kind, o) for o in outputs for kind in ("gain", "feedthrough", "offset")]
    return [("time_constant",), ("delay",), *own]
