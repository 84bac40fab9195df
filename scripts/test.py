"""Set everything up and run the tests.

With --lowest they run on the lowest versions that pyproject.toml allows. Further arguments go to pytest.
"""

import os
import subprocess
import sys

from _environment import ROOT, python_with

if __name__ == "__main__":
    python = python_with("dev", lowest="--lowest" in sys.argv)
    further = [argument for argument in sys.argv[1:] if argument != "--lowest"]
    workers = min((os.cpu_count() or 1) + 1, 4)  # many tests wait for another process, so one more keeps the cores busy
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # whose idle threads would take the other workers' time
    settings |= {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}  # glibc reuses its pages
    command = [python, "-m", "pytest", "-q", "-n", str(workers), "--dist", "worksteal", *further]
    sys.exit(subprocess.call(command, cwd=ROOT, env=settings))
