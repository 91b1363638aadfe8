"""What the trades and quotes on one pool are valued in."""

from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np

from calibrate.market.market import Market
from calibrate.portfolio.curves import BuiltModel, Curves
from calibrate.portfolio.quotes import INDEX_RECOVERY
from jaxcredit.instruments.portfolio.index import IndexBasis
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.market.discount import Discount
from jaxcredit.models.hazard import HazardCurve


@dataclass(frozen=True, kw_only=True)
class PoolContext:
    """A pool's surviving names on the valuation date. A single name is a pool of one."""

    today: np.datetime64
    market: Market
    pool: Pool
    curves: Curves
    position: int | None = None  # among the pools of the constituents, if it is one of them
    defaults: int = 0  # how many names have defaulted
    basis: IndexBasis | None = None
    correlation: float = np.nan  # for trades that have none
    base_correlations: dict[np.datetime64, "Skew"] = field(default_factory=dict)
    joint: BuiltModel | None = None  # a model of joint default in place of the copula

    @property
    def quoted_recovery(self) -> float:
        """The recovery of an index's quoted spreads, where a trade states none."""
        return self.curves.recoveries[0] if self.position is None else INDEX_RECOVERY

    @cached_property
    def adjusted(self) -> BuiltModel:
        """The names' curves, scaled to the index quotes if there are any."""
        return self.curves.build(adjusted_curves, self.basis)


@dataclass(frozen=True, kw_only=True)
class Skew:
    """The base correlations of one maturity, as far up as they are known."""

    detachments: np.ndarray
    correlations: np.ndarray
    fault: tuple[str, str] | None  # the status and the message of what ends the curve early


def adjusted_curves(
    curves: HazardCurve, recoveries: jax.Array, discount: Discount, basis: IndexBasis | None
) -> tuple[HazardCurve, None]:
    """The `ModelBuilder` of the names' own curves, scaled by the index basis if there is one."""
    return curves if basis is None else basis.adjust(curves), None
