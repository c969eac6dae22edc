"""The modal fit: variable projection on a summary, with the order grown mode by mode."""
