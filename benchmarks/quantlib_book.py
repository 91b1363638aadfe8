"""The book job in QuantLib, written with care: one bump serves all of a name's trades."""

import numpy as np
import pandas as pd
import QuantLib as ql

_CALENDAR, _YEARS = ql.WeekendsOnly(), ql.Actual365Fixed()


def quantlib_book(cds: pd.DataFrame, rates: pd.DataFrame, trades: pd.DataFrame) -> pd.DataFrame:
    """`pv` and `cs01_TENOR` of each trade, the second by a bump of one basis point."""
    today = ql.DateParser.parseISO(cds["date"].iloc[0])
    ql.Settings.instance().evaluationDate = today
    discount = _discount_curve(today, rates)
    tenors = list(dict.fromkeys(cds["tenor"]))
    results = np.zeros((len(trades), 1 + len(tenors)))
    terms = list(trades[["side", "notional", "coupon_bp", "maturity"]].itertuples(index=False))
    spreads, recoveries = cds["spread_bp"].to_numpy() * 1e-4, cds["recovery"].to_numpy()
    quotes_of, trades_of = cds.groupby("name").indices, trades.groupby("name").indices

    for name, quote_rows in quotes_of.items():
        quotes = [ql.SimpleQuote(spread) for spread in spreads[quote_rows]]
        engine = _engine(today, tenors, quotes, recoveries[quote_rows[0]], discount)
        rows = trades_of.get(name, [])
        swaps = [_swap(today, *terms[row], engine) for row in rows]
        values = results[rows, 0] = np.array([swap.NPV() for swap in swaps])
        for bucket, quote in enumerate(quotes, start=1):
            level = quote.value()
            quote.setValue(level + 1e-4)
            results[rows, bucket] = [swap.NPV() for swap in swaps] - values
            quote.setValue(level)
    return pd.DataFrame(results, columns=["pv", *(f"cs01_{tenor}" for tenor in tenors)])


def quantlib_revaluer(cds: pd.DataFrame, rates: pd.DataFrame, trades: pd.DataFrame):
    """A function from the spreads of `cds`, in bp, to each trade's pv. Objects are built once."""
    today = ql.DateParser.parseISO(cds["date"].iloc[0])
    ql.Settings.instance().evaluationDate = today
    discount, tenors = _discount_curve(today, rates), list(dict.fromkeys(cds["tenor"]))
    quotes = [ql.SimpleQuote(spread * 1e-4) for spread in cds["spread_bp"]]
    engines = {
        name: _engine(
            today, tenors, [quotes[row] for row in rows], cds["recovery"].iloc[rows[0]], discount
        )
        for name, rows in cds.groupby("name").indices.items()
    }
    terms = trades[["name", "side", "notional", "coupon_bp", "maturity"]].itertuples(index=False)
    swaps = [_swap(today, *own, engines[name]) for name, *own in terms]

    def revalue(spreads_bp: np.ndarray) -> np.ndarray:
        for quote, spread in zip(quotes, spreads_bp.tolist(), strict=True):
            quote.setValue(spread * 1e-4)
        return np.array([swap.NPV() for swap in swaps])

    return revalue


def _discount_curve(today: ql.Date, rates: pd.DataFrame) -> ql.YieldTermStructureHandle:
    dates = [today + ql.Period(tenor) for tenor in rates["tenor"]]
    factors = np.exp(-rates["zero_rate"] * [_YEARS.yearFraction(today, date) for date in dates])
    return ql.YieldTermStructureHandle(ql.DiscountCurve([today, *dates], [1.0, *factors], _YEARS))


def _engine(today, tenors, quotes, recovery, discount) -> ql.IsdaCdsEngine:
    helpers = [
        ql.SpreadCdsHelper(
            ql.QuoteHandle(quote), ql.Period(tenor), 0, _CALENDAR, ql.Quarterly, ql.Following,
            ql.DateGeneration.CDS2015, ql.Actual360(), recovery, discount, True, True, ql.Date(),
            ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA,
        )
        for tenor, quote in zip(tenors, quotes, strict=True)
    ]  # fmt: skip
    curve = ql.PiecewiseFlatHazardRate(today, helpers, _YEARS)
    curve.enableExtrapolation()
    return ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), recovery, discount)


def _swap(today, side, notional, coupon_bp, maturity, engine) -> ql.CreditDefaultSwap:
    schedule = ql.Schedule(
        today, ql.DateParser.parseISO(maturity), ql.Period("3M"), _CALENDAR, ql.Following,
        ql.Unadjusted, ql.DateGeneration.CDS2015, False,
    )  # fmt: skip
    # Without the accrual rebate, the NPV is the value with accrued included.
    swap = ql.CreditDefaultSwap(
        ql.Protection.Buyer if side == "buy" else ql.Protection.Seller, notional, coupon_bp * 1e-4,
        schedule, ql.Following, ql.Actual360(), True, True, today, ql.FaceValueClaim(),
        ql.Actual360(True), False, today,
    )  # fmt: skip
    swap.setPricingEngine(engine)
    return swap
