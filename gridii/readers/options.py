"""The options with which a user settles what a file leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from gridii.errors import ParameterError
from gridii.readers.dates import ORDERS
from gridii.readers.kinds import KINDS

_CHOICES = {"kind": KINDS, "date_order": ORDERS, "decimal": (".", ","), "duplicates": ("first", "last")}


@dataclass(frozen=True)
class Options:
    """The options of the readers and of the commands that read a file. ``read_returns`` describes each."""

    column: str | int | None = None
    kind: str | None = None
    date_column: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    duplicates: str | None = None
    missing: str | Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    ticker: str | int | None = None
    drop_closed: bool = False

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            if (value := getattr(self, option)) is not None and value not in choices:
                raise ParameterError(f"{option} must be one of {choices}, not {value!r}.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options by name from all the arguments of a call or a command."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    @property
    def missing_marks(self) -> tuple[str, ...]:
        """The user's marks of missing values, as text."""
        return (self.missing,) if isinstance(self.missing, str) else tuple(map(str, self.missing))
