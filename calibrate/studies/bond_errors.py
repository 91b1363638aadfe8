"""How far models miss the prices of bonds, measured as Eom, Helwege and Huang did."""

import numpy as np
import pandas as pd

from calibrate.api.result import Fit
from calibrate.tables.status import InputError
from jaxcredit.market.dates import DAYS_PER_YEAR

_GROUPS = {"to 3Y": 3.0, "3Y to 10Y": 10.0, "over 10Y": np.inf}


def bond_pricing_errors(*fits: Fit) -> pd.DataFrame:
    """Summarise the errors of each fit in the prices and spreads of its bonds, by maturity.

    Args:
        *fits: Results of `calibrate.fit` with a table of bonds, under a firm-value model or
            smooth-hazard. A fit with no free parameter prices the bonds from equity alone, and one
            that also has CDS prices them from those, so their errors are out of sample.

    Returns:
        For each fit, a row whose `maturities` is "all", then one for each group that has bonds.
        `bonds` counts those that are priced, `failed` the others, and `fitted` those that the model
        was fitted to. Errors are model less market: `price_error` as a fraction of the price,
        `spread_error_bp` in Z-spread, and `spread_error` as a fraction of the Z-spread, over the
        bonds whose Z-spread is positive. Each is a mean, as are those of their sizes in
        `abs_price_error` and `abs_spread_error`.

    Raises:
        InputError: No fit is given, or one has not priced bonds under such a model.
    """
    if not fits:
        raise InputError("bond_pricing_errors needs at least one fit")
    return pd.concat(map(_errors_of, fits), ignore_index=True)


def _errors_of(fit: Fit) -> pd.DataFrame:
    if not isinstance(fit, Fit) or "model_z_spread_bp" not in fit.quotes:
        raise InputError("this study needs fits with bonds, of a firm-value model or smooth-hazard")
    bonds = fit.quotes[fit.quotes["instrument"] == "bond"]
    price = bonds["model"] / bonds["market"] - 1
    spread = -bonds["excess_spread_bp"] / bonds["z_spread_bp"].where(bonds["z_spread_bp"] > 0)
    counts = {
        "bonds": bonds["status"] == "ok",
        "failed": bonds["status"] != "ok",
        "fitted": (bonds["weight"] > 0) & bool(fit._calibration.plan.free),
    }
    means = {
        "price_error": price,
        "abs_price_error": price.abs(),
        "spread_error_bp": -bonds["excess_spread_bp"],
        "spread_error": spread,
        "abs_spread_error": spread.abs(),
    }
    years = (bonds["maturity"] - bonds["date"]).dt.days / DAYS_PER_YEAR
    group = pd.cut(years, [-np.inf, *_GROUPS.values()], labels=list(_GROUPS))
    chosen = {"all": np.ones(len(bonds), bool)} | {label: group == label for label in _GROUPS}
    return pd.DataFrame(
        {"model": fit.model_name, "maturities": label}
        | {name: column[rows].sum() for name, column in counts.items()}
        | {name: column[rows].mean() for name, column in means.items()}
        for label, rows in chosen.items()
        if rows.any()
    )
