"""A book of every type of trade, on six names and two dates."""

import io
from functools import cache

import numpy as np
import pandas as pd

import calibrate
from tests.calibrate.book.books import CONVERTIBLE, LATER, RATE, trades
from tests.calibrate.samples import TODAY, curve, firm, stack


def table(text):
    return pd.read_csv(io.StringIO(text), skipinitialspace=True)


LEVELS = {"ACME": 1.0, "B": 0.7, "C": 1.7, "D": 2.5, "E": 0.6, "F": 1.2}
CDS = stack(
    *(
        curve(name, np.array([60.0, 90.0, 130.0, 170.0]) * level * growth, date=date)
        for date, growth in ((TODAY, 1.0), (LATER, 1.1))
        for name, level in LEVELS.items()
    )
)
FIRMS = stack(
    *(
        firm(name, date, price=price)
        for date, price in ((TODAY, 30.0), (LATER, 28.0))
        for name in LEVELS
    )
)
CONSTITUENTS = pd.DataFrame({"pool": "IG", "name": list(LEVELS)})
SHARES = table(
    f"""date,name,share_price,spot_vol,elasticity,intensity_constant,diffusion_drift,loading
    {TODAY},ACME,30,0.3,-1,0.02,-0.3,0.6
    {TODAY},B,20,0.45,-0.7,0.03,-0.25,0.4
    {TODAY},ELSEWHERE,45,0.25,-1.5,0.01,-0.1,1.0
    {LATER},ACME,28,0.3,-1,0.02,-0.3,0.6
    {LATER},B,20,0.45,-0.7,0.03,-0.25,0.4
    {LATER},ELSEWHERE,45,0.25,-1.5,0.01,-0.1,1.0"""
)
MARKETS = {"constituents": CONSTITUENTS, "correlation": 0.3, "names": SHARES, "paths": 8000}

ON_POOLS = table(
    """id,type,name,side,coupon_bp,attachment,detachment,n,expiry,option,strike_bp,implied_vol
    index,index,IG,sell,100,,,,,,,
    tranche,tranche,IG,buy,500,0.05,0.25,,,,,
    nth_to_default,nth_to_default,IG,sell,300,,,2,,,,
    cds_option,cds_option,C,buy,,,,,2027-02-17,payer,260,0.5
    index_option,index_option,IG,sell,100,,,,2027-02-17,payer,200,0.5"""
).assign(maturity="2030-06-20", notional=1e7)
BASKET = pd.DataFrame(
    {"id": "basket", "type": "basket", "name": ["ACME", "B", "ELSEWHERE"]}
).assign(weight=[1.0, 2.0, 0.5], option_type="put", strike=90.0, maturity="2027-06-18")
BASKET = BASKET.assign(side="buy", quantity=1000.0)
ON_SHARES = stack(
    trades("share", "put"), trades("put", id="call", type="call"), pd.DataFrame([CONVERTIBLE])
)
# A model without equity values the first of these, and one with equity values both.
BOOKS = {"hazard": stack(trades("cds", "bond"), ON_POOLS, BASKET)}
BOOKS["creditgrades"] = stack(BOOKS["hazard"], ON_SHARES)


def fit_to(model, cds=CDS, rate=RATE):
    return calibrate.fit(model, cds=cds, firms=FIRMS if model != "hazard" else None, rate=rate)


@cache
def fitted(model="hazard"):
    return fit_to(model)


def scenario(*rows):
    return pd.DataFrame([{"scenario": "moved"} | row for row in rows])


def assert_ok(result):
    assert set(result["status"]) == {"ok"}, result["message"].tolist()
    return result
