"""What Wine cannot do."""

import ctypes
import sys

import pytest

IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")


def skip_clusters():
    if IS_WINE:
        pytest.skip("under Wine a Dask cluster never finishes closing")
