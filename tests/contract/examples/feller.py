import numpy as np

from jaxcredit.models.feller.credit import Feller
from jaxcredit.models.feller.dividends import DividendProfile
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
    "rating-migration": with_edges(
        RatingMigration.from_matrix([[0.9, 0.09, 0.01], [0.1, 0.7, 0.2]], 0),
        {"matrix": np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])},
        {"matrix": np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])},
    ),
}
