"""A drawing of an RC network, as the user gives it."""

import math
import os
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base import checks, expressions
from .._base.atomic import PathLike, write_text
from .._base.checks import Array
from .._base.errors import DataError
from .._base.expressions import Formula
from .._base.hook import AS_HTML, Hook
from .._base.messages import IN_KNOWN, Message
from .._base.storable import Storable
from . import sections
from .sections import SURROUNDINGS as SURROUNDINGS
from .sections import Known, Pair, Range, Unlogged

MAX_NODES = 50  # of a drawing in general
MAX_GRAPH_NODES = 250  # with a sensor at each
MAX_PARTS = 4000  # that are fitted
MAX_BYTES = 1 << 20  # of a file
ALL = "all"  # as the resistors
STEADY = "(steady flow)"  # the name of one that was not drawn
FROM_PARTS: Hook[Any] = Hook()


class Network(Storable):
    """An RC network whose parts are to be fitted: see `fit(..., network=)`.

    capacitors: name -> its node. A node without one holds no heat.
    resistors: name -> the pair of nodes that it joins. An input's name is a node held at that
        input, and "0" is the surroundings, whose level is the offset. Or "all", to find the graph:
        a resistor "a-b" is then offered between every two nodes, and from each node to "0" and to
        each input that has no other role.
    sources: input -> the node that it flows into.
    couplings: name -> (input, node): the input flows into the node, times an unknown factor.
    sensors: output -> a node, or a resistor for the flow from its first end to its second, or an
        input at the end of resistors for the flow that holds that node at the input's value.
    known: name -> the value of a part that is not to be fitted, or a pair for its range, or
        {"value": ..., "deviation": ...} with a standard deviation in the part's unit. Any other
        name is a coefficient in the factors, which may have either sign.
    lags: name -> an output whose sensor follows with that time constant, and draws no heat.
    unlogged: name -> the node that a constant flow enters, or (node, period) for one that repeats.
    factors: a resistor, a coupling or a source's input -> an expression of inputs, nodes and
        coefficients, times its flow.
    derived: name -> an expression of what is fitted, which is reported with an interval too.

    A list of nodes or of pairs makes several parts that share one value.
    """

    _capacitors: dict[str, tuple[str, ...]]
    _resistors: dict[str, tuple[Pair, ...]]
    _sources: dict[str, tuple[str, ...]]
    _couplings: dict[str, tuple[Pair, ...]]
    _sensors: dict[str, str]
    _known: dict[str, Known]
    _lags: dict[str, tuple[str, ...]]
    _unlogged: dict[str, Unlogged]
    _factors: dict[str, str]
    _derived: dict[str, str]
    _source: str = ""  # the file that it was loaded from
    _has_all_resistors: bool = False  # and then `_resistors` is empty

    def __init__(
        self,
        capacitors: Mapping[str, str | Sequence[str]],
        resistors: Mapping[str, Pair | Sequence[Pair]] | Literal["all"],
        *,
        sources: Mapping[str, str | Sequence[str]] | None = None,
        couplings: Mapping[str, Pair | Sequence[Pair]] | None = None,
        sensors: Mapping[str, str] | None = None,
        known: Mapping[str, float | Range | Mapping[str, float]] | None = None,
        lags: Mapping[str, str | Sequence[str]] | None = None,
        unlogged: Mapping[str, str | Sequence[Any]] | None = None,
        factors: Mapping[str, str] | None = None,
        derived: Mapping[str, str] | None = None,
    ) -> None:
        self._has_all_resistors = isinstance(resistors, str)
        if self._has_all_resistors and resistors != ALL:
            raise DataError(f'resistors must be a mapping from names, or "all", not {resistors!r}')
        drawn = None if self._has_all_resistors else resistors
        self._capacitors = sections.section(capacitors, "capacitors", sections.as_nodes)
        _check_nodes(self._capacitors)
        self._resistors = sections.section(drawn, "resistors", sections.as_pairs)
        self._sources = sections.section(sources, "sources", sections.as_nodes)
        self._couplings = sections.section(couplings, "couplings", sections.as_pairs)
        self._sensors = sections.section(sensors, "sensors", sections.as_name)
        self._known = sections.section(known, "known", sections.as_known)
        self._lags = sections.section(lags, "lags", sections.as_nodes)
        self._unlogged = sections.section(unlogged, "unlogged", sections.as_unlogged)
        self._factors = sections.section(factors, "factors", sections.as_expression)
        self._derived = sections.section(derived, "derived", sections.as_expression)
        drawing = drawing_of(self)
        _check_size(drawing)
        _check_known(drawing)
        _check_parts(drawing)
        _check_places(drawing)
        if self._has_all_resistors:
            check_plain(drawing, 'the resistors "all"')
        else:
            check_islands(drawing, drawing.bare_ends, may_be_held=True)
        drawing.derived_formulas()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({f"_{name}": {} for name in Drawing._fields} | state)

    @classmethod
    def load(cls, path: PathLike) -> "Network":
        """Reads a network from a TOML file with a table for each argument."""
        if sys.version_info >= (3, 11):
            import tomllib
        else:
            import tomli as tomllib
        with open(path, "rb") as file:
            text = file.read(MAX_BYTES + 1)
        try:
            if len(text) > MAX_BYTES:
                raise DataError("it is over a megabyte long")
            network = from_tables(tomllib.loads(text.decode("utf-8-sig")), cls)
        except (ValueError, RecursionError) as error:
            raise DataError(Message(f"{path} is no network: ", error)) from None
        network._source = os.fsdecode(path)
        return network

    def save(self, path: PathLike) -> None:
        """Writes the network as TOML, atomically. `Network.load` reads it."""
        import tomlkit

        given = _arguments(self).items()
        tables = {title: _as_given(own) for title, own in given if own or title == "resistors"}
        write_text(path, tomlkit.dumps(tables))

    def model(self, values: Mapping[str, float], inputs: Iterable[str], dt: float = 1.0) -> Any:
        """Returns the `Model` that has these values of what a fit would estimate, with no data.

        `inputs` are the names of its inputs in order, and its outputs are the sensors. A value in
        `known` is the default, and an infinite resistor is open. A fit's `parameters` may be given
        as they are: derived quantities are worked out again. The key "0" is the level of the
        surroundings, which is otherwise zero. A flow that repeats has only its mean.

        The inputs and nodes in factors may be keys too. They give the operating point at which the
        matrices hold, and are otherwise 1 if the factors are positive there. A simulation follows
        the factors whatever that point is, but a state of zero is rest at that point.
        """
        return FROM_PARTS.call(self, values, inputs, dt)

    def _repr_html_(self) -> str:
        return AS_HTML.call(self)

    def __repr__(self) -> str:
        """Spells out the sections. A batch's journal has this in its keys, so the later sections
        stand only if given."""
        given = enumerate((drawing_of(self)._asdict() | _offered(self)).items())
        return f"Network({', '.join(f'{name}={x!r}' for k, (name, x) in given if x or k < 6)})"


