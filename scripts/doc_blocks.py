"""The code blocks of a page of the manual."""

import re

_BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page):
    """(language, code) of each block that is meant to run."""
    return [
        (language, code) for skipped, language, code in _BLOCK.findall(page.read_text(encoding="utf-8")) if not skipped
    ]
