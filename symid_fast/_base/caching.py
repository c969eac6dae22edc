"""Values that a frozen object works out once, and copies of it that do not inherit them."""

import functools
import sys
from typing import TYPE_CHECKING, Any, TypeVar

Frozen = TypeVar("Frozen")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """Without the lock that all instances share, for which fits on threads would queue."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


def replaced(instance: Frozen, **changes: Any) -> Frozen:
    """`dataclasses.replace` in a quarter of its time, and without any `__post_init__`."""
    other = object.__new__(type(instance))
    fields = instance.__dataclass_fields__  # type: ignore[attr-defined]
    assert changes.keys() <= fields.keys()
    state = vars(instance) | changes
    for name in state.keys() - fields.keys():
        del state[name]
    object.__setattr__(other, "__dict__", state)
    return other
