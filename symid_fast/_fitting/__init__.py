"""`fit`, `fit_many` and what they return."""
