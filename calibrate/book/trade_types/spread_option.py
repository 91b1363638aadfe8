"""What options on credit swaps share, and the option on a single-name CDS."""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.pool_moves import Defaults
from calibrate.book.pools import PoolBatch, PoolModel, PoolTrade, PoolType
from calibrate.book.terms import read_fractions, read_words
from calibrate.portfolio.columns import read_size, require_one
from calibrate.portfolio.curves import PoolContext
from calibrate.runtime.batches import take_rows
from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader
from jaxcredit import CDSOption, HazardCurve, SpreadOptionTerms
from jaxcredit.instruments.cds.option import value_from_terms
from jaxcredit.market.discount import Discount

_OF_FORWARD = ("forward_spread_bp", "front_end_protection")
_MAX_VOLATILITY = 5.0


class SpreadOptionType(PoolType):
    """The right to buy or to sell protection on one date."""

    terms: ClassVar[tuple[str, ...]] = ("expiry", "option", "strike_bp", "implied_vol", "premium")
    unsupported = (*PoolType.unsupported, "exercise")
    columns: ClassVar[tuple[str, ...]] = (
        "risky_annuity",
        *_OF_FORWARD,
        "implied_vol",
        "spread_vega",
        "theta",
    )
    exercise_date = "expiry"
    held_fixed = "the option's implied_vol"

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the expiry, the right, and the volatility or the premium."""
        expiry, months = reader.dates_or_tenors("expiry")
        reader.reject(rows & (np.isnat(expiry) | (months >= 0)), "expiry", "is not a date")
        is_late = rows & (expiry >= reader.table["maturity"])
        reader.reject(is_late, "expiry", "is not before the maturity")
        option = read_words(reader, "option", {"payer": "payer", "receiver": "receiver"})
        reader.reject(rows & (option == ""), "option", "is neither payer nor receiver")
        marks = {k: read_size(reader, k, unit="decimal") for k in ("implied_vol", "premium")}
        require_one(reader, marks, rows)
        vols = np.where(rows, marks["implied_vol"], np.nan)
        cause = "is too large for a decimal; 50% is 0.5"
        reject_percent(reader, "implied_vol", vols, vols > _MAX_VOLATILITY, cause)
        return {"expiry": expiry, "option": option, **marks}

    def option_terms(self, trade: PoolTrade) -> dict[str, Any]:
        """The keywords that both options' `standard` takes."""
        return {
            "trade_date": trade.today,
            "expiry": trade["expiry"],
            "maturity": trade["maturity"],
            "strike": trade["strike_bp"] * BASIS_POINT,
            "vol": np.nan_to_num(trade["implied_vol"]),
            "kind": trade["option"],
            "holidays": trade.pool.holidays,
        }

    def check(self, trade: PoolTrade) -> None:
        """A premium becomes the trade's volatility, which then serves any later date too."""
        if trade.pool.position is None:
            trade.require_equal("recovery", trade.pool.curves.recoveries, "the curve")
        if trade["expiry"] < trade.today:
            trade.warn("the option has expired")
        if trade.table.status.ok[trade.index] and np.isnan(trade["implied_vol"]):
            premium, option, model = trade["premium"], self.instrument(trade), self.model(trade)
            vol, converged = option.implied_volatility(premium, model.model, trade.pool.discount)
            trade.table["implied_vol"][trade.index] = vol
            if not converged:
                cause = f"no volatility gives the option a value of {premium:g} of its notional"
                trade.fail("no_solution", "premium", cause)

    def measure(self, instrument: Any, model: Any, discount: Discount) -> dict[str, jax.Array]:
        """The value, its derivative in the volatility, and what goes into Black's formula."""
        terms, vol = instrument.terms(model, discount), jnp.asarray(instrument.vol)
        pv, vega = jax.value_and_grad(
            lambda x: value_from_terms(replace(instrument, vol=x), terms, discount)
        )(vol)
        return {
            "pv": pv,
            "spread_vega": vega,
            "implied_vol": vol,
            **self.forwards(instrument, terms, discount),
        }

    def forwards(
        self, option: Any, terms: SpreadOptionTerms, discount: Discount
    ) -> dict[str, jax.Array]:
        """The columns that describe the underlying at expiry. Traceable."""
        return {
            "forward_spread_bp": terms.forward_spread / BASIS_POINT,
            "front_end_protection": terms.front_end_protection,
            "risky_annuity": terms.risky_annuity,
        }


class CdsOptionTrade(SpreadOptionType):
    """An option on a standard CDS whose coupon is the strike."""

    names = ("cds_option",)
    terms = (*SpreadOptionType.terms, "knock_out", "recovery")
    unsupported = (*SpreadOptionType.unsupported, "factor", "vol_of", "method")
    needs_name = True

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the strike and the knock-out too."""
        terms = super().read(reader, rows, today) | read_fractions(reader, "recovery")
        terms["strike_bp"] = read_size(reader, "strike_bp", rows, "bp")
        return terms | {"knock_out": reader.choice("knock_out", YES_OR_NO, default=1.0)}

    def locate(self, context: Context, rows: np.ndarray) -> list[tuple[np.ndarray, PoolContext]]:
        """The option's name is a pool of one."""
        wanted = np.isin(np.arange(len(context.trades)), rows)
        return context.pool_market.locate_names(context.trades, wanted)

    def instrument(self, trade: PoolTrade) -> CDSOption:
        """The standard option, with the curve's recovery."""
        terms = self.option_terms(trade) | {"recovery": trade.pool.curves.recoveries[0]}
        return CDSOption.standard(knock_out=bool(trade["knock_out"]), **terms)

    def model(self, trade: PoolTrade) -> PoolModel:
        """The name's own curve."""
        names, _, pull_back = trade.pool.adjusted
        return PoolModel(take_rows(names, 0), lambda gradient: pull_back(take_rows(gradient, None)))

    def with_higher_recoveries(self, instrument: CDSOption, shift: Any) -> CDSOption:
        """The underlying holds the recovery."""
        contract = instrument.underlying
        recovery = contract.recovery + np.reshape(shift, ())
        return replace(instrument, underlying=replace(contract, recovery=recovery))

    def moved_model(self, model: Any, names: HazardCurve, marks: Any) -> HazardCurve:
        """The one name's curve is the model."""
        return take_rows(names, 0)

    def complete(self, batch: PoolBatch, columns: dict[str, Any]) -> None:
        """Add the jump to default, which one name has."""
        payoff = batch.instrument.value_on_default(batch.model.model, batch.pool.discount)
        columns["jump_to_default"] = float(payoff) - columns["pv"]

    def after_defaults(self, instrument: Any, defaults: Defaults) -> tuple[CDSOption, float]:
        """The option ends, and a payer without a knock-out gets the loss."""
        shift = defaults.recoveries[0] - instrument.underlying.recovery
        settled: Any = self.with_higher_recoveries(instrument, shift)
        return replace(instrument, notional=0.0), settled.value_on_default(None, defaults.discount)
