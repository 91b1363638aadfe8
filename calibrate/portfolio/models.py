"""The model that values each trade."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from calibrate.portfolio.correlations import correlations_of
from calibrate.portfolio.curves import QuoteRisk
from calibrate.portfolio.setting import Setting
from calibrate.runtime.batches import take_rows
from calibrate.tables.table import Table
from jaxcredit.models.portfolio.copula import BaseCorrelation, GaussianCopula, IndependentNames

_HIGH_CORRELATION = 0.99  # beyond which the copula is given more nodes
_MORE_NODES = 512


class TradeModel(NamedTuple):
    """A model, and what a gradient in it says of the quotes and of the correlation."""

    model: Any
    pull_back: Callable[[Any], QuoteRisk]
    by_correlation: Callable[[Any], float] = lambda gradient: np.nan
    correlations: Any = (np.nan, np.nan)  # at the attachment and at the detachment


def model_of(trades: Table, row: int, setting: Setting) -> TradeModel:
    """Only tranches and baskets depend on more than the names' own curves."""
    kind, (names, _, pull_back) = trades["type"][row], setting.adjusted
    if kind == "cds_option":
        return TradeModel(
            take_rows(names, 0), lambda g: pull_back(jax.tree.map(lambda x: x[None], g))
        )

    def through_names(gradient: Any) -> QuoteRisk:
        return pull_back(gradient.names)

    if kind in ("index", "index_option"):
        return TradeModel(IndependentNames(names=names), through_names)
    if setting.joint is not None:
        if not np.isnan(trades["correlation"][row]):
            trades.status.warn(np.array([row]), "jdcev has no use for correlation")
        return TradeModel(setting.joint.model, setting.joint.pull_back)

    both = correlations_of(trades, row, setting)
    nodes = _MORE_NODES if both.max() > _HIGH_CORRELATION else GaussianCopula.nodes
    if kind == "nth_to_default":
        copula = GaussianCopula(names=names, correlation=both[0], nodes=nodes)
        return TradeModel(copula, through_names, lambda g: g.correlation, (np.nan, both[0]))
    # Two points serve any curve, so that every tranche shares one compiled function.
    points = np.array([trades["attachment"][row], trades["detachment"][row]])
    curve = BaseCorrelation(names=names, detachments=points, correlations=both, nodes=nodes)
    return TradeModel(curve, through_names, lambda g: g.correlations.sum(), both)
