"""Reports and plots, drawn from plain data."""
