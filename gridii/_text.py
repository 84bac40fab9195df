"""Text from users' files, made safe to show or to write to a spreadsheet."""

import unicodedata


def printable(text: object) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in str(text))


def label_text(label: object) -> str:
    """A date without its midnight."""
    return printable(label).removesuffix(" 00:00:00")


def inert(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula. A leading apostrophe makes it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
