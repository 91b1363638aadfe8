"""Options on a CDS index."""

from dataclasses import replace
from typing import Any, get_args

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.pool_moves import Defaults
from calibrate.book.pools import PoolBatch, PoolTrade, roll_index_tenors
from calibrate.book.terms import read_coupon_bp, read_words
from calibrate.book.trade_types.spread_option import SpreadOptionType
from calibrate.portfolio.columns import read_factor, read_quoted_recovery, read_size, require_one
from calibrate.runtime.kernels import cached_jit
from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.reader import Reader
from calibrate.tables.table import NO_DATE
from jaxcredit import IndependentNames, IndexOption, SpreadOptionTerms
from jaxcredit.instruments.cds.option import value_from_terms
from jaxcredit.instruments.portfolio.index_option import Method, Quotation, as_upfronts
from jaxcredit.market.discount import Discount

_MIN_PRICE = 5.0  # per 100: anything lower was meant per one
_MIN_WEIGHT = 1e-14
_MAX_USUAL_PRICE_VOL = 0.35  # a higher one is probably the spread's, or in percent


class IndexOptionTrade(SpreadOptionType):
    """An option on an index, struck at a spread or at a price."""

    names = ("index_option",)
    terms = (*SpreadOptionType.terms, "pool", "coupon_bp", "coupon", "recovery", "factor")
    terms += ("strike_price", "covers_defaults", "vol_of", "method")
    columns = (*SpreadOptionType.columns, "adjusted_forward_bp", "forward_price", "spread_gamma")

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the index's terms, either strike, and how the option is to be valued."""
        roll_index_tenors(reader, rows, today)
        terms = {"pool": reader.text("pool"), "coupon_bp": read_coupon_bp(reader, rows)}
        terms |= {"recovery": read_quoted_recovery(reader)} | read_factor(reader, rows)
        terms |= super().read(reader, rows, today)
        strikes = {"strike_bp": read_size(reader, "strike_bp", unit="bp")}
        strikes["strike_price"] = read_size(reader, "strike_price")
        require_one(reader, strikes, rows)
        is_low = rows & (strikes["strike_price"] < _MIN_PRICE)
        reader.reject(is_low, "strike_price", "is too low for a price per 100")
        terms["covers_defaults"] = reader.choice("covers_defaults", YES_OR_NO, default=np.nan)
        terms |= _read_method(reader, rows, ~np.isnan(strikes["strike_price"]))
        is_high = (terms["vol_of"] == "price") & (terms["implied_vol"] > _MAX_USUAL_PRICE_VOL)
        reader.doubt(rows & is_high, "implied_vol", "is very high for a price; 6% is 0.06")
        return terms | strikes

    def check(self, trade: PoolTrade) -> None:
        """The option must tell which of its pool's defaults it covers, and in one way."""
        stated, covered = trade["covers_defaults"], _covered_defaults(trade)
        if np.isnan(covered).any():
            advice = (
                "say yes if the option was struck before them, else no; "
                "or give it a trade_date, and each of them a default_date"
            )
            trade.fail("bad_input", "covers_defaults", f"the pool has had defaults; {advice}")
        elif not np.isnan(stated) and (covered != stated).any() and not _lacks_dates(trade).any():
            order, dates = "on or after" if stated else "before", trade.pool.past.dates
            cause = f"the option was struck {order} the default of {dates[covered != stated][0]}"
            trade.fail("conflict", "covers_defaults", f"{cause}; leave the cell blank")
        trade.require_equal("factor", np.sum(trade.index_pool.weights), "its constituents")
        if trade.pool.position is None and trade.get("factor", np.nan) < 1:
            if stated == 1:
                cause = "the index's own curve does not tell what its defaults lost"
                trade.fail("unsupported", "covers_defaults", f"{cause}; give its constituents")
            elif np.isnan(stated):
                trade.warn("the option is taken to be struck after the defaults of its factor")
        super().check(trade)

    def check_period(self, trade: PoolTrade, start: np.datetime64) -> None:
        """An option that was held at the time of a default covers it."""
        dates = trade.pool.past.dates
        if (missed := dates[(dates > start) & (_covered_defaults(trade) == 0)]).size:
            cause = f"the option was held at the default of {missed[0]}, and so covers it"
            trade.fail("conflict", "covers_defaults", f"{cause}; give its trade_date instead")

    def instrument(self, trade: PoolTrade) -> IndexOption:
        """The standard option, which covers the defaults since it was struck."""
        terms = self.option_terms(trade)
        if np.isnan(terms["strike"]):
            terms |= {"strike": trade["strike_price"] / 100, "strike_in": "price"}
        option = IndexOption.standard(
            pool=trade.index_pool,
            coupon=trade["coupon_bp"] * BASIS_POINT,
            recovery=np.nan_to_num(trade["recovery"], nan=trade.pool.quoted_recovery),
            covers_defaults=True,
            vol_of=trade["vol_of"],
            method=trade["method"],
            **terms,
        )
        past, is_covered = trade.pool.past, _covered_defaults(trade) == 1
        notional_then = np.sum(option.pool.weights) + past.weights[is_covered].sum()
        return replace(
            option, earlier_notional=1 - notional_then, earlier_loss=past.losses[~is_covered].sum()
        )

    def forwards(
        self, option: Any, terms: SpreadOptionTerms, discount: Discount
    ) -> dict[str, jax.Array]:
        """Add the forward that counts the losses before expiry, as a spread and as a price."""
        return super().forwards(option, terms, discount) | {
            "adjusted_forward_bp": terms.adjusted_forward / BASIS_POINT,
            "forward_price": 100 * (1 - as_upfronts(option, terms, discount)[1]),
        }

    def complete(self, batch: PoolBatch, columns: dict[str, Any]) -> None:
        """Add the gamma."""
        gamma = _spread_gamma(batch.instrument, batch.model.model, batch.pool.discount)
        columns["spread_gamma"] = float(gamma) * BASIS_POINT**2

    def after_defaults(self, instrument: Any, defaults: Defaults) -> tuple[IndexOption, float]:
        """The option pays nothing now, and covers the new defaults on exercise."""
        pool = defaults.applied_to(instrument.pool)
        # The formulas are per unit of annuity, so a trace of it must outlive the last name.
        pool = replace(pool, weights=np.maximum(pool.weights, _MIN_WEIGHT))
        return replace(instrument, pool=pool), 0.0


