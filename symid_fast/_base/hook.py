"""Lets a method of a low layer be served by a higher one, without importing it."""

import importlib
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class Hook(Generic[Result]):
    """A function that is bound late. `symid_fast/_public.py` sets `call`. The command and `pickle`
    reach objects without touching a public name, so the first call may have to load that module."""

    def __init__(self) -> None:
        self.call: Callable[..., Result] = self._first_call

    def _first_call(self, *arguments: Any, **options: Any) -> Result:
        importlib.import_module("symid_fast._public")
        return self.call(*arguments, **options)


AS_HTML: Hook[str] = Hook()  # of a model or a network, for a notebook
