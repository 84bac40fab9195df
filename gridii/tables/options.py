"""The options with which a user settles what a file leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any, Self

from gridii.errors import ParameterError
from gridii.tables.times import ORDERS

_KINDS = "prices", "returns", "differences"
_CHOICES = {"kind": _KINDS, "date_order": ORDERS, "decimal": (".", ","), "duplicates": ("first", "last")}
CALLERS_OWN = "wants", "needs_dates", "after", "exchange", "sample_columns"


@dataclass(frozen=True)
class ReadOptions:
    """The options of the readers and of the commands that read a file. ``read_returns`` describes each.

    Those in ``CALLERS_OWN`` are not for users.
    """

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
    every: str | timedelta | None = None
    wants: str | None = None  # "prices", "returns", "positions" or "events", if not whichever series it holds
    needs_dates: bool = False  # so that a frame's ambiguous dates are refused, as a file's always are
    after: Any = None  # the ``History`` that these go on from, which settle what a few rows leave open
    exchange: str | None = None  # whose half days are whole ones for ``every``
    sample_columns: int = 0  # the fewest that a file must have, if it is the sample of a user's model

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

    @property
    def has_users_own(self) -> bool:
        """Whether the user has set any."""
        return any(getattr(self, own.name) != own.default for own in fields(self) if own.name not in CALLERS_OWN)
