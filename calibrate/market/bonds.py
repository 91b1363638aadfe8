"""Rows of bond terms as the library's instruments."""

from typing import cast

import numpy as np

from calibrate.market.market import Market
from calibrate.runtime.batches import take_rows
from calibrate.tables.table import Table
from jaxcredit import Bond
from jaxcredit.instruments.bond import RecoveryOf


def bonds_of(market: Market, table: Table, rows: np.ndarray, days: np.ndarray) -> Bond:
    """100 of face of each of `rows`, an array of any shape, as seen on the day at its place."""
    distinct, first, same = np.unique(rows, return_index=True, return_inverse=True)
    day = days.ravel()[first]
    bonds = Bond.fixed(
        market.curves["date"][day],
        table["maturity"][distinct],
        coupon=table["coupon"][distinct],
        frequency=table["frequency"][distinct].astype(int),
        day_count=table["day_count"][distinct],
        settlement_days=table["settlement_days"][distinct].astype(int),
        recovery=market.curves["recovery"][day],
        recovery_of=cast(RecoveryOf, market.recovery_of),
        notional=np.full(len(distinct), 100.0),
        holidays=market.holidays,
    )
    return take_rows(bonds, same.reshape(rows.shape))
