"""Which of a row's cells are the headers of one kind of table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from calibrate.tables.headers import (
    ANY_VALUE,
    UNNAMED,
    Meaning,
    meaning_of,
    needs_unit,
    squeezed,
    unit_in,
)
from calibrate.tables.sources import TableSource

# Columns that a wide table may hold once for each tenor.
_BY_TENOR = ("spread_bp", "upfront", "bid_bp", "ask_bp", "zero_rate", "swap_rate", ANY_VALUE)
USUAL_VALUE = {"cds": "spread_bp", "firms": "price"}  # under a header that is a tenor or a name
_LONGEST_TICKER = 5


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table, and what the user said of a source's headers."""

    kind: str
    required: Sequence[str]  # "a or b" needs either
    known: Collection[str]
    options: TableSource

    def meanings(self, header: Sequence[Any], names: Sequence[str] = ()) -> dict[int, Meaning]:
        """By position, the headers that are used: for each column and series, the best.

        `names` is a second row of headers, which gives each column's name.
        """
        mapped = {squeezed(theirs): ours for ours, theirs in self.options.column.items()}
        plain = [meaning_of(text, self.kind, self.known) for text in header]
        # Beside a column for each name, the first has the dates unless something else has them.
        kept = [m for text, m in zip(header, plain, strict=True) if m and not _is_name(text, m)]
        first_name = 0 if "date" in {*self.columns(kept), *self.options.column} else 1
        is_by_name, found = self.options.across == "name" and not names, {}
        for position, (text, meaning) in enumerate(zip(header, plain, strict=True)):
            if is_by_name and position >= first_name and _is_name(text, meaning):
                meaning = Meaning(ANY_VALUE, None if self.kind == "cds" else "", name=str(text))
            if text is not None and (ours := mapped.get(squeezed(text))):
                usual = None if needs_unit(ours) and not ours.endswith("_bp") else ""
                meaning = Meaning(ours, unit_in(text) or usual, rank=-1)
            elif meaning and meaning.column == ANY_VALUE:
                ours = mapped.get(ANY_VALUE) or USUAL_VALUE.get(self.kind, ANY_VALUE)
                meaning = meaning._replace(column=ours)
            if meaning and (not meaning.tenor or meaning.column in _BY_TENOR):
                found[position] = meaning._replace(name=names[position]) if names else meaning
        columns, tenors = {m.column for m in found.values()}, {m.tenor for m in found.values()}
        # Alone among unknown headers, 3M is the company.
        is_company = self.kind == "cds" and tenors - {""} == {"3M"} and "name" not in columns
        is_company &= not names and any(x for k, x in enumerate(header) if k not in found)
        if is_company or columns & {"tenor", "maturity"}:  # the latter is long already
            found = {position: m for position, m in found.items() if not m.tenor}
        worst_first = sorted(found.values(), key=lambda m: m.rank, reverse=True)
        best = {(m.column, m.series): m.rank for m in worst_first}
        return {position: m for position, m in found.items() if m.rank == best[m.column, m.series]}

    def score(self, header: Sequence[Any]) -> tuple[bool, int]:
        """Score a row as the header: whether it has the required columns, and how many known."""
        if self.options.across:  # or a row of quotes would pass for one of names
            header = [cell if any(map(str.isalpha, str(cell))) else None for cell in header]
        meanings = set(self.meanings(header).values())
        has = self.columns(meanings) | {"date" for meaning in meanings if meaning.name}
        in_bp = {m.column for m in meanings if m.unit in ("", "bp")} | set(self.options.set)
        if self.kind == "cds" and "coupon_bp" not in in_bp:  # or bonds would pass for CDS
            has.discard("price")
        return not missing(self.required, has), len(meanings)

    def columns(self, meanings: Collection[Meaning]) -> set[str]:
        """Our columns that these headers and the user give."""
        labels = {label for m in meanings for label, _ in m.series}
        return {m.column for m in meanings} | labels | set(self.options.set)


def missing(required: Sequence[str], present: Collection[str]) -> list[str]:
    """The required columns that are absent."""
    return [names for names in required if set(names.split(" or ")).isdisjoint(present)]


def _is_name(header: object, meaning: Meaning | None) -> bool:
    """Where each name has a column, a short synonym such as `RR` is a ticker too."""
    if header is None or not str(header).strip() or str(header).startswith(UNNAMED):
        return False
    if meaning is None or meaning.tenor:
        return not (meaning and meaning.name)
    return meaning.rank > 1 and len(squeezed(header)) <= _LONGEST_TICKER
