"""Market tables in; fitted jaxcredit models, book values and exact risk out."""

from calibrate import plots
from calibrate.api.baskets import BasketResult, price_baskets
from calibrate.api.converting import convert_quotes
from calibrate.api.fitting import fit
from calibrate.api.pooled import PooledFit, fit_pooled
from calibrate.api.portfolio import PortfolioResult, price_portfolio
from calibrate.api.proxies import proxy_curves, proxy_risk
from calibrate.api.registering import register
from calibrate.api.result import Fit, load
from calibrate.arbitrage.backtest import Backtest, backtest
from calibrate.arbitrage.screen import screen
from calibrate.arbitrage.synthetic import SyntheticHistory, synthetic_history
from calibrate.book.function.book_function import BookFunction, Revaluation
from calibrate.book.hedging import BookHedge
from calibrate.book.totals import totals
from calibrate.checking import TableCheck, check
from calibrate.ibm import IBM_QUOTES, fit_ibm
from calibrate.loadings.curves import CurveMatch, match_curves
from calibrate.loadings.fitting import (
    LoadingsFit,
    fit_loadings_to_correlations,
    fit_loadings_to_quotes,
)
from calibrate.recipes import LIBRARY_MODELS as MODELS
from calibrate.recipes.capital_structure.fit import CapitalStructureFit, fit_capital_structure
from calibrate.report.writing import write_report
from calibrate.risk.best_hedge import BestHedge
from calibrate.risk.reverse_stress import ReverseStress
from calibrate.risk.var import ValueAtRisk
from calibrate.runtime import memory as _memory
from calibrate.runtime.runs import running
from calibrate.solver.least_squares import Optimum, least_squares
from calibrate.solver.levenberg_marquardt import levenberg_marquardt
from calibrate.solver.parameters import Parameter
from calibrate.studies.bond_errors import bond_pricing_errors
from calibrate.studies.feller import (
    feller_against_ratings,
    feller_critical_dates,
    feller_extrapolation,
    feller_periods,
    rating_model,
)
from calibrate.studies.tsallis import tsallis_outliers, tsallis_sensitivity, tsallis_summary
from calibrate.studies.tsallis_maturity import debt_maturities, tsallis_horizons
from calibrate.studies.tsallis_stability import tsallis_stability
from calibrate.synthetic import SyntheticUniverse, synthetic_cds_history, synthetic_universe
from calibrate.tables.output import write_table
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError

__all__ = [
    "IBM_QUOTES",
    "MODELS",
    "Backtest",
    "BasketResult",
    "BestHedge",
    "BookFunction",
    "BookHedge",
    "CapitalStructureFit",
    "CurveMatch",
    "Fit",
    "InputError",
    "LoadingsFit",
    "Optimum",
    "Parameter",
    "PooledFit",
    "PortfolioResult",
    "Revaluation",
    "ReverseStress",
    "SyntheticHistory",
    "SyntheticUniverse",
    "TableCheck",
    "TableSource",
    "ValueAtRisk",
    "backtest",
    "bond_pricing_errors",
    "check",
    "convert_quotes",
    "debt_maturities",
    "feller_against_ratings",
    "feller_critical_dates",
    "feller_extrapolation",
    "feller_periods",
    "fit",
    "fit_capital_structure",
    "fit_ibm",
    "fit_loadings_to_correlations",
    "fit_loadings_to_quotes",
    "fit_pooled",
    "least_squares",
    "levenberg_marquardt",
    "load",
    "match_curves",
    "plots",
    "price_baskets",
    "price_portfolio",
    "proxy_curves",
    "proxy_risk",
    "rating_model",
    "register",
    "running",
    "screen",
    "synthetic_cds_history",
    "synthetic_history",
    "synthetic_universe",
    "totals",
    "tsallis_horizons",
    "tsallis_outliers",
    "tsallis_sensitivity",
    "tsallis_stability",
    "tsallis_summary",
    "write_report",
    "write_table",
]

_memory.keep_freed_memory()
