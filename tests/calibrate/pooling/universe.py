"""A synthetic universe whose spreads follow a known rule."""

import numpy as np
import pandas as pd

from tests.regression.markets import TENORS, TODAY

BY_RATING = {"A": -0.5, "BBB": 0.0, "BB": 0.9}
SHAPE = np.array([0.5, 0.8, 1.0, 1.2])  # of the curves, at `TENORS`


def some_firms(count=60, seed=0):
    random = np.random.default_rng(seed)
    columns = {"date": TODAY, "name": [f"N{k:02d}" for k in range(count)], "price": 30.0}
    columns["shares"] = random.lognormal(5, 0.8, count)
    columns["debt"] = 30 * columns["shares"] * random.lognormal(-0.5, 0.7, count)
    columns["equity_vol"] = random.lognormal(np.log(0.3), 0.25, count)
    columns["rating"] = np.resize(list(BY_RATING), count)
    columns["sector"] = random.choice(["Energy", "Retail"], count)
    return pd.DataFrame(columns)


def size_of(firms):
    return np.log(firms["price"] * firms["shares"])


def level_bp(firms, noise=0.0, seed=1):
    errors = np.random.default_rng(seed).normal(0, noise, len(firms))
    return 100 * np.exp(-0.3 * (size_of(firms) - 8.4) + firms["rating"].map(BY_RATING) + errors)


def five_years(firms, spreads_bp):
    return firms[["date", "name"]].assign(tenor="5Y", spread_bp=np.asarray(spreads_bp))


def whole_curves(firms, spreads_bp, shape=SHAPE):
    rows = firms[["date", "name"]].iloc[np.arange(len(firms)).repeat(len(TENORS))]
    spreads = (np.asarray(spreads_bp)[:, None] * shape).ravel()
    return rows.assign(tenor=TENORS * len(firms), spread_bp=spreads).reset_index(drop=True)


def moved(cds, name, factor=1.0, shift_bp=0.0, tenor="5Y"):
    is_moved = (cds["name"] == name) & (cds["tenor"] == tenor)
    return cds.assign(
        spread_bp=cds["spread_bp"].mask(is_moved, cds["spread_bp"] * factor + shift_bp)
    )
