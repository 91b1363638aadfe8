"""The spread that a firm's equity implies, and the slope of its CDS in the share price."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.arbitrage.elasticity import LearnedHedge
from calibrate.arbitrage.marks import Marks
from calibrate.fitting.driver import pose
from calibrate.fitting.parameters import Choices, Plan, make_plan
from calibrate.fitting.recipe import Recipe
from calibrate.market.legs import LINE, Lines
from calibrate.quotes.base import Params
from calibrate.quotes.cds import MIN_ANNUITY, CdsQuotes
from calibrate.quotes.zero_spreads import ZeroSpreadQuotes
from calibrate.recipes.firm import ASSET_VOL
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.runtime.tuning import for_throughput
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import RowStatus
from jaxcredit.models.base import EquityModel

_MIN_SLOPE_BP = 1e-5  # far above the rounding of a spread that is all but zero
SHORT_HISTORY = "the empirical hedge needs an equity_vol, and min_history earlier weekly moves"


class Implied(NamedTuple):
    """What a model says of each of some days."""

    spread_bp: Any  # of the contract on the run
    slope_bp: Any  # of that, in the share price's logarithm, with the model's other inputs fixed
    delta: Any  # by age: change in a buyer's upfront per unit of the share price's logarithm
    is_built: Any
    is_insolvent: Any
    is_extrapolated: Any
    is_learned: bool | None = None  # whether `delta` is the empirical hedge

    @property
    def has_spread(self) -> np.ndarray:
        """Whether `spread_bp` means anything."""
        return self.is_built & ~self.is_insolvent & np.isfinite(self.spread_bp)


class FirmModel:
    """A recipe with its inputs on all of the market's days. It reads no CDS quote.

    Attributes:
        recipe: The model.
        problem: The recipe on the market.
        plan: Its parameters in this run.
        days: A copy of the market's, with the model's own status of each.
        values: Its parameters on each day; a free one holds a placeholder.
        contracts: That it values.
        coupon: Of those, as a decimal.
        market_bp: The spread of each day that it is fitted to or compared with.
        learned: The empirical hedge, once it is set, takes the place of the model's own.
    """

    learned: LearnedHedge | None = None

    def __init__(self, recipe: Recipe, choices: Choices, marks: Marks, coupon: float) -> None:
        self.problem = problem = pose(recipe, plan_for(recipe, choices), marks.market, choices)
        self.recipe, self.plan, self.days = recipe, problem.plan, problem.market.curves
        self.values = problem.params(np.arange(len(self.days)))
        self.contracts, self.coupon, self.market_bp = marks.contracts, coupon, marks.spread_bp

    def implied(self, days: np.ndarray, changes: Params) -> Implied:
        """On each of `days`, which may repeat, with a value for each in any of `changes`."""
        contracts, cost = self.contracts, self.recipe.cost
        # Padding is wasted work, which only a cheap model can afford.
        lines = Lines(contracts.session[days], LINE if cost == 1 else 1)
        values = take_rows(self.values, days[lines.members]) | take_rows(changes, lines.members)
        coupons = np.full(len(lines.sessions), self.coupon)
        shared = coupons, *take_rows((contracts.weights, contracts.rates), lines.sessions)
        static = (self.recipe, contracts.months / 12)
        implied = lines.listed(run_batch(_on_line, values, shared, static=static, cost=cost))
        if self.learned is None:
            return implied
        return implied._replace(delta=self.learned.delta[days], is_learned=True)


def plan_for(recipe: Recipe, choices: Choices) -> Plan:
    """Each free parameter has one value for all the quotes that it is fitted to."""
    recipe.check_keywords(choices)
    plan = make_plan(recipe.name, recipe.parameters, choices, quoted=["cds"])
    return plan._replace(free=tuple(free._replace(shared=True) for free in plan.free))


def cds_kind(recipe: Recipe) -> CdsQuotes | ZeroSpreadQuotes:
    """How the recipe's own fit compares its model with a CDS quote."""
    return next(kind for kind in recipe.quotes if isinstance(kind, CdsQuotes | ZeroSpreadQuotes))


def judge_implied(status: RowStatus, days: np.ndarray, implied: Implied) -> None:
    """Fail those of `days` that have no spread or no hedge."""
    cause = "no assets reprice the equity and its volatility at these parameters and rates"
    status.fail(days[~implied.is_built], "no_solution", cause)
    cause = "the model sees default at once, as its assets are below the debt or barrier"
    status.fail(days[implied.is_insolvent], "no_solution", cause)
    cause = "the model's spread is not a finite number"
    status.fail(days[~np.isfinite(implied.spread_bp)], "no_solution", cause)
    delta = implied.delta[:, 0]
    if implied.is_learned:
        status.fail(days[np.isnan(delta)], "short_history", SHORT_HISTORY)
    cause = "the model's cds has no finite slope in the share price, so shares cannot hedge it"
    status.fail(days[~np.isfinite(delta)], "no_hedge", cause)
    cause = "the model's protection gains as the share rises, so its hedge would add to the risk"
    status.fail(days[delta > 1e-9], "no_hedge", cause)
    cause = "the firm is beyond the model's table, so its spread is extrapolated"
    status.warn(days[implied.is_extrapolated], cause)


def judge_hump(status: RowStatus, rows: np.ndarray, implied: Implied) -> np.ndarray:
    """Warn of those `rows` on which a higher share price would widen the spread, and mark them.

    At a fixed volatility of the equity, more leverage means calmer assets. Past some leverage, the
    hump, that outweighs the debt, and a collapsing share reads as good news. No trade may rest on
    the model's spread there.
    """
    is_beyond = implied.has_spread & (implied.slope_bp > _MIN_SLOPE_BP)
    cause = "at this leverage the model's spread falls as debt weighs more, so it gives no signal"
    status.warn(rows[is_beyond], cause)
    return is_beyond


@for_throughput
def _on_line(recipe: Recipe, tenor: float, values: Params, shared: tuple) -> Implied:
    coupon, weights, rates = shared
    discount, kind = rates.discount(), cds_kind(recipe)

    def after(values: Params, shock: jax.Array, rise: jax.Array) -> tuple[tuple, tuple]:
        """`rise` moves the price among the model's inputs, and `shock` then moves the assets."""
        values = values | {"price": values["price"] * (1 + rise)}
        model, is_built = recipe.build(values, discount)
        recovery, held = values["recovery"], values
        if recipe.parameters.get("asset_vol") is ASSET_VOL:
            # At fixed equity volatility a higher price means wilder assets, and often more risk.
            held = {name: x for name, x in values.items() if name != "equity_vol"}
            held["asset_vol"] = model.asset_vol
        if isinstance(model, EquityModel):
            moved = model.shocked("assets", shock)
            equity = moved.equity_value(discount)
        else:
            equity = values["price"] + shock
            moved = recipe.build(held | {"price": equity}, discount).value
        spread, (protection, annuity), is_covered = kind.standard_spread(
            moved, tenor, recovery, weights, discount
        )
        upfront, spread_bp = (1 - recovery) * protection - coupon * annuity, spread / BASIS_POINT
        flags = is_built, annuity[0] <= MIN_ANNUITY, ~is_covered
        return (upfront, jnp.log(equity), spread_bp), (spread_bp, flags)

    def on_day(values: Params) -> Implied:
        slopes = jax.jacfwd(lambda moves: after(values, *moves), has_aux=True)
        (upfront, log_equity, spread), (spread_bp, flags) = slopes(jnp.zeros(2))
        return Implied(spread_bp, spread[1], upfront[:, 0] / log_equity[0], *flags)

    return jax.vmap(on_day)(values)
