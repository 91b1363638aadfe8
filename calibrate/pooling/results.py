"""A pool trained and cross-validated, as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.market.market import Market
from calibrate.pooling.design import drivers_in
from calibrate.pooling.folds import Folds
from calibrate.pooling.pool import Pool
from calibrate.pooling.regression import Regression
from calibrate.pooling.scores import Score, baseline_bp, score
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.market.dates import DAYS_PER_YEAR

_KEY = ("date", "name", *KEY_COLUMNS, "tenor", "maturity")
_BASELINES = {
    "median": "median_bp",
    "rating and sector": "rating_sector_bp",
    "regression": "regression_bp",
}


def cross_validate(
    model: str,
    pool: Pool,
    market: Market,
    rows: np.ndarray,
    folds: Folds,
    tenors: Sequence[str],
    regressors: Sequence[str],
) -> dict[str, pd.DataFrame]:
    """The tables of a `PooledFit`, by their names.

    Args:
        model: Its name.
        pool: The model and its spreads.
        market: Whose curves and notes gain the outcomes.
        rows: For each of the pool's spreads, its row of the market's CDS.
        folds: Of the pool's spreads.
        tenors: Of the quotes to show; all if there are none.
        regressors: The drivers of the plain regression, where the curves have them.
    """
    curves, every = pool.spreads.curve, np.arange(len(rows))
    whole, *trained = pool.train([every, *folds.samples])
    parameters = _parameters(pool, whole, market.curves)
    table = Table({"market_bp": pool.spreads.market_bp}, market.curves.status.take(curves))
    own = {link.name: parameters[link.name][curves] for link in pool.links}
    table.columns["fitted_bp"] = pool.spreads_bp(every, own)

    judged = np.flatnonzero(folds.fold >= 0)
    unseen, outcomes = pool.predict(trained, folds.fold[judged], curves[judged])
    table.fill("out_of_sample_bp", judged, pool.spreads_bp(judged, unseen))
    table.fill("fold", judged, folds.fold[judged] + 1)
    table.status.inherit(judged, outcomes, np.arange(len(judged)))
    table.status.inherit_warnings(judged, outcomes, np.arange(len(judged)))
    table.status.warn(folds.fold < 0, "the first dates only teach, as none comes before them")
    is_lost = np.isnan(table["fitted_bp"]) | (
        np.isnan(table["out_of_sample_bp"]) & (folds.fold >= 0)
    )
    cause = "the model has no spread for this name at the pooled parameters"
    table.status.fail(is_lost, "no_solution", cause)

    tenor = _tenor_numbers(market.cds, rows)
    of_ratings = drivers_in(market.curves, ("rating", "sector"))
    if len(of_ratings) < 2:
        known = f"only the {of_ratings[0].name}" if of_ratings else "neither, and so is the mean"
        market.notes.append(f"the baseline of rating and sector has {known}")
    each = None, of_ratings, drivers_in(market.curves, regressors)
    for column, drivers in zip(_BASELINES.values(), each, strict=True):
        table.columns[column] = baseline_bp(drivers, curves, table["market_bp"], tenor, folds)
    scores = _scores(model, table, tenor)
    market.notes.extend(_on_losing(model, scores, tenor.max() + 1))
    return {
        "scores": scores,
        "coefficients": _coefficients(whole),
        "spreads": _on_all_quotes(table, market, rows, tenors),
        "parameters": parameters.to_frame(_KEY),
    }


def _parameters(pool: Pool, whole: Regression, curves: Table) -> Table:
    live = np.flatnonzero(curves.status.ok)
    values, outcomes = pool.predict([whole], np.zeros(len(live), int), live)
    curves.status.inherit(live, outcomes, np.arange(len(live)))
    curves.status.inherit_warnings(live, outcomes, np.arange(len(live)))
    table = Table({"date": curves["date"], **curves.keys}, curves.status)
    for name, column in values.items():
        table.fill(name, live, column)
    return table


def _tenor_numbers(quotes: Table, rows: np.ndarray) -> np.ndarray:
    """A quote without a tenor counts with those that have as many whole years to run."""
    days = (quotes["maturity"][rows] - quotes["date"][rows]).astype(float)
    years = np.where(quotes["tenor"][rows] == "", np.round(days / DAYS_PER_YEAR), -1.0)
    return group_rows(quotes["tenor"][rows], years)[0]


def _scores(model: str, table: Table, tenors: np.ndarray) -> pd.DataFrame:
    columns = [(model, "out_of_sample_bp"), *_BASELINES.items()]
    is_known = np.isfinite([table[column] for _, column in columns]).all(axis=0)
    rows = np.flatnonzero(is_known & table.status.ok)
    scores = [
        score(table["market_bp"][rows], table[column][rows], tenors[rows])
        if rows.size
        else Score(0, np.nan, np.nan, np.nan, 0)
        for _, column in columns
    ]
    frame = pd.DataFrame(scores)
    frame.insert(0, "predictor", [label for label, _ in columns])
    return frame


def _on_losing(model: str, scores: pd.DataFrame, tenors: int) -> list[str]:
    """Most models have too few parameters for the slope of real curves."""
    own, of_median = scores["rmse_log"][:2]
    if not own > of_median:
        return []
    advice = f"; it may miss the slope across {tenors} tenors, so try one, such as --tenor 5Y"
    return [f"out of sample, {model} does worse than the median" + (advice if tenors > 1 else "")]


def _coefficients(regression: Regression) -> pd.DataFrame:
    terms = [
        (link, term)
        for link, design in zip(regression.links, regression.designs, strict=True)
        for term in design.terms
    ]
    rows = []
    figures = zip(regression.coefficients, regression.std_errors(), strict=True)
    for (link, (driver, code, centre, scale, _)), (value, error) in zip(
        terms, figures, strict=True
    ):
        is_slope = driver is not None and code < 0
        row = {"parameter": link.name, "link": "log" if link.is_logarithmic else "linear"}
        row["driver"] = "constant" if driver is None else driver.name
        row["label"] = "" if driver is None or is_slope else driver.labels[code] or "none"
        figure = {"coefficient": value / scale, "std_error": error / scale}
        rows.append(row | {"centre": centre if is_slope else np.nan} | figure)
    return pd.DataFrame(rows)


def _on_all_quotes(
    results: Table, market: Market, rows: np.ndarray, tenors: Sequence[str]
) -> pd.DataFrame:
    """Every quote of the tenors has a row, whether it failed, repeats another or is set aside."""
    quotes, every = market.cds, np.arange(len(market.cds))
    table = Table({name: quotes[name] for name in _KEY if name in quotes.columns}, quotes.status)
    table.status.inherit(every, market.curves.status, quotes["day"])
    place = np.full(len(quotes), -1)
    place[rows] = np.arange(len(rows))
    fitted = np.flatnonzero(table.status.ok & (quotes["slot"] >= 0))
    sources = place[market.quote_rows[quotes["day"][fitted], quotes["slot"][fitted]]]
    fitted, sources = fitted[sources >= 0], sources[sources >= 0]
    table.status.inherit(fitted, results.status, sources)
    table.status.inherit_warnings(fitted, results.status, sources)
    for name, values in results.columns.items():
        table.fill(name, fitted, values[sources])
    if tenors:
        table = table.take(np.flatnonzero(np.isin(quotes["tenor"], [*tenors, ""])))
    return table.to_frame(_KEY).astype({"fold": "Int64"})
