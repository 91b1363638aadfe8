"""A ledger's contracts marked day by day in QuantLib, written with care.

Each date builds one discount curve and one schedule for all names, each trade builds its swap once,
and only the names that are held get a hazard curve.
"""

import numpy as np
import pandas as pd
import QuantLib as ql

_CALENDAR, _YEARS, _DAYS = ql.WeekendsOnly(), ql.Actual365Fixed(), ql.Actual360()
_HALF_YEARLY_ROLL = ql.Date(20, 12, 2015)
_SERIAL_OF_1970 = 25569
_TENOR = ql.Period("5Y")


def quantlib_marks(ledger, cds, rates, recovery=0.4) -> pd.DataFrame:
    """The holder's clean `upfront` of each `trade` on each `date` that it is held and quoted.

    `cds` has one 5Y par spread for each name and date, and `rates` zero rates by tenor.
    """
    ledger = ledger.assign(first=_serials(ledger["entry_date"]), last=_serials(ledger["exit_date"]))
    ledger.loc[ledger["exit_reason"] == "default", "last"] -= 1
    quotes = cds.assign(serial=_serials(cds["date"]))
    quotes["recovery"] = quotes.get("recovery", pd.Series(recovery, quotes.index)).fillna(recovery)
    held = ledger[["name", "first", "last"]].rename_axis("trade").reset_index().merge(quotes)
    held = held[held["serial"].between(held["first"], held["last"])].sort_values("serial")
    rate_serials = _serials(rates["date"])
    rows_of, known = rates.groupby(rate_serials).indices, np.unique(rate_serials)
    periods = {tenor: ql.Period(tenor) for tenor in set(rates["tenor"])}
    tenors, zero_rates = rates["tenor"].map(periods).to_numpy(), rates["zero_rate"].to_numpy()
    terms = {trade.Index: trade for trade in ledger.itertuples()}

    swaps, marks, serial_now = {}, [], None
    columns = (held[name].tolist() for name in ("serial", "trade", "spread_bp", "recovery"))
    for serial, trade, spread_bp, recovered in zip(*columns, strict=True):
        if serial != serial_now:
            serial_now, today = serial, ql.Date(serial)
            ql.Settings.instance().evaluationDate = today
            rows = rows_of[known[np.searchsorted(known, serial, side="right") - 1]]
            discount = _discount_curve(today, tenors[rows], zero_rates[rows])
            rule = ql.DateGeneration.CDS if today < _HALF_YEARLY_ROLL else ql.DateGeneration.CDS2015
            on_the_run = _schedule(today, ql.cdsMaturity(today, _TENOR, rule))
            to_settlement = discount.discount(_CALENDAR.advance(today, 3, ql.Days))
            start = [date for date in (on_the_run[0], on_the_run[1]) if date <= today + 1][-1]
            accrued = (today + 1 - start) / 360
        quoted = _swap(today, on_the_run, spread_bp, rebated=True)
        hazard = _implied_hazard(today, quoted, recovered, discount)
        own = terms[trade]
        if trade not in swaps:
            schedule = _schedule(today, ql.Date.from_date(own.maturity.date()))
            swaps[trade] = _swap(today, schedule, own.coupon_bp, rebated=False)
        swap = swaps[trade] if serial < own.last else swaps.pop(trade)
        value = _value(today, swap, hazard, recovered, discount)
        upfront = value / to_settlement + own.coupon_bp * 1e-4 * accrued
        marks.append(upfront * own.notional * (1 if own.side == "buy" else -1))
    dates = (held["serial"].to_numpy() - _SERIAL_OF_1970).astype("datetime64[D]")
    return pd.DataFrame({"date": dates, "trade": held["trade"].to_numpy(), "upfront": marks})


def mark_differences(result, marks) -> tuple[np.ndarray, np.ndarray]:
    """A backtest less `marks`: each first and last upfront, and each date's credit P&L a trade."""
    ledger, by_trade = result.ledger, marks.groupby("trade")["upfront"]
    settled = ledger["exit_reason"] == "default"
    exits = (ledger["exit_upfront"] - by_trade.last())[~settled]
    ends = np.concatenate([ledger["entry_upfront"] - by_trade.first(), exits])
    by_date = by_trade.diff().groupby(marks["date"])
    ours = result.daily.set_index("date")["credit"].drop(ledger["exit_date"][settled])
    theirs, held = (x.reindex(ours.index, fill_value=0) for x in (by_date.sum(), by_date.count()))
    return ends, ((ours - theirs) / held.clip(lower=1)).to_numpy()


def _serials(dates) -> np.ndarray:
    return pd.to_datetime(dates).to_numpy().astype("datetime64[D]").astype(int) + _SERIAL_OF_1970


def _discount_curve(today, tenors, zero_rates) -> ql.YieldTermStructureHandle:
    dates = [today + tenor for tenor in tenors]
    factors = np.exp(-zero_rates * [(date - today) / 365 for date in dates])
    return ql.YieldTermStructureHandle(ql.DiscountCurve([today, *dates], [1.0, *factors], _YEARS))


def _implied_hazard(today, swap, recovery, discount) -> float:
    if _CALENDAR.isBusinessDay(today):  # QuantLib's own search refuses a weekend
        isda = ql.CreditDefaultSwap.ISDA
        return swap.impliedHazardRate(0.0, discount, _YEARS, recovery, 1e-12, isda)
    return ql.Brent().solve(lambda h: _value(today, swap, h, recovery, discount), 1e-12, 0.02, 0, 5)


def _value(today, swap, hazard, recovery, discount) -> float:
    curve = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(hazard)), _YEARS)
    handle = ql.DefaultProbabilityTermStructureHandle(curve)
    swap.setPricingEngine(ql.IsdaCdsEngine(handle, recovery, discount))
    return swap.NPV()


def _schedule(today, maturity) -> ql.Schedule:
    return ql.Schedule(
        today, maturity, ql.Period(ql.Quarterly), _CALENDAR, ql.Following, ql.Unadjusted,
        ql.DateGeneration.CDS, False,
    )  # fmt: skip


def _swap(today, schedule, coupon_bp, *, rebated) -> ql.CreditDefaultSwap:
    # Without the accrual rebate, the NPV is the value with accrued included.
    return ql.CreditDefaultSwap(
        ql.Protection.Buyer, 1.0, coupon_bp * 1e-4, schedule, ql.Following, _DAYS, True, True,
        today, ql.FaceValueClaim(), ql.Actual360(True), rebated, today,
    )  # fmt: skip
