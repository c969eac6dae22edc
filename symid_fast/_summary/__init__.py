"""A record of any length, reduced in one pass to what every stable model needs of it."""

from .summary import Summary

__all__ = ["Summary"]
