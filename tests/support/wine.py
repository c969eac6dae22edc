"""What Wine cannot do."""

import ctypes
import sys

import pytest

IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")


def skip_clusters():
    if IS_WINE:
        pytest.skip("Dask's scheduler waits for Windows' clock to stand still, and Wine's does not")
