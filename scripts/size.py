"""The size of the package, and of the part that one two-factor forecast runs, here and at another commit.

Usage: size.py COMMIT
"""

import ast
import subprocess
import sys
from pathlib import Path

from _commits import checkout_of
from _environment import ROOT

# It counts named Python functions, in a process that has made such a forecast before. Compiled kernels are not seen.
FORECAST = """
import os, sys, warnings
import gridii
from arch.data import sp500

def forecast():
    gridii.estimate(prices, model="two-factor", clock="market").forecast(10)

def note(frame, event, _):
    code = frame.f_code
    if event == "call" and code.co_filename.startswith(package) and not code.co_name.startswith("<"):
        called.add((code.co_filename, code.co_firstlineno))

warnings.simplefilter("ignore")
package = os.path.dirname(gridii.__file__)
prices = sp500.load()[-2501:]
called = set()
forecast()
sys.setprofile(note)
forecast()
sys.setprofile(None)
print(len(called), len({file for file, _ in called}))
"""


def size(checkout):
    texts = [path.read_text("utf-8") for path in (Path(checkout) / "gridii").rglob("*.py")]
    classes = sum(isinstance(node, ast.ClassDef) for text in texts for node in ast.walk(ast.parse(text)))
    lines = sum(text.count("\n") for text in texts)
    functions, files = subprocess.check_output([sys.executable, "-c", FORECAST], cwd=checkout, text=True).split()
    forecast = f"A forecast runs {functions} functions in {files} files"
    return f"{lines:,} lines, {len(texts)} files, {classes} classes. {forecast}"


def main(commit):
    with checkout_of(commit) as checkout:
        print(f"{commit}: {size(checkout)}")
    print(f"here: {size(ROOT)}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
