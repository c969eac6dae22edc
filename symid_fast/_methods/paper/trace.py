"""Where an iteration ended, and why."""

from typing import NamedTuple

from ..._base.checks import Array
from ..estimate import Termination
from .point import Point


class Trace(NamedTuple):
    point: Point
    history: list[float]
    termination: Termination
    message: str
    offending_iterate: tuple[Array, Array, Array] | None = None