class Drawing(NamedTuple):
    """The sections of a network, as the rest of the package reads them."""

    capacitors: dict[str, tuple[str, ...]]
    resistors: dict[str, tuple[Pair, ...]]
    sources: dict[str, tuple[str, ...]]
    couplings: dict[str, tuple[Pair, ...]]
    sensors: dict[str, str]
    known: dict[str, Any]  # each is a `Known`
    lags: dict[str, tuple[str, ...]]
    unlogged: dict[str, Unlogged]
    factors: dict[str, str]
    derived: dict[str, str]

    @property
    def nodes(self) -> tuple[str, ...]:
        """Returns the nodes that have a capacitor."""
        return tuple(dict.fromkeys(node for nodes in self.capacitors.values() for node in nodes))

    @property
    def pairs(self) -> list[Pair]:
        """Returns the two ends of every resistor."""
        return [pair for own in self.resistors.values() for pair in own]

    @property
    def bare_ends(self) -> tuple[str, ...]:
        """Returns the ends of resistors that have no capacitor and are not the surroundings. Each
        is an input, or else a node that holds no heat."""
        ends = dict.fromkeys(end for pair in self.pairs for end in pair)
        others = {*self.nodes, SURROUNDINGS}
        return tuple(end for end in ends if end not in others)

    @property
    def parts(self) -> tuple[str, ...]:
        """Returns the names of the parts, whose values are positive, unlike an unlogged flow's."""
        return (*self.capacitors, *self.resistors, *self.couplings, *self.lags)

    @property
    def coefficients(self) -> tuple[str, ...]:
        """Returns the coefficients in the factors, which are the other names that are `known`."""
        others = {*self.parts, *self.unlogged} if self.known else ()
        return tuple(name for name in self.known if name not in others)

    @property
    def signed(self) -> tuple[str, ...]:
        """Returns the names of what may have either sign: coefficients, and then unlogged flows."""
        return (*self.coefficients, *self.unlogged)

    @property
    def fitted(self) -> tuple[str, ...]:
        """Returns the names of the parts, and then the `signed` ones."""
        return (*self.parts, *self.signed)

    @property
    def scaled_sources(self) -> list[str]:
        """Returns the sources that have a factor. A part of the same name would take it instead."""
        parts = {*self.resistors, *self.couplings}
        return [name for name in self.factors if name not in parts]

    @property
    def fed(self) -> list[tuple[str, str]]:
        """Lists each flow into a node: what it is called in a message, and that node."""
        flows = [(f"the source {k!r}", x) for k, own in self.sources.items() for x in own]
        flows += [(f"the coupling {k!r}", x) for k, own in self.couplings.items() for _, x in own]
        unlogged = self.unlogged.items()
        return flows + [(f"the unlogged flow {k!r}", x) for k, (own, _) in unlogged for x in own]

    @property
    def varies(self) -> bool:
        """Says whether the network has factors, or a flow that repeats."""
        return bool(self.factors) or any(period for _, period in self.unlogged.values())

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        """Returns the value and the standard deviation of each name that is known only so well."""
        known = self.known.items()
        return {k: (x["value"], x["deviation"]) for k, x in known if isinstance(x, dict)}

    def without_role(self, inputs: Sequence[str]) -> list[str]:
        """Returns the inputs that are no source, and that no coupling leads into a node."""
        flowing = {*self.sources, *(u for own in self.couplings.values() for u, _ in own)}
        return [name for name in inputs if name not in flowing]

    def with_steady_flow(self) -> "Drawing":
        """Returns the drawing with one unlogged flow, which enters each heated node."""
        heated = tuple(dict.fromkeys(node for own in self.sources.values() for node in own))
        return self._replace(unlogged={STEADY: (heated, 0.0)})

    def with_nothing_known(self) -> "Drawing":
        """Returns the drawing without known values, ranges or priors. Its coefficients stay."""
        return self._replace(known=dict.fromkeys(self.coefficients, (-math.inf, math.inf)))

    def metered(self, inputs: Sequence[str]) -> tuple[str, ...]:
        """Returns the nodes that are held at one of these inputs and have a sensor, which reads
        the flow that holds them there. A sensor at a resistor's name reads that resistor."""
        places = {*self.sensors.values()} - {*self.resistors}
        return tuple(end for end in self.bare_ends if end in inputs and end in places)

    def flow_outputs(self, inputs: Sequence[str]) -> list[str]:
        """Returns the outputs that read a flow: through a resistor, or into a held node."""
        places = {*self.resistors, *self.metered(inputs)}
        return [output for output, place in self.sensors.items() if place in places]

    def limits(self, name: str) -> Range:
        """Returns the limits of something that is `fitted`. They are equal if it is known exactly,
        and a deviation leaves it the full range."""
        given = self.known.get(name)
        if given is None or isinstance(given, dict):
            is_signed = name in (self.unlogged if given is None else self.signed)
            return -math.inf if is_signed else 0.0, math.inf
        return given if isinstance(given, tuple) else (given, given)

    def ranges(self, names: Sequence[str]) -> Array:
        """Returns a row with the lower limits of these names, and one with the upper limits."""
        return np.transpose([self.limits(name) for name in names])

    def derived_formulas(self) -> dict[str, Formula]:
        """Returns the derived quantities as formulas of what is fitted. Each may use the earlier
        ones."""
        return dict(_formulas(self.fitted, tuple(self.derived.items())))

    @property
    def arguments(self) -> dict[str, Any]:
        """Returns the arguments of the `Network` that has these sections."""
        unlogged = {
            k: (own, period) if period else own for k, (own, period) in self.unlogged.items()
        }
        return self._asdict() | {"unlogged": unlogged}


