"""Families of models, each of which maps a vector of unknowns to dynamics."""
