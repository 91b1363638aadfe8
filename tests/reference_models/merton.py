import jax.numpy as jnp

import jaxcredit as jc


def terms(p):
    return {
        "debt": p["debt_face"],
        "horizon": p["maturity"],
        "payout_rate": p.get("payout_rate", 0.0),
    }


def firm(p):
    return jc.Merton(assets=p["asset_value"], asset_vol=p["asset_vol"], **terms(p))


def implied(p):
    solution = jc.Merton.from_equity(
        equity=p["equity"], equity_vol=p["equity_vol"], discount=p["rate"], **terms(p)
    )
    assert solution.converged
    return solution.value


def payouts(p):
    """The files define debt as assets less equity, which gives creditors the payouts as well."""
    return -p["asset_value"] * jnp.expm1(-p.get("payout_rate", 0.0) * p["maturity"])


def credit_spread(p, a):
    with_payouts = jnp.log1p(payouts(p) / firm(p).debt_value(p["rate"])) / p["maturity"]
    return firm(p).credit_spread(p["rate"]) - with_payouts


def hedge_ratio(p, a):
    ratio = firm(p).hedge_ratio(p["rate"])
    return ratio - (1 - ratio) * payouts(p) / (p["asset_value"] - payouts(p))


MODELS = {
    "merton": {
        "equity": lambda p, a: jc.price(jc.Equity(), firm(p), p["rate"]),
        "debt": lambda p, a: jc.price(jc.FirmDebt(), firm(p), p["rate"]) + payouts(p),
        "default_probability": lambda p, a: firm(p).terminal_default_probability(p["rate"]),
        "credit_spread": credit_spread,
        "hedge_ratio": hedge_ratio,
        "equity_vol": lambda p, a: firm(p).equity_vol(p["rate"]),
        "convertible_debt": lambda p, a: firm(p).convertible_debt_value(a["dilution"], p["rate"]),
        "implied_asset_value": lambda p, a: implied(p).assets,
        "implied_asset_vol": lambda p, a: implied(p).asset_vol,
    }
}
