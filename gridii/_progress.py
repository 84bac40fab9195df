"""Progress on standard error: a bar in a terminal or a notebook, and a line now and then in a log file."""

import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0  # the least between two lines, unless a wait starts or the work ends
_LONGEST_LOG_SILENCE = 60.0  # after which a line is written though only its times have changed
_TELLING_SHARE = 0.05  # of the work, or else so many seconds of it, from which the time left is shown
_TELLING_SECONDS = 30.0
_TIMES = re.compile(r"[\d:]+ gone, \S+ left")
_on_wait: ContextVar[Callable[[str], None] | None] = ContextVar("on_wait", default=None)


@contextmanager
def progress_bar(label: str, total: int, shown: bool, done: int = 0, after: float = 0.0) -> Iterator[Any]:
    """A tqdm bar that starts at ``done`` of ``total``. If it is ``shown``, it appears ``after`` so many seconds."""
    from tqdm import tqdm

    live = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    pace = _Pace()

    class _Bar(tqdm):
        @property
        def format_dict(self) -> dict[str, Any]:
            seconds = pace.seconds_left(self.n, self.total)
            return super().format_dict | {"left": "?" if seconds is None else self.format_interval(seconds)}

        def update(self, n: float | None = 1) -> bool | None:
            pace.note(self.n + n)
            return super().update(n)

    with _Bar(
        desc=label,
        total=total,
        initial=done,
        delay=after,
        disable=not shown or sys.stderr is None,
        file=sys.stderr if live else _LogLines(sys.stderr),
        position=None if live else 0,
        mininterval=_REDRAW_SECONDS if live else _LOG_SECONDS,
        miniters=0,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {left} left{postfix}",
    ) as bar:
        token = _on_wait.set(None if bar.disable else _WaitDisplay(bar, pace).show)
        try:
            yield bar
        finally:
            _on_wait.reset(token)


def show_wait(reason: str) -> None:
    """Keep the clock of the open bar running while there is no progress. ``reason`` is "" if work is going on."""
    if show := _on_wait.get():
        show(reason)


class _Pace:
    """The pace of work since its first result. Before that, workers start and compile, which would mislead."""

    def __init__(self) -> None:
        self._first: float | None = None  # the count at the first result
        self._seconds = 0.0  # of work since then
        self._ticked_at = time.monotonic()

    def tick(self, counts: bool = True) -> None:
        now = time.monotonic()
        self._seconds += (now - self._ticked_at) * (counts and self._first is not None)
        self._ticked_at = now

    def note(self, count: float) -> None:
        self.tick()
        self._first = count if self._first is None else self._first

    def seconds_left(self, count: float, total: float) -> float | None:
        """None until enough is done to tell."""
        if count >= total:
            return 0.0
        done = 0 if self._first is None else count - self._first
        if not done or (done < _TELLING_SHARE * total and self._seconds < _TELLING_SECONDS):
            return None
        return (total - count) * self._seconds / done


class _WaitDisplay:
    """Redraws a bar between its updates, with the reason for the wait."""

    def __init__(self, bar: Any, pace: "_Pace") -> None:
        self._bar = bar
        self._pace = pace
        self._reason = ""

    def show(self, reason: str) -> None:
        bar = self._bar
        now = time.time()  # tqdm's clock
        self._pace.tick(counts=not self._reason)
        is_due = reason not in ("", self._reason) or now - bar.last_print_t >= bar.mininterval
        self._reason = reason
        bar.set_postfix_str(reason, refresh=False)
        if is_due and now - bar.start_t >= bar.delay:
            bar.last_print_t = now  # or the next update would draw it again
            bar.refresh()


class _LogLines:
    """A stream that turns tqdm's redrawing into whole lines, and drops those that say nothing new."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._last_news = ""
        self._written_at = -math.inf

    def write(self, text: str) -> None:
        line = re.sub(r"\|[^|]*\|", ",", text.strip())  # without the bar itself
        news = _TIMES.sub("", line)
        now = time.monotonic()
        if line and (news != self._last_news or now - self._written_at > _LONGEST_LOG_SILENCE):
            self._last_news = news
            self._written_at = now
            self._stream.write(f"{line}\n")
            self._stream.flush()
