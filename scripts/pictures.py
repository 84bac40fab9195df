"""Redraw the pictures of the manual. Those of its tutorials come from running their code."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from _environment import ROOT
from cube_picture import cube_picture
from doc_blocks import blocks

PICTURES = ROOT / "docs" / "pictures"


def run(page):
    """Run a page's blocks in the current folder."""
    names = {}
    for language, code in blocks(page):
        if code.startswith("# "):
            Path(code.split()[1]).write_text(code)
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            subprocess.check_call([sys.executable, "-m", *line.split()])


if __name__ == "__main__":
    cube_picture().savefig(PICTURES / "cube.png", dpi=80)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in "README.md", "docs/own-model.md", "docs/groups.md", "docs/risk.md", "docs/markets.md":
            run(ROOT / page)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, PICTURES)
