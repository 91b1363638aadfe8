"""Which columns of a result are money, and the currency that each row's money is in."""

import re

import numpy as np
import pandas as pd

from calibrate.tables.status import RowStatus, repeated

# Prices, spreads and yields are not money, and nor are `delta` and `gamma`, which count shares.
_MONEY = re.compile(
    r"""
    (.+_)?(pv|pnl|cash|amount|notional|vega|theta|jump_to_default|accrued|clean_upfront)(_.+)?
    | (.+_)?omicron(?!_shock)(_.+)?
    | spread_gamma
    | [a-z_]+01(_.+)?  # the change in value for one basis point or one point
    """,
    re.VERBOSE,
)


def is_money(column: object) -> bool:
    """Whether a column of values or of hedges is an amount of money, as its name says."""
    return _MONEY.fullmatch(str(column)) is not None


def figures_of(results: pd.DataFrame) -> list[str]:
    """The columns of numbers, which follow the labels, the status and the message of each row."""
    later = results.columns[list(results).index("message") + 1 :]
    return [name for name in later if pd.api.types.is_float_dtype(results[name])]


def with_failures(results: pd.DataFrame, status: RowStatus, rows: np.ndarray) -> pd.DataFrame:
    """Fail and blank each ok row of a result whose element of `rows` has failed in `status`."""
    if status.ok.all():
        return results
    failing, results = (results["status"] == "ok").to_numpy() & ~status.ok[rows], results.copy()
    results.loc[failing, "status"] = status.code[rows[failing]]
    results.loc[failing, "message"] = status.message[rows[failing]]
    results.loc[failing, figures_of(results)] = np.nan
    return results


def completed(results: pd.DataFrame, column: str) -> np.ndarray:
    """A column of keys, in which a blank takes the one value that its name's ok rows have.

    Where the fit has no such column, trades on one curve differ only in whether they state it.
    """
    stated = results[column].astype(object).mask(results[column] == "")
    if "name" in results and stated.isna().any():
        lent = stated.where(results["status"] == "ok") if "status" in results else stated
        by_name = lent.groupby(results["name"].to_numpy())
        only = by_name.transform("first").where(by_name.transform("nunique") == 1)
        stated = stated.where(stated.notna(), only)
    return np.where(stated.notna(), stated, "")


def money_units(results: pd.DataFrame) -> np.ndarray:
    """The currency of each row's money: the reporting one if it was converted, or else its own."""
    own = completed(results, "currency") if "currency" in results else repeated("", len(results))
    if "reporting_currency" not in results:
        return own
    reporting = results["reporting_currency"].astype(object).fillna("").to_numpy()
    return np.where(reporting != "", reporting, own)


def by_currency(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split a result into the parts whose money may be added, from the one with most rows.

    Each is under its currency. That is blank if no row has one, and `no currency` if others do.
    Rows that failed have no money, so they make no part by themselves.
    """
    units = money_units(results)
    valued = units[results["status"] == "ok"] if "status" in results else units
    found = pd.Series(valued, dtype=object).value_counts().index
    if len(found) < 2:
        return {next(iter(found), ""): results}
    return {unit or "no currency": results[units == unit] for unit in found}
