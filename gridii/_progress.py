"""Progress on standard error: a bar in a terminal or a notebook, and a line now and then in a log file."""

import math
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_LOG_SECONDS = 10.0  # the least between two lines, unless a wait starts or the work ends
_LONGEST_LOG_SILENCE = 60.0  # after which a line is written though only its times have changed
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left{postfix}"
_open_bar: ContextVar[Any] = ContextVar("open_bar", default=None)


@contextmanager
def progress_bar(label: str, total: int, shown: bool, done: int = 0, after: float = 0.0) -> Iterator[Any]:
    """A tqdm bar that starts at ``done`` of ``total``. If it is ``shown``, it appears ``after`` so many seconds."""
    from tqdm import tqdm

    hidden = not shown or sys.stderr is None
    live = hidden or sys.stderr.isatty() or "ipykernel" in sys.modules
    options = {} if live else {"file": _LogLines(), "position": 0}
    # The pace is a moving average, so it forgets the time in which workers started and compiled.
    options |= {"smoothing": 0.1, "mininterval": 0.2, "miniters": 0, "bar_format": _FORMAT}
    with tqdm(desc=label, total=total, initial=done, delay=after, disable=hidden, **options) as bar:
        token = _open_bar.set(None if hidden else bar)
        try:
            yield bar
        finally:
            _open_bar.reset(token)


def show_wait(reason: str) -> None:
    """Keep the clock of the open bar running while there is no progress. ``reason`` is "" if work is going on."""
    if (bar := _open_bar.get()) is not None:
        bar.set_postfix_str(reason, refresh=time.time() - bar.last_print_t > max(bar.mininterval, bar.delay))


class _LogLines:
    """A stream that turns tqdm's redrawing into whole lines, and drops those that say little new."""

    def __init__(self) -> None:
        self._news = ""
        self._written_at = -math.inf

    def write(self, text: str) -> None:
        line = re.sub(r"\|[^|]*\|", ",", text.strip())  # without the bar itself
        news = re.sub(r"[\d:]+ gone, \S+ left", "", line)
        is_urgent = "100%" in line or not line.endswith("left")  # the end, or the reason for a wait
        pause = _LONGEST_LOG_SILENCE if news == self._news else 0 if is_urgent else _LOG_SECONDS
        if line and time.monotonic() - self._written_at >= pause:
            self._news, self._written_at = news, time.monotonic()
            sys.stderr.write(f"{line}\n")
            sys.stderr.flush()
