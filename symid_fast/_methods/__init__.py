"""The methods. Each turns a `Dataset` and `Settings` into an `Estimate`: see dispatch.py."""
