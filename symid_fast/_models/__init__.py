"""Models, their file and their circuits."""
