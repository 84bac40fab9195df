"""Redraw the pictures of docs/idea.md and docs/tutorial.md. The tutorial's come from running its code."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from _environment import ROOT
from cube_picture import cube_picture
from doc_blocks import blocks

PICTURES = ROOT / "docs" / "pictures"

if __name__ == "__main__":
    cube_picture().savefig(PICTURES / "cube.png", dpi=80)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(code for language, code in blocks(ROOT / "docs" / "tutorial.md") if language == "python"), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, PICTURES)
