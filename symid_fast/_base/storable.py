"""How the objects that users hold are pickled.

A pickle names public classes only. Private ones in it become dictionaries, and are rebuilt from the
annotations of the fields that hold them, so they are free to move. The names of the fields are the
format: a new field needs a default, and a renamed one a new VERSION with its migration.
"""

import dataclasses
import functools
import types
import typing
from collections.abc import Callable
from typing import Any

from .errors import DataError

VERSION = 3
# By class: from the state of an earlier version to today's. `symid_fast/_released` fills it.
MIGRATIONS: dict[type, Callable[[dict[str, Any]], dict[str, Any]]] = {}
# The fields of private classes that earlier versions named otherwise. It is filled likewise.
RENAMED: dict[str, str] = {}


class Storable:
    """Pickles its annotated fields, and nothing that was derived from them."""

    def __getstate__(self) -> dict[str, Any]:
        return {"version": VERSION, **_plain_fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version", 0) > VERSION:  # release 0.1 wrote none
            raise DataError(
                f"this {type(self).__name__} was pickled in format version {state['version']}, "
                f"which is newer than this release reads ({VERSION}): upgrade symid_fast"
            )
        if state.get("version", 0) < VERSION and type(self) in MIGRATIONS:
            state = MIGRATIONS[type(self)](state)
        vars(self).update(_rebuilt_fields(type(self), state))

    def __copy__(self) -> Any:
        """Shares everything, even what a pickle would leave out."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other


@functools.cache
def _annotations(kind: Any) -> dict[str, Any]:
    return typing.get_type_hints(kind)


@functools.cache
def _has_fields(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


@functools.cache
def _taken_apart(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    return typing.get_origin(hint), typing.get_args(hint)


def _plain_fields(holder: Any) -> dict[str, Any]:
    return {name: _plain(getattr(holder, name)) for name in _annotations(holder.__class__)}


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if _has_fields(value.__class__) and not isinstance(value, Storable):
        return _plain_fields(value)
    return value


def renamed(state: dict[str, Any]) -> dict[str, Any]:
    """Returns stored fields under the names that they have today."""
    return {RENAMED.get(name, name): value for name, value in state.items()}


def _rebuilt_fields(kind: Any, state: dict[str, Any]) -> dict[str, Any]:
    fields, state = _annotations(kind).items(), renamed(state)
    return {name: _rebuilt(hint, state[name]) for name, hint in fields if name in state}


def _rebuilt(hint: Any, value: Any) -> Any:
    """Rebuilds a stored value as its annotation says. Only a union's first type may be private."""
    if type(value) not in (dict, list, tuple):
        return value
    container, members = _taken_apart(hint)
    if container in (types.UnionType, typing.Union):
        return _rebuilt(members[0], value)
    if container in (list, tuple):
        return container(_rebuilt(members[0], item) for item in value)
    return hint(**_rebuilt_fields(hint, value)) if _has_fields(hint) else value
