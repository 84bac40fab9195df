"""The set-up behind demo.py and test.py: a virtual environment in the checkout. It uses the standard library alone."""

import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def _runs(python: Path, code: str) -> bool:
    try:
        return subprocess.run([python, "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False


def working_python(folder: Path) -> Path:
    """The Python of a virtual environment with pip. One that no longer starts is made anew."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not _runs(python, "pass"):
        # Linked, as by `python -m venv`: a copy of a relocatable Python, such as uv installs, cannot find its library.
        venv.create(folder, clear=os.path.lexists(python), symlinks=os.name != "nt")
    add_pip = [python, "-m", "ensurepip", "--default-pip"]
    if not _runs(python, "import pip") and subprocess.call(add_pip, stdout=subprocess.DEVNULL):
        sys.exit("This Python has no ensurepip. On Debian or Ubuntu, install python3-venv, and run the command again.")
    return python


def lowest_versions() -> list[str]:
    """Each requirement of pyproject.toml that has a lower bound, pinned to it."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = (re.match(r"([\w-]+)>=([\d.]+)", requirement) for group in groups for requirement in group)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


def python_with(extra: str, lowest: bool = False) -> str:
    """The Python of .venv, with gridii and this extra installed. It installs again when pyproject.toml changes."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gridii needs Python 3.11 or newer.")
    # Compiling all that is installed takes long. So each module is compiled when it is first imported, and is kept.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    folder = ROOT / (".venv-lowest" if lowest else ".venv")
    python, stamp = working_python(folder), folder / f"installed-{extra}"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not (stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing gridii[{extra}] into {folder}", file=sys.stderr, flush=True)
        command = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", f".[{extra}]"]
        if subprocess.call(command + (lowest_versions() if lowest else []), cwd=ROOT):
            sys.exit("The installation failed: see pip's message above.")
        stamp.write_text(wanted)
    return str(python)