def _read_method(reader: Reader, rows: np.ndarray, is_price: np.ndarray) -> dict[str, np.ndarray]:
    """Read `vol_of` and `method`, each of which is by default the first of its words."""
    terms = {}
    for column, (usual, other) in (("vol_of", get_args(Quotation)), ("method", get_args(Method))):
        words = read_words(reader, column, {usual: usual, other: other})
        is_unknown = rows & (words == "") & (reader.text(column) != "")
        reader.reject(is_unknown, column, f"is neither {usual} nor {other}")
        terms[column] = np.where(words == "", usual, words)
    is_mixed = rows & (terms["vol_of"] == "price") & (terms["method"] == "pedersen")
    cause = "needs the volatility of the spread, and vol_of is price"
    reader.reject(is_mixed, "method", cause, code="conflict")
    reader.table.status.warn(
        rows & is_price & (reader.text("vol_of") == ""),
        "the strike is a price, but without vol_of the volatility is taken to be the spread's; "
        "set vol_of to price or to spread",
    )
    return terms


def _lacks_dates(trade: PoolTrade) -> np.ndarray:
    """For each of the pool's defaults, whether it or the trade has no date."""
    return np.isnat(trade.pool.past.dates) | np.isnat(trade.get("trade_date", NO_DATE))


def _covered_defaults(trade: PoolTrade) -> np.ndarray:
    """For each of the pool's defaults, one if the option covers it, zero if not, else NaN."""
    is_later = trade.pool.past.dates > trade.get("trade_date", NO_DATE)
    return np.where(_lacks_dates(trade), trade["covers_defaults"], is_later)


@cached_jit
def _spread_gamma(option: IndexOption, model: IndependentNames, discount: Discount) -> jax.Array:
    """The second derivative of the value in the forward spread, as all hazards rise together."""

    def value_and_spread(shift: jax.Array) -> jax.Array:
        terms = option.terms(replace(model, names=model.names.shocked("hazard", shift)), discount)
        return jnp.stack([value_from_terms(option, terms, discount), terms.forward_spread])

    def slopes(shift: jax.Array) -> jax.Array:
        return jax.jvp(value_and_spread, (shift,), (1.0,))[1]

    (value, spread), (value_bend, spread_bend) = jax.jvp(slopes, (0.0,), (1.0,))
    return jnp.where(spread > 0, (value_bend - value / spread * spread_bend) / spread**2, 0.0)
