"""The manual's walks and examples run, its command lines parse, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer

from calibrate.book.trade_types import TRADE_TYPES
from calibrate.cli.app import app
from calibrate.recipes import BY_NAME
from tests import command_line

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WALKS = [page for page in PAGES if page.parent == ROOT / "docs" / "walks"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if page not in WALKS and blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def command_lines(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [words for words in lines if words]


@pytest.mark.parametrize("page", WALKS, ids=lambda page: page.stem)
def test_a_walk_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    """Its blocks run in order in an empty folder, and every row of every result must be ok.

    Each line of a `text` block must have been printed by the block before it, spacing apart.
    """
    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "__main__"}, []
    steps = re.findall(r"^```(sh|python|text)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    assert steps
    for number, (language, block) in enumerate(steps, 1):
        if language == "text":
            assert [line for line in block.splitlines() if line.split() not in printed] == []
            continue
        if language == "python":
            exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
        else:
            for program, *arguments in command_lines(block):
                assert program == "jaxcredit", "no other program can be run in this process"
                assert command_line.run(*arguments) == 0, arguments
        printed = [line.split() for line in capsys.readouterr().out.splitlines()]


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
    for line in command_lines("".join(blocks(page, "sh"))):
        if line[0] == "jaxcredit":
            _, command, *arguments = line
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


def test_the_readme_lists_every_page_and_the_manual_every_command():
    readme, manual = (
        (ROOT / path).read_text("utf-8") for path in ("README.md", "docs/command-line.md")
    )
    assert [
        page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme
    ] == []
    commands = typer.main.get_command(app).commands
    assert [name for name in commands if not re.search(rf"^\| `{name}[ `]", manual, re.M)] == []
