"""The two errors that the library raises of its own."""


class DataError(ValueError):
    """A record, a file or a matrix cannot be used as given. The message names the cause."""


class FitError(RuntimeError):
    """Usable data did not yield a model."""
