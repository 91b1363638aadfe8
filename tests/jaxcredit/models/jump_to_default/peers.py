"""Independent values: QuantLib's engines, and a few of SciPy's own.

A share that jumps to default at a constant rate h is an ordinary share under the rate r + h, as
far as calls go. Puts follow by parity, or for American ones from `tree`.
"""

import numpy as np
import QuantLib as ql
from scipy.integrate import solve_ivp

TODAY, DAYS = ql.Date(1, 1, 2026), ql.Actual365Fixed()


def _flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _value(engine, strike, days, kind, american):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    last = TODAY + int(days)
    exercise = ql.AmericanExercise(TODAY, last) if american else ql.EuropeanExercise(last)
    option = ql.VanillaOption(payoff, exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def _lognormal(spot, vol, rate, dividend_yield):
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        _flat(dividend_yield),
        _flat(rate),
        ql.BlackVolTermStructureHandle(surface),
    )


def european_call(strike, days, *market):
    return _value(ql.AnalyticEuropeanEngine(_lognormal(*market)), strike, days, "call", False)


def american(strike, days, kind, *market):
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    return _value(ql.QdFpAmericanEngine(_lognormal(*market), scheme), strike, days, kind, True)


def american_with_cash(strike, days, kind, dividend_days, dividends, *market):
    paid = ql.DividendVector([TODAY + day for day in dividend_days], dividends)
    engine = ql.FdBlackScholesVanillaEngine(_lognormal(*market), paid, 3000, 1200, 2)
    return _value(engine, strike, days, kind, True)


def _heston(model, rate):
    process = ql.HestonProcess(
        _flat(rate + model.hazard),
        _flat(model.dividend_yield),
        ql.QuoteHandle(ql.SimpleQuote(model.share_price)),
        model.vol**2,
        model.mean_reversion,
        model.long_run_vol**2,
        model.vol_of_vol,
        model.correlation,
    )
    return ql.HestonModel(process)


def heston_call(strike, days, model, rate):
    engine = ql.AnalyticHestonEngine(_heston(model, rate), 1e-13, 100_000)
    return _value(engine, strike, days, "call", False)


def american_heston_call(strike, days, dividend_days, dividends, model, rate):
    paid = ql.DividendVector([TODAY + day for day in dividend_days], dividends)
    engine = ql.FdHestonVanillaEngine(_heston(model, rate), paid, 200, 200, 40, 2)
    return _value(engine, strike, days, "call", True)


def american_heston_put(strike, days, model, rate):
    engine = ql.FdHestonVanillaEngine(_heston(model, rate), 400, 200, 100, 4)
    return _value(engine, strike, days, "put", True)


def killed_heston(model, strikes, years):
    """Survival and undiscounted calls at zero carry, from Riccati's equations stepped in time."""
    u = np.arange(0.04, 80, 0.08)
    z = np.append(0.5 + 1j * u, 0.0)

    def slopes(_, state):
        b = state[: len(z)]
        own = z * (z - 1) / 2 + (z - 1) * model.intensity_variance_loading
        pull = model.correlation * model.vol_of_vol * z - model.mean_reversion
        level = model.mean_reversion * model.long_run_vol**2 * b + (z - 1) * model.hazard
        return np.append(own + pull * b + (model.vol_of_vol * b) ** 2 / 2, level)

    solved = solve_ivp(slopes, (0, years), np.zeros(2 * len(z), complex), rtol=1e-10, atol=1e-12)
    b, a = np.split(solved.y[:, -1], 2)
    moments = np.exp(a + b * model.vol**2)
    terms = (model.share_price / strikes[:, None]) ** z[:-1] * moments[:-1] / (u**2 + 0.25)
    return moments[-1].real, model.share_price - strikes * 0.08 / np.pi * terms.real.sum(axis=1)


def tree(strike, years, spot, vol, rate, hazard, steps=3000):
    """An American put on a binomial tree with a third branch, to default."""

    def on(steps):
        dt = years / steps
        up, alive = np.exp(vol * dt**0.5), np.exp(-hazard * dt)
        chance = (np.exp((rate + hazard) * dt) - 1 / up) / (up - 1 / up)
        values = np.maximum(strike - spot * up ** np.arange(-steps, steps + 1, 2), 0)
        for n in reversed(range(steps)):
            held = alive * (chance * values[1:] + (1 - chance) * values[:-1]) + (1 - alive) * strike
            exercised = strike - spot * up ** np.arange(-n, n + 1, 2)
            values = np.maximum(np.exp(-rate * dt) * held, exercised)
        return values[0]

    return (on(steps) + on(steps + 1)) / 2
