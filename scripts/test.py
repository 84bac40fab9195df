"""Set everything up and run the tests. Further arguments go to pytest."""

import subprocess
import sys

from _environment import ROOT, python_with

if __name__ == "__main__":
    sys.exit(
        subprocess.call(
            [python_with("dev"), "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", *sys.argv[1:]], cwd=ROOT
        )
    )
