"""The input that stands in for none.

The kernels need at least one input. So a record without any gets one that is always zero on its way
into a summary or a fit, and loses it on the way out.
"""

import numpy as np

from .record import Record, with_parts
from .timing import Timing

NAMES = ("\0",)  # which no header has


def padded(record: Record) -> Record:
    """Returns the record with the silent input, if it has no other."""
    if record.input_names:
        return record
    return with_parts(record, u=np.broadcast_to(0.0, (len(record), 1)), input_names=NAMES)


def is_padded(record: Record) -> bool:
    """Says whether the record's only input is the silent one."""
    return record.input_names == NAMES


def unpadded(record: Record) -> Record:
    """Returns the record without the silent input."""
    if not is_padded(record):
        return record
    return with_parts(record, u=np.empty((len(record), 0)), input_names=(), timing=Timing())
