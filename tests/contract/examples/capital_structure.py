import numpy as np

from jaxcredit.models.firm_value.capital_structure import CapitalStructure
from tests.contract.examples.core import with_edges

EXAMPLES = {
    "capital-structure": with_edges(
        CapitalStructure(
            period_ends=np.array([0.6, 1.7, 3.3]),
            equity_vols=np.array([0.35, 0.5, 0.45]),
            leverages=np.array([1.2, 2.5, 1.5]),
            share_price=30.0,
            dividend_yield=0.01,
        ),
        {"leverages": np.zeros(3)},
        {"leverages": np.array([0.0, 300.0, 1e-6])},
        {"barrier_vol": 0.0},
        {"equity_vols": np.zeros(3)},
        {"equity_vols": np.zeros(3), "barrier_vol": 0.0},
        {"equity_vols": np.full(3, 5.0)},
        {"equity_vols": np.full(3, 40.0)},
        {"period_ends": np.array([0.6, 1.7, 1.7])},
    )
}
