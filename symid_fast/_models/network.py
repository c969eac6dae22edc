"""A drawing of an RC network, as the user gives it."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._base import checks
from .._base.atomic import PathLike
from .._base.errors import DataError
from .._base.storable import Storable

SURROUNDINGS = "0"
MAX_NODES = 50
MAX_BYTES = 1 << 20  # of a file
SECTIONS = ("capacitors", "resistors", "sources", "couplings", "sensors", "known")
Pair = tuple[str, str]


class Network(Storable):
    """An RC network whose parts are to be fitted: see `fit(..., network=)`.

    capacitors: name -> its node. Every node has one.
    resistors: name -> the pair of nodes that it joins. An input's name is a node held at that
        input, and "0" is the surroundings, whose level is the offset.
    sources: input -> the node that it flows into.
    couplings: name -> (input, node): the input flows into the node, times an unknown factor.
    sensors: output -> a node, or a resistor for the flow from its first end to its second.
    known: name -> the value of a part that is not to be fitted.

    A list of nodes or of pairs makes several parts that share one value.
    """

    _capacitors: dict[str, tuple[str, ...]]
    _resistors: dict[str, tuple[Pair, ...]]
    _sources: dict[str, tuple[str, ...]]
    _couplings: dict[str, tuple[Pair, ...]]
    _sensors: dict[str, str]
    _known: dict[str, float]

    def __init__(
        self,
        capacitors: Mapping[str, str | Sequence[str]],
        resistors: Mapping[str, Pair | Sequence[Pair]],
        *,
        sources: Mapping[str, str | Sequence[str]] | None = None,
        couplings: Mapping[str, Pair | Sequence[Pair]] | None = None,
        sensors: Mapping[str, str] | None = None,
        known: Mapping[str, float] | None = None,
    ) -> None:
        self._capacitors = _section(capacitors, "capacitors", _nodes)
        self._resistors = _section(resistors, "resistors", _pairs)
        self._sources = _section(sources, "sources", _nodes)
        self._couplings = _section(couplings, "couplings", _pairs)
        self._sensors = _section(sensors, "sensors", _name)
        self._known = _section(known, "known", _value)
        self._check_names()
        self._check_islands()

    @classmethod
    def load(cls, path: PathLike) -> "Network":
        """From a TOML file with a table for each argument."""
        if sys.version_info >= (3, 11):
            import tomllib
        else:
            import tomli as tomllib
        with open(path, "rb") as file:
            text = file.read(MAX_BYTES + 1)
        try:
            if len(text) > MAX_BYTES:
                raise DataError("it is over a megabyte long")
            content = tomllib.loads(text.decode("utf-8-sig"))
            for key in content:
                checks.choice(key, "table", SECTIONS)
            return cls(**{"capacitors": {}, "resistors": {}} | content)
        except (ValueError, RecursionError) as error:
            raise DataError(f"{path} is no network: {error}") from None

    def _check_names(self) -> None:
        nodes, parts = drawing_of(self).nodes, drawing_of(self).parts
        if not 0 < len(nodes) <= MAX_NODES:
            raise DataError(
                f"a network needs 1 to {MAX_NODES} nodes with capacitors, not {len(nodes)}"
            )
        if SURROUNDINGS in nodes:
            raise DataError('the node "0" is the surroundings, and cannot have a capacitor')
        for name in (name for name in parts if parts.count(name) > 1):
            raise DataError(f"two parts are called {name!r}")
        for name in set(self._known) - set(parts):
            checks.choice(name, "part in known,", parts)
        for name, pairs in self._resistors.items():
            for end in (a for a, b in pairs if a == b):
                raise DataError(f"the resistor {name!r} joins {end!r} to itself")
        fed = [(f"the source {u!r}", node) for u, own in self._sources.items() for node in own]
        fed += [
            (f"the coupling {k!r}", node) for k, own in self._couplings.items() for _, node in own
        ]
        for what, node in fed:
            if node not in nodes:
                raise DataError(f"{what} flows into {node!r}, which is no node with a capacitor")
        if not self._sensors:
            raise DataError("a network needs sensors, which say what each output measures")
        for output, place in self._sensors.items():
            if (place in nodes) == (place in self._resistors):
                fault = (
                    "both a node and" if place in nodes else "neither a node with a capacitor nor"
                )
                raise DataError(
                    f"the sensor {output!r} is at {place!r}, which is {fault} a resistor"
                )
            if len(self._resistors.get(place, ())) > 1:
                raise DataError(
                    f"the sensor {output!r} is at {place!r}, which is several resistors"
                )

    def _check_islands(self) -> None:
        nodes = drawing_of(self).nodes
        pairs = [pair for own in self._resistors.values() for pair in own]
        watched = {*self._sensors.values()}
        watched |= {
            end for name in watched for pair in self._resistors.get(name, ()) for end in pair
        }
        group = {node: {node} for node in nodes}
        for a, b in pairs:
            if a in group and b in group:
                group.update(dict.fromkeys(joined := group[a] | group[b], joined))
        for node, own in group.items():
            names = ", ".join(repr(each) for each in nodes if each in own)
            if not own & watched:
                raise DataError(
                    f"{names} is an island: no resistor leads from {node!r} to a sensor"
                )
            if not any((a in own) != (b in own) for a, b in pairs):
                raise DataError(
                    f'{names} is an island: no resistor leads from there to an input or to "0". '
                    "Draw one; if the data do not need it, its value comes out huge"
                )

    def __repr__(self) -> str:
        sections = (f"{name}={getattr(self, '_' + name)!r}" for name in SECTIONS)
        return f"Network({', '.join(sections)})"


class Drawing(NamedTuple):
    """The sections of a network, as the rest of the package reads them."""

    capacitors: dict[str, tuple[str, ...]]
    resistors: dict[str, tuple[Pair, ...]]
    sources: dict[str, tuple[str, ...]]
    couplings: dict[str, tuple[Pair, ...]]
    sensors: dict[str, str]
    known: dict[str, float]

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node for nodes in self.capacitors.values() for node in nodes))

    @property
    def parts(self) -> tuple[str, ...]:
        return (*self.capacitors, *self.resistors, *self.couplings)


def drawing_of(network: Network) -> Drawing:
    return Drawing(*(getattr(network, f"_{name}") for name in SECTIONS))


def _section(given: Any, title: str, check: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DataError(f"{title} must be a mapping from names, not {type(given).__name__}")
    return {
        _name(key, f"a key of {title}"): check(value, f"{title}[{key!r}]")
        for key, value in given.items()
    }


def _name(given: Any, what: str) -> str:
    if type(given) is int and given == 0:
        return SURROUNDINGS
    if not isinstance(given, str):
        raise DataError(f"{what} must be a name, not {given!r}")
    return str(given)


def _value(given: Any, what: str) -> float:
    if not 1e-40 <= checks.positive(given, what) <= 1e40:
        raise DataError(f"{what} must lie between 1e-40 and 1e40: choose another unit")
    return float(given)


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) and len(given) > 0


def _nodes(given: Any, what: str) -> tuple[str, ...]:
    return tuple(_name(each, what) for each in (given if _is_list(given) else [given]))


def _pairs(given: Any, what: str) -> tuple[Pair, ...]:
    pairs = given if _is_list(given) and _is_list(given[0]) else [given]
    if not all(_is_list(pair) and len(pair) == 2 for pair in pairs):
        raise DataError(f"{what} must be a pair of names, or a list of pairs, not {given!r}")
    return tuple((_name(a, what), _name(b, what)) for a, b in pairs)
