"""What the reader says that it did to a log."""

from symid_fast._data.record import provenance_of


def repairs(record):
    return " ".join(provenance_of(record).repairs)
