"""The share of a Feller fit and its dividends.

Dividends up to the last expiry, or the user's last date, are listed. After that they are quarterly
for ever, at the level that makes up the rest of the share price.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from calibrate.fitting import columns
from calibrate.fitting.parameters import Specs
from calibrate.fitting.recipe import Problem, fields_among
from calibrate.market.market import Market
from calibrate.quotes.base import Params
from calibrate.quotes.chains import fitted_option_counts, fitted_options
from calibrate.recipes.feller.parameters import CREDIT
from calibrate.tables.dividends import read_dividends
from calibrate.tables.status import repeated
from calibrate.tables.table import Table
from jaxcredit.market.dates import DAYS_PER_YEAR
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.feller.credit import Feller
from jaxcredit.models.feller.dividends import DividendProfile
from jaxcredit.models.feller.drivers import DividendDriver, JumpDiffusion, VarianceGamma
from jaxcredit.models.feller.equity import FellerEquity

_QUARTER = 0.25
_NAMES_SHOWN = 5


def model_of(params: Params, discount: Discount) -> Feller:
    """`Feller`, or in a fit with options `FellerEquity`.

    Its `dividend_level` is NaN on a curve without options, and negative if the listed dividends
    are worth more than the share.
    """
    credit = Feller(time_to_default=params["time_to_default"], growth_rate=params["growth_rate"])
    if "dividend_vol" not in params:
        return credit
    times, sizes = params["dividend_times"], params["dividend_sizes"]
    survival = credit.survival(times)
    # Forwards show what dividends are worth today, whereas the profile holds what a survivor pays.
    listed = jnp.where(
        params["by_forwards"],
        sizes / jnp.maximum(survival, 1e-100),
        sizes * jnp.where(params["by_weights"], 1.0, discount_factor(discount, times)),
    )
    anchor = times[-1:] + _QUARTER
    decay, vol = params["dividend_decay"], params["dividend_vol"]
    profile = DividendProfile(times=anchor, weights=jnp.ones(1), decay=decay, interval=_QUARTER)
    share = {"dividend_level": 1.0, "dividend_vol": vol, "driver": _driver_of(params)}
    later = FellerEquity(**vars(credit), **share, dividends=profile)
    price, worth, complete = params["share_price"], listed @ survival, params["by_weights"]
    to_explain = jnp.where(complete, price, price - worth)
    level = to_explain / jnp.where(complete, worth, later.equity_value())
    weights = jnp.append(listed / jnp.where(complete, 1.0, level), 1.0 - complete)
    dividends = replace(profile, times=jnp.append(times, anchor), weights=weights)
    level = jnp.where(params["has_share"], level, jnp.nan)
    return replace(later, dividend_level=level, dividends=dividends)


def _driver_of(params: Params) -> DividendDriver | None:
    for kind in (JumpDiffusion, VarianceGamma):
        if terms := fields_among(kind, params):
            return kind(**terms)
    return None


def has_share(market: Market, curves: np.ndarray) -> np.ndarray:
    """Only options give its price."""
    return fitted_option_counts(market)[curves] > 0


def blank_missing_shares(problem: Problem) -> None:
    """In a fit with options, show no parameter of the share on a curve that has none."""
    market, table = problem.market, problem.market.curves
    if len(market.options):
        is_missing = fitted_option_counts(market) == 0
        table.status.warn(is_missing, "no options on this date, so no share")
        for name in problem.recipe.parameters.keys() - CREDIT.keys():
            table[name][is_missing] = np.nan


def list_dividends(problem: Problem) -> None:
    """Give each curve with options its `share_price`, `dividends` and their `dividend_basis`."""
    market, source = problem.market, problem.choices.tables.get("dividends")
    curves, options = market.curves, market.options
    if not len(options):
        if source is not None:
            market.notes.append("feller uses the dividends table only with options")
        return
    table = None if source is None else read_dividends(source)
    curves.columns["share_price"] = np.full(len(curves), np.nan)
    for column in ("dividend_basis", "dividends"):
        curves.columns[column] = repeated("", len(curves))
    if table is not None and (strangers := sorted(set(table["name"]) - set(curves["name"]))):
        shown = ", ".join(map(repr, strangers[:_NAMES_SHOWN]))
        if len(strangers) > _NAMES_SHOWN:
            shown += "..."
        market.notes.append(f"{table.source} has dividends of names that are not fitted: {shown}")
    fitted = fitted_options(market)
    fitted = fitted[np.argsort(options["day"][fitted], kind="stable")]
    quoted, starts = np.unique(options["day"][fitted], return_index=True)
    for curve, rows in zip(quoted, np.split(fitted, starts[1:]), strict=False):
        curves["share_price"][curve] = np.median(options["spot"][rows])
        expiries = options["maturity"][rows]
        listed = None if table is None else _from_table(curves, curve, table, expiries)
        basis, dates, sizes = listed or _from_forwards(curves, curve, options, rows)
        curves["dividend_basis"][curve] = basis
        columns.write_dividends(curves, curve, dates, sizes)


def share_params(specs: Specs, market: Market, curves: np.ndarray) -> Params:
    """What `model_of` reads of the share; placeholders on a curve that has none."""
    table = market.curves
    if "dividends" not in table.columns:
        return {}
    params = {name: np.nan_to_num(table[name][curves], nan=s.start) for name, s in specs.items()}
    params["dividend_times"], params["dividend_sizes"] = columns.read_dividends(table, curves)
    basis = table["dividend_basis"][curves]
    return params | {
        "has_share": basis != "",
        "share_price": np.where(basis != "", table["share_price"][curves], 1.0),
        "by_forwards": basis == "forwards",
        "by_weights": basis == "weight",
    }


def _from_table(
    curves: Table, curve: int, table: Table, expiries: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray] | None:
    this, name = np.array([curve]), curves["name"][curve]
    rows = np.flatnonzero(table["name"] == name)
    curves.status.inherit(this.repeat(len(rows)), table.status, rows)
    rows = rows[table.status.ok[rows] & (table["date"][rows] > curves["date"][curve])]
    if not rows.size:
        curves.status.warn(this, f"{table.source} has no later row, so dividends follow forwards")
        return None
    rows = rows[np.argsort(table["date"][rows])]
    basis, dates, sizes = table["basis"][rows[0]], table["date"][rows], table["size"][rows]
    if basis == "weight" and not sizes[dates > expiries.max()].any():
        cause = f"{name} has no weight after the expiry of {expiries.max()}, so no share is left"
        curves.status.fail(this, "bad_input", f"{table.source}: {cause}")
    return basis, dates, sizes


def _from_forwards(
    curves: Table, curve: int, options: Table, rows: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray]:
    """The present values, on every expiry and quarter before the last, that give the forwards."""
    waits = (options["maturity"][rows] - curves["date"][curve]).astype(int)
    expiries = np.unique(waits)
    yields = np.array([np.median(options["dividend_yield"][rows[waits == e]]) for e in expiries])
    quoted = np.append(0.0, yields * expiries / DAYS_PER_YEAR)
    paid = np.maximum.accumulate(quoted)
    if (paid > quoted + 1e-12).any():
        curves.status.warn(np.array([curve]), "a forward needs a negative dividend, taken as none")
    quarters = np.arange(0, expiries[-1], _QUARTER * DAYS_PER_YEAR)[1:].astype(int)
    dates = np.union1d(expiries, quarters)
    kept = np.exp(-np.interp(dates, np.append(0, expiries), paid))
    worth = np.abs(np.diff(kept, prepend=1.0)) * curves["share_price"][curve]
    return "forwards", curves["date"][curve] + dates, worth
