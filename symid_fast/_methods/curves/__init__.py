"""The fit of step responses and spectra, which are short enough to need no summary."""
