"""Argument checks shared by the public functions."""

import difflib
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from gridii.errors import LevelWarning, ParameterError


@dataclass(frozen=True)
class Range:
    """The values that a number may take: an open interval, which ``has_lowest`` closes at its lower end."""

    text: str  # the words after "must be" in an error
    lowest: float = -math.inf
    highest: float = math.inf
    has_lowest: bool = False

    def holds(self, number: float) -> bool:
        return self.lowest < number < self.highest or (self.has_lowest and number == self.lowest)

    def checked(self, name: str, value: Any) -> float:
        """The value as a float. It raises an error that gives the ``name`` unless the value is a number in range."""
        is_number = isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))
        if not is_number or not self.holds(float(value)):
            raise ParameterError(f"{name} must be {self.text}, not {value!r}.")
        return float(value)


POSITIVE = Range("a positive, finite number", 0)
NOT_NEGATIVE = Range("zero or a positive, finite number", 0, has_lowest=True)
FINITE = Range("a finite number")
SHARE = Range("a number above 0 and below 1", 0, 1)
WITHIN_ONE = Range("a number above -1 and below 1", -1, 1)


def positive(name: str, value: Any) -> float:
    return POSITIVE.checked(name, value)


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ParameterError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ParameterError(f"{name} must lie between 0 and 1, such as 0.95 for 95%, not {value!r}.")
    return float(value)


def interval_level(value: Any, stacklevel: int = 3) -> float:
    """Check an interval's level, and warn below 0.5: other packages ask for the share that an interval leaves out."""
    level = probability("level", value)
    if level < 0.5:
        text = f"level={level:g} gives {100 * level:g}% intervals. For {100 - 100 * level:g}% pass {1 - level:g}."
        warnings.warn(text, LevelWarning, stacklevel=stacklevel)
    return level


def nearest(word: Any, known: Iterable[str]) -> str:
    """The sentence that follows "unknown ...": the closest known word, and all of them."""
    words = {name.lower(): name for name in known}
    closest = difflib.get_close_matches(str(word).lower(), words, n=1, cutoff=0)[0]
    return f"The nearest is {words[closest]!r} (known: {', '.join(words.values())})."
