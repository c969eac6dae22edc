"""`fit_groups`: from a table of many systems to a table of answers."""
