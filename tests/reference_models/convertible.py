from dataclasses import replace

import jax.numpy as jnp

import jaxcredit as jc
from jaxcredit.instruments.convertible.instrument import Convertible
from jaxcredit.instruments.convertible.terms import IssuerCall
from jaxcredit.instruments.convertible.tree import textbook_tree_price
from jaxcredit.models.jump_to_default.black_scholes import JumpToDefaultBlackScholes


def share(p):
    return JumpToDefaultBlackScholes(
        share_price=p["share_price"],
        vol=p["equity_vol"],
        hazard=p["hazard_rate"],
        dividend_yield=p["dividend_yield"],
    )


def bond(p):
    """The terms go in after the bond is built, since a case may differentiate in any of them."""
    calls = [IssuerCall()] if "call_price" in p else []
    unit = Convertible.from_years(1.0, conversion_ratio=1.0, calls=calls)
    per_hundred, years = 100 / p["face"], p["maturity"]
    return replace(
        unit,
        maturity=years,
        coupon_times=jnp.full(len(unit.coupons), years),
        conversion_end=years,
        conversion_ratio=per_hundred * p["conversion_ratio"],
        recovery=p["recovery"],
        notional=p["face"],
        calls=unit.calls._replace(
            ends=jnp.where(unit.calls.ends > 0, years, unit.calls.ends),
            prices=unit.calls.prices / 100 * per_hundred * p.get("call_price", 0.0),
        ),
    )


MODELS = {
    "convertible": {
        "price": lambda p, a: jc.price(bond(p), share(p), p["rate"]),
        "european_price": lambda p, a: (
            bond(p).european_value(share(p), p["rate"]) * p["face"] / 100
        ),
        "tree_price": lambda p, a: textbook_tree_price(**p, steps=a["steps"]),
    }
}
