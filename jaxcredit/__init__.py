"""Differentiable credit and equity pricing in JAX.

Times are years and rates are decimals. Importing this package turns on float64, because float32
rounds small spreads to zero, unless the environment variable JAX_ENABLE_X64 is set.
"""

import os

import jax

from jaxcredit.instruments.american import AmericanOption
from jaxcredit.instruments.base import Instrument, price
from jaxcredit.instruments.basket_option import BasketGreeks, BasketOption
from jaxcredit.instruments.bond import Bond, BondValuation
from jaxcredit.instruments.bond_bootstrap import (
    bootstrap_bond_hazard,
    cds_bond_basis,
    par_equivalent_spread,
)
from jaxcredit.instruments.cds.bootstrap import bootstrap_hazard
from jaxcredit.instruments.cds.contract import CDS, CDSValuation
from jaxcredit.instruments.cds.option import CDSOption, SpreadOptionTerms
from jaxcredit.instruments.cds.quotes import quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.instruments.convertible.instrument import Convertible
from jaxcredit.instruments.convertible.terms import Dividend, HolderPut, IssuerCall, MakeWhole
from jaxcredit.instruments.debt import FirmDebt, ZeroCouponBond
from jaxcredit.instruments.discrete_cds import DiscreteCDS
from jaxcredit.instruments.equity import Equity, EuropeanOption
from jaxcredit.instruments.nth_to_default_rate import nth_to_default_rate
from jaxcredit.instruments.portfolio.base_correlation import bootstrap_base_correlation
from jaxcredit.instruments.portfolio.index import CDSIndex, IndexBasis, bootstrap_index_basis
from jaxcredit.instruments.portfolio.index_option import IndexOption
from jaxcredit.instruments.portfolio.nth_to_default import NthToDefault
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.instruments.portfolio.swap import PortfolioValuation
from jaxcredit.instruments.portfolio.tranche import Tranche
from jaxcredit.instruments.position import Position
from jaxcredit.market.cds_dates import cds_coupon_periods, cds_maturity
from jaxcredit.market.dates import year_fraction
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.swaps import SwapConvention, bootstrap_discount
from jaxcredit.models.base import CreditModel, EquityModel, FirmValueModel, OptionModel
from jaxcredit.models.feller.credit import Feller
from jaxcredit.models.feller.dividends import DividendProfile
from jaxcredit.models.feller.drivers import JumpDiffusion, VarianceGamma
from jaxcredit.models.feller.equity import FellerEquity, FellerPaths
from jaxcredit.models.firm_value.balance_sheet import debt_per_share
from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.briys_de_varenne import BriysDeVarenne
from jaxcredit.models.firm_value.capital_structure import CapitalStructure
from jaxcredit.models.firm_value.capital_structure_objective import (
    CapitalStructureQuotes,
    CapitalStructureResiduals,
    CapitalStructureWeights,
    capital_structure_residuals,
)
from jaxcredit.models.firm_value.capital_structure_step import (
    CapitalStructureStep,
    capital_structure_step,
)
from jaxcredit.models.firm_value.creditgrades import CreditGrades
from jaxcredit.models.firm_value.default_frequency import (
    DefaultFrequencyTable,
    default_point,
    kmv_distance_to_default,
)
from jaxcredit.models.firm_value.duffie_lando import DuffieLando
from jaxcredit.models.firm_value.fair_spread import FairSpread
from jaxcredit.models.firm_value.geske import Geske
from jaxcredit.models.firm_value.leland import Leland
from jaxcredit.models.firm_value.leland_toft import LelandToft
from jaxcredit.models.firm_value.longstaff_schwartz import LongstaffSchwartz
from jaxcredit.models.firm_value.mella_barral_perraudin import MellaBarralPerraudin
from jaxcredit.models.firm_value.merton import Merton
from jaxcredit.models.firm_value.senior_junior import SeniorJunior
from jaxcredit.models.firm_value.share_history import (
    DuanEstimate,
    KMVEstimate,
    estimate_duan,
    estimate_kmv,
)
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.models.firm_value.tsallis.noise import TsallisNoise
from jaxcredit.models.firm_value.tsallis.simulation import TsallisPaths
from jaxcredit.models.firm_value.vasicek import vasicek_discount
from jaxcredit.models.firm_value.zhou import Zhou
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.models.hazard_floor import HazardFloor
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.models.jump_to_default.black_scholes import JumpToDefaultBlackScholes
from jaxcredit.models.jump_to_default.clocks import ClockRule, TemperedStableClock
from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.jump_to_default.expansions import Expansion, put_expansion, survival_expansion
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston
from jaxcredit.models.jump_to_default.implied import (
    implied_volatility,
    put_implied_default_probability,
    volatility_smile,
)
from jaxcredit.models.jump_to_default.jdcev import JDCEV, PutParts
from jaxcredit.models.jump_to_default.local_vol import JumpToDefaultLocalVol
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV
from jaxcredit.models.portfolio.base import (
    ConditionalDefaults,
    LossDistribution,
    PoolModel,
    PortfolioModel,
)
from jaxcredit.models.portfolio.copula import BaseCorrelation, GaussianCopula, IndependentNames
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV
from jaxcredit.models.ratings import RatingMigration
from jaxcredit.numerics.monte_carlo import Estimate
from jaxcredit.numerics.trainable import trainable
from jaxcredit.numerics.types import Solution
from jaxcredit.risk.exposure import Exposure, exposure
from jaxcredit.risk.greeks import Greeks, greeks
from jaxcredit.risk.hedging import Hedge, hedge
from jaxcredit.risk.key_rates import BondRisk, bond_risk, key_rate_risk
from jaxcredit.risk.omicron import omicron

