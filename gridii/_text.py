"""Text from users' files, made safe to show or to write to a spreadsheet."""

import unicodedata
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import lru_cache


def printable(text: object) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in str(text))


def label_text(label: object) -> str:
    """A row's label as printable text. A date at midnight loses its time."""
    return printable(label).removesuffix(" 00:00:00")


def inert(cell: object) -> object:
    """Put an apostrophe before a cell that starts like a formula, so that a spreadsheet takes it as text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place_text(values: Mapping[str, float], form: str = "g") -> str:
    """Parameters with their values, such as "a = 1, b = 0.5"."""
    return ", ".join(f"{name} = {value:{form}}" for name, value in values.items())


def listed(names: Sequence[str]) -> str:
    """Names as in a sentence: "a", "a and b", or "a, b and c"."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Write the text in lower case and without accents."""
    decomposed = unicodedata.normalize("NFKD", text.replace("ı", "i").replace("ł", "l")).casefold()
    return unicodedata.normalize("NFC", "".join(c for c in decomposed if not unicodedata.combining(c)))


def spelling_of(wanted: Hashable, names: Collection[str]) -> str | None:
    """Find a ticker among names: as it is written, or else the only one that differs in case or accents alone."""
    text = str(wanted).removesuffix(".0") if isinstance(wanted, float) else str(wanted)
    alike = [text] if text in names else [name for name in names if folded(name) == folded(text)]
    return alike[0] if len(alike) == 1 else None


def quoted(name: object) -> str:
    return repr(printable(name))


def some_named(names: Sequence[object], most: int = 5) -> str:
    """List the first names in quotes, and count the others."""
    shown = [quoted(str(name)[:40]) for name in names[:most]]
    return listed(shown + [f"{len(names) - most:,} more"] * (len(names) > most))
