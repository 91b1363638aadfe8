"""The rows that failed or carry a warning, of all the results on a page."""

from collections.abc import Sequence

import pandas as pd

from calibrate.api.display import one_of_each_first, remarks
from calibrate.report.content import Block, Section, first_rows, some_of
from calibrate.tables.table import KEY_COLUMNS

_KINDS_OF_EACH_TABLE, _MAX_LISTED = 5, 25
_SUBJECT = ("scenario", "id", "date", "entry_date", "pool", "name", *KEY_COLUMNS)
_IDENTITY = (*_SUBJECT, "maturity", "strike", "detachment")


def fault_counts(sections: Sequence[Section]) -> pd.DataFrame:
    """The commonest kinds in each table, with one message of each."""
    parts = []
    for label, table in _judged(sections):
        kinds = remarks(table)
        rare = kinds[kinds["status"] == "warning"].iloc[_KINDS_OF_EACH_TABLE:]
        rows = kinds.drop(rare.index).to_numpy().tolist()
        if len(rare):
            rows.append(["warning", rare["rows"].sum(), f"of {len(rare):,} further kinds"])
        parts += [[label, *row] for row in rows]
    return pd.DataFrame(parts, columns=["table", "status", "rows", "message"])


def fault_lists(sections: Sequence[Section]) -> list[Block]:
    """The first rows themselves, failures before warnings."""
    blocks = []
    for label, table in _judged(sections):
        is_ok = table["status"] == "ok"
        for heading, rows, kind in (
            (f"Failed {label}", table[~is_ok], "status"),
            (f"Warnings on {label}", table[is_ok & (table["message"] != "")], "message"),
        ):
            rows = one_of_each_first(rows, kind)
            shown = first_rows(rows, *_IDENTITY, kind, "message", count=_MAX_LISTED)
            caption = some_of(rows, "Here are {}; the result tables have them all", _MAX_LISTED)
            blocks.append(Block(heading, caption, table=shown))
    return sorted(blocks, key=lambda block: not block.heading.startswith("Failed"))


def _judged(sections: Sequence[Section]) -> list[tuple[str, pd.DataFrame]]:
    """A label names its section only where two have rows of one kind."""
    nouns = [noun for section in sections for noun in section.judged]
    return [
        (f"{noun} ({section.title})" if nouns.count(noun) > 1 else noun, table)
        for section in sections
        for noun, table in section.judged.items()
    ]
