"""Users' text stays text in a terminal."""


def printable(text: str, limit: int | None = None) -> str:
    """Control characters as escapes, and cut short past `limit` characters."""
    if limit is not None and len(text) > limit:
        text = text[: limit - 3] + "..."
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
