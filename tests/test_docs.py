import re
import shlex
import shutil
import signal

import pytest

from scripts.doc_blocks import blocks
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, cli, prices_file, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "store", tmp_path / "store")
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # `gridii build` would replace pytest's handlers
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            (tmp_path / code.split()[1]).write_text(code)
        elif language == "sh":
            for program, *words in map(shlex.split, code.splitlines()):
                done = cli(*words)
                assert (program, done.exit_code) == ("gridii", 0), done.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor
