"""A system over time: fits of moving windows, and the changes between them."""
