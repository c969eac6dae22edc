"""Which fits are those of a graph, and what such a fit refuses."""

from collections import Counter

import numpy as np

from ..._base import checks
from ..._base.errors import DataError
from ..._base.messages import Message, Option
from ..._data.record import Record
from ..._models import connections
from ..._models.network import (
    MAX_NODES,
    SURROUNDINGS,
    Network,
    check_plain,
    drawing_of,
    floating_groups,
    has_all_resistors,
)
from .. import requirements
from ..dataset import Dataset
from ..settings import EACH, Settings
from .rows import common_grid

# With a sensor at each of more nodes, an ordinary fit takes a hundred times as long as a graph's.
MAX_ORDINARY_NODES = 20
MAX_AMBIENTS = 16  # inputs that "all" offers to every node


def is_graph(dataset: Dataset, settings: Settings) -> bool:
    """Says whether the fit of a graph is needed, or can serve a large drawing far sooner."""
    inputs = dataset.example.input_names
    if not any(is_fitted_as_graph(network, inputs) for network in settings.networks):
        return False
    if any(cause(network, inputs) for network in settings.networks):
        return True
    try:
        checked(dataset, settings)
        common_grid(dataset.records)
    except DataError:
        return False
    return True


def is_fitted_as_graph(network: Network, inputs: tuple[str, ...]) -> bool:
    """Says whether a plain drawing is fitted as a graph, where the settings allow that."""
    drawing = drawing_of(network)
    is_large = len(drawing.sensors) == len(drawing.nodes) > MAX_ORDINARY_NODES
    return is_large or bool(cause(network, inputs))


def cause(network: Network, inputs: tuple[str, ...]) -> str | None:
    """Says why only the fit of a graph can serve this network, or else returns None."""
    drawing = drawing_of(network)
    if has_all_resistors(network):
        return 'the resistors "all"'
    if len(drawing.nodes) > MAX_NODES:
        return f"over {MAX_NODES} nodes"
    if not inputs:
        return "a record without inputs"
    if len(inputs) > checks.MAX_FITTED_CHANNELS:
        return f"over {checks.MAX_FITTED_CHANNELS} inputs"
    return "a network that floats" if floating_groups(drawing) else None


def checked(dataset: Dataset, settings: Settings) -> Network:
    """Returns the network, or refuses by name what the fit of a graph cannot serve."""
    like = dataset.example
    why = next(filter(None, (cause(x, like.input_names) for x in settings.networks)), "a graph")
    refused = {
        "a list of networks": len(settings.networks) > 1,
        "a summary, a stream, a Dask array or a large array on disk": not dataset.is_at_hand,
        EACH: settings.each,
        Message(Option("delay")): settings.has_delay,
        Message(Option("initial_state", settings.initial_state)): settings.initial_state
        is not True,
        Message(Option("priors", False)): not settings.priors,
        Message(Option("normalize", False)): not settings.normalize,
    }
    for option in (option for option, is_given in refused.items() if is_given):
        raise DataError(Message(option, f" cannot go with {why}"))
    (network,) = settings.networks
    check_plain(drawing_of(network), why)
    _check_channels(network, like, why)
    return network


def _check_channels(network: Network, like: Record, why: str) -> None:
    """Refuses a drawing that does not suit the channels."""
    drawing, inputs = drawing_of(network), like.input_names
    connections.check_channels(drawing, inputs, like.output_names)
    for end in (end for end in drawing.bare_ends if end not in inputs):
        raise DataError(f"with {why}, each node needs a capacitor, and {end!r} has none")
    nodes = {*drawing.nodes}
    for what, node in ((what, node) for what, node in drawing.fed if node not in nodes):
        raise DataError(f"{what} flows into {node!r}, which is an input, and no node")
    for name, pairs in drawing.resistors.items():
        if any(nodes.isdisjoint(pair) for pair in pairs):
            raise DataError(f"with {why}, the resistor {name!r} must end at a node")
    held = drawing.without_role(inputs)
    if not has_all_resistors(network):
        connections.check_inputs_drawn(drawing, inputs)
        return
    if len(held) > MAX_AMBIENTS:
        raise DataError(
            f'{len(held)} inputs are no source, such as {held[0]!r}, so "all" would take each for '
            f"a temperature that may reach any node. The limit is {MAX_AMBIENTS}: give the sources"
        )
    places = [*drawing.nodes, SURROUNDINGS, *held]
    if any("-" in name for name in (*places, *drawing.parts)):
        offered = [f"{a}-{b}" for k, a in enumerate(drawing.nodes) for b in places[k + 1 :]]
        name, count = Counter([*offered, *drawing.parts]).most_common(1)[0]
        if count > 1:
            raise DataError(f'"all" would call two parts {name!r}: rename a node or a part')


def check_content(records: list[Record], nodes: int) -> None:
    """Refuses an output that is empty or constant, and too few rows."""
    lowest = np.fmin.reduce([np.fmin.reduce(run.y) for run in records])
    highest = np.fmax.reduce([np.fmax.reduce(run.y) for run in records])
    requirements.check_read(records[0].output_names, ~np.isnan(lowest))
    requirements.check_varying(records[0].output_names, highest - lowest)
    steps, needed = sum(max(len(run) - 2, 0) for run in records), nodes + 8
    if steps < needed:
        raise DataError(
            f"too few samples for a graph of {nodes} nodes: it needs {needed} rows after the first "
            f"two of each experiment, and has {steps}"
        )
