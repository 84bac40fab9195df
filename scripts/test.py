"""Set everything up and run the tests.

With --lowest they run on the lowest versions that pyproject.toml allows. Further arguments go to pytest.
"""

import subprocess
import sys

from _environment import ROOT, python_with

if __name__ == "__main__":
    python = python_with("dev", lowest="--lowest" in sys.argv)
    further = [argument for argument in sys.argv[1:] if argument != "--lowest"]
    sys.exit(subprocess.call([python, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", *further], cwd=ROOT))
