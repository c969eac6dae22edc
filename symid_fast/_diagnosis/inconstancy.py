"""The findings `changed` and `nonlinear`: what varies, from what to what, and what to do."""

import json
import math
import re

import numpy as np

from .._base.messages import Message, Option, joined
from .._base.text import listed
from .._base.units import duration_text
from .._data.clock import stamps
from .._data.record import provenance_of
from .._methods import policy
from .._methods.variation import Level, Moment, Quantity, Varied
from .._models.eigenform import unit_of_time
from .._models.network import STEADY, SURROUNDINGS
from .case import Case, remembered
from .differences import differences
from .quantities import Topic, path_name, quoted_path
from .variation.fluctuation import tested

NUMBERS = re.compile(r" [-+]?\d[\d.e+-]*")
TOLD = 3  # quantities of one change, at most


@remembered
def notable(case: Case) -> list[Varied]:
    """Returns what varies by enough to matter. Where that explains all errors, it is sure enough to
    be told even if it is slight."""
    if not (found := tested(case)):
        return []
    ratio = policy.NOTICEABLE_RATIO if found.explains_all else policy.DISAGREEMENT_RATIO
    return [each for each in found.varied if _moved(case, each, ratio)]


def matters(case: Case, varied: Varied) -> bool:
    """Says whether the two ends would lead a user to different decisions."""
    return bool(_moved(case, varied, policy.DISAGREEMENT_RATIO))


def _moved(case: Case, varied: Varied, ratio: float = policy.NOTICEABLE_RATIO) -> list[Topic]:
    """Returns what differs between the ends. Offsets are taken at the inputs' means, so that no
    zero point matters."""
    return differences(case, varied.first, varied.last, ratio, case.scaling.u_centre)


@remembered
def explains_all(case: Case) -> bool:
    """Says whether a change or a nonlinearity is reported, and leaves little else to explain."""
    found = tested(case)
    return bool(found and found.explains_all and any(_moved(case, x.surely) for x in notable(case)))


def is_all_a_change(case: Case) -> bool:
    """Says whether a change `explains_all`. Slow and loose modes then only trace it."""
    return explains_all(case) and not notable(case)[0].level


def changed(case: Case) -> str | None:
    """Returns the message on changes over time, or None if there are none that matter."""
    found, changes = tested(case), [each for each in notable(case) if not each.level]
    if not (found and changes):
        return None
    changes.sort(key=lambda each: each.moment.row if each.moment else -1)
    sentences = [f"{_when(case, each.moment)}, {_what(case, each)}." for each in changes]
    clauses = (_what(case, x) for x in found.others if _moved(case, x.surely))
    by_subject = {NUMBERS.sub("", x): x for x in clauses}  # other values alone are no rival
    if others := [x for key, x in by_subject.items() if key not in NUMBERS.sub("", sentences[0])]:
        sentences.append(f"It fits about as well if {', or if '.join(others)}.")
    if found.runner_up:
        sentences.append(f"A nonlinearity in {found.runner_up!r} explains much of it, but less.")
    return joined(
        " ",
        [*sentences, "The intervals hold the values before and after.", _split(case, changes[0])],
    )


def nonlinear(case: Case) -> str | None:
    """Returns the message on what varies with a level, or None if nothing does that matters."""
    found, varied = tested(case), next((each for each in notable(case) if each.level), None)
    if not (found and varied and varied.level):
        return None
    name, low, high, centre = varied.level
    digits = 3 - math.ceil(math.log10(high - low))
    least, most, middle = (f"{round(x, digits) + 0.0:.12g}" for x in (low, high, centre or 0))
    level = repr(name) if centre is None else f"the distance of {name!r} from {middle}"
    sentences = [f"As {level} goes from {least} to {most}, {_what(case, varied)}."]
    others = [(_name(x.quantities[0]), x.level.name) for x in found.others if x.level]
    if others and case.support.parts:
        clauses = (f"{subject} varies with {name!r}" for subject, name in others)
        sentences.append(f"It fits about as well if {', or if '.join(clauses)}.")
    if found.runner_up is not None:
        sentences.append("A change over time explains much of it too.")
    return joined(
        " ", [*sentences, "The intervals hold both ends.", _remedy(case, varied, varied.level)]
    )