@lru_cache(maxsize=16)
def _formulas(
    fitted: tuple[str, ...], derived: tuple[Pair, ...]
) -> tuple[tuple[str, Formula], ...]:
    meanings = {name: Formula((k,)) for k, name in enumerate(fitted)}
    for name, text in derived:
        meanings[name] = formula(text, meanings, f"derived[{name!r}]")
    return tuple((name, meanings[name]) for name, _ in derived)


def from_tables(content: dict[str, Any], kind: type[Network] = Network) -> Network:
    """Builds a network from a table for each argument, and refuses any other table."""
    for key in content:
        checks.choice(key, "table", Drawing._fields)
    network = kind(**{"capacitors": {}, "resistors": {}} | content)
    if "resistors" not in content:
        raise DataError('it needs a table of resistors, or resistors = "all" above the first table')
    return network


def drawing_of(network: Network) -> Drawing:
    """Returns the sections of a network."""
    return Drawing(*(getattr(network, f"_{name}") for name in Drawing._fields))


def unchecked(drawing: Drawing) -> Network:
    """Returns the network with these sections. A fit may find one that could not be drawn, such as
    one with a hidden node that nothing reaches."""
    network = object.__new__(Network)
    vars(network).update({f"_{name}": own for name, own in drawing._asdict().items()})
    return network


