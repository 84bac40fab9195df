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

if __name__ == "__main__":
    cube_picture().savefig(PICTURES / "cube.png", dpi=80)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(code for language, code in blocks(ROOT / "docs" / "tutorial.md") if language == "python"), {})
        (_, simulator), (_, spec), _, (_, query), *_ = blocks(ROOT / "docs" / "own-model.md")
        Path("sv.py").write_text(simulator)
        Path("sv.toml").write_text(spec)
        for words in "build sv.toml sv.zarr", "pack sv.zarr sv.zip":
            subprocess.check_call([sys.executable, "-m", "gridii", *words.split()])
        exec(simulator + query, {})
        for page, name in ("ranges.md", "race"), ("groups.md", "task"):
            (_, simulator), (_, spec), (_, commands), *rest = blocks(ROOT / "docs" / page)
            Path(f"{name}.py").write_text(simulator)
            Path(f"{name}.toml").write_text(spec)
            subprocess.check_call([sys.executable, "-m", *commands.splitlines()[0].split()])
        exec(simulator + "".join(code for language, code in rest if language == "python"), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, PICTURES)
