"""Synthetic markets and books, written as plain numbers so that no release can move them."""

import io

import numpy as np
import pandas as pd

EARLIER, TODAY, RATE = "2026-06-15", "2026-06-25", 0.03
TENORS = ["1Y", "3Y", "5Y", "10Y"]
SPREADS_BP = np.array([60.0, 110.0, 145.0, 170.0])


def table(text):
    return pd.read_csv(io.StringIO(text), skipinitialspace=True)


def stack(*tables):
    return pd.concat(tables, ignore_index=True)


def cds(name="ACME", spreads_bp=SPREADS_BP, date=TODAY, **columns):
    return pd.DataFrame(
        {"date": date, "name": name, "tenor": TENORS, "spread_bp": spreads_bp, **columns}
    )


def firms(name="ACME", date=TODAY, **changes):
    columns = {"price": 30.0, "shares": 100.0, "debt": 4000.0, "equity_vol": 0.45, "horizon": 5.0}
    return pd.DataFrame([{"date": date, "name": name} | columns | changes])


def options(name="ACME", date=TODAY, level=0.4):
    """Options out of the money on a share of 30, with a skew."""
    return pd.DataFrame(
        {"date": date, "name": name, "expiry": expiry, "strike": strike, "spot": 30.0}
        | {"type": "put" if strike <= 30 else "call", "exercise": "european"}
        | {"implied_vol": round(level - 0.15 * np.log(strike / 30), 4)}
        for expiry in ("2026-12-18", "2027-06-18")
        for strike in (21.0, 24.0, 27.0, 30.0, 35.0)
    )


def bonds(name="ACME", date=TODAY):
    maturities = ["2027-06-21", "2029-06-20", "2031-06-20", "2036-06-20"]
    columns = {"date": date, "name": name, "coupon": 0.05, "maturity": maturities}
    return pd.DataFrame(columns | {"price": [101.3, 102.3, 102.2, 102.0]})


def share_history(days=40):
    prices = 30 * np.exp(np.cumsum(0.04 * np.sin(np.arange(days) ** 2)))
    dates = pd.bdate_range(end=TODAY, periods=days)
    return stack(
        *(firms(date=date, price=round(x, 2)) for date, x in zip(dates, prices, strict=True))
    )


def swap_rates():
    return pd.DataFrame(
        {"date": date, "tenor": tenor, "swap_rate": rate + move}
        for date, move in ((EARLIER, 0.0), (TODAY, 0.001))
        for tenor, rate in (("1Y", 0.025), ("3Y", 0.029), ("5Y", 0.032), ("10Y", 0.035))
    )


# A name whose quotes are faulty, so that statuses and messages are pinned too.
BAD_CDS = cds("BAD", SPREADS_BP * [1, -1, 1, 1])

_OF_FIRM = {"cds": stack(cds(), BAD_CDS), "firms": stack(firms(), firms("BAD"))}
_OF_HISTORY = {"cds": cds(), "firms": share_history(), "window": 30, "date": TODAY}
_OF_SHARE = {"cds": stack(cds(), BAD_CDS), "options": options()}
_OF_ALL = _OF_FIRM | {"options": options(), "bonds": bonds()}
# A model that learns across names needs some. Their recovery is their own, unlike ACME's.
_PEERS = {f"PEER{k}": (1000.0 + 900 * k, 0.25 + 0.03 * (3 * k % 8)) for k in range(8)}
_OF_UNIVERSE = {
    "cds": stack(
        _OF_FIRM["cds"],
        *(
            cds(name, SPREADS_BP * round(debt * vol / 1800 + 0.2, 2), recovery=0.4)
            for name, (debt, vol) in _PEERS.items()
        ),
    ),
    "firms": stack(
        _OF_FIRM["firms"],
        *(firms(name, debt=debt, equity_vol=vol) for name, (debt, vol) in _PEERS.items()),
    ),
}
_CLOCK = {"elasticity": -1.0, "intensity_variance_loading": 0.1, "levy_decay": 1.2}

INPUTS = {
    "hazard": {"cds": stack(cds(), BAD_CDS)},
    "smooth-hazard": {"cds": stack(cds(), BAD_CDS)},
    **dict.fromkeys(("merton", "creditgrades", "creditgrades-exact", "tsallis"), _OF_FIRM),
    **dict.fromkeys(("black-cox", "briys-de-varenne", "leland", "leland-toft"), _OF_FIRM),
    **dict.fromkeys(("zhou", "geske", "longstaff-schwartz", "duffie-lando"), _OF_FIRM),
    "senior-junior": {**_OF_FIRM, "firms": _OF_FIRM["firms"].assign(senior_debt=3000.0)},
    "mella-barral-perraudin": {
        **_OF_FIRM,
        "firms": _OF_FIRM["firms"].assign(operating_cost=50.0, scrap_value=1000.0),
    },
    **dict.fromkeys(("kmv", "duan"), _OF_HISTORY),
    **dict.fromkeys(("capital-structure", "capital-structure-step"), _OF_ALL),
    "fair-spread": _OF_UNIVERSE,
    "feller": _OF_SHARE,
    "feller-jump-diffusion": _OF_SHARE | {"fix": {"jump_rate": 0.5, "jump_vol": 0.15}},
    "feller-variance-gamma": _OF_SHARE | {"fix": {"variance_rate": 0.35}},
    "jdcev": _OF_SHARE,
    "subordinated-jdcev": {
        "cds": _OF_SHARE["cds"],
        "fix": _CLOCK | {"share_price": 30.0, "jump_share": 0.5, "intensity_constant": 0.0},
    },
    "jump-to-default-black-scholes": _OF_SHARE,
    "jump-to-default-local-vol": _OF_SHARE,
    "jump-to-default-heston": _OF_SHARE | {"fix": {"mean_reversion": 1.5, "vol_of_vol": 0.7}},
}

