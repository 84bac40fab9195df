"""The package's lines of code, which leave out blank lines, comments and docstrings, here and at any other commits.

Usage: size.py [COMMIT...]
"""

import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# It prints the files that a query of a user's cube has loaded.
QUERY = """
import runpy, sys, numpy, gridii
sample = runpy.run_path(f"{sys.argv[1]}.py")["simulate"](numpy.random.default_rng(1), 60, mu=3, sigma=2, m=0)
fit = gridii.estimate(sample, f"{sys.argv[1]}.zip", statistic=f"{sys.argv[1]}.py:summary")
fit.summary()
print(*(module.__file__ for name, module in sys.modules.items() if name.partition(".")[0] == "gridii"), sep="\\n")
"""


def lines_of_code(path):
    text = Path(path).read_text("utf-8")
    docstrings = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            docstrings.update(range(node.body[0].lineno, node.body[0].end_lineno + 1))
    lines = enumerate(map(str.strip, text.splitlines()), 1)
    return sum(bool(line) and not line.startswith("#") and number not in docstrings for number, line in lines)


def report(name, checkout):
    package = Path(checkout) / "gridii"
    query = [sys.executable, "-c", QUERY, ROOT / "tests" / "fixtures" / "cube-v3"]
    parts = {
        "The package": list(package.rglob("*.py")),
        "markets/": list((package / "markets").rglob("*.py")),
        "A query of a user's cube": subprocess.check_output(query, cwd=checkout, text=True).splitlines(),
    }
    print(name)
    for part, files in parts.items():
        print(f"  {part}: {sum(map(lines_of_code, files)):,} lines of code in {len(files)} files")


if __name__ == "__main__":
    from _commits import checkout_of

    for commit in sys.argv[1:]:
        with checkout_of(commit) as checkout:
            report(commit, checkout)
    report("Here", ROOT)
