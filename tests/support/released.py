"""What a released version computed, written out so that today's code has no part in it."""

import hashlib
from pathlib import Path


def journal_key(file, group, request):
    """Returns the key under which a batch with default options noted a file, or a group in it."""
    state = Path(file).stat()
    facts = f"'0.1.0', {str(Path(file).absolute())!a}, {state.st_size, state.st_mtime_ns}"
    text = f"({facts}, {group!r}, {request}, {{'reciprocal': False}})"
    return hashlib.sha256(text.encode()).hexdigest()
