"""What a command prints: a few lines, however large the run."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from calibrate.api.display import date_span, main_columns, one_of_each_first, status_counts
from calibrate.api.parts import ShelvedFit
from calibrate.api.result import Fit
from calibrate.book.money import by_currency
from calibrate.cli.excerpts import first_rows, telling_rows
from calibrate.tables.table import KEY_COLUMNS

_ROWS, _MESSAGES, _FITTED = 8, 5, 4
_PARAMETER_FORMATS = {"assets": ",.6g", "asset_vol": ".4f", "distance_to_default": ".2f"}
_PARAMETER_FORMATS |= {"default_probability": ".3g", "spread_bp": ".2f", "out_of_line": ""}
_QUOTE_COLUMNS = {"tenor": "", "maturity": "", "unit": "", "market": ".2f", "model": ".2f"}
_QUOTE_COLUMNS |= {"hazard": ".6f", "survival": ".6f", "basis_bp": ".1f"}
_TRADE_COLUMNS = {"pv": ",.2f", "par_spread_bp": ".2f", "cs01": ",.2f", "jump_to_default": ",.0f"}
_KEYS = dict.fromkeys(("name", *KEY_COLUMNS), "")
_SCREEN = {"market_bp": ".1f", "model_bp": ".1f", "z_score": ".2f", "trade": ""}
_SCREEN |= {"hedge_shares": ",.0f", "stale": "", "poor_fit": ""}
_BONDS = {"maturity": "", "market_bp": ".1f", "model_bp": ".1f", "trade": "", "hedge_puts": ",.0f"}
_ENDS = 4  # rows shown from each end of a ranking


@contextmanager
def printed_last() -> Iterator[None]:
    """Hold back what is printed, so that a pipe that closes or stalls cannot cost the results."""
    stream = sys.stdout

    class Held(io.StringIO):  # Rich chooses its colours, width and lines by these two
        encoding, isatty = stream.encoding, stream.isatty

    try:
        with redirect_stdout(held := Held()):
            yield
    finally:
        try:
            print(held.getvalue(), end="", flush=True)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # a closed pipe, on Unix and Windows
                raise
            # Python flushes once more as it ends, and would fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_fit(fit: Fit | ShelvedFit, *, with_rows: bool = True) -> None:
    """Print a fit's counts and notes, its first results and its first faults."""
    (parameters, left_out, _), said = telling_rows(fit.parameters, _ROWS)
    quotes, quotes_left_out, _ = first_rows(fit.quotes, _ROWS)
    dates, counts = parameters["date"], status_counts(said.rows, "fits", said.left_out)
    print(f"{fit.model_name}, {date_span(dates)}: {counts}")
    show_notes(fit.notes)
    if with_rows:
        first = ("date", "name") if dates.nunique() > 1 else ("name",)
        keys = dict.fromkeys((*first, *KEY_COLUMNS), "")
        if fit.model_name == "hazard":
            show_rows(quotes, keys | _QUOTE_COLUMNS, quotes_left_out)
        else:
            columns = main_columns(parameters, _FITTED)
            formats = {name: _PARAMETER_FORMATS.get(name, ",.5g") for name in columns}
            show_rows(parameters, keys | formats, left_out)
    show_messages(said.rows, "name", said.message)
    # A faulty CDS quote fails its whole curve, and so has been shown already.
    separate = quotes[quotes["instrument"] != "cds"]
    if len(separate):
        print(status_counts(separate, "bond and option quotes"))
        show_messages(separate, "name")


def show_notes(notes: Iterable[str]) -> None:
    """Print remarks on the whole run."""
    for note in notes:
        print(f"  note: {note}")


def show_values(values: pd.DataFrame) -> None:
    """The same for a book, with its totals in each currency."""
    print(status_counts(values, "trades"))
    parts = by_currency(values)
    labels = {"id": "", "name": ""} | ({"currency": ""} if len(parts) > 1 else {})
    show_rows(values, labels | _TRADE_COLUMNS)
    for currency, rows in parts.items():
        totals = rows[["pv", "cs01", "ir01", "recovery01"]].sum(min_count=1).dropna()
        if len(totals):
            sums = ", ".join(f"{name} {total:,.2f}" for name, total in totals.items())
            print(f"Total of ok trades{currency and f' in {currency}'}: {sums}")
    show_messages(values, "id")


def show_screen(rows: pd.DataFrame) -> None:
    """Print the two ends of each model's ranking, its faults, and the notes."""
    for name, part in rows.groupby("model", sort=False):
        is_bonds, ok = part["instrument"].iloc[0] == "bond", part[part["rank"].notna()]
        print(f"{name}: {status_counts(part, 'bonds' if is_bonds else 'curves')}")
        ends = ok if len(ok) <= 2 * _ENDS else pd.concat([ok.head(_ENDS), ok.tail(_ENDS)])
        show_rows(ends, {"rank": ",d"} | _KEYS | (_BONDS if is_bonds else _SCREEN))
        show_messages(part, "name")
    show_notes(rows.attrs["notes"])


def show_rows(frame: pd.DataFrame, formats: dict[str, str], left_out: int = 0) -> None:
    """The first rows that are ok, in those of the columns of `formats` that the frame has.

    `left_out` counts later rows that are ok, and are not in the frame.
    """
    ok = np.flatnonzero(frame["status"] == "ok") if "status" in frame else np.arange(len(frame))
    if not ok.size:
        return
    formats = {name: layout for name, layout in formats.items() if name in frame}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name, layout in formats.items():
        table.add_column(name, justify="right" if layout else "left", overflow="fold")
    for _, row in frame.iloc[ok[:_ROWS]].iterrows():
        table.add_row(*(_cell(row[name], layout) for name, layout in formats.items()))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)
    if (more := len(ok) + left_out - _ROWS) > 0:
        print(f"... and {more:,} more")


def _cell(value: object, layout: str) -> Text:
    if isinstance(value, pd.Timestamp):
        value = value.date()
    if layout.endswith("f"):
        layout = f"z{layout}"  # never -0
    return Text("" if value != value else format(value, layout))


def show_messages(frame: pd.DataFrame, label: str, text: Callable[[Any], str] = str) -> None:
    """The first failures, each by its column `label`, and the commonest warnings.

    `text` gives the words of a cell of `message`.
    """
    # A trade that fails in every scenario, or a name on every date, is told of once.
    failed = frame[frame["status"] != "ok"].drop_duplicates([label, "status", "message"])
    for _, row in one_of_each_first(failed, "status").head(_MESSAGES).iterrows():
        print(f"  {row[label]}: {row['status']}: {text(row['message'])}")
    if len(failed) > _MESSAGES:
        print(f"  ... and {len(failed) - _MESSAGES:,} more failures")
    warnings = frame["message"][(frame["status"] == "ok") & (frame["message"] != "")].value_counts()
    for message, count in warnings.head(_MESSAGES).items():
        print(f"  warning on {count:,}: {text(message)}")
    if len(warnings) > _MESSAGES:
        print(f"  ... and warnings on {warnings.iloc[_MESSAGES:].sum():,} more")
