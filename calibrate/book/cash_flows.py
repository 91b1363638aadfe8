"""What each trade is yet to pay, date by date, and what that is worth."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.states import State
from calibrate.book.trade_types.base import Batch
from calibrate.book.trade_types.defaulted_cds import DefaultedSwaps
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.runtime.kernels import cached_jit
from calibrate.tables.rows import rows_in
from calibrate.tables.status import repeated
from calibrate.tables.table import NO_DATE
from jaxcredit import CDSIndex
from jaxcredit.instruments.cds.cash_flows import CDSCashFlows
from jaxcredit.market.dates import DAYS_PER_YEAR, year_fraction
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel, default_probability_if_alive

# For each kind of cash flow its columns, as (payments, trades), and which of them are `real`.
_Flows: TypeAlias = dict[str, dict[str, Any]]

_TYPES = ("cds", "index", "bond")
_KINDS = ("coupon", "principal", "payout", "accrual_on_default", "protection", "recovery", "rights")
_DATES = ("accrual_start", "accrual_end", "payment_date")
_NUMBERS = ("accrual", "amount", "survival", "discount_factor", "pv")


class BookCashFlows(NamedTuple):
    """What `list_cash_flows` gives.

    Attributes:
        table: A row for each cash flow, and one for each trade that has failed or has none.
        trades: For each of those rows, its row of the trades.
    """

    table: pd.DataFrame
    trades: np.ndarray


def list_cash_flows(context: Context) -> BookCashFlows:
    """List each trade's scheduled payments, and then what is paid only on default.

    The column `pv` of a trade's rows adds up to its value.
    """
    trades = context.trades
    is_listed = context.book.where(lambda trade_type: trade_type.names[0] in _TYPES)
    for trade in rows_in(trades, ~is_listed):
        cause = f"what a trade of the type {trade['type']} pays follows no schedule of amounts"
        trade.fail("unsupported", "type", f"{cause}, as a cds, an index or a bond does")
    parts = [
        _as_rows(batch, kind, columns, context.today)
        for batch in context.batches(is_listed)
        for kind, columns in sorted(_flows_of(batch, context).items(), key=_place)
    ]
    has_flows = np.zeros(len(trades), bool)
    for part in parts:
        cause = "the model gives this trade no finite value"
        trades.status.fail(part["trade"][~np.isfinite(part["pv"])], "no_solution", cause)
        has_flows[part["trade"]] = True
    trades.status.warn(~has_flows, "the trade has nothing left to pay")

    bare = np.flatnonzero(~has_flows | ~trades.status.ok)
    blank = {"trade": bare, "kind": repeated("", len(bare))}
    blank |= {name: np.full(len(bare), NO_DATE) for name in _DATES}
    blank |= {name: np.full(len(bare), 0.0 if name == "pv" else np.nan) for name in _NUMBERS}
    flows = {name: np.concatenate([part[name] for part in (blank, *parts)]) for name in blank}
    rows = flows.pop("trade")
    kept = np.flatnonzero((flows["kind"] == "") | trades.status.ok[rows])
    kept = kept[np.argsort(rows[kept], kind="stable")]
    result = rows_of(trades, ()).take(rows[kept])
    result.columns |= {name: values[kept] for name, values in flows.items()}
    return BookCashFlows(context.book.noted(result.to_frame(TRADE_KEY)), rows[kept])


def _place(flows: tuple[str, Any]) -> int:
    return _KINDS.index(flows[0])


def _flows_of(batch: Any, context: Context) -> _Flows:
    if isinstance(batch, DefaultedSwaps):
        years = year_fraction(context.today, context.trades["payout_date"][batch.rows])
        payout = {"payment_date": years, "amount": batch.payout, "pv": batch.value()}
        payout |= {
            "discount_factor": batch.discounting[0],
            "real": batch.is_covered & ~batch.is_paid,
        }
        return {"payout": payout}
    kind = batch.trade_type.names[0]
    if kind == "bond":
        return batch.run(_of_bond, batch.states)
    if kind == "cds":
        return _of_swap(batch.run(_of_bundle, batch.states))
    held = replace(batch.instrument.contract, notional=batch.notional[0])
    flows = _of_index(
        replace(batch.instrument, contract=held), batch.model.model, batch.pool.discount
    )
    return _of_swap(jax.tree.map(lambda values: np.asarray(values)[:, None], flows))


def _as_rows(
    batch: Batch, kind: str, columns: dict[str, Any], today: np.datetime64
) -> dict[str, np.ndarray]:
    """The real cash flows of one kind, with years turned back into dates."""
    is_real = np.atleast_2d(columns["real"])
    rows = {"trade": np.broadcast_to(batch.rows, is_real.shape)[is_real]}
    rows["kind"] = repeated(kind, len(rows["trade"]))
    for name in (*_DATES, *_NUMBERS):
        rows[name] = np.broadcast_to(columns.get(name, np.nan), is_real.shape)[is_real]
    days = {name: np.round(rows[name] * DAYS_PER_YEAR).astype("timedelta64[D]") for name in _DATES}
    return rows | {name: today + days[name] for name in _DATES}


def _of_swap(flows: CDSCashFlows) -> _Flows:
    is_period = np.asarray(flows.end > flows.start)
    coupons = {"accrual_start": flows.start, "accrual_end": flows.end, "accrual": flows.accrual}
    coupons |= {"payment_date": flows.payment, "amount": flows.coupon, "pv": flows.coupon_pv}
    coupons |= {"survival": flows.survival, "discount_factor": flows.discount_factor}
    is_alive = is_period.any(axis=0)
    return {
        "coupon": {"real": is_period, **coupons},
        "accrual_on_default": {"real": is_alive, "pv": flows.accrual_on_default_pv.sum(axis=0)},
        "protection": {"real": is_alive, "pv": flows.protection_pv.sum(axis=0)},
    }


def _of_bundle(holding: Holding, state: State) -> CDSCashFlows:
    """With the members of the bundle on the last axis."""
    contracts = replace(holding.instrument, recovery=state.recovery)
    return jax.tree.map(jnp.transpose, contracts.cash_flows(state.model, state.discount))


@cached_jit
def _of_index(index: CDSIndex, model: Any, discount: Discount) -> CDSCashFlows:
    """The names' weighted cash flows. `survival` is the expected part of today's notional."""

    def of_name(name: CreditModel, recovery: jax.Array) -> CDSCashFlows:
        return replace(index.contract, recovery=recovery).cash_flows(name, discount)

    weights, recoveries = jnp.broadcast_arrays(index.pool.weights, index.pool.recoveries)
    each = model.for_each_name(of_name, recoveries)
    summed = jax.tree.map(lambda values: weights @ values, each)
    shared = ("start", "end", "payment", "accrual", "discount_factor")
    return summed._replace(
        survival=summed.survival / jnp.where(index.factor > 0, index.factor, 1.0),
        **{name: getattr(each, name)[0] for name in shared},
    )


def _of_bond(holding: Holding, state: State) -> _Flows:
    """Coupons and principal to maturity. The discounting includes any basis to a market price."""
    bond, (model, discount) = replace(holding.instrument, recovery=state.recovery), state[:2]
    times = jnp.asarray(bond.payment_times)
    survival = 1 - default_probability_if_alive(model, times, discount)
    factors = discount_factor(discount, times)
    if bond.spread is not None:
        factors = factors * jnp.exp(-bond.spread * times)

    def payments(amounts: jax.Array, which: slice) -> dict[str, jax.Array]:
        dated = {"payment_date": times, "survival": survival, "discount_factor": factors}
        paid = {
            "real": amounts != 0,
            "amount": amounts,
            "pv": amounts * (survival * factors)[which],
        }
        return paid | {name: values[which] for name, values in dated.items()}

    coupons = payments(bond.notional * bond.coupon_rates(discount) * bond.accruals, slice(None))
    principal = payments((bond.notional * bond.outstanding)[None], slice(-1, None))
    straight = replace(bond, rights=None).value(model, discount)
    recovery = straight - coupons["pv"].sum() - principal["pv"].sum()
    flows = {
        "coupon": coupons | {"accrual": bond.accruals},
        "principal": principal,
        "recovery": {"real": bond.outstanding, "pv": recovery},
    }
    if bond.rights is not None:
        flows["rights"] = {"real": bond.outstanding, "pv": bond.value(model, discount) - straight}
    return flows