def has_all_resistors(network: Network) -> bool:
    """Says whether the network's resistors are "all", so that a fit has to find them."""
    return network._has_all_resistors


def _offered(network: Network) -> dict[str, str]:
    """Returns the argument that offers all resistors, or nothing if they are drawn."""
    return {"resistors": ALL} if has_all_resistors(network) else {}


def _arguments(network: Network) -> dict[str, Any]:
    """Returns the arguments that would build this network."""
    return drawing_of(network).arguments | _offered(network)


def _as_given(value: Any) -> Any:
    """Returns an argument as a user would write it, with no list around a single item."""
    if isinstance(value, dict):
        return {name: _as_given(x) for name, x in value.items()}
    if isinstance(value, tuple):
        return _as_given(value[0]) if len(value) == 1 else list(map(_as_given, value))
    return value


def source_of(network: Network) -> str:
    """Returns the path that the network was loaded from, or "" if there is none."""
    return network._source


def formula(text: str, meanings: Mapping[str, Formula], what: str, advice: str = "") -> Formula:
    """Parses an expression of the names in `meanings`. An error calls it `what`, and gives the
    `advice` if it has any other name."""

    def meaning(name: str) -> Formula:
        """Returns the formula that a name stands for."""
        try:
            return meanings[checks.choice(name, "name", meanings)]
        except DataError as error:
            raise DataError(Message(error, advice)) from None

    try:
        return expressions.parse(text, list(meanings), meaning)
    except DataError as error:
        raise DataError(Message(f"{what} cannot be read: ", error)) from None


def _check_nodes(capacitors: dict[str, tuple[str, ...]]) -> None:
    """Refuses too few or too many nodes with capacitors, and a capacitor at the surroundings."""
    nodes = {node for own in capacitors.values() for node in own}
    if not 0 < len(nodes) <= MAX_GRAPH_NODES:
        raise DataError(
            f"a network needs 1 to {MAX_NODES} nodes with capacitors, or up to {MAX_GRAPH_NODES} "
            f"with a sensor at each, not {len(nodes)}"
        )
    if SURROUNDINGS in nodes:
        raise DataError('the node "0" is the surroundings, and cannot have a capacitor')


def _check_size(drawing: Drawing) -> None:
    """Refuses more parts than can be fitted, and a large network that is not a plain graph."""
    places = sum(map(len, (*drawing.resistors.values(), *drawing.couplings.values())))
    if (count := max(places, len(drawing.fitted))) > MAX_PARTS:
        raise DataError(f"a network may have up to {MAX_PARTS} parts, not {count}")
    if len(drawing.nodes) > MAX_NODES:
        read = {*drawing.sensors.values()}
        if hidden := [node for node in drawing.nodes if node not in read]:
            raise DataError(
                f"a network needs 1 to {MAX_NODES} nodes with capacitors, not "
                f"{len(drawing.nodes)}, unless each has a sensor: {hidden[0]!r} has none"
            )
        check_plain(drawing, f"over {MAX_NODES} nodes")


def check_plain(drawing: Drawing, cause: str) -> None:
    """Refuses what the fit of a graph cannot serve. The `cause` says why it takes that fit."""
    for title in ("lags", "unlogged", "factors", "derived"):
        if getattr(drawing, title):
            raise DataError(f"{title} cannot go with {cause}")
    nodes = {*drawing.nodes}
    for output, place in drawing.sensors.items():
        if place not in nodes:
            raise DataError(f"with {cause}, the sensor {output!r} must be at a node's capacitor")
    for place, count in Counter(drawing.sensors.values()).items():
        if count > 1:
            raise DataError(f"with {cause}, a node has one sensor, but {place!r} has {count}")


def _check_known(drawing: Drawing) -> None:
    """Refuses a known name that is no part and stands in no factor, and a part that is not
    positive. Factors are only parsed once the inputs' names are known, so this searches their text.
    """
    taken, texts = {*drawing.nodes, *drawing.bare_ends, *drawing.derived}, drawing.factors.values()
    usable = [*drawing.parts, *drawing.unlogged] + [
        name
        for name in drawing.coefficients
        if name not in taken and any(expressions.mentions(x, name) for x in texts)
    ]
    what = Message("part ", "or coefficient " * bool(texts), IN_KNOWN, ",")
    parts = {*drawing.parts}
    for name, given in drawing.known.items():
        checks.choice(name, what, usable)
        low, high = drawing.limits(name)
        if name in parts and not (low >= 0 and high > 0):
            raise DataError(f"known[{name!r}] must be positive, not {given}")
    for name, (value, _) in drawing.priors.items():
        if name in drawing.parts and value <= 0:
            raise DataError(f"the value of known[{name!r}] must be positive, not {value}")


