"""A bond's yield against the cost of the puts that would make good its loss on default."""

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.assembly import assemble_market
from calibrate.market.bonds import bonds_of
from calibrate.market.rates import RateCurve
from calibrate.market.selection import Selection, check_age
from calibrate.quotes.bonds import yield_and_z_spread
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, latest_rows
from calibrate.tables.status import repeated
from calibrate.tables.table import NO_DATE, Table
from jaxcredit import Bond, year_fraction
from jaxcredit.market.discount import discount_factor, integrated_rate
from jaxcredit.numerics.black import black
from jaxcredit.numerics.special import decay_moment

_PUT_TERMS = ("price", "spot", "strike", "dividend_yield", "market")


def screen_bonds(
    bonds: Table, chains: Table, selection: Selection, terms: dict, notional: float
) -> Table:
    """One row for each bond of each name's latest date; `notional` is the face that is bought."""
    quoted = selection.of(table := bonds)
    latest = latest_rows(quoted["name"], quoted["date"], quoted["name"], _last_date(quoted))
    if len(quoted):
        table = quoted.take(np.flatnonzero(~(quoted["date"] < quoted["date"][latest])))
    market = assemble_market({"bonds": table}, selection=selection, with_history=False, **terms)
    table, days = market.bonds, market.curves
    status, every_bond = table.status, np.arange(len(table))
    status.inherit(every_bond, days.status, table["day"])
    check_age(status, _last_date(table), table, every_bond, terms["max_age"])

    puts = chains.take(np.flatnonzero(chains.status.ok & (chains["sign"] < 0)))
    faulty = np.flatnonzero(~chains.status.ok & ~(chains["sign"] > 0))
    for name, row in {chains["name"][row]: row for row in faulty[::-1]}.items():
        cause = f"faulty puts are left out, such as {chains.status.message[row]}"
        status.warn(table["name"] == name, cause)
    chain = latest_rows(puts["name"], puts["date"], table["name"], table["date"])

    def no_put(row: int) -> str:
        return f"{puts.source} has no usable put on {table['name'][row]} by {table['date'][row]}"

    status.fail(chain < 0, "no_match", no_put)
    if len(puts):
        check_age(status, table["date"], puts, chain, terms["max_age"])
    rows = np.flatnonzero(status.ok)
    day = table["day"][rows]
    put, ask = _cheapest_puts(puts, chain[rows], table.take(rows), market.rates_of(day))

    # Cover that outlasts the bond is paid for all the same, and cover that ends early is renewed.
    expiry, maturity = puts["maturity"][put], table["maturity"][rows]
    years = year_fraction(table["date"][rows], np.minimum(expiry, maturity))
    inputs = bonds_of(market, table, rows, day), table["market"][rows], years, market.rates_of(day)
    promised, z_spread, dirty, annuity = run_batch(_bond_figures, *inputs, cost=4)
    loss = dirty - 100 * days["recovery"][day]
    count = loss / puts["strike"][put]
    cost = count * ask / dirty / annuity
    status.fail(rows[np.isnan(promised + z_spread)], "no_solution", "the price has no yield")
    cause = "the price is not above the recovery, so there is no loss for puts to cover"
    status.fail(rows[loss <= 0], "no_hedge", cause)
    cause = "the puts expire before the bond, and are taken to be renewed at the same cost"
    status.warn(rows[expiry < maturity], cause)
    cause = "the put has no price, so it costs the European value at its implied_vol"
    status.warn(rows[np.isnan(_quoted_costs(puts)[put])], cause)

    size = len(table)
    columns = {name: table[name] for name in ("date", *table.keys)}
    columns |= {"instrument": repeated("bond", size), "model": repeated("puts", size)}
    result = Table(columns, status, notes=market.notes)
    figures = {"market_bp": z_spread, "model_bp": cost, "gap_bp": z_spread - cost}
    for name, values in figures.items():
        result.fill(name, rows, values / BASIS_POINT)
    buys = status.ok & (result["gap_bp"] > 0)
    trade = np.select([buys, status.ok], ["buy the bond, buy puts", "none"], "")
    result.columns |= {"side": np.where(buys, "buy", "").astype(object)}
    result.columns |= {"trade": trade.astype(object), "notional": np.full(size, notional)}
    result.columns["stale"] = table["date"] < _last_date(table)
    result["stale"][rows] |= puts["date"][put] < table["date"][rows]
    status.warn(result["stale"], "the bond or its puts are quoted on an earlier date")
    result.columns |= {k: table[k] for k in ("isin", "coupon", "maturity") if k in table.columns}
    result.columns["put_expiry"] = NO_DATE.repeat(size)
    result["put_expiry"][rows] = expiry
    figures = {"put_strike": puts["strike"][put], "put_price": ask}
    figures |= {"hedge_puts": count * notional / 100, "yield": promised}
    for name, values in (figures | {"hedged_yield": promised - cost}).items():
        result.fill(name, rows, values)
    return result


def _last_date(table: Table) -> np.ndarray:
    """Once for each row."""
    dates = table["date"][~np.isnat(table["date"])]
    return np.repeat(dates.max() if dates.size else NO_DATE, len(table))


def _cheapest_puts(
    puts: Table, chains: np.ndarray, bonds: Table, rates: RateCurve
) -> tuple[np.ndarray, np.ndarray]:
    """For each bond, the put that pays most on default for its ask, and that ask.

    It has the first expiry that covers the bond, or else the last. `chains` holds a row of the
    puts that each bond may use.
    """
    chain_of_put = group_rows(puts["date"], puts["name"])[0]
    candidates = []
    for chain, maturity in zip(chain_of_put[chains], bonds["maturity"], strict=True):
        rows = np.flatnonzero(chain_of_put == chain)
        expiries = puts["maturity"][rows]
        expiry = expiries[expiries >= maturity].min(initial=expiries.max())
        candidates.append(rows[expiries == expiry])
    rows = np.concatenate([np.zeros(0, int), *candidates])
    bond = np.repeat(np.arange(len(bonds)), list(map(len, candidates)))

    ask = _quoted_costs(puts)[rows]
    if (unpriced := np.flatnonzero(np.isnan(ask))).size:
        terms = {name: puts[name][rows[unpriced]] for name in _PUT_TERMS}
        years = year_fraction(puts["date"][rows[unpriced]], puts["maturity"][rows[unpriced]])
        curves = jax.tree.map(lambda values: values[bond[unpriced]], rates)
        ask[unpriced] = run_batch(_european_put, terms, years, curves)
    order = np.lexsort((ask / puts["strike"][rows], bond))
    best = order[np.diff(bond[order], prepend=-1) > 0]
    return rows[best], ask[best]


def _quoted_costs(puts: Table) -> np.ndarray:
    """The ask, or else the price. Vendors write an ask of zero where nobody offers."""
    return np.where(puts["ask"] > 0, puts["ask"], puts["price"])


def _european_put(terms: dict[str, jax.Array], years: jax.Array, rates: RateCurve) -> jax.Array:
    share = terms["spot"] * discount_factor(jnp.nan_to_num(terms["dividend_yield"]), years)
    paid = terms["strike"] * discount_factor(rates.discount(), years)
    return black(share, paid, terms["market"] * jnp.sqrt(years), -1.0)


def _bond_figures(bond: Bond, price: jax.Array, years: jax.Array, rates: RateCurve) -> tuple:
    discount = rates.discount()
    promised, z_spread = yield_and_z_spread(bond, price, discount)
    annuity = years * decay_moment(0, integrated_rate(discount, years))
    return promised, z_spread, price + bond.accrued, annuity
