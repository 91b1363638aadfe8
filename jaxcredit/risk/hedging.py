"""The CDS and equity that leave a position neutral to its spread and its share price."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.equity import Equity
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, EquityModel
from jaxcredit.numerics.types import Solution
from jaxcredit.risk.exposure import Exposure, exposure

# Two hedges are one when their risks are this nearly in proportion.
_ALIKE = 1e-8
_SHARES = Equity()


class Hedge(NamedTuple):
    """The trades that `hedge` adds to a position, and the risk that they leave.

    Attributes:
        cds_notional: The notional of protection to buy; a negative amount is sold.
        equity_quantity: The units to buy of the instrument that hedges delta; a negative amount is
            sold. It is zero if the CDS is the only hedge.
        remaining: The exposure of the position and its hedge together.
    """

    cds_notional: jax.Array
    equity_quantity: jax.Array
    remaining: Exposure


def hedge(
    position: Instrument,
    model: CreditModel,
    discount: Discount,
    *,
    cds: CDS,
    equity: Instrument | None = _SHARES,
) -> Solution[Hedge]:
    """The amounts of CDS and equity that make a position's Omicron and delta zero together.

    Where the assets and their volatility both drive the spread, the hedge is neutral to each, and
    so to every shock of `omicron` that is made of them.

    Args:
        position: The instrument to hedge, or a `Position` of several on one firm.
        model: A model of that firm.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        cds: The contract to trade, of one maturity; its own notional is ignored.
        equity: The instrument that hedges delta: by default the shares, or an option such as a put.
            With None, or under a model without equity, the CDS alone makes Omicron zero.

    Returns:
        The hedge, and whether there is one. The amounts are NaN and `converged` is false if the CDS
        does not move, or has the same risk as the other hedge.

    Raises:
        TypeError: The model cannot value one of the instruments, or is one of many names.
        ValueError: A parameter or a term that is not traced lies outside its domain.

    Example:
        >>> import jaxcredit as jc
        >>> bond, cds = jc.ZeroCouponBond(maturity=5.0), jc.CDS.standard("2026-06-15", "5Y")
        >>> found, converged = jc.hedge(bond, jc.HazardCurve.flat(0.02), 0.03, cds=cds)
        >>> round(float(found.cds_notional), 4)
        0.8844
    """
    held, protection = (
        exposure(x, model, discount) for x in (position, replace(cds, notional=1.0))
    )
    is_joint = equity is not None and isinstance(model, EquityModel)
    shares = exposure(equity, model, discount) if is_joint else None
    return neutralise(type(model), held, protection, shares)


def neutralise(
    kind: type[CreditModel], position: Exposure, cds: Exposure, equity: Exposure | None
) -> Solution[Hedge]:
    """`hedge`, from the exposures of the position and of a unit of each hedge; elementwise."""
    if equity is None:
        notional = -position.omicron / cds.omicron
        quantity, equity = jnp.zeros_like(notional), cds
        solved = jnp.isfinite(notional)
    else:
        # A shock to the assets is nearly or wholly a move in the shares, and so no second equation.
        second = "vega" if kind.credit_shock == "volatility" else "omicron"
        held, by_cds, by_equity = (getattr(x, second) for x in (position, cds, equity))
        direct, crossed = by_cds * equity.delta, cds.delta * by_equity
        notional = (position.delta * by_equity - held * equity.delta) / (direct - crossed)
        quantity = (held * cds.delta - position.delta * by_cds) / (direct - crossed)
        distinct = jnp.abs(direct - crossed) > _ALIKE * (jnp.abs(direct) + jnp.abs(crossed))
        solved = distinct & jnp.isfinite(notional + quantity)
    notional, quantity = (jnp.where(solved, amount, jnp.nan) for amount in (notional, quantity))
    remaining = jax.tree.map(lambda p, c, e: p + notional * c + quantity * e, position, cds, equity)
    return Solution(Hedge(notional, quantity, remaining), solved)
