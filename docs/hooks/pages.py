"""MkDocs hooks that keep the site whole: no exported name and no page can be left out."""

import importlib
import re
from collections import defaultdict
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]

# A name is listed under the longest of these prefixes that its module has.
TOPICS = {
    "calibrate": {
        "calibrate.api": "Fits and books",
        "calibrate.book": "Fits and books",
        "calibrate.risk": "Risk of a book",
        "calibrate.book.function": "Risk of a book",
        "calibrate.api.pooled": "Fits across names",
        "calibrate.api.proxies": "Fits across names",
        "calibrate.pooling": "Fits across names",
        "calibrate.tables": "Tables and reports",
        "calibrate.checking": "Tables and reports",
        "calibrate.report": "Tables and reports",
        "calibrate.plots": "Plots",
        "calibrate.arbitrage": "Screen and backtest",
        "calibrate.loadings": "Loadings of many names",
        "calibrate.solver": "Least squares",
        "calibrate.studies": "Studies of the papers",
        "calibrate.ibm": "Studies of the papers",
        "calibrate.recipes": "Studies of the papers",
        "calibrate.synthetic": "Synthetic data",
        "calibrate.arbitrage.synthetic": "Synthetic data",
        "calibrate": "Other names",
    },
    "jaxcredit": {
        "jaxcredit.instruments.base": "Prices and risk",
        "jaxcredit.risk": "Prices and risk",
        "jaxcredit.market": "Dates and discount curves",
        "jaxcredit.instruments.cds": "CDS",
        "jaxcredit.instruments.bond": "Bonds",
        "jaxcredit.instruments.convertible": "Convertibles",
        "jaxcredit.instruments.portfolio": "Index products",
        "jaxcredit.instruments": "Other instruments",
        "jaxcredit.models": "Hazard curves and kinds of model",
        "jaxcredit.models.firm_value": "Firm-value models",
        "jaxcredit.models.feller": "Feller models",
        "jaxcredit.models.jump_to_default": "Jump-to-default models",
        "jaxcredit.models.portfolio": "Models of many names",
        "jaxcredit": "Other names",
    },
}


def on_files(files, config):
    """Add the API reference, the changelog and any unlisted page to the site and its navigation."""
    _list_other_pages(files, config.nav)
    reference = []
    for package in TOPICS:
        pages = []
        for topic, names in _names_by_topic(package).items():
            pages.append(f"reference/{package}/{topic.lower().replace(' ', '-')}.md")
            text = "\n\n".join([f"# {topic}", *(f"::: {package}.{name}" for name in names)])
            files.append(File.generated(config, pages[-1], content=text))
        reference.append({package: pages})
    changes = (ROOT / "CHANGELOG.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=changes))
    config.nav += [{"API reference": reference}, {"Changelog": "changelog.md"}]
    return files


def on_page_markdown(markdown, page, config, files):
    """A link to a file outside docs/, which the site does not hold, becomes that file's path."""
    docs = Path(config.docs_dir).resolve()

    def shown(link):
        target = ((docs / page.file.src_uri).parent / link["path"]).resolve()
        if target.is_relative_to(docs) or not target.exists():
            return link[0]
        return f"{link['text']} (`{target.relative_to(ROOT).as_posix()}`)"

    return re.sub(r"\[(?P<text>[^][]+)\]\((?P<path>\.\./[^)#]+)[^)]*\)", shown, markdown)


def _names_by_topic(package):
    module, topics = importlib.import_module(package), TOPICS[package]
    names = defaultdict(list)
    for name in sorted(module.__all__, key=str.lower):
        public = getattr(module, name)
        home = getattr(public, "__module__", None) or getattr(public, "__name__", package)
        prefix = max(filter(home.startswith, topics), key=len, default=package)
        names[topics[prefix]].append(name)
    return {topic: names[topic] for topic in topics.values() if topic in names}


def _list_other_pages(files, nav):
    sections = {title: entries for section in nav for title, entries in section.items()}
    listed = set(_pages_in(nav))
    others = [page.src_uri for page in files.documentation_pages() if page.src_uri not in listed]
    sections["Walks"] += [page for page in others if page.startswith("walks/")]
    if topics := [page for page in others if not page.startswith("walks/")]:
        sections["Manual"].append({"More topics": topics})


def _pages_in(entry):
    if isinstance(entry, str):
        yield entry
    else:
        for child in entry.values() if isinstance(entry, dict) else entry:
            yield from _pages_in(child)