def main_quantity(case: Case, varied: Varied) -> tuple[str, float, float] | None:
    """Returns the name, as in `FitResult.to_frame`, of what a change moves most, and its values
    before and after. That is a drawing's part if it is one, and else a gain if any moves."""
    parts, model, sure = case.support.parts, case.model, varied.surely
    first, last = varied.first, varied.last
    for moved, name in varied.quantities[:1]:
        if parts and moved in ("part", "level") and name in parts.reported.fitted:
            k = list(parts.reported.fitted).index(name)
            return name, float(first.parts[k]), float(last.parts[k])
    topics = [x for x in _moved(case, sure) or _moved(case, varied) if x[0] != "parameter"]
    shifts = np.abs(last.gains - first.gains) / case.scaling.gain_unit
    gains = sorted(
        (x for x in topics if x[0] == "gain"), key=lambda x: -shifts[int(x[1]), int(x[2])]
    )
    for kind, *place in gains or [x for x in topics if x[1:]]:
        at = tuple(map(int, place))
        if kind == "time_constant":
            name, ends = f"time_constant_{at[0] + 1}", [x.time_constants[at] for x in (first, last)]
        elif kind == "offset":
            name = f"offset {model.output_names[at[0]]}"
            ends = [x.direct[at[0], -1] for x in (first, last)]
        else:
            name = f"{'dc_' * (kind == 'gain')}{kind} {path_name(model, *at)}"
            ends = [(x.gains if kind == "gain" else x.direct)[at] for x in (first, last)]
        return name, float(ends[0]), float(ends[1])
    return None


def _when(case: Case, moment: Moment | None) -> str:
    """Returns the beginning of a sentence that says when a change came."""
    if not moment:
        return "Steadily over the record"
    (row, experiment, time, origin, is_between), unit = moment, unit_of_time(case.model)
    if is_between:
        return f"At about the start of experiment {experiment} (row {row})"
    zone = " UTC" * provenance_of(case.support.records[0]).has_zone
    times = [x + zone for x in stamps(np.round([time]), origin)] or [f"t = {time:.6g} {unit}"]
    which = f" of experiment {experiment}" * (len(case.estimate.initial_states) > 1)
    if time == row and not unit:
        return f"At about row {row}"
    return f"At about {times[0].strip()}{which} (row {row})"


def _name(quantity: Quantity) -> str:
    """Returns the words for a quantity of a network."""
    kind, name = quantity
    levels = {SURROUNDINGS: "the level of the surroundings", STEADY: "the steady unlogged flow"}
    return {
        "part": repr(name),
        "level": levels.get(name, f"the unlogged flow {name!r}"),
        "source": f"the effect of the source {name!r}",
    }.get(kind, f"the offset of {name!r}")


def _what(case: Case, varied: Varied) -> str:
    """Returns the clauses that say what goes from which value to which. A drawing's quantities have
    names. Of free modes only the answers mean something."""
    if case.support.parts:
        sizes = np.abs(np.diff(varied.moves, axis=0)[0])
        told = np.flatnonzero(sizes >= sizes[0] * policy.SLIGHT_MOVE_SHARE)
        return listed([_of_a_drawing(case, varied, k) for k in told[:TOLD]])
    varied = varied.surely
    firsts = {topic[0]: topic for topic in reversed(_moved(case, varied))}  # of each kind
    if "gain" in firsts or not varied.quantities:  # then it depends on the inputs' zero points
        firsts.pop("offset", None)
    if not case.model.order:  # it is the gain
        firsts.pop("feedthrough", None)
    if not firsts:
        return "the response changes, though the rows do not show which gain or time constant does"
    return listed([_of_an_answer(case, varied, topic) for topic in reversed(firsts.values())])


def _of_a_drawing(case: Case, varied: Varied, k: int) -> str:
    """Returns the clause on the k-th quantity that varies in a network."""
    assert case.support.parts
    (kind, name), (before, after) = varied.quantities[k], varied.moves[:, k]
    reported, subject = case.support.parts.reported, _name(varied.quantities[k])
    if kind in ("part", "level") and name in reported.drawing.fitted:
        place = reported.columns[-1, reported.drawing.fitted.index(name)]
        return _from_to(subject, varied.first.parts[place], varied.last.parts[place])
    if kind == "source":
        return f"{subject} changes by {100 * ((1 + after) / (1 + before) - 1):+.0f} %"
    shifts = varied.last.direct[:, -1] - varied.first.direct[:, -1]
    o = int(np.abs(shifts / case.scaling.y_unit).argmax())
    if kind == "offset":
        o = case.model.output_names.index(name)
        return f"{subject} changes by {(after - before) * case.scaling.y_unit[o]:+.3g}"
    return f"{subject} changes, which moves {case.model.output_names[o]!r} by {shifts[o]:+.3g}"


