"""Figures in files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base.atomic import replacing
from .._base.errors import DataError

SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def check(path: Path | None) -> None:
    if path and path.suffix.lower() not in SUFFIXES:
        raise DataError(f"cannot draw {path}: its name must end in {', '.join(SUFFIXES)}")


def draw(plot: Callable[[], Any], path: Path | None) -> None:
    if path:
        with replacing(path) as scratch:
            plot().savefig(scratch, format=path.suffix[1:].lower())
