"""What is measured: records, with their clocks and their provenance."""
