"""Sections set as HTML, with each plot as an inline SVG."""

import io
import re
from collections.abc import Sequence
from importlib.resources import files

import jinja2
import matplotlib
from markupsafe import Markup

import jaxcredit
from calibrate.api.display import html_table, printable
from calibrate.plots.figures import untitled_figure
from calibrate.plots.panels import Panel
from calibrate.report.content import Block, Section
from calibrate.report.faults import fault_counts, fault_lists

# Text stays text, which is small, can be searched, and is drawn in the reader's fonts. The salt
# makes the same results give the same bytes.
_SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "jaxcredit", "svg.image_inline": True}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_INCHES, _WIDE_INCHES = (4.0, 2.8), (5.4, 2.9)  # three to a row, and two
_RASTER_DPI = 150
_SVG_START = re.compile(r'.*?<svg [^>]*?(viewBox="[^"]*")[^>]*>', re.DOTALL)
_TAG = re.compile(r"<[^>]*>")
_NEEDLESS = re.compile(r'(?<=<g) id="[^"]*"|font-family: [^;"]*;? ?|(?<=\d\.\d\d)\d{4}(?=[ "])')


def render(sections: Sequence[Section], title: str, subtitle: str) -> str:
    """The whole page."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    environment.filters |= {"svg": _svg, "table": lambda frame: Markup(html_table(frame))}
    environment.filters["filled"] = lambda blocks: [block for block in blocks if _is_filled(block)]
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    # matplotlib reads its settings only from one global table, which is put back afterwards.
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SVG_SETTINGS)  # type: ignore[arg-type]
        return template.render(
            title=title,
            subtitle=subtitle,
            sections=sections,
            fault_counts=fault_counts(sections),
            fault_lists=fault_lists(sections),
            version=jaxcredit.__version__,
        )


def _is_filled(block: Block) -> bool:
    return bool(block.panels) or (block.table is not None and not block.table.empty)


def _svg(panel: Panel, wide: bool) -> Markup:
    """matplotlib escapes the text. Its size is left to the page, and so is its font."""
    drawing = io.StringIO()
    figure = untitled_figure(panel, _WIDE_INCHES if wide else _INCHES)
    figure.savefig(drawing, format="svg", dpi=_RASTER_DPI, metadata=_NO_METADATA)
    text = _SVG_START.sub(r'<svg \1 role="img">', drawing.getvalue(), count=1)
    text = _TAG.sub(lambda tag: _NEEDLESS.sub("", tag[0]), text)
    return Markup(re.sub(r"\s*\n\s*", " ", text))
