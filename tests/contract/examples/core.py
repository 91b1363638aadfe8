from dataclasses import replace

import numpy as np

import jaxcredit as jc


def with_edges(model, *changes):
    return [model, *(replace(model, **change) for change in changes)]


def creditgrades(exact):
    return with_edges(
        jc.CreditGrades(share_price=30.0, debt_per_share=45.0, equity_vol=0.45, exact=exact),
        {"debt_per_share": 0.0},
        {"debt_per_share": 3000.0},
        {"barrier_vol": 0.0},
        {"equity_vol": 0.0},
        {"equity_vol": 5.0},
    )


FAIR = jc.FairSpread(
    share_price=30.0,
    debt_per_share=45.0,
    equity_vol=0.45,
    hazard=0.01,
    floor_price=33.0,
    floor_elasticity=0.4,
)

EXAMPLES = {
    "hazard": with_edges(
        jc.HazardCurve(times=np.array([1.1, 3.3, 7.7]), hazards=np.array([0.01, 0.03, 0.02])),
        {"hazards": np.zeros(3)},
        {"hazards": np.array([50.0, 500.0, 0.0])},
    ),
    "merton": with_edges(
        jc.Merton(assets=100.0, asset_vol=0.3, debt=60.0, horizon=4.0, payout_rate=0.01),
        {"debt": 0.0},
        {"debt": 400.0},
        {"asset_vol": 0.0},
        {"asset_vol": 0.002},
        {"asset_vol": 4.0},
    ),
    "hazard-floor": with_edges(
        jc.HazardFloor(model=FAIR, hazard=0.004),
        {"hazard": 0.0},
        {"hazard": 50.0},
    ),
    "fair-spread": with_edges(
        FAIR,
        {"debt_per_share": 0.0},
        {"debt_per_share": 3000.0},
        {"hazard": 0.0, "floor_elasticity": 0.0},
        {"equity_vol": 0.0},
        {"equity_vol": 5.0},
    ),
    "creditgrades": creditgrades(exact=False),
    "creditgrades-exact": creditgrades(exact=True),
}
