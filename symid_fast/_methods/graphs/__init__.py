"""Graphs: networks whose resistors are unknown, or too many for a Jacobian.

docs/methods/graphs.md has the mathematics. `fit.py` has the steps in their order.
"""
