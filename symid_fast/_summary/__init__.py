"""A record of any length, reduced in one pass to what every stable model needs of it."""

import sys

from .summary import Summary

__all__ = ["Summary"]


def __getattr__(name: str) -> object:
    """Returns `summarize`, which pickles of release 0.1 look for here."""
    if name == "summarize":
        return sys.modules["symid_fast"].summarize
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
