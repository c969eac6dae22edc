"""Small helpers for messages."""

from collections.abc import Sequence


def listed(items: Sequence[str], most: int = 8) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def in_brief(words: list[str]) -> str:
    """Joins words with commas. Of very many, only the first and the last appear."""
    if len(words) > 20:
        words = [*words[:3], f"... {len(words) - 4} more ...", words[-1]]
    return ", ".join(words)
