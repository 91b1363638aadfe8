"""Checks of the arguments that go with a table of trades."""

import numpy as np

from calibrate.api.arguments import as_count, as_number
from calibrate.loadings.baskets import BasketInputs
from calibrate.portfolio.columns import HIGHEST_CORRELATION
from calibrate.portfolio.pool_market import PoolInputs
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from jaxcredit.numerics.limits import MAX_PATHS
from jaxcredit.numerics.monte_carlo import MIN_PATHS


def pool_inputs(
    constituents: Source | None,
    index_quotes: Source | None,
    tranche_quotes: Source | None,
    base_correlations: Source | None,
    correlation: float | None,
) -> PoolInputs:
    """Check the arguments of index products."""
    if tranche_quotes is not None and base_correlations is not None:
        raise InputError("give either tranche quotes or base correlations")
    flat = np.nan if correlation is None else as_number("correlation", correlation)
    if flat < 0 or flat > HIGHEST_CORRELATION:
        raise InputError(f"correlation: {flat:g} is outside [0, {HIGHEST_CORRELATION}]; 30% is 0.3")
    return PoolInputs(constituents, index_quotes, tranche_quotes, base_correlations, flat)


def basket_inputs(
    names: Source | None, factors: Source | None, paths: int, seed: int
) -> BasketInputs:
    """Check the arguments of basket options."""
    paths = as_count("paths", paths, MIN_PATHS, MAX_PATHS)
    return BasketInputs(names, factors, paths, as_count("seed", seed, 0, 2**32 - 1))
