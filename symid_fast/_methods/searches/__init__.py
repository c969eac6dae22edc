"""Which candidates are fitted, and from which starting values."""
