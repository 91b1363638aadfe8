"""The manual's examples run, its command lines parse, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer

from calibrate.book.trade_types import TRADE_TYPES
from calibrate.cli.app import app
from calibrate.recipes import BY_NAME

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known, namespace = set(BY_NAME), {"__name__": "__main__"}
    trade_types = list(TRADE_TYPES)
    try:
        for number, block in enumerate(blocks(page, "python"), 1):
            exec(compile(block, f"{page.name}, example {number}", "exec"), namespace)
    finally:
        TRADE_TYPES[:] = trade_types
        for registered in BY_NAME.keys() - known:
            del BY_NAME[registered]


@pages_with("sh")
def test_command_lines_parse(page):
    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("jaxcredit "):
            _, command, *arguments = shlex.split(line, comments=True)
            parsed = commands[command].make_context(command, arguments).params
            assert command != "fit" or parsed["model"] in BY_NAME, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_of_the_project(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+|)(?:#([\w-]+))?\)", text):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
    assert "../shared" not in text
