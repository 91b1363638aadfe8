"""How far a fit is from its quotes, in proportion to their size."""

from collections.abc import Sequence

import numpy as np

from calibrate.fitting.objective import Panel
from calibrate.fitting.panels import Batch
from calibrate.market.market import Market
from calibrate.quotes.base import QuoteSet
from calibrate.solver.least_squares import RobustOptimum
from calibrate.tables.status import RowStatus

_IS_FAR = "the fit is far from its quotes"
# A fit is far from its quotes if it misses them by more than the first share of their size, or by
# more than the second where that is also ten times the least error that their kind notices.
_FAR, _FAR_IF_LARGE, _LARGE = 1 / 3, 0.1, 10


def panel_misfits(market: Market, batch: Batch, panels: Panel, found: RobustOptimum) -> np.ndarray:
    """For each panel, the weighted errors over the weighted quotes, in its worst kind of quote."""
    misfits, first = np.zeros(len(batch.curves)), 0
    for kind, weights in zip(batch.kinds, panels.quote_weights, strict=True):
        residuals = found.residuals[..., first : first + weights.shape[-1]]
        errors = (np.where(weights > 0, weights * residuals, 0.0) ** 2).sum(axis=(1, 2))
        levels = _squares(market, kind, kind.levels(market, "market"))
        sizes = (levels[batch.curves] * batch.is_real).sum(axis=1)
        misfits = np.fmax(misfits, np.sqrt(errors / np.where(sizes > 0, sizes, np.nan)))
        first += weights.shape[-1]
    return misfits


def report_misfits(market: Market, kinds: Sequence[QuoteSet]) -> None:
    """Give each curve its `relative_error`, and a warning if it is far from any kind of quote."""
    market.curves.columns["relative_error"] = np.full(len(market.curves), np.nan)
    for kind in kinds:
        table = getattr(market, kind.table)
        if len(table) and "model" in table.columns:
            _report_misfit(market, kind)


def forget_misfits(status: RowStatus) -> None:
    """Drop these warnings from curves that are about to be bootstrapped, which misses nothing."""
    for curve in np.flatnonzero(status.ok & (status.message != "")):
        warnings = status.message[curve].split("; ")
        status.message[curve] = "; ".join(x for x in warnings if not x.startswith(_IS_FAR))


def _report_misfit(market: Market, kind: QuoteSet) -> None:
    curves, quoted = market.curves, kind.levels(market, "market")
    squares = _squares(market, kind, kind.levels(market, "model") - quoted)
    sizes, weights = (_squares(market, kind, x) for x in (quoted, np.ones(len(quoted))))
    share, error = (np.sqrt(squares / np.where(x > 0, x, np.nan)) for x in (sizes, weights))
    curves.columns["relative_error"] = np.fmax(curves["relative_error"], share)
    is_far = (share > _FAR) & (error > kind.noticeable)
    is_far |= (share > _FAR_IF_LARGE) & (error > _LARGE * kind.noticeable)

    # Most curves of a long history may be far, and NumPy's own numbers are slow to format.
    errors, shares = error.tolist(), share.tolist()
    start, unit = f"{_IS_FAR}: it misses the {kind.table} by", kind.unit

    def miss(curve: int) -> str:
        return f"{start} {errors[curve]:,.0f} {unit}, or {shares[curve]:.0%} of their size"

    curves.status.warn(is_far, miss)


def _squares(market: Market, kind: QuoteSet, numbers: np.ndarray) -> np.ndarray:
    """For each curve, the sum of squares of a weighted number for each quote that is fitted."""
    table = getattr(market, kind.table)
    weights = table.columns.get("weight", 1.0)
    weighted = np.where(table.status.ok & (weights > 0), weights * numbers, 0.0)
    return np.bincount(table["day"], weighted**2, len(market.curves))
