"""What the fit of a network says of its parts."""

from dataclasses import dataclass
from typing import NamedTuple

from .._base.checks import Array
from .._models.network import Network


class NetworkRow(NamedTuple):
    """One of the networks that were offered, in their order."""

    nodes: int
    parts: int  # that were estimated
    cost: float  # the squared errors of its simulation, in scaled channels
    evidence: float  # twice the log of its odds, where the chosen one has 0
    chosen: bool


@dataclass(frozen=True)
class Parts:
    """In the user's units, and in the order of the network's parts."""

    network: Network
    values: Array  # infinite for an open resistor
    covariance: Array  # of their logarithms; zero for those that are known or open
    leaks: Array  # the standard error of an open resistor's conductance
    level: float | None  # of the surroundings, if they are drawn
    rivals: tuple[Array, ...]  # other values that fit about as well
    table: tuple[NetworkRow, ...]
