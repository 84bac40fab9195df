"""The set-up behind demo.py and test.py: a virtual environment in the checkout. It uses the standard library alone."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def python_with(extra: str) -> str:
    """The Python of .venv, with gridii and this extra installed. It installs again when pyproject.toml changes."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gridii needs Python 3.11 or newer.")
    folder = ROOT / ".venv"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed-{extra}"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not (python.exists() and stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing gridii[{extra}] into {folder}", file=sys.stderr, flush=True)
        if not python.exists():
            venv.create(folder, with_pip=True)
        if subprocess.call([python, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]"], cwd=ROOT):
            sys.exit("The installation failed: see pip's message above.")
        stamp.write_text(wanted)
    return str(python)
