"""Text for a terminal."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """One line, in which a file's or a server's text cannot steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in " ".join(text.splitlines()))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
