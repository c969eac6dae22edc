"""What is done round a fit."""
