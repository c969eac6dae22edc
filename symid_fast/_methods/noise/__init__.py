"""The fit by prediction error, with a model of the disturbances."""
