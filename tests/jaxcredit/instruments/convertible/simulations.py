"""Values that take too long to simulate in a test, with their standard errors.

`python -m tests.jaxcredit.instruments.convertible.simulations` writes simulations.json again, in
about a minute. No constant of the library was fitted to these cases.
"""

import json
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import jaxcredit as jc
from tests.jaxcredit.instruments.convertible import oracles

STORED, RATE = Path(__file__).with_suffix(".json"), 0.04
MARKETS = {
    "calm": {"vol": 0.25, "coupon": 0.02, "hazard": 0.01},
    "lively": {"vol": 0.6, "coupon": 0.05, "hazard": 0.03},
    "wild": {"vol": 0.9, "coupon": 0.03, "hazard": 0.08},
}
# The market, the share price, the closes and their window, those counted, and the call period.
COUNTS = [
    *[("calm", spot, 20, 30, 0, 0, 2) for spot in (115, 134)],
    *[("lively", spot, 20, 30, 0, 0, 2) for spot in (100, 128, 150)],
    *[("wild", spot, 20, 30, 0, 0, 2) for spot in (70, 105, 125, 135, 155, 190)],
    ("calm", 129, 20, 30, 18, 0, 2),
    ("lively", 135, 20, 30, 19, 0, 2),
    ("wild", 122, 20, 30, 19, 0, 2),
    ("wild", 140, 20, 30, 12, 0, 2),
    ("wild", 131, 20, 30, 4, 0, 0.5),
    ("lively", 110, 20, 30, 0, 1.45, 3),
    ("wild", 125, 20, 30, 0, 0.2, 1.5),
    ("lively", 138, 30, 30, 10, 0, 1),
    ("lively", 125, 10, 15, 0, 0, 1),
    # Periods that end while a count may be under way, and shares far above the trigger.
    *[("wild", spot, 20, 30, 0, 0, days / 252) for spot in (108, 152) for days in (34, 39, 47, 84)],
    *[("lively", 117, 20, 30, 0, 0, days / 252) for days in (37, 52, 130, 131)],
    ("lively", 127, 20, 30, 14, 0, 49 / 252),
    ("lively", 133, 30, 30, 0, 0, 50 / 252),
    ("calm", 200, 20, 30, 0, 0, 40 / 252),
    ("wild", 170, 20, 30, 0, 0.8, 0.8 + 60 / 252),
    ("wild", 170, 20, 30, 0, 0.8, 2),
    ("wild", 340, 20, 30, 0, 0, 2),
]
MAKE_WHOLE = jc.MakeWhole(
    dates=[0, 1.5, 5],
    share_prices=[80, 130, 200, 400],
    shares=[[0.25, 0.06, 0.02, 0], [0.25, 0.04, 0.01, 0], [0.25, 0, 0, 0]],
)
HESTON = jc.JumpToDefaultHeston(
    share_price=105.0,
    vol=0.3,
    long_run_vol=0.35,
    mean_reversion=1.5,
    vol_of_vol=0.6,
    correlation=-0.6,
    hazard=0.02,
    intensity_variance_loading=0.3,
)
TSALLIS = jc.Tsallis(assets=160.0, asset_vol=0.25, debt=70.0, horizon=2.0, q=1.3, alpha=0.4)

_TABLE = RegularGridInterpolator(
    (MAKE_WHOLE.dates, MAKE_WHOLE.share_prices),
    np.array(MAKE_WHOLE.shares),
    bounds_error=False,
    fill_value=0.0,
)


def shares_if_called(prices, t):
    return 1 + _TABLE((np.full(len(prices), t), prices))


def simulate():
    def counted(market, spot, closes, out_of, counted, start, until, **more):
        terms = {"counted": counted, "start": start, "until": until, "years": 5, "rate": RATE}
        terms |= MARKETS[market] | more
        paths = 800_000 if until < 0.5 else 400_000  # more premium is at stake in a short period
        return oracles.simulated_soft_call(spot, closes, out_of, paths=paths, **terms)

    def offer(prices, t):
        market = MARKETS["lively"] | {"rate": RATE, "days": 30}
        return oracles.called_with_notice(prices, t, shares_if_called(prices, t), **market)

    return {
        "counts": [counted(*case) for case in COUNTS],
        "every term": counted("lively", 133, 20, 30, 8, 0, 2, offer=offer),
        "heston": oracles.simulated_heston_call(HESTON, years=2, rate=RATE, paths=200_000),
        "tsallis": oracles.simulated_tsallis_call(TSALLIS, dilution=0.45, rate=RATE, paths=200_000),
    }


def stored(name):
    return json.loads(STORED.read_text())[name]


if __name__ == "__main__":
    lines = (f'"{name}": {np.round(found, 4).tolist()}' for name, found in simulate().items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
