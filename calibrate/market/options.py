"""Option prices turned into the volatilities of European options."""

import numpy as np

from calibrate.market.borrow import SOURCES, fill_borrow_costs
from calibrate.market.conversion import Converter
from calibrate.market.rates import RateCurve
from calibrate.runtime.padding import DIVIDENDS, pad_size
from calibrate.runtime.tuning import job_of_size
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import Table
from jaxcredit.market.dates import year_fraction
from jaxcredit.numerics.early_exercise import CashDividends

_USUAL_HALF_WIDTH = 0.01  # of volatility
_MIN_HALF_WIDTH = 1e-4


def imply_volatilities(
    options: Table, curves: Table, rate_curves: RateCurve, dividends: Table | None, notes: list[str]
) -> None:
    """Fill in `market`, and `weight`: one volatility point over half the bid-ask width, or one.

    `dividend_yield` becomes the one yield that gives the option's `forward`, so it includes cash
    dividends and the `borrow_cost`.
    """
    options.status.inherit(np.arange(len(options)), curves.status, options["day"])
    cash = _cash_dividends(options, curves, dividends)
    convert = Converter(
        options=options,
        years=year_fraction(options["date"], options["maturity"]),
        yields=_yields(options, curves, cash),
        rate_curves=rate_curves,
        rate_curve_of_row=curves["rate_curve"][options["day"]],
        cash=cash,
    )
    with job_of_size(len(curves)):
        fill_borrow_costs(convert)
        rows, by_price = np.flatnonzero(options.status.ok), np.isnan(options["market"])
        found = convert(rows, options["borrow_cost"][rows])

    half_width = options.columns.pop("half_width")[rows]
    in_vol = np.maximum(half_width / np.maximum(found.vega, 1e-100), _MIN_HALF_WIDTH)
    options.columns["weight"] = np.ones(len(options))
    options["weight"][rows] = np.where(half_width > 0, _USUAL_HALF_WIDTH / in_vol, 1.0)
    options["market"][rows] = found.vol
    prepaid = np.where(found.prepaid > 0, found.prepaid, np.nan)
    options["dividend_yield"][rows] = np.where(
        np.any(cash.amounts, axis=1)[options["day"][rows]],
        np.log(options["spot"][rows] / prepaid) / convert.years[rows],
        convert.yields[rows] + options["borrow_cost"][rows],
    )
    options.fill("forward", rows, prepaid / found.paid * options["strike"][rows])
    premium = np.maximum(options["price"][rows] - found.european_price, 0.0)
    options.fill("early_exercise_premium", rows, np.where(by_price[rows], premium, np.nan))

    options.status.fail(
        rows[np.isnan(prepaid)],
        "bad_input",
        lambda row: (
            f"{options.place(row, 'spot')}: the dividends up to {options['maturity'][row]} are "
            f"worth more than the share, {options['spot'][row]:g}"
        ),
    )
    options.status.fail(
        np.isnan(options["market"]),
        "no_solution",
        lambda row: (
            f"{options.place(row, 'price')}: no volatility gives {options['price'][row]:g}, which "
            f"is outside the option's bounds at a forward of {options['forward'][row]:.6g}"
        ),
    )
    _note_borrow_sources(options, by_price, notes)


def _cash_dividends(options: Table, curves: Table, dividends: Table | None) -> CashDividends:
    """Gather each curve's payments up to its last expiry. A faulty one fails its options."""
    payments: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    if dividends is not None:
        live = np.flatnonzero(options.status.ok)
        last_expiry = curves["date"].copy()
        np.maximum.at(last_expiry, options["day"][live], options["maturity"][live])
        for curve in np.unique(options["day"][live]):
            own = np.flatnonzero(dividends["name"] == curves["name"][curve])
            if (faulty := own[~dividends.status.ok[own]]).size:
                spoiled = np.flatnonzero(options["day"] == curve)
                options.status.inherit(spoiled, dividends.status, faulty[0].repeat(len(spoiled)))
            own = own[dividends.status.ok[own] & (dividends["basis"][own] == "amount")]
            dates = dividends["date"][own]
            own = own[(dates > curves["date"][curve]) & (dates <= last_expiry[curve])]
            waits = year_fraction(curves["date"][curve], dividends["date"][own])
            payments[curve] = waits, dividends["size"][own]
    most = max((len(waits) for waits, _ in payments.values()), default=0)
    shape = len(curves), pad_size(most, DIVIDENDS)
    times, amounts = np.ones(shape), np.zeros(shape)
    for curve, (waits, sizes) in payments.items():
        times[curve, : len(waits)], amounts[curve, : len(waits)] = waits, sizes
    return CashDividends(times, amounts)


def _yields(options: Table, curves: Table, cash: CashDividends) -> np.ndarray:
    """Take the option's yield, else its firm's. Cash dividends are the same, so replace both."""
    of_firm = curves.columns.get("dividend_yield", np.zeros(len(curves)))[options["day"]]
    own = options["dividend_yield"]
    yields = np.where(np.isnan(own), np.nan_to_num(of_firm), own)
    has_cash = np.any(cash.amounts, axis=1)[options["day"]]
    cause = "the table of cash dividends takes the place of dividend_yield"
    options.status.warn(has_cash & (yields != 0), cause)
    return np.where(has_cash, 0.0, yields)


def _note_borrow_sources(options: Table, by_price: np.ndarray, notes: list[str]) -> None:
    rows = np.flatnonzero(options.status.ok & by_price)
    first = group_rows(options["day"][rows], options["maturity"][rows])[1]
    used = options["borrow_source"][rows[first]]
    parts = [
        f"{words} for {(used == source).sum():,}"
        for source, words in SOURCES.items()
        if source in used
    ]
    if parts:
        notes.append(f"the borrow cost is {' and '.join(parts)} of {len(used):,} option expiries")