def _check_parts(drawing: Drawing) -> None:
    """Refuses repeated names, wrong factors or lags, and a resistor in a self-loop."""
    names = Counter([*drawing.fitted, *drawing.derived])
    for name in (name for name, count in names.items() if count > 1):
        raise DataError(f"two parts are called {name!r}")
    flows = [*drawing.resistors, *drawing.couplings, *drawing.sources]
    for name in drawing.factors:
        checks.choice(name, "resistor, coupling or source in factors,", flows)
    lagging = [output for own in drawing.lags.values() for output in own]
    for name, output in ((name, x) for name, own in drawing.lags.items() for x in own):
        checks.choice(output, f"output of the lag {name!r},", drawing.sensors)
        if lagging.count(output) > 1:
            raise DataError(f"the lag {name!r} is not the only one of {output!r}: a sensor has one")
    for name, pairs in drawing.resistors.items():
        for end in (a for a, b in pairs if a == b):
            raise DataError(f"the resistor {name!r} joins {end!r} to itself")


def _check_places(drawing: Drawing) -> None:
    """Refuses flows and sensors that are missing or have no proper place."""
    holding = {*drawing.nodes}
    nodes = {*holding, *drawing.bare_ends}
    for what, node in drawing.fed:
        if node not in nodes:
            raise DataError(f"{what} flows into {node!r}, which is no node")
    if not drawing.sensors:
        raise DataError("a network needs sensors, which say what each output measures")
    for output, place in drawing.sensors.items():
        if place in holding and place in drawing.resistors:
            fault = "both a node and a resistor"
        elif place not in nodes and place not in drawing.resistors:
            fault = "neither a node nor a resistor"
        elif len(drawing.resistors.get(place, ())) > 1:
            fault = "several resistors"
        else:
            continue
        raise DataError(f"the sensor {output!r} is at {place!r}, which is {fault}")


def _groups(drawing: Drawing, bare: tuple[str, ...]) -> list[list[str]]:
    """Returns the sets of nodes that resistors join. The `bare` ends are nodes too."""
    group = {node: {node} for node in (*drawing.nodes, *bare)}
    for a, b in drawing.pairs:
        if a in group and b in group and group[a] is not group[b]:
            group.update(dict.fromkeys(joined := group[a] | group[b], joined))
    members: dict[int, list[str]] = {}
    for node, own in group.items():
        members.setdefault(id(own), []).append(node)
    return list(members.values())


def floating_groups(drawing: Drawing, bare: tuple[str, ...] = ()) -> list[list[str]]:
    """Returns the sets of nodes from which no resistor leads to any other place."""
    nodes = {*drawing.nodes, *bare}
    anchored = {x for pair in drawing.pairs if not nodes.issuperset(pair) for x in pair}
    return [own for own in _groups(drawing, bare) if anchored.isdisjoint(own)]


def check_islands(drawing: Drawing, bare: tuple[str, ...], *, may_be_held: bool = False) -> None:
    """Refuses nodes that have no path to a sensor, or none to an input or to the surroundings.
    The `bare` ends are nodes. Until the record is known, they may as well be inputs, and nodes may
    float if each is read or nothing flows into any."""
    watched = {*drawing.sensors.values()}
    watched |= {x for name in watched for pair in drawing.resistors.get(name, ()) for x in pair}
    metered = drawing.metered([end for end in drawing.bare_ends if end not in bare])
    watched |= {x for pair in drawing.pairs if any(end in metered for end in pair) for x in pair}
    for own in _groups(drawing, bare):
        if watched.isdisjoint(own) and (not may_be_held or own[0] in drawing.nodes):
            names = ", ".join(map(repr, own))
            raise DataError(f"{names} is an island: no resistor leads from {own[0]!r} to a sensor")
    for own in floating_groups(drawing, () if may_be_held else bare):
        if not (may_be_held and (watched.issuperset(own) or not drawing.fed)):
            raise DataError(
                f"{', '.join(map(repr, own))} is an island: no resistor leads from there to an "
                'input or to "0". Draw one; if the data do not need it, its value comes out huge'
            )
