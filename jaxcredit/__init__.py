"""Differentiable credit and equity pricing in JAX.

Times are years and rates are decimals. Importing this package turns on float64, because float32
rounds small spreads to zero, unless the environment variable JAX_ENABLE_X64 is set.
"""

import os

import jax

from jaxcredit.instruments.base import Instrument, price
from jaxcredit.instruments.cds import CDS, CDSValuation
from jaxcredit.instruments.cds_bootstrap import bootstrap_hazard
from jaxcredit.instruments.cds_quotes import quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.instruments.debt import FirmDebt, ZeroCouponBond
from jaxcredit.instruments.equity import Equity, EuropeanOption
from jaxcredit.market.cds_dates import cds_coupon_periods, cds_maturity
from jaxcredit.market.dates import year_fraction
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.swaps import SwapConvention, bootstrap_discount
from jaxcredit.models.base import CreditModel, EquityModel, FirmValueModel, OptionModel
from jaxcredit.models.firm_value.balance_sheet import debt_per_share
from jaxcredit.models.firm_value.creditgrades import CreditGrades
from jaxcredit.models.firm_value.merton import Merton
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.types import Solution
from jaxcredit.risk.greeks import Greeks, greeks
from jaxcredit.risk.omicron import omicron

# No module makes a JAX array on import, so this is early enough.
if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__version__ = "0.1.0"

__all__ = [
    "CDS",
    "CDSValuation",
    "CreditGrades",
    "CreditModel",
    "DiscountCurve",
    "Equity",
    "EquityModel",
    "EuropeanOption",
    "FirmDebt",
    "FirmValueModel",
    "Greeks",
    "HazardCurve",
    "Instrument",
    "Merton",
    "OptionModel",
    "Solution",
    "SwapConvention",
    "ZeroCouponBond",
    "bootstrap_discount",
    "bootstrap_hazard",
    "cds_coupon_periods",
    "cds_maturity",
    "debt_per_share",
    "greeks",
    "omicron",
    "price",
    "quoted_spread_from_upfront",
    "upfront_from_quoted_spread",
    "year_fraction",
]