# No module makes a JAX array on import, so this is early enough.
if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__version__ = "0.1.0"

__all__ = [
    "CDS",
    "JDCEV",
    "AmericanOption",
    "BaseCorrelation",
    "BasketGreeks",
    "BasketOption",
    "BlackCox",
    "Bond",
    "BondRisk",
    "BondValuation",
    "BriysDeVarenne",
    "CDSIndex",
    "CDSOption",
    "CDSValuation",
    "CapitalStructure",
    "CapitalStructureQuotes",
    "CapitalStructureResiduals",
    "CapitalStructureStep",
    "CapitalStructureWeights",
    "ClockRule",
    "ConditionalDefaults",
    "Convertible",
    "CreditGrades",
    "CreditModel",
    "DefaultFrequencyTable",
    "DiscountCurve",
    "DiscreteCDS",
    "Dividend",
    "DividendProfile",
    "DuanEstimate",
    "DuffieLando",
    "Equity",
    "EquityModel",
    "Estimate",
    "EuropeanOption",
    "Expansion",
    "Exposure",
    "FairSpread",
    "Feller",
    "FellerEquity",
    "FellerPaths",
    "FirmDebt",
    "FirmValueModel",
    "GaussianCopula",
    "Geske",
    "Greeks",
    "HazardCurve",
    "HazardFloor",
    "Hedge",
    "HolderPut",
    "IndependentNames",
    "IndexBasis",
    "IndexOption",
    "Instrument",
    "IssuerCall",
    "JDCEVDiffusion",
    "JumpDiffusion",
    "JumpToDefaultBlackScholes",
    "JumpToDefaultDiffusion",
    "JumpToDefaultHeston",
    "JumpToDefaultLocalVol",
    "KMVEstimate",
    "Leland",
    "LelandToft",
    "LongstaffSchwartz",
    "LossDistribution",
    "MakeWhole",
    "MellaBarralPerraudin",
    "Merton",
    "MultiNameJDCEV",
    "NthToDefault",
    "OptionModel",
    "Pool",
    "PoolModel",
    "PortfolioModel",
    "PortfolioValuation",
    "Position",
    "PutParts",
    "RatingMigration",
    "SeniorJunior",
    "Solution",
    "SpreadOptionTerms",
    "SubordinatedJDCEV",
    "SwapConvention",
    "TemperedStableClock",
    "Tranche",
    "Tsallis",
    "TsallisNoise",
    "TsallisPaths",
    "VarianceGamma",
    "ZeroCouponBond",
    "Zhou",
    "bond_risk",
    "bootstrap_base_correlation",
    "bootstrap_bond_hazard",
    "bootstrap_discount",
    "bootstrap_hazard",
    "bootstrap_index_basis",
    "capital_structure_residuals",
    "capital_structure_step",
    "cds_bond_basis",
    "cds_coupon_periods",
    "cds_maturity",
    "debt_per_share",
    "default_point",
    "estimate_duan",
    "estimate_kmv",
    "exposure",
    "greeks",
    "hedge",
    "implied_volatility",
    "key_rate_risk",
    "kmv_distance_to_default",
    "nth_to_default_rate",
    "omicron",
    "par_equivalent_spread",
    "price",
    "put_expansion",
    "put_implied_default_probability",
    "quoted_spread_from_upfront",
    "survival_expansion",
    "trainable",
    "upfront_from_quoted_spread",
    "vasicek_discount",
    "volatility_smile",
    "year_fraction",
]
