from dataclasses import replace

import numpy as np

from jaxcredit.models.feller.credit import Feller
from jaxcredit.models.feller.dividends import DividendProfile
from jaxcredit.models.feller.drivers import JumpDiffusion, VarianceGamma
from jaxcredit.models.feller.equity import FellerEquity
from jaxcredit.models.ratings import RatingMigration
from tests.contract.examples.core import with_edges

CREDIT_EDGES = (
    {"growth_rate": 0.0},
    {"growth_rate": -25.0},
    {"growth_rate": 25.0},
    {"time_to_default": 0.0},
    {"time_to_default": 1e-6},
    {"time_to_default": 1e5},
)


def endless(decay):
    times, weights = np.array([0.2, 0.45]), np.array([1.0, 1.1])
    return DividendProfile(times=times, weights=weights, decay=decay, interval=0.3)


def with_driver(driver, *changes):
    """With few dividends, as `feller-equity` covers the endless stream."""
    firm = FellerEquity(
        time_to_default=6.0,
        growth_rate=0.08,
        dividend_level=15.0,
        dividend_vol=0.25,
        dividends=DividendProfile(times=np.array([0.45, 3.0]), weights=np.array([0.1, 2.0])),
        driver=driver,
    )
    edges = ({"driver": replace(driver, **change)} for change in changes)
    return with_edges(firm, *edges, *CREDIT_EDGES, {"dividend_vol": 0.0}, {"dividend_level": 0.0})


EXAMPLES = {
    "feller": with_edges(Feller(time_to_default=6.0, growth_rate=0.08), *CREDIT_EDGES),
    "feller-equity": with_edges(
        FellerEquity(
            time_to_default=6.0,
            growth_rate=0.08,
            dividend_level=0.6,
            dividend_vol=0.25,
            dividends=endless(0.04),
        ),
        *CREDIT_EDGES,
        {"dividend_vol": 0.0},
        {"dividend_level": 0.0},
        {"growth_rate": -0.3, "dividends": endless(-0.299)},
    ),
    "feller-jump-diffusion": with_driver(
        JumpDiffusion(jump_rate=0.8, jump_mean=-0.15, jump_vol=0.2),
        {"jump_rate": 0.0},
        {"jump_rate": 50.0},
        {"jump_mean": 0.0, "jump_vol": 0.0},
    ),
    "feller-variance-gamma": with_driver(
        VarianceGamma(variance_rate=0.3, drift=-0.15),
        {"variance_rate": 0.0},
        {"variance_rate": 5.0},
        {"drift": 0.0},
    ),
    "rating-migration": with_edges(
        RatingMigration.from_matrix([[0.9, 0.09, 0.01], [0.1, 0.7, 0.2]], 0),
        {"matrix": np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])},
        {"matrix": np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])},
    ),
}
