"""Panels drawn on a figure. Only this module imports matplotlib, and never its pyplot."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure

from calibrate.api.display import printable
from calibrate.plots.panels import FAINT, GREY, INK, LITERAL, Panel, Scale

_PANEL_INCHES = np.array([4.6, 3.1])
_LONGEST_TITLE = 52
_UNITS = ((1e3, "k"), (1e6, "m"), (1e9, "bn"))
_LABELS = "#4a5663"
# For names in scripts that matplotlib's own font lacks, whichever of these is installed.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Arial Unicode MS",
)


class Plot(Figure):
    """A figure that a notebook shows without pyplot, and that any script may appear in."""

    def draw(self, renderer: Any) -> None:
        """As a `Figure` does."""
        with _quietly():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **options: Any) -> Any:
        """As a `Figure` does."""
        with _quietly():
            return super().get_tightbbox(*args, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=144)
        return picture.getvalue(), {"width": round(96 * self.get_figwidth())}


def figure_of(panels: Sequence[Panel], target: Figure | SubFigure | None, if_empty: str) -> Figure:
    """The panels in rows of up to three, on `target` or else on a new figure."""
    columns = 2 if len(panels) == 4 else min(max(len(panels), 1), 3)
    rows = -(-len(panels) // columns)
    if target is None:
        target = Plot(tuple(_PANEL_INCHES * (columns, rows or 0.25)), layout="constrained")
        FigureCanvasAgg(target)
    if not panels:
        target.text(0.5, 0.5, if_empty, ha="center", va="center", color=_LABELS)
    grid = target.add_gridspec(max(rows, 1), columns)
    for place, panel in enumerate(panels):
        axes = target.add_subplot(grid[place])
        _fill(axes, panel)
        title = printable(panel.title)
        size = 10 if len(title) <= _LONGEST_TITLE else 10 * _LONGEST_TITLE / len(title)
        axes.set_title(title, loc="left", size=size, color=INK, family=_fonts(), **LITERAL)
    while isinstance(target, SubFigure):
        target = target.figure
    return target


def untitled_figure(panel: Panel, inches: tuple[float, float]) -> Figure:
    """One panel alone, for a page that sets the title itself."""
    figure = Plot(inches, layout="constrained")
    _fill(figure.add_subplot(), panel)
    return figure


def _fill(axes: Axes, panel: Panel) -> None:
    axes.set_axisbelow(True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(which="both", length=0, labelsize=8.5, labelcolor=_LABELS)
    axes.tick_params(labelfontfamily=_fonts())
    for mark in panel.marks:
        mark(axes)
    _set_scale(axes, "x", panel.x)
    _set_scale(axes, "y", panel.y)
    box = axes.get_legend()
    for text in (*axes.texts, *(box.get_texts() if box else ())):
        text.set_fontfamily(_fonts())


def _set_scale(axes: Axes, which: str, scale: Scale) -> None:
    axis: Axis = getattr(axes, f"{which}axis")
    axis.set_label_text(scale.label, size=8.5, color=_LABELS)
    if scale.kind == "names":
        axis.grid(False)
        return
    axis.grid(True, color=FAINT, linewidth=0.8)
    low, high = axis.get_data_interval()
    if scale.kind == "date":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        # Nothing happens within a day.
        axis.set_major_locator(locator if high - low > 5 else dates.DayLocator())
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        if high == low:
            axes.set_xlim(low - 1, high + 1)
        return
    if scale.kind == "log":
        steps = (1.0,) if high > 300 * max(low, 1.0) else (1.0, 3.0)
        if low > 0.5:
            getattr(axes, f"set_{which}scale")("log")
            axis.set_major_locator(ticker.LogLocator(subs=steps))
        else:  # a model's spread may vanish, and an upfront may be negative
            getattr(axes, f"set_{which}scale")("symlog", linthresh=1.0, linscale=0.5)
        axis.set_minor_locator(ticker.NullLocator())
        axes.autoscale_view()
    else:
        whole = scale.kind == "count"
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(_Numbers(scale))


class _Numbers(ticker.Formatter):
    """Plain digits, with one suffix for the whole axis in place of an exponent in its corner."""

    def __init__(self, scale: Scale) -> None:
        self._kind = scale.kind

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = self.axis.get_view_interval()  # type: ignore[union-attr]
        reach, unit, suffix = max(abs(low), abs(high)), 1.0, ""
        if self._kind == "percent":
            unit, suffix = 0.01, "%"
        elif self._kind != "log" and 1e4 <= reach < 1e12:
            unit, suffix = max(each for each in _UNITS if each[0] <= reach)
        if abs(x) < 1e-12 * abs(high - low):
            return "0"
        return f"{x / unit:,.8g}".replace("-", "\N{MINUS SIGN}") + suffix


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@contextmanager
def _quietly() -> Iterator[None]:
    """A letter that no font has is drawn as a box in a picture, and by the browser in a report."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        # This one goes by the clock, so a busy machine sets it off.
        warnings.filterwarnings("ignore", 'Creating legend with loc="best"')
        yield
