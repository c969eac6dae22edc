"""A model that follows its system row by row: the observer, its forecasts, and its exports."""
