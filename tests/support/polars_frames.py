"""Frames of Polars, where they can be had and read."""

import polars
import pyarrow
import pytest
import wine


def as_polars(frame):
    if wine.IS_WINE:
        pytest.skip("Polars does not load under Wine")
    frame = polars.from_pandas(frame)
    has_text = any(x in (polars.String, polars.Categorical) for x in frame.dtypes)
    if has_text and int(pyarrow.__version__.split(".")[0]) < 18:
        pytest.skip("this pyarrow cannot take Polars' text")
    return frame
