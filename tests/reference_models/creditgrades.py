import jaxcredit as jc

FIELDS = ("share_price", "debt_per_share", "mean_barrier_fraction", "barrier_vol", "dividend_yield")


def firm(p, exact=False):
    given = {name: p[name] for name in FIELDS if name in p}
    return jc.CreditGrades(equity_vol=p.get("equity_vol", 1.0), exact=exact, **given)


def par_spread(p, a):
    return firm(p).published_spread(a["maturity"], p["recovery"], p["rate"])


def implied_equity_vol(p, a):
    solution = firm(p).implied_equity_vol(a["par_spread"], a["maturity"], p["recovery"], p["rate"])
    assert solution.converged
    return solution.value


def option(kind):
    def value(p, a):
        contract = jc.EuropeanOption(strike=a["strike"], expiry=a["maturity"], kind=kind)
        return jc.price(contract, firm(p).with_asset_vol(p["asset_vol"]), p["rate"])

    return value


def debt_per_share(p, a):
    return jc.debt_per_share(**{k: v for k, v in p.items() if k != "accounts_payable"})


MODELS = {
    "creditgrades": {
        "survival": lambda p, a: firm(p).survival(a["maturity"], 0.0),
        "default_probability": lambda p, a: firm(p).default_probability(a["maturity"], 0.0),
        "survival_exact": lambda p, a: firm(p, exact=True).survival(a["maturity"], 0.0),
        "par_spread": par_spread,
        "par_spread_act360": lambda p, a: par_spread(p, a) * 360 / 365,
        "implied_equity_vol": implied_equity_vol,
    },
    "creditgrades_balance_sheet": {"debt_per_share": debt_per_share},
    "creditgrades_option": {"call": option("call"), "put": option("put")},
}
