"""A book of bonds in QuantLib, written with care: one bump serves all the bonds that it moves."""

import numpy as np
import pandas as pd
import QuantLib as ql

KEY_YEARS = np.array([1, 2, 3, 5, 7, 10, 20, 30])
_CALENDAR, _YEARS = ql.WeekendsOnly(), ql.Actual365Fixed()
_BUMP = 1e-5  # a tenth of a basis point


def quantlib_bond_book(cds, rates, trades):
    """The value, yield and Z-spread of each bond, and by bumps the risks that `Fit.price` gives."""
    today = ql.DateParser.parseISO(cds["date"].iloc[0])
    ql.Settings.instance().evaluationDate = today
    market = _Market(today, cds, rates)
    bonds = [_bond(today, trade, market.discount) for trade in trades.itertuples()]
    held = trades["notional"].to_numpy() * np.where(trades["side"] == "buy", 1, -1) / 100

    def values():
        return held * [bond.NPV() for bond in bonds]

    def fitted_values(**bumps):
        market.set_rates(bumps.pop("rates", 0.0))
        engines = market.engines(**bumps)
        for bond, name in zip(bonds, trades["name"], strict=True):
            bond.setPricingEngine(engines[name])
        return values()

    bumped = {f"cs01_{tenor}": fitted_values(tenor=tenor) for tenor in market.tenors}
    bumped["ir01"] = fitted_values(rates=_BUMP)
    recovered, pv = fitted_values(recovery=100 * _BUMP), fitted_values()
    columns = {"pv": pv} | _yields(bonds, market.discount.currentLink())
    for years, shifts in zip(KEY_YEARS, _BUMP * np.eye(len(KEY_YEARS)), strict=True):
        market.set_rates(shifts)
        bumped[f"key_rate01_{years}Y"] = values()
    bumped["recovery01"] = recovered
    return pd.DataFrame(columns | {name: 10 * (moved - pv) for name, moved in bumped.items()})


class _Market:
    def __init__(self, today, cds, rates):
        self.today, self.tenors = today, list(dict.fromkeys(cds["tenor"]))
        self.quotes = {
            name: (rows["spread_bp"].to_numpy() * 1e-4, rows["recovery"].iloc[0])
            for name, rows in cds.groupby("name")
        }
        node_days = np.array([today + ql.Period(tenor) - today for tenor in rates["tenor"]])
        self.days = np.union1d([*node_days, 365 * 40], 365 * KEY_YEARS)
        self.exponents = _linear(self.days, node_days, rates["zero_rate"] * node_days / 365)
        self.discount = ql.RelinkableYieldTermStructureHandle()
        self.set_rates(0.0)

    def set_rates(self, shifts):
        """Raise the zero rate at each key, or at all of them."""
        exponents = self.exponents + _linear(self.days, 365 * KEY_YEARS, shifts * KEY_YEARS)
        dates = [self.today + int(days) for days in (0, *self.days)]
        self.discount.linkTo(ql.DiscountCurve(dates, [1.0, *np.exp(-exponents)], _YEARS))

    def engines(self, tenor=None, recovery=0.0):
        """Bootstrap every name. The hazards are copied, so that key rates leave them alone."""
        engines, bumps = {}, _BUMP * (np.array(self.tenors) == tenor)
        for name, (spreads, usual) in self.quotes.items():
            helpers = [
                ql.SpreadCdsHelper(
                    spread, ql.Period(term), 0, _CALENDAR, ql.Quarterly, ql.Following,
                    ql.DateGeneration.CDS2015, ql.Actual360(), usual + recovery, self.discount,
                    True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA,
                )
                for term, spread in zip(self.tenors, spreads + bumps, strict=True)
            ]  # fmt: skip
            nodes = ql.PiecewiseFlatHazardRate(self.today, helpers, _YEARS).nodes()
            curve = ql.HazardRateCurve(*zip(*nodes, strict=True), _YEARS)
            curve.enableExtrapolation()
            credit = ql.DefaultProbabilityTermStructureHandle(curve)
            engines[name] = ql.RiskyBondEngine(credit, usual + recovery, self.discount)
        return engines


def _linear(days, node_days, values):
    """From zero today through the nodes, and on along the last piece."""
    node_days, values = np.append(0, node_days), np.append(0, values)
    slope = (values[-1] - values[-2]) / (node_days[-1] - node_days[-2])
    return np.interp(days, node_days, values) + slope * np.maximum(days - node_days[-1], 0)


def _bond(today, trade, discount):
    is_floating = trade.coupon_type == "floating"
    tenor, roll = ql.Period("6M"), ql.Unadjusted
    if is_floating:
        tenor, roll = ql.Period("3M"), ql.ModifiedFollowing
    span = today - 200, ql.DateParser.parseISO(trade.maturity), tenor
    schedule = ql.Schedule(*span, _CALENDAR, roll, roll, ql.DateGeneration.Backward, False)
    if not is_floating:
        basis = ql.Thirty360(ql.Thirty360.BondBasis)
        return ql.FixedRateBond(0, 100.0, schedule, [trade.coupon], basis, ql.Following)
    basis, margin = ql.Actual360(), trade.margin_bp * 1e-4
    index = ql.IborIndex("3M", tenor, 0, ql.USDCurrency(), _CALENDAR, roll, False, basis, discount)
    fixed_on = schedule.previousDate(today + 1)
    if not index.hasHistoricalFixing(fixed_on):  # storing one notifies every coupon built so far
        index.addFixing(fixed_on, trade.current_coupon - margin)
    return ql.FloatingRateBond(0, 100.0, schedule, index, basis, roll, 0, spreads=[margin])


def _yields(bonds, curve):
    found = []
    for bond in bonds:
        price = ql.BondPrice(bond.cleanPrice(), ql.BondPrice.Clean)
        coupon = ql.as_coupon(bond.cashflows()[0])
        frequency = 2 if isinstance(bond, ql.FixedRateBond) else 4
        promised = bond.bondYield(price, coupon.dayCounter(), ql.Compounded, frequency)
        spread = ql.BondFunctions.zSpread(bond, price, curve, _YEARS, ql.Continuous, ql.Annual)
        found.append((promised, 1e4 * spread))
    return dict(zip(("yield", "z_spread_bp"), np.transpose(found), strict=True))
