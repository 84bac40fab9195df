"""Progress bars, on standard error."""

import sys
from typing import Any


def progress_bar(label: str, total: int, shown: bool, done: int = 0, after: float = 0.0) -> Any:
    """A tqdm bar that starts at ``done`` of ``total``. If it is ``shown``, it appears ``after`` so many seconds."""
    from tqdm import tqdm

    live = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        delay=after,
        disable=not shown or sys.stderr is None,
        mininterval=0.2 if live else 10,  # a log file needs few lines
        maxinterval=60,
        smoothing=0.02,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
    )
