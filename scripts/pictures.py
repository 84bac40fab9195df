"""Redraw the tutorial's pictures by running its code."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from _environment import ROOT
from doc_blocks import blocks

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(code for language, code in blocks(ROOT / "docs" / "tutorial.md") if language == "python"), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "pictures")
