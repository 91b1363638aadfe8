import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.instruments.discrete_cds import DiscreteCDS
from jaxcredit.models.feller.credit import Feller
from jaxcredit.models.feller.dividends import DividendProfile
from jaxcredit.models.feller.equity import FellerEquity


def unit(p):
    """Years of the library's time to default in one of the paper's."""
    return 2 / p["eta"] ** 2


def credit(p):
    return Feller(time_to_default=unit(p) * p["time_to_default"], growth_rate=p["kappa"])


def firm(p):
    dividends = DividendProfile.regular(
        decay=p["dividend_decay"], horizon=p["dividend_horizon"], frequency=p["dividends_per_year"]
    )
    return FellerEquity(
        **vars(credit(p)),
        dividend_level=p["dividend_level"],
        dividend_vol=p["sigma"],
        dividends=dividends,
    )


def cds(p, a):
    return DiscreteCDS.regular(
        a["maturity"],
        frequency=a["payments_per_year"],
        coupon=a.get("premium", 0.0),
        recovery=p["recovery"],
        accrual_on_default=a["accrual_on_default"],
    )


def zero(p, maturity, recovery):
    return jc.price(jc.ZeroCouponBond(maturity=maturity, recovery=recovery), credit(p), p["rate"])


def option(p, strike, expiry, kind):
    return jc.price(jc.EuropeanOption(strike=strike, expiry=expiry, kind=kind), firm(p), p["rate"])


def european_convertible(p, a):
    """A bond, its coupons, and calls on the shares that it converts into."""
    frequency, maturity, shares = a["coupons_per_year"], a["maturity"], a["conversion_ratio"]
    dates = np.arange(1, round(frequency * maturity) + 1) / frequency
    coupons = a["coupon_rate"] / frequency * zero(p, dates, 0.0).sum()
    calls = shares * option(p, a["face"] / shares, maturity, "call")
    return a["face"] * (zero(p, maturity, p["recovery"]) + coupons) + calls


def compiled(method, build, *keys):
    return lambda p, a: jax.jit(method)(build(p), *(a[key] for key in keys))


MODELS = {
    "feller": {
        "survival": compiled(Feller.survival, credit, "time"),
        "default_probability": compiled(Feller.default_probability, credit, "time"),
        "hazard_rate": compiled(Feller.hazard_rate, credit, "time"),
        "density": lambda p, a: (
            unit(p) * jax.jit(Feller.density)(credit(p), unit(p) * a["level"], a["time"])
        ),
        "cumulant_generating_function": lambda p, a: jax.jit(Feller.cumulant)(
            credit(p), a["nu"] / unit(p), a["time"]
        ),
        "inflexion_time": lambda p, a: credit(p).critical_time,
        "transition_width": lambda p, a: credit(p).transition_width,
        "zero_coupon_bond": lambda p, a: zero(p, a["maturity"], p["recovery"]),
        "cds_par_spread": lambda p, a: jax.jit(DiscreteCDS.spread)(cds(p, a), credit(p), p["rate"]),
        "cds_buyer_value": lambda p, a: jc.price(cds(p, a), credit(p), p["rate"]),
        "equity": lambda p, a: jc.price(jc.Equity(), firm(p), p["rate"]),
        "prepaid_forward": compiled(FellerEquity.prepaid_forward, firm, "expiry"),
        "call": lambda p, a: option(p, a["strike"], a["expiry"], "call"),
        "put": lambda p, a: option(p, a["strike"], a["expiry"], "put"),
        "european_convertible": european_convertible,
    }
}
