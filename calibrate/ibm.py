"""A real example: IBM on 18 May 2011, by the figures published with the capital structure model."""

import jax
import numpy as np

from calibrate.recipes.capital_structure.fit import CapitalStructureFit, fit_capital_structure
from jaxcredit import CapitalStructure, CapitalStructureQuotes

IBM_RATE = 0.015
IBM_ANCHOR = 3.0  # our choice, as is the recovery of 40%: the paper gives neither
IBM_START = CapitalStructure(
    period_ends=np.array([177, 523, 561]) / 365,  # where its bonds matured
    equity_vols=np.full(3, 0.2),
    leverages=np.full(3, IBM_ANCHOR),
    barrier_vol=0.1,
)
IBM_QUOTES = CapitalStructureQuotes(
    default_probabilities=np.array([0.00024, 0.00063, 0.0027]),
    spreads=np.array([11.6, 28.11, 22.17]) / 1e4,
    option_expiries=np.array([30 / 365, 0.25, 0.5, 1.0, 1.5]),
    atm_vols=np.array([0.1717, 0.1858, 0.2028, 0.2175, 0.2239]),
)
"""IBM's published quotes of 18 May 2011, which `fit_ibm` fits."""


@jax.jit
def fit_ibm(quotes: CapitalStructureQuotes = IBM_QUOTES) -> CapitalStructureFit:
    """Fit the capital structure model to IBM's published quotes of 18 May 2011.

    This is `fit_capital_structure` on the paper's three periods, with a rate of 1.5%, a barrier
    volatility of 0.1 and an anchor leverage of 3. The paper gives no anchor and no recovery, so
    that anchor and the recovery of 40% in `IBM_QUOTES` are the library's choice.

    Args:
        quotes: `IBM_QUOTES`, or a changed copy with the same three periods.

    Returns:
        The fitted model, its residuals and its status.
    """
    return fit_capital_structure(IBM_START, quotes, IBM_RATE, anchor_leverage=IBM_ANCHOR)
