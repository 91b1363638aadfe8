"""What a table may be given as, and what a user can say about how to read it."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, Protocol, TypeAlias, get_args, runtime_checkable

import pandas as pd

from calibrate.tables.status import InputError

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
Unit: TypeAlias = Literal["bp", "percent", "decimal", "years", "months"]
EVERY_SHEET = "*"  # no sheet can have this name


@runtime_checkable
class ForeignTable(Protocol):
    """A Polars DataFrame or an Arrow table."""

    @property
    def columns(self) -> Any:
        """What a table has and a single column lacks."""

    def to_pandas(self) -> pd.DataFrame:
        """The same table as a pandas DataFrame."""


@dataclass(frozen=True, eq=False)
class TableSource:
    """A file or a DataFrame with instructions for reading it, accepted wherever a table is.

    Attributes:
        source: The path of a file, a pandas or Polars DataFrame, or an Arrow table.
        sheet: The sheet of a workbook, by name or counted from one; "*" reads every sheet.
        column: The header in the table of each of the library's columns, such as `{"price": "Adj
            Close"}`.
        set: Columns that the table lacks, with the value of every row, such as `{"name": "F"}`.
        unit: The unit of each column's plain numbers: "bp", "percent" or "decimal", and for tenors
            "years" or "months". `{"spread": "bp"}` covers all the columns of a wide table.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2024.
        decimal_mark: "." or ",", for numbers such as 1,234.
        across: The library's column whose values are the headers of a wide table, such as "name"
            for a table with a column for each name.
        encoding: The encoding of a text file, such as "cp1250". UTF-8, UTF-16 and Windows-1252 need
            none.
        strict: Whether to refuse a table with a column that is not used, which otherwise gets a
            note.

    Raises:
        InputError: A unit, date order, decimal mark or encoding is not one that is known.

    Example:
        >>> import calibrate
        >>> import pandas as pd
        >>> download = pd.DataFrame({"Date": ["05/06/2026"], "Price": [120.5]})
        >>> cds = calibrate.TableSource(
        ...     download,
        ...     column={"spread_bp": "Price"},
        ...     set={"name": "ACME", "tenor": "5Y"},
        ...     date_order="dmy",
        ... )
        >>> calibrate.fit("hazard", cds=cds, rate=0.03).quotes[["date", "name", "market"]]
                date  name  market
        0 2026-06-05  ACME   120.5
    """

    source: pd.DataFrame | ForeignTable | str | os.PathLike[str]
    _: KW_ONLY
    sheet: str | int | None = None
    column: Mapping[str, str] = field(default_factory=dict)
    set: Mapping[str, object] = field(default_factory=dict)
    unit: Mapping[str, Unit] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal_mark: Literal[".", ","] | None = None
    across: str | None = None
    encoding: str | None = None
    strict: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.source, pd.DataFrame) and isinstance(self.source, ForeignTable):
            try:
                object.__setattr__(self, "source", self.source.to_pandas())
            except ImportError as error:
                raise InputError("a Polars table needs pyarrow; pip install pyarrow") from error
        choices: list[tuple[str, Any, tuple[Any, ...]]] = [
            ("date_order", self.date_order, (None, *get_args(DateOrder))),
            ("decimal_mark", self.decimal_mark, (None, ".", ",")),
            *((f"unit of {name}", unit, get_args(Unit)) for name, unit in self.unit.items()),
        ]
        for option, given, allowed in choices:
            if given not in allowed:
                listed = ", ".join(map(repr, filter(None, allowed)))
                raise InputError(f"{option}: {given!r} is not one of {listed}")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"encoding: {self.encoding!r} is not one such as cp1250") from None


Source: TypeAlias = pd.DataFrame | ForeignTable | str | os.PathLike[str] | TableSource


@dataclass
class Findings:
    """What reading a table showed, for `check`."""

    facts: dict[str, str] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)  # required columns
    known_columns: int = 0
    unused_columns: int = 0
    refusals: list[str] = field(default_factory=list)  # each would refuse the whole table
    faults: list[tuple[int, str]] = field(default_factory=list)  # by position, several in a row


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspected(TableSource):
    """A source that is read to the end whatever is wrong with it, and keeps a record."""

    findings: Findings = field(default_factory=Findings)
    most_rows: int | None = None
