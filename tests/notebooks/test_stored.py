"""The notebooks as committed, and the page of corrections that they link to."""

import json
import re

import pytest

from tests.notebooks.running import FOLDER, NOTEBOOKS, cells_of, is_for_own_files

ROOT = FOLDER.parent
each_notebook = pytest.mark.parametrize("name", NOTEBOOKS)


@each_notebook
def test_outputs_are_those_of_one_clean_run(name):
    cells = cells_of(name, "code")
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert not [x for x in outputs if x["output_type"] == "error" or x.get("name") == "stderr"]
    pictures = [output["data"].pop("image/png", None) for output in outputs if "data" in output]
    assert any(pictures)
    assert not re.search(r"/(tmp|home|work|Users|usr)/", json.dumps(cells))
    assert NOTEBOOKS[name].stat().st_size < 300_000


@each_notebook
def test_the_first_cell_is_for_the_users_files_and_only_public_names_are_imported(name):
    cells = cells_of(name, "code")
    assert [cell for cell in cells if is_for_own_files(cell)] == cells[:1]
    source = "".join(line for cell in cells for line in cell["source"])
    assert not re.search(r"(from|import) (calibrate|jaxcredit)\.|\._(?!asdict)\w", source)


@each_notebook
def test_links_lead_to_files_and_their_headings(name):
    assert NOTEBOOKS[name].name in (FOLDER / "README.md").read_text("utf-8")
    text = "".join(line for cell in cells_of(name, "markdown") for line in cell["source"])
    for file, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        headings = re.findall(r"^#+ (.*)", (FOLDER / file).read_text("utf-8"), re.M)
        anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
        assert not anchor or anchor in anchors, file


def test_the_evidence_for_each_correction_exists():
    page = (ROOT / "docs" / "corrections.md").read_text("utf-8")
    rows = re.findall(r"^\|.*\|(.*)\|$", page, re.M)
    files = [*(ROOT / "tests").rglob("test_*.py"), *(ROOT / "tests" / "reference").glob("*.json")]
    source = "".join(file.read_text("utf-8") for file in files)
    known = set(re.findall(r'(?:def |"id": ")(\w+)', source))
    cited = set(re.findall(r"`(\w+)`", " ".join(rows)))
    assert cited
    assert cited - known == set()
