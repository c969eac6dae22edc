"""What the unknowns mean."""