SWAPS = table(
    """id,name,type,side,notional,maturity,coupon_bp
    five,ACME,cds,buy,1e7,5Y,100
    odd,ACME,cds,sell,4e6,2028-12-20,500
    faulty,BAD,cds,buy,1e7,5Y,100
    unknown,NOBODY,cds,buy,1e7,5Y,100"""
)
BOND = table(
    """id,name,type,side,notional,maturity,coupon,frequency,settlement_days
    bond,ACME,bond,buy,5e6,2030-06-18,0.06,2,2"""
)
EQUITY = table(
    """id,name,type,side,quantity,maturity,strike,exercise
    share,ACME,share,buy,20000,,,
    put,ACME,put,sell,1e5,2027-03-19,22,european"""
)
ON_GRIDS = table(
    """id,name,type,side,quantity,notional,maturity,strike,coupon,conversion_price,call_start,call_price
    american,ACME,call,buy,1e4,,2027-03-19,33,,,,
    convertible,ACME,convertible,buy,,2e6,2030-06-18,,0.02,36,2028-06-18,100"""
)
DIVIDENDS = pd.DataFrame({"name": "ACME", "date": ["2026-06-22", "2026-12-22"], "amount": 0.4})
SCENARIOS = table(
    """scenario,share_move,spread_shift_bp,rate_shift_bp,default,recovery
    wider,,50,,,
    crash,-0.3,,-25,,
    bust,,,,yes,0.25"""
)

POOL_CDS = stack(
    *(
        cds(name, SPREADS_BP * level, recovery=recovery)
        for name, level, recovery in zip(
            "ABCDEF", [0.4, 0.8, 1.7, 2.8, 0.6, 1.0], [0.4, 0.4, 0.2, 0.4, 0.4, 0.4], strict=True
        )
    )
)
CONSTITUENTS = table(
    "name,weight,defaulted,recovery\n"
    "F,0.2,,\nA,0.2,no,\nB,0.1,,\nC,0.1,,0.2\nGONE,0.1,yes,0.7\nD,0.2,,\nE,0.1,,\n"
)
INDEX_QUOTES = table("maturity,coupon_bp,spread_bp\n3Y,100,125\n5Y,100,160")
TRANCHE_QUOTES = table(
    "maturity,attachment,detachment,coupon_bp,upfront\n4Y,0,0.11,500,0.09\n4Y,0.11,0.25,100,0.07"
)
TRANCHES = table(
    """id,type,maturity,notional,side,coupon_bp,attachment,detachment
    mezzanine,tranche,4Y,1.4e6,buy,100,0.11,0.25
    upside_down,tranche,4Y,1e6,buy,100,0.25,0.11"""
)
ON_POOLS = table(
    """id,type,name,maturity,notional,side,coupon_bp,n,correlation,expiry,option,strike_bp,implied_vol,premium,covers_defaults
    index,index,,4Y,1e7,sell,100,,,,,,,,
    third,nth_to_default,,4Y,1e7,sell,300,3,0.3,,,,,,
    payer,cds_option,C,4Y,1e7,buy,,,,2027-02-17,payer,260,,0.015,
    receiver,index_option,,4Y,1e7,sell,100,,,2027-02-17,receiver,200,0.5,,no"""
)

SHARES = table(
    """name,share_price,spot_vol,elasticity,intensity_constant,diffusion_drift,loading
    A,80,0.3,-1,0.02,-0.3,0.6
    B,20,0.45,-0.7,0.03,-0.25,0.4
    C,45,0.25,-1.5,0.01,-0.1,1.0"""
)
BASKETS = table(
    """id,name,weight,type,strike,expiry,quantity,side
    three,A,0.5,call,120,2027-06-25,10,sell
    three,B,2,call,120,2027-06-25,10,sell
    three,C,1,call,120,2027-06-25,10,sell
    pair,A,0.5,put,80,2027-06-25,1,buy
    pair,B,2,put,80,2027-06-25,1,buy
    lost,NOBODY,1,put,80,2027-06-25,1,buy"""
)
