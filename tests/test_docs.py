"""The README and the manual: their code runs, prints what they show, and their links and file names exist."""

import re
import shlex
import shutil
import signal
from contextlib import nullcontext
from decimal import Decimal

import pytest

import gridii
from gridii.engine.builder import cluster
from scripts.cube_picture import cube_picture
from scripts.doc_blocks import blocks
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


NUMBER = re.compile(r"(?<![\w.-])-?\d+(?:\.\d+)?(?:e[+-]\d+)?(?![\w-])")  # no part of a date or a fingerprint


def same_number(shown, printed):
    """Allow for another processor's rounding: 0.1%, or one unit in the last digit of a number with decimals."""
    shown = Decimal(shown)
    last_place = shown.as_tuple().exponent
    last_digit = Decimal(10) ** last_place if last_place < 0 else 0
    return abs(Decimal(printed) - shown) <= max(abs(shown) / 1000, last_digit)


def assert_same_output(shown, printed):
    """The words must be equal and the numbers close. Spacing is free, since it follows the numbers' widths."""
    assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split()
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    assert [pair for pair in pairs if not same_number(*pair)] == []


def run_commands(cli, code):
    """Run each line of a shell block, and return the standard output of all."""
    printed = ""
    for program, *words in map(shlex.split, code.splitlines()):
        done = cli(*words)
        assert (program, done.exit_code) == ("gridii", 0), done.output
        printed += done.stdout
    return printed


@pytest.fixture
def clone(tmp_path):
    """What a reader has of a clone."""
    shutil.copytree(ROOT / "store", tmp_path / "store")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_the_code_of_a_page_runs_and_prints_what_it_shows(
    page, cli, clone, tmp_path, monkeypatch, capsys, request, client
):
    """A ``text`` block shows the output of the block before it."""
    if page.name == "reference.md":  # the others must bring their own data
        request.getfixturevalue("prices_file")
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # `gridii build` would replace pytest's handlers
    # Threads stand in for each new local cluster, which would take seconds to start.
    monkeypatch.setattr(cluster, "_local_client", lambda _: nullcontext(client))
    names = {}
    printed = ""
    for language, code in blocks(page):
        if language == "python":
            if code.startswith("# ") and code.split()[1].endswith(".py"):
                (tmp_path / code.split()[1]).write_text(code)
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = run_commands(cli, code)
        elif language == "text":
            assert_same_output(code, printed)
        elif language == "toml":
            (tmp_path / code.split()[1]).write_text(code)


@pytest.mark.parametrize("printed", ["-8.58 29 on 2018-12-31", "-8.60  29\non 2018-12-31"])
def test_output_may_differ_by_rounding(printed):
    assert_same_output("-8.59 29 on 2018-12-31", printed)


@pytest.mark.parametrize(
    "printed",
    ["-8.57 29 on 2018-12-31", "8.59 29 on 2018-12-31", "-8.59 30 on 2018-12-31", "-8.59 29 on 2019-12-31"],
)
def test_output_may_not_differ_by_more(printed):
    with pytest.raises(AssertionError):
        assert_same_output("-8.59 29 on 2018-12-31", printed)


def test_the_reference_names_every_public_function_and_class():
    named = re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    missing = {name for name in gridii.__all__ if not name.endswith(("Error", "Warning", "__"))} - set(named)
    assert not missing


def test_the_picture_of_the_cube_shows_the_grid_and_its_image():
    left, right = cube_picture().axes
    assert min(len(left.lines), len(right.lines)) > 10


def test_the_manual_stays_short():
    readme, *manual = (len(page.read_text("utf-8").split()) for page in PAGES if page.parent.name != "evidence")
    assert readme <= 800
    assert len(manual) <= 14
    assert sum(manual) <= 16_000


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    scripts = [f"{name.replace('.', '/')}.py" for name in re.findall(r"-m (scripts[\w.]+\w)", text)]
    for path in scripts + re.findall(r"(?:\.\./)*\b\w+/[\w/-]+\.(?:py|toml|json)\b", text):
        assert any((folder / path).exists() for folder in (ROOT, ROOT / "gridii", page.parent)), path
