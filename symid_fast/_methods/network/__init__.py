"""The fit of the parts of a given RC network."""
