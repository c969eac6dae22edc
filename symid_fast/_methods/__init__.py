"""The identification methods. pipeline.py turns a `Dataset` and `Settings` into an `Estimate`."""