def _of_an_answer(case: Case, varied: Varied, topic: Topic) -> str:
    """Returns the clause on an answer of free modes."""
    (kind, *place), ends, model = topic, (varied.first, varied.last), case.model
    at = tuple(map(int, place))
    if kind == "time_constant":
        first, last = (duration_text(x.time_constants[at], unit_of_time(model), 3) for x in ends)
        return f"a time constant goes from {first} to {last}"
    if kind == "offset":
        before, after = (x.direct[at[0], -1] for x in ends)
        return _from_to(f"the offset of {model.output_names[at[0]]!r}", before, after, 4)
    path = f"the {kind} of {quoted_path(model, *at)}"
    return _from_to(path, *((x.gains if kind == "gain" else x.direct)[at] for x in ends))


def _from_to(subject: str, first: float, last: float, digits: int = 3) -> str:
    """Returns the clause that a subject goes from one value to another."""
    return f"{subject} goes from {first:.{digits}g} to {last:.{digits}g}"


def _split(case: Case, change: Varied) -> str:
    """Returns the advice on a change."""
    if not change.moment:
        tables = case.advice(", or log what drives it and give that as ", Option("varies_with"))
        return Message("Fit shorter stretches", "" if case.support.parts else tables, ".")
    parts, apart = case.support.parts, "Fit the rows before and after apart"
    if not change.quantities:
        return f"{apart}."
    kind, name = change.quantities[0]
    if parts and kind != "offset" and name in parts.reported.fitted:  # as it is not with `each`
        each = Message(", or as experiments with ", Option("each", [name]))
        return Message(apart, each if name not in parts.reported.drawing.known else "", ".")
    if _moved(case, change)[0][0] == "offset":
        own = case.advice(", or as experiments with ", Option("offset", "each"))
        return Message("A sensor that was moved does that. " * (kind == "offset"), apart, own, ".")
    return f"{apart}."


def _remedy(case: Case, varied: Varied, level: Level) -> str:
    """Returns the advice on a nonlinearity: a factor, tables, or a narrower range."""
    (kind, name), parts = varied.quantities[0], case.support.parts
    narrower = f"fit a narrower range of {level.name!r}"
    is_input = level.name in case.model.input_names
    if parts and name not in (*parts.reported.drawing.capacitors, *parts.reported.drawing.lags):
        return f"{_factor(case, varied, level)} Or {narrower}."
    if parts:
        return f"No factor can stand for that, so {narrower}."
    if is_input and name == level.name and kind in ("gain", "feedthrough"):
        return Message("Straighten that input with ", Option("define"), f", or {narrower}.")
    if is_input and case.model.order:
        own = "a copy of it" if _drives(case, level.name) else "it"
        tables = case.advice(f"Give {own} as ", Option("varies_with"), ", for tables. ")
        return Message(tables, f"Or {narrower}." if tables else f"So {narrower}.")
    return f"Fit a drawing with a factor, or {narrower}."


def _drives(case: Case, name: str) -> bool:
    """Says whether an input moves some output by more than the errors do."""
    gains = (case.model.dc_gain / case.scaling.gain_unit)[:, case.model.input_names.index(name)]
    return bool(np.any(gains**2 > case.error_shares))


def _factor(case: Case, varied: Varied, level: Level) -> str:
    """Returns the sentence that spells out a factor, with a range for its coefficient."""
    assert case.support.parts
    drawing, (_, name) = case.support.parts.reported.drawing, varied.quantities[0]
    taken = {
        *drawing.fitted,
        *drawing.derived,
        *drawing.nodes,
        *drawing.bare_ends,
        *case.model.input_names,
    }
    k = next(x for x in ("k", *(f"k{j}" for j in range(2, len(taken) + 3))) if x not in taken)
    channel = drawing.sensors.get(level.name, level.name) if level.name not in taken else level.name
    channel = channel if channel.isidentifier() else f"`{channel}`"
    before, after = np.maximum(1 + varied.moves[:, 0], policy.LEAST_SHARE)
    span, zero = level.high - level.low, level.low if level.centre is None else level.centre
    reach = 3 * abs(after / before - 1) / span
    if level.centre is None and name == level.name:  # a source's effect may start from nothing
        zero, reach = level.low + span / 2, 3 / span
    zero = round(zero, 2 - math.ceil(math.log10(span)))
    distance = f"{channel} {'-' if zero > 0 else '+'} {abs(zero):.12g}" if zero else channel
    if level.centre is not None or zero:
        distance = f"{'abs' * (level.centre is not None)}({distance})"
    text = f"1 + {k} * {distance}"
    text = f"({drawing.factors[name]}) * ({text})" if name in drawing.factors else text
    quoted = json.dumps(text, ensure_ascii=False)
    return (
        f"Give {name!r} the factor {quoted}, and {k!r} the known range [{-reach:.2g}, {reach:.2g}]."
    )
