"""What a trade has accrued and what it will repay, which follow from its instrument alone."""

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.holdings import Holding
from calibrate.book.pools import PoolBatch
from calibrate.book.single_names import CurveBatch
from calibrate.book.trade_types.base import Balance, Batch
from calibrate.book.trade_types.basket_option import BasketBatch
from calibrate.book.trade_types.defaulted_cds import DefaultedSwaps
from calibrate.tables.table import Table
from jaxcredit import CDS, Bond, Convertible
from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.portfolio.swap import PortfolioSwap


def balance_of(batch: Batch, trades: Table) -> Balance:
    """The balance of each trade. One without coupons has only its size."""
    if isinstance(batch, DefaultedSwaps):
        return batch.balance()
    size, zeros = trades["size"][batch.rows], np.zeros(len(batch.rows))
    if isinstance(batch, PoolBatch) and isinstance(swap := batch.instrument, PortfolioSwap):
        size = batch.notional * float(swap.factor * swap.contract.notional)
        return Balance(
            size, -size * float(swap.contract.coupon * swap.contract.accrued_fraction), zeros
        )
    if isinstance(batch, CurveBatch):
        held = batch.holdings.instrument
        if isinstance(held, CDS):
            return Balance(batch.by_row(np.asarray(held.notional)), batch.run(_of_swaps), zeros)
        if isinstance(held, Bond):
            return Balance(
                size, size * np.asarray(held.accrued) / PAR, size * np.asarray(held.outstanding)
            )
        if isinstance(held, Convertible):
            return Balance(size, size * np.asarray(held.accrued) / PAR, zeros)
    if isinstance(batch, BasketBatch):  # its first leg stands for the whole option
        size = np.append(size[0], zeros[1:])
    return Balance(size, zeros, zeros)


def _of_swaps(holding: Holding) -> jax.Array:
    cds = holding.instrument
    return jnp.asarray(-cds.notional * cds.coupon * cds.accrued_fraction)
