"""The fluctuation test: whether a quantity of the model varies with time, or with a level."""
