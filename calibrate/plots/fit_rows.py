"""The rows of a fit that are plotted, and which curves stand for a fit that has too many."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibrate.api.arguments import as_cells, as_date
from calibrate.api.display import ROUNDING, curve_labels
from calibrate.api.result import Fit, days_of_quotes
from calibrate.plots.panels import Scale, evenly
from calibrate.tables.status import InputError
from jaxcredit.market.dates import Date, year_fraction

Names: TypeAlias = str | Iterable[str] | None

MAX_CURVES = 6


class Instrument(NamedTuple):
    """How one kind of quote is spoken of."""

    noun: str
    quoted_as: Scale
    error_unit: str
    error_factor: float = 1.0


INSTRUMENTS = {
    "cds": Instrument("CDS", Scale("bp"), "bp"),
    "bond": Instrument("Bonds", Scale("price per 100"), "per 100"),
    "option": Instrument("Options", Scale("implied volatility", "percent"), "vol points", 100.0),
}


class FitRows:
    """The rows of a fit that are ok; if given, those of some names or of one date.

    Attributes:
        fit: The whole of it.
        days: Its `parameters`, with each one's `curve` in words.
        quotes: With `curve`, `years`, `error`, whether it `is_fitted`, and `day`, a row of `days`.
        most_curves: How many get a panel of their own; more if the user has named them.
        has_history: Whether some curve has several dates.
        compared: By instrument, the quotes that the fit heeds and has a value for.
    """

    def __init__(self, fit: Fit, name: Names = None, date: Date | None = None) -> None:
        if not isinstance(fit, Fit):
            raise InputError(f"fit: a {type(fit).__name__} is not what `calibrate.fit` returns")
        curves = fit.parameters.assign(curve=curve_labels(fit.parameters))
        names, today = as_cells(name), as_date("date", date)
        if names and (unknown := set(names).difference(curves["name"])):
            raise InputError(f"name: the fit has no {min(unknown)!r}")
        if today is not None and not (curves["date"] == today).any():
            raise InputError(f"date: the fit has no curve on {today}")
        is_shown = curves["status"] == "ok"
        if names:
            is_shown &= curves["name"].isin(names)
        if today is not None:
            is_shown &= curves["date"] == today
        curves, quotes = curves[is_shown], fit.quotes.assign(day=days_of_quotes(fit))
        is_valid = (quotes["status"] == "ok") & np.isfinite(quotes["market"])
        quotes = quotes[is_valid & quotes["day"].isin(curves.index)]
        factors = {kind: instrument.error_factor for kind, instrument in INSTRUMENTS.items()}
        to_unit = quotes["instrument"].map(factors).astype(float)
        start, end = (quotes[k].to_numpy().astype("datetime64[D]") for k in ("date", "maturity"))
        quotes = quotes.assign(
            curve=curves["curve"].reindex(quotes["day"]).to_numpy(),
            years=year_fraction(start, end),
            error=(quotes["model"] - quotes["market"]) * to_unit,
            is_fitted=quotes["weight"] != 0 if "weight" in quotes else True,
        )
        self.fit, self.days, self.quotes = fit, curves, quotes
        self.most_curves = MAX_CURVES * (4 if names else 1)
        self.has_history = bool(curves["curve"].duplicated().any())
        rows = quotes[quotes["is_fitted"] & np.isfinite(quotes["error"])]
        parts = {kind: rows[rows["instrument"] == kind] for kind in INSTRUMENTS}
        self.compared = {kind: part for kind, part in parts.items() if len(part)}

    def is_exact(self, kind: str) -> bool:
        """Whether the errors of these quotes are only rounding."""
        return bool(self.compared[kind]["error"].abs().max() < ROUNDING)

    def worst_curves(self, kind: str) -> pd.Series:
        """Return each curve's root mean square error on its worst date, by row, from the worst."""
        errors = root_mean_square(self.compared[kind], "day").sort_values(ascending=False)
        return errors[~self.days["curve"].reindex(errors.index).duplicated().to_numpy()]

    def typical_days(self, count: int, among: pd.Series | None = None) -> np.ndarray:
        """Return the latest rows of curves at even ranks from the riskiest to the safest."""
        curves = self.days if among is None else self.days[self.days.index.isin(among)]
        last = curves.sort_values("date", kind="stable").drop_duplicates("curve", keep="last")
        risk = self._riskiness().reindex(last.index)
        return evenly(risk.sort_values(ascending=False, kind="stable").index, count)

    def label(self, curve_row: int) -> str:
        """The curve, and the date if there are several."""
        row = self.days.loc[curve_row]
        return f"{row['curve']}, {row['date'].date()}" if self.has_history else str(row["curve"])

    def _riskiness(self) -> pd.Series:
        """Near five years: the mean hazard of a CDS, or a bond's spread. Else the model's own."""
        rows = self.quotes.reindex(columns=["day", "years", "survival", "z_spread_bp"])
        hazard = -np.log(rows["survival"].clip(lower=1e-300)) / rows["years"]
        rows = rows.assign(risk=hazard.fillna(rows["z_spread_bp"] / 1e4)).dropna(subset="risk")
        quoted = nearest_to_five_years(rows).set_index("day")["risk"].reindex(self.days.index)
        return quoted.fillna(self.days.get("default_probability", 0.0))


def root_mean_square(quotes: pd.DataFrame, by: str) -> pd.Series:
    """Of the errors, for each value of a column."""
    return (quotes["error"] ** 2).groupby(quotes[by]).mean() ** 0.5


def nearest_to_five_years(quotes: pd.DataFrame) -> pd.DataFrame:
    """One quote of each `day`."""
    return quotes.iloc[np.argsort((quotes["years"] - 5).abs().to_numpy())].drop_duplicates("day")
