import jax
import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.briys_de_varenne import BriysDeVarenne
from jaxcredit.models.firm_value.geske import Geske
from jaxcredit.models.firm_value.leland import Leland
from jaxcredit.models.firm_value.leland_toft import LelandToft
from jaxcredit.models.firm_value.longstaff_schwartz import LongstaffSchwartz
from jaxcredit.models.firm_value.vasicek import vasicek_discount
from jaxcredit.numerics.roots import find_root


def assets(p):
    return {"assets": p["asset_value"], "asset_vol": p["asset_vol"]}


def payout(p):
    return {"payout_rate": p.get("payout_rate", 0.0)}


def covenant(p):
    return {
        "debt": p["debt_face"],
        "horizon": p["maturity"],
        "barrier_recovery": p["barrier_recovery"],
        "horizon_recovery": p["maturity_recovery"],
    }


def trade_off(p):
    recovery = 1 - p["bankruptcy_cost_fraction"]
    return assets(p) | payout(p) | {"tax_rate": p["tax_rate"], "barrier_recovery": recovery}


def rate_dynamics(p):
    return {name: p[name] for name in ("mean_reversion", "rate_vol", "correlation")}


def flat_rate(p):
    return p["rate"]


def vasicek(p, steps=1):
    names = ("short_rate", "long_run_rate", "mean_reversion", "rate_vol")
    times = p["maturity"] * np.arange(1, steps + 1) / steps
    return jax.jit(vasicek_discount)(times, **{name: p[name] for name in names})


def methods(build, discount=flat_rate, **names):
    """Quantities that are each one method of the model, given the discount curve."""

    def quantity(name):
        compiled = jax.jit(lambda model, curve: getattr(model, name)(curve))
        return lambda p, a: compiled(build(p), discount(p))

    return {key: quantity(name) for key, name in names.items()}


def black_cox(p):
    return BlackCox(
        **assets(p),
        **payout(p),
        **covenant(p),
        barrier_fraction=p["barrier_at_maturity"] / p["debt_face"],
        barrier_growth=p["barrier_growth"],
    )


def treasury_recovery(p, a):
    bond = jc.ZeroCouponBond(maturity=p["maturity"], recovery=a["recovery"])
    return p["debt_face"] * jc.price(bond, black_cox(p), p["rate"])


def leland(p):
    return Leland(**trade_off(p), debt=p.get("coupon", 0.0), coupon_rate=1.0)


def leland_toft(p):
    def firm(principal):
        return LelandToft(
            **trade_off(p),
            debt=principal,
            coupon_rate=p["coupon"] / principal,
            horizon=p["maturity"],
            tax_cutoff=p.get("tax_cutoff"),
            tax_cutoff_exponent=p.get("tax_cutoff_exponent", "consistent"),
        )

    if "principal" in p:
        return firm(p["principal"])

    riskless = p["coupon"] / p["rate"]
    at_par = find_root(
        lambda share: 1 - firm(share * riskless).new_issue_price(p["rate"]), 1.0, 0.01, 1.5
    )
    return firm(at_par * riskless)


def briys_de_varenne(p):
    return BriysDeVarenne(
        **assets(p), **covenant(p), **rate_dynamics(p), barrier_fraction=p["barrier_fraction"]
    )


def geske(p):
    return Geske(
        **assets(p),
        **payout(p),
        payments=jnp.array([p["first_payment"], p["final_payment"]]),
        payment_times=jnp.array([p["first_time"], p["maturity"]]),
    )


def longstaff_schwartz(p):
    terms = {"barrier": p["barrier"], "horizon": p["maturity"], "recovery": 1 - p["writedown"]}
    return LongstaffSchwartz(**assets(p), **rate_dynamics(p), **terms)


def forward_default_probability(p, a):
    return longstaff_schwartz(p).default_probability(p["maturity"], vasicek(p, 200))


def bond_recursion(p, a):
    return longstaff_schwartz(p).published_bond_value(vasicek(p, a["steps"]), steps=a["steps"])


CLAIMS = {"equity": "equity_value", "debt": "debt_value", "credit_spread": "credit_spread"}
TRADE_OFF = CLAIMS | {
    name: name for name in ("default_barrier", "tax_benefit", "bankruptcy_cost", "firm_value")
}

MODELS = {
    "black_cox": methods(black_cox, **CLAIMS)
    | {
        "survival": lambda p, a: black_cox(p).survival(a["time"], p["rate"]),
        "hit_probability": lambda p, a: black_cox(p).default_probability(a["time"], p["rate"]),
        "debt_treasury_recovery": treasury_recovery,
    },
    "leland": methods(leland, **TRADE_OFF, optimal_coupon="optimal_coupon"),
    "leland_toft": methods(leland_toft, **TRADE_OFF)
    | {"new_issue_spread": lambda p, a: leland_toft(p).coupon_rate - p["rate"]},
    "geske": methods(geske, **CLAIMS)
    | {"default_probability": lambda p, a: geske(p).default_probability(p["maturity"], p["rate"])},
    "longstaff_schwartz": {
        "forward_default_probability": forward_default_probability,
        "bond": lambda p, a: longstaff_schwartz(p).bond_value(vasicek(p, 200)),
        "bond_recursion": bond_recursion,
    },
    "briys_de_varenne": methods(briys_de_varenne, vasicek, **CLAIMS),
}
