"""The studies of Burrus (2011), each made from a fit of `feller`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.api import arguments
from calibrate.api.result import Fit
from calibrate.fitting.calibration import Calibration
from calibrate.fitting.driver import solve
from calibrate.fitting.recipe import Problem
from calibrate.recipes.feller.parameters import CREDIT
from calibrate.recipes.feller.recipe import RECIPES
from calibrate.studies.rows import curve_key
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from calibrate.tables.transitions import read_transitions
from jaxcredit.market.cds_dates import cds_maturity
from jaxcredit.market.dates import DAYS_PER_YEAR, Date, year_fraction
from jaxcredit.models.ratings import RatingMigration

_FURTHEST = 200.0  # years, beyond which a time has no calendar date


def rating_model(
    transitions: Source, rating: str, *, horizon: float | None = None
) -> RatingMigration:
    """Build the credit model of a rated firm from a table of rating transitions.

    Args:
        transitions: A table with the columns from_rating, to_rating, probability and optionally
            horizon_years. Default is the rating D. Withdrawn ratings (NR) are spread over the rest
            of their row, pro rata.
        rating: The firm's rating today, as `from_rating` spells it, such as "BBB".
        horizon: The horizon in years of the matrix to use, if the table has several; by default the
            shortest.

    Returns:
        A model whose ratings move by that matrix in every period.

    Raises:
        InputError: The table has any fault, or lacks the rating or the horizon.
    """
    return read_transitions(transitions, horizon).model(rating)


def feller_critical_dates(fit: Fit) -> pd.DataFrame:
    """The date when default is likeliest, and the transition around it, for each row of a fit.

    The transition reaches `transition_width` either side of that date, but starts no earlier than
    the row's own date.

    Args:
        fit: The result of `calibrate.fit("feller", ...)`.

    Returns:
        A row for each curve and date, with time_to_default, critical_time and transition_width in
        years, adimensional_time, and the dates critical_date, transition_start and transition_end.
        A date over 200 years away is blank.

    Raises:
        InputError: The fit is of another model.
    """
    _calibration_of(fit, with_cds=False)
    curves = fit.parameters
    times = ["time_to_default", "adimensional_time", "critical_time", "transition_width"]
    result = curves[["date", *curve_key(curves), "status", "message", *times]].copy()
    middle, width = curves["critical_time"], curves["transition_width"]
    start = (middle - width).clip(lower=0)
    waits = {"critical_date": middle, "transition_start": start, "transition_end": middle + width}
    for column, years in waits.items():
        wait = (years.where(years < _FURTHEST) * DAYS_PER_YEAR).round()
        result[column] = curves["date"] + pd.to_timedelta(wait, unit="D")
    return result


def feller_extrapolation(fit: Fit, tenor: str = "10Y") -> pd.DataFrame:
    """Test how well the Feller model predicts long CDS quotes from the shorter ones.

    Args:
        fit: The result of `calibrate.fit("feller", ...)` on CDS quotes.
        tenor: The shortest tenor to leave out. The model is fitted again without it and all longer
            ones.

    Returns:
        A row for each quote that was left out. In basis points, `market` is the quote, `model` the
        prediction, `in_sample` the fit that saw the quote, and `flat` the longest quote that was
        kept, which is the forecast to beat. `survival` is the predicted probability of surviving to
        maturity. A date with too few quotes left has the status `no_match`.

    Raises:
        InputError: The fit is not of feller to CDS, or `tenor` is not valid or leaves nothing out.
    """
    fitted = _calibration_of(fit)
    problem = _posed_again(fitted)
    market, quotes, curves = problem.market, problem.market.cds, problem.market.curves
    rows = np.flatnonzero(quotes.status.ok)
    dates, position = np.unique(quotes["date"][rows], return_inverse=True)
    try:
        limits = np.array([cds_maturity(date, tenor) for date in dates], "datetime64[D]")
    except ValueError as error:
        raise InputError(f"tenor: {error}") from None
    left_out = np.zeros(len(quotes), bool)
    left_out[rows] = quotes["maturity"][rows] >= limits[position]
    if not left_out.any():
        raise InputError(f"the fit has no cds of {tenor} or longer to leave out")
    quotes.columns["weight"] = np.where(left_out, 0.0, quotes["weight"])

    # Quotes are ranked in order of maturity, so the quotes that are kept come first.
    kept = np.zeros(len(curves), int)
    np.maximum.at(kept, quotes["day"][~left_out], quotes["slot"][~left_out] + 1)
    needed = sum(not free.shared for free in fitted.plan.free if free.name in CREDIT)
    curves.status.fail(kept < max(needed, 1), "no_match", f"too few cds shorter than {tenor}")
    longest = np.clip(kept - 1, 0, market.quote_rows.shape[1] - 1)
    last = market.quote_rows[np.arange(len(curves)), longest]
    quotes.columns["in_sample"] = fitted.market.cds["model"]
    quotes.columns["flat"] = quotes["market"][last[quotes["day"]]]
    result = Fit(solve(problem)).quotes.iloc[np.flatnonzero(left_out)]
    columns = ["status", "message", "tenor", "maturity", "market", "model", "in_sample", "flat"]
    return result[["date", *curve_key(result), *columns, "survival"]].reset_index(drop=True)


def feller_periods(fit: Fit, breaks: Date | Sequence[Date]) -> pd.DataFrame:
    """Compare each name's Feller parameters over all its dates with those of each period.

    Args:
        fit: The result of `calibrate.fit("feller", ...)` on CDS quotes.
        breaks: The first date of each period after the first.

    Returns:
        A row for each curve and period, after one whose period is "all". Parameters are medians
        over the dates that are ok, which for a shared one is its value. `rmse` is over all those
        dates and `median_rmse` is that of a typical one, both in basis points.

    Raises:
        InputError: The fit is not of feller to CDS, or a break is not a date.
    """
    problem = _posed_again(_calibration_of(fit))
    dates = [arguments.as_date("breaks", date) for date in np.ravel(np.array(breaks, object))]
    firsts = np.unique(np.array(dates, "M8[D]"))
    periods = np.searchsorted(firsts, problem.market.curves["date"], "right")
    whole = apart = fit.parameters
    if any(free.shared for free in problem.plan.free):
        apart = Fit(solve(replace(problem, periods=periods))).parameters
    both = pd.concat([whole.assign(period=0), apart.assign(period=periods + 1)])
    both = both.assign(failed=both["status"] != "ok", square=both["rmse"] ** 2)
    medians = ("growth_rate", "recovery", "time_to_default", "critical_time", "transition_width")
    table = both.groupby([*curve_key(both), "period"], as_index=False).agg(
        start=("date", "min"),
        end=("date", "max"),
        dates=("date", "size"),
        failed=("failed", "sum"),
        **{name: (name, "median") for name in medians},
        rmse=("square", "mean"),
        median_rmse=("rmse", "median"),
    )
    labels = table["period"].astype(str).replace("0", "all")
    return table.assign(period=labels, rmse=np.sqrt(table["rmse"]))


def feller_against_ratings(
    fit: Fit, transitions: Source, ratings: str | Mapping[str, str]
) -> pd.DataFrame:
    """Compare the fitted survival to each CDS maturity with that of the name's rating.

    Args:
        fit: The result of `calibrate.fit("feller", ...)` on CDS quotes.
        transitions: A table of rating transitions, as in `rating_model`.
        ratings: One rating for all names, or a mapping from each name to its own.

    Returns:
        A row for each CDS quote, with survival, rating_survival and default_ratio. That ratio is
        the fit's default probability over the rating's; it includes the market's risk premium,
        which historical frequencies lack. A name without a rating that the matrix has gets the
        status `no_match`.

    Raises:
        InputError: The fit is not of feller to CDS, the table has any fault, or it lacks the one
            rating that is given for all names.
    """
    table = _calibration_of(fit).market.cds
    matrix, quotes = read_transitions(transitions), fit.quotes.iloc[: len(table)]
    result = quotes[["date", *curve_key(quotes), "status", "message", "tenor", "maturity"]].copy()
    if isinstance(ratings, str):
        matrix.model(ratings)  # refuses a rating that does not exist
        ratings = dict.fromkeys(result["name"], ratings)
    result["rating"] = result["name"].map(ratings).fillna("").astype(str).str.strip().str.upper()
    unrated = (result["status"] == "ok") & ~result["rating"].isin(matrix.ratings)
    cause = f"the name has none of the ratings {', '.join(matrix.ratings)}"
    result.loc[unrated, ["status", "message"]] = "no_match", cause

    ok = result["status"] == "ok"
    known = result["rating"].where(ok, "").to_numpy(object)
    result["survival"] = quotes["survival"].where(ok)
    years = year_fraction(table["date"], table["maturity"])
    result["rating_survival"] = matrix.survival(known, years)
    rated_default = (1 - result["rating_survival"]).where(result["rating_survival"] < 1)
    result["default_ratio"] = (1 - result["survival"]) / rated_default
    return result


def _calibration_of(fit: Fit, *, with_cds: bool = True) -> Calibration:
    if not isinstance(fit, Fit) or fit._calibration.recipe not in RECIPES:
        raise InputError('this study needs the result of calibrate.fit("feller", ...)')
    if with_cds and not len(fit._calibration.market.cds):
        raise InputError("this study needs a fit to cds quotes")
    return fit._calibration


def _posed_again(fitted: Calibration) -> Problem:
    """The problem on a copy of the market, whose curves keep their failures but not warnings."""
    market = fitted.market.copy()
    market.curves.status.message[market.curves.status.ok] = ""
    return Problem(fitted.recipe, fitted.plan, market)
