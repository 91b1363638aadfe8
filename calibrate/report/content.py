"""What a page is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from calibrate.api.display import number_text
from calibrate.plots.panels import Panel

MAX_ROWS = 10


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    detail: str = ""
    is_alarming: bool = False


class Block(NamedTuple):
    """A heading over some plots, a table, or both. With neither it is left out."""

    heading: str
    caption: str = ""
    panels: Sequence[Panel] = ()
    table: pd.DataFrame | None = None


@dataclass
class Section:
    """One result. Its tiles, worst cases and notes go to the top of the page."""

    title: str
    subtitle: str = ""
    tiles: list[Tile] = field(default_factory=list)
    worst: list[str] = field(default_factory=list)
    notes: Sequence[str] = ()
    blocks: list[Block] = field(default_factory=list)
    judged: dict[str, pd.DataFrame] = field(default_factory=dict)  # by what their rows are

    def add_count(self, noun: str, table: pd.DataFrame) -> None:
        """Add a tile of how many rows are ok."""
        failed = int((table["status"] != "ok").sum())
        detail = f"{failed:,} of {len(table):,} failed" if failed else "none failed"
        self.tiles.append(Tile(f"{noun} ok", f"{len(table) - failed:,}", detail, failed > 0))

    def add_amount(self, label: str, amount: float, detail: str) -> None:
        """Add a tile of a number, unless it is undefined."""
        if pd.notna(amount):
            self.tiles.append(Tile(label, _brief(amount), detail))

    def add_block(
        self, heading: str, caption: str, panels: Sequence[Panel], table: pd.DataFrame | None = None
    ) -> None:
        """Add a `Block`."""
        self.blocks.append(Block(heading, caption, panels, table))


def first_rows(rows: pd.DataFrame, *columns: str, count: int = MAX_ROWS) -> pd.DataFrame:
    """In those of the columns that the table has."""
    return rows.head(count)[[name for name in dict.fromkeys(columns) if name in rows]]


def largest_rows(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """From the furthest from zero."""
    return rows.sort_values(column, key=abs, ascending=False, kind="stable")


def some_of(rows: pd.DataFrame | pd.Series, words: str, count: int = MAX_ROWS) -> str:
    """A caption for a table that leaves rows out: `words` has a place for how many it shows."""
    return f"{words.format(f'{count} of {len(rows):,}')}." if len(rows) > count else ""


def _brief(amount: float) -> str:
    for unit, suffix in ((1e9, "bn"), (1e6, "m")):
        if unit <= abs(amount) < 1e15:
            return number_text(amount / unit) + suffix
    return number_text(amount)
