"""One set of axes, described without matplotlib, and the marks that several plots share."""

from collections.abc import Callable, Mapping, Sequence
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibrate.api.display import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, TEAL, RED = "#1f5fa8", "#e07b1a", "#14907c", "#c8372d"
INK, GREY, FAINT = "#1c2530", "#9aa5b1", "#e6eaee"
SERIES = (BLUE, ORANGE, TEAL, RED, "#7b52ab", "#5d6b79")
MAX_BARS = 14
# A user's text is shown as it is: a dollar sign does not begin a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_LABEL = 28
_SKEWED = 7  # the largest over the median
_MAX_VECTOR_MARKS = 400  # more are drawn as pixels, which bounds the size of a page


class Scale(NamedTuple):
    """An axis. `log` is linear below 1 if its values go there; `names` is set by the bars."""

    label: str = ""
    kind: Literal["number", "log", "percent", "count", "date", "names"] = "number"


DATES, NAMES = Scale(kind="date"), Scale(kind="names")


# Something that is drawn, once there are axes to draw it on.
Mark: TypeAlias = Callable[["Axes"], object]


class Panel(NamedTuple):
    """A figure holds one or several; a report gives each a figure of its own."""

    title: str
    marks: Sequence[Mark]
    x: Scale
    y: Scale


def short(text: object) -> str:
    """A user's text, cut in the middle if it would crowd out the plot."""
    shown, half = printable(text), _LONGEST_LABEL // 2
    return shown if len(shown) <= _LONGEST_LABEL else f"{shown[: half - 1]}…{shown[-half:]}"


def evenly(items: Any, count: int) -> np.ndarray:
    """At most `count` of the items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return np.asarray(items)[places.round().astype(int)]


def largest(amounts: pd.Series, count: int = MAX_BARS) -> pd.Series:
    """Those furthest from zero, from the most negative to the most positive."""
    known = amounts.dropna()
    return known.iloc[np.argsort(-known.abs().to_numpy(), kind="stable")[:count]].sort_values()


def out_of(shown: int, total: int, which: str = "largest") -> str:
    """The end of a title whose plot leaves some out."""
    return f", {shown} {which} of {total:,}" if shown < total else ""


def dots(x: Any, y: Any, color: str = BLUE, crowd: int = 0, **style: Any) -> Mark:
    """Points, the smaller and fainter the more there are in the whole `crowd`."""
    count = max(len(x), crowd)
    size, alpha = (4.5, 0.9) if count < 150 else (3.2, 0.6) if count < 2000 else (2.2, 0.3)
    style |= {"markersize": size, "alpha": alpha, "rasterized": count > _MAX_VECTOR_MARKS}
    return _plot(x, y, "o", color=color, markeredgewidth=0, **style)


def line(x: Any, y: Any, color: str = BLUE, **style: Any) -> Mark:
    """A line; or a mark for a single point, which a line would not show."""
    style.setdefault("linewidth", 1.6 if len(x) < 150 else 1.0)
    style["marker"] = "_" if len(x) == 1 else ""
    return _plot(x, y, color=color, rasterized=len(x) > _MAX_VECTOR_MARKS, markersize=14, **style)


def diagonal(*values: Any) -> Mark:
    """Where the two axes agree. It also gives both the same range."""
    ends = [min(map(np.min, values)), max(map(np.max, values))]
    return _plot(ends, ends, color=GREY, linewidth=0.9, zorder=1)


def zero_line(axes: "Axes") -> None:
    """A level line at zero."""
    axes.axhline(0, color=GREY, linewidth=0.9, zorder=1)


def legend(axes: "Axes", labels: Sequence[str] = ()) -> None:
    """Of the labelled marks. Users' `labels` replace theirs, which may not begin with `_`."""
    box = axes.legend(fontsize=8, edgecolor="none", framealpha=0.8, labelspacing=0.3)
    for mark in box.legend_handles:
        if mark is not None:
            mark.set(alpha=1.0, rasterized=False)
    for text, label in zip(box.get_texts(), labels, strict=False):
        text.set(text=short(label), **LITERAL)


def bars(title: str, amounts: pd.Series, unit: str, *, upright: bool = False) -> Panel:
    """A bar for each label of the index, coloured by its sign."""
    colors = np.where(amounts < 0, RED, BLUE).tolist()
    return grouped_bars(title, {"": (amounts, colors)}, unit, upright=upright)


def grouped_bars(
    title: str, groups: Mapping[str, tuple[pd.Series, Any]], unit: str, *, upright: bool = False
) -> Panel:
    """Bars side by side: for each entry of the legend, amounts on one index and their colour."""
    labels = [short(label) for label in next(iter(groups.values()))[0].index]
    places, width = np.arange(len(labels)), 0.72 / len(groups)
    margin = 0.6 + max(4 - len(labels), 0) / 2  # so that a lone bar does not fill the plot

    def draw(axes: "Axes") -> None:
        for k, (label, (amounts, color)) in enumerate(groups.items()):
            at = places + width * (k - (len(groups) - 1) / 2)
            (axes.bar if upright else axes.barh)(at, amounts, width, color=color, label=label)
        (axes.axhline if upright else axes.axvline)(0, color=GREY, linewidth=0.9)
        if upright:
            turned = sum(map(len, labels)) > 48
            axes.set_xticks(places, labels, rotation=90 * turned, **LITERAL)
            axes.set_xlim(-margin, len(labels) - 1 + margin)
        else:
            axes.set_yticks(places, labels, **LITERAL)
            axes.set_ylim(len(labels) - 1 + margin, -margin)
        if len(groups) > 1:
            legend(axes)

    return Panel(title, [draw], *((NAMES, Scale(unit)) if upright else (Scale(unit), NAMES)))


def histogram(title: str, values: Any, scale: Scale, noun: str) -> Panel:
    """How many of `noun` have each value. On a logarithmic scale they are binned by ratio."""
    numbers = np.asarray(values, float)
    low, high = numbers.min(), numbers.max()
    count = int(np.clip(2 * np.sqrt(len(numbers)), 8, 50))
    if scale.kind == "log":
        edges = np.unique(np.append(low, np.geomspace(max(low, 1.0), high, count)))
    else:
        pad = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 0.5
        edges = np.linspace(low - pad, high + pad, count)
    counts = np.histogram(numbers, edges)[0]

    stairs = methodcaller("stairs", counts, edges, fill=True, color=BLUE, alpha=0.85)
    return Panel(title, [stairs], scale, Scale(noun, "count"))


def spread_scale(label: str, *spreads: Any) -> Scale:
    """Logarithmic if the widest of these, in bp, would squeeze the rest into a corner."""
    known = np.concatenate([np.asarray(each, float) for each in spreads])
    known = known[np.isfinite(known)]
    is_skewed = known.size > 0 and known.max() > _SKEWED * max(np.median(known), 1.0)
    return Scale(label, "log" if is_skewed else "number")


def _plot(x: Any, y: Any, *form: str, **style: Any) -> Mark:
    return methodcaller("plot", np.asarray(x), np.asarray(y), *form, **style)
