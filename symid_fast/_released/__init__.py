"""All that is kept only so that the pickles of earlier releases open. Never remove anything.

Today's format is in _base/storable.py.
"""
