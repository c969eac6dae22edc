"""Lets a method of a low layer be served by a higher one, without importing it."""

from collections.abc import Callable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Hook(Generic[Result]):
    """`symid_fast/_public.py` sets `call`, before any user can hold an object that needs it."""

    call: Callable[..., Result]
