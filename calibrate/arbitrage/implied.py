"""The spread that a firm's equity implies, and the slope of its CDS in the share price."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.arbitrage.legs import LINE, Contracts, LegWeights
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, Plan, Values
from calibrate.recipes.firm import FirmRecipe
from calibrate.recipes.planning import make_plan
from calibrate.recipes.structural import BorrowedAssetsRecipe
from calibrate.recipes.tsallis import TsallisRecipe
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import EquityModel, default_probability_if_alive
from jaxcredit.numerics.types import Real

_AT_ONCE = 0.02  # years of annuity, below which a model has no spread worth the name


class Implied(NamedTuple):
    """What a model says of each of some days."""

    spread_bp: Any  # of the contract on the run
    delta: Any  # by age: change in a buyer's upfront per unit of the share price's logarithm
    is_built: Any
    is_insolvent: Any
    is_extrapolated: Any

    @property
    def has_spread(self) -> np.ndarray:
        """Whether `spread_bp` means anything."""
        return self.is_built & ~self.is_insolvent & np.isfinite(self.spread_bp)


@dataclass(frozen=True, kw_only=True)
class FirmModel:
    """A recipe with its inputs on all of the market's days, and its own verdict on each."""

    recipe: FirmRecipe
    plan: Plan
    days: Table
    values: Values  # a free parameter holds a placeholder
    contracts: Contracts
    coupon: float

    @classmethod
    def on(
        cls,
        market: Market,
        recipe: FirmRecipe,
        choices: Choices,
        contracts: Contracts,
        coupon: float,
    ) -> Self:
        """Nothing here reads a CDS quote."""
        every_day = np.arange(len(market.curves))
        plan = plan_for(recipe, choices)
        verdicts = market.curves.status.take(every_day)
        days = replace(market.curves, columns=dict(market.curves.columns), status=verdicts)
        own = replace(market, curves=days)
        recipe.fill_settings(own, plan, choices)
        recipe.prepare(own, choices)
        values = recipe.values(own, plan, every_day)
        return cls(
            recipe=recipe, plan=plan, days=days, values=values, contracts=contracts, coupon=coupon
        )

    def implied(self, days: np.ndarray, changes: Values) -> Implied:
        """On each of `days`, which may repeat, with a value for each in any of `changes`."""
        contracts, cost = self.contracts, self.recipe.cost
        # Padding is wasted work, which only a cheap model can afford.
        lines = contracts.in_lines(days, LINE if cost == 1 else 1)
        values = take_rows(self.values, days[lines.members]) | take_rows(changes, lines.members)
        shared = take_rows((contracts.weights, contracts.rates), lines.sessions)
        coupons = np.full(len(lines.sessions), self.coupon)
        static = (self.recipe, contracts.months / 12)
        return lines.listed(run_batch(_on_line, values, coupons, *shared, static=static, cost=cost))


def plan_for(recipe: FirmRecipe, choices: Choices) -> Plan:
    """Each free parameter has one value for all the quotes that it is fitted to."""
    for keyword in choices.keywords.keys() - set(recipe.keywords):
        raise InputError(f"{recipe.name} has no use for {keyword}")
    if recipe.uses_history and choices.free:
        raise InputError(f"{recipe.name} fits share prices alone, so it has nothing to free")
    plan = make_plan(recipe.name, recipe.settings, choices, has_quotes=True)
    return plan._replace(free=tuple(free._replace(shared=True) for free in plan.free))


def judge_implied(verdicts: RowStatus, days: np.ndarray, implied: Implied) -> None:
    """Fail those of `days` that have no spread or no hedge."""
    cause = "no assets reprice the equity and its volatility at these parameters and rates"
    verdicts.fail(days[~implied.is_built], "no_solution", cause)
    cause = "the model sees default at once, as its assets are below the debt or barrier"
    verdicts.fail(days[implied.is_insolvent], "no_solution", cause)
    cause = "the model's spread is not a finite number"
    verdicts.fail(days[~np.isfinite(implied.spread_bp)], "no_solution", cause)
    delta = implied.delta[:, 0]
    cause = "the model's cds has no finite slope in the share price, so shares cannot hedge it"
    verdicts.fail(days[~np.isfinite(delta)], "no_hedge", cause)
    cause = "the model's protection gains as the share rises, so its hedge would add to the risk"
    verdicts.fail(days[delta > 1e-9], "no_hedge", cause)
    cause = "the firm is beyond the model's table, so its spread is extrapolated"
    verdicts.warn(days[implied.is_extrapolated], cause)


def spread_and_legs(
    recipe: FirmRecipe,
    tenor: float,
    model: Any,
    recovery: Real,
    weights: LegWeights,
    discount: Discount,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The spread that the recipe's own fit compares with a quote, then protection and annuity."""
    if isinstance(recipe, TsallisRecipe):
        # Its zero-coupon spread stands for the quote, and so for a flat hazard.
        spread = replace(model, horizon=tenor).credit_spread(discount)
        hazard = spread * ACCRUAL_PER_YEAR / (1 - recovery)
        return spread, *weights.legs(-jnp.expm1(-hazard * weights.times))
    protection, annuity = weights.legs(default_probability_if_alive(model, weights.times, discount))
    spread = (1 - recovery) * protection[0] / jnp.maximum(annuity[0], _AT_ONCE)
    return jnp.maximum(spread, 0.0), protection, annuity


def _on_line(
    recipe: FirmRecipe,
    tenor: float,
    values: Values,
    coupon: jax.Array,
    weights: LegWeights,
    rates: RateCurve,
) -> Implied:
    discount = rates.discount()

    def on_day(values: Values) -> Implied:
        model, is_built = recipe.build(values, discount)
        recovery, held = values["recovery"], values
        if isinstance(recipe, BorrowedAssetsRecipe):
            # At fixed equity volatility a dearer share means wilder assets, and often more risk.
            held = {name: x for name, x in values.items() if name != "equity_vol"}
            held["asset_vol"] = model.asset_vol

        def after(shock: jax.Array) -> tuple[tuple, tuple]:
            if isinstance(model, EquityModel):
                moved = model.shocked("assets", shock)
                equity = moved.equity_value(discount)
            else:
                equity = values["price"] + shock
                moved = recipe.build(held | {"price": equity}, discount).value
            spread, protection, annuity = spread_and_legs(
                recipe, tenor, moved, recovery, weights, discount
            )
            upfront = (1 - recovery) * protection - coupon * annuity
            return (upfront, jnp.log(equity)), (spread, annuity[0] <= _AT_ONCE)

        _, (by_shock, share_by_shock), (spread, is_insolvent) = jax.jvp(
            after, (jnp.zeros(()),), (jnp.ones(()),), has_aux=True
        )
        is_covered = jnp.array(True)
        if isinstance(recipe, TsallisRecipe):
            for firm in (model, replace(model, horizon=tenor)):
                is_covered &= firm.within_table(discount)
        delta = by_shock / share_by_shock
        return Implied(spread / BASIS_POINT, delta, is_built, is_insolvent, ~is_covered)

    return jax.vmap(on_day)(values)
