"""The CDS index, and the adjustment that makes its names reprice its quotes."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import check_pair
from jaxcredit.instruments.cds.bespoke import STANDARD_DAY_COUNT, STANDARD_FREQUENCY
from jaxcredit.instruments.cds.contract import CDS, grid_for
from jaxcredit.instruments.cds.legs import Legs, legs_on_grid
from jaxcredit.instruments.cds.quotes import quoted_spread_from_upfront
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.instruments.portfolio.swap import PortfolioSwap
from jaxcredit.market.cds_dates import MaturityRoll, cds_maturity
from jaxcredit.market.dates import Date, Dates, DayCount, is_tenor
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.models.portfolio.copula import IndependentNames
from jaxcredit.numerics.checks import only_where
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.types import Real, Solution

# A new series has always come each March and September, even while single names rolled quarterly.
INDEX_ROLL: MaturityRoll = "semiannual"

_LARGEST_LOG_SCALE = 10.0


def index_maturity(trade_date: Date, maturity: Date) -> Dates:
    """The date itself, or for a tenor the maturity of the series that is on the run."""
    if is_tenor(maturity):
        return cds_maturity(trade_date, str(maturity), roll=INDEX_ROLL)
    return maturity


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CDSIndex(PortfolioSwap):
    """A standard CDS on each name of a pool, all at one coupon. Its value is the intrinsic one.

    Build it with `CDSIndex.standard`. With several maturities, results have an element for each.

    Attributes:
        contract: The dates, the coupon, the original notional and the recovery of quoted spreads.
        pool: The constituents today.
    """

    pool: Pool

    @classmethod
    def standard(
        cls,
        trade_date: Date,
        maturity: Dates,
        pool: Pool,
        *,
        coupon: Real = 0.01,
        recovery: Real = 0.4,
        notional: Real = 1.0,
        holidays: Dates = (),
        effective_date: Date | None = None,
        first_coupon_date: Date | None = None,
        frequency: int = STANDARD_FREQUENCY,
        day_count: DayCount = STANDARD_DAY_COUNT,
        fixed_recovery: Real | None = None,
    ) -> Self:
        """The index as seen on `trade_date`, standard but for the terms that are given.

        Args:
            trade_date: The valuation date.
            maturity: A date, a tenor or a list of them. A tenor is that of the series on the run,
                which changes each March and September.
            pool: The constituents on `trade_date`.
            coupon: Per year, as a decimal.
            recovery: It only turns quoted spreads into upfronts; the names' are in the pool.
            notional: The original one, positive for a buyer of protection.
            holidays: They move coupon and settlement dates, as weekends do.
            effective_date: As for `CDS.standard`. A name that defaults earlier leaves the index
                without a payment.
            first_coupon_date: As for `CDS.standard`.
            frequency: Coupons a year, likewise.
            day_count: Of the coupons, likewise.
            fixed_recovery: It takes the place of every name's recovery in the payout.

        Returns:
            The index, or one for each maturity.
        """
        pool.check_date(trade_date)
        contract = CDS.standard(
            trade_date,
            maturity,
            coupon=coupon,
            recovery=recovery,
            notional=notional,
            holidays=holidays,
            roll=INDEX_ROLL,
            effective_date=effective_date,
            first_coupon_date=first_coupon_date,
            frequency=frequency,
            day_count=day_count,
            fixed_recovery=fixed_recovery,
        )
        return cls(contract=contract, pool=pool)

    @property
    def factor(self) -> jax.Array:
        """The fraction of the original notional that has not defaulted."""
        return self.pool.factor

    def legs(self, model: PoolModel, discount: Discount) -> Legs:
        """The weighted sums of the names' legs."""
        self.pool.check(model)
        each = model.for_each_name(
            lambda name: legs_on_grid(grid_for(self.contract, name, discount), name, discount)
        )
        weights, fixed = jnp.asarray(self.pool.weights), self.contract.fixed_recovery
        protection = self.pool.losses @ each.protection
        if fixed is not None:
            at_fixed = (1 - fixed) * (weights @ each.protection)
            protection = jnp.where(jnp.isnan(fixed), protection, at_fixed)
        return Legs(protection, weights @ each.annuity)

    def jumps_to_default(self, model: PoolModel, discount: Discount) -> jax.Array:
        """What the holder gains if one name defaults now, and the others stay as they are.

        Args:
            model: A model of the pool's names, in the pool's order.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            For each name, on a first axis: its payout net of accrued, less its share of the value.
        """
        valid = check_pair(self, model)
        return only_where(valid, _jumps_to_default(self, model, discount))

    def quoted_spread(self, model: PoolModel, discount: Discount) -> Solution[jax.Array]:
        """The intrinsic upfront as the market quotes it: a spread on one flat hazard.

        Args:
            model: A model of the pool's names, in the pool's order.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The spread as a decimal per year, and whether it gives that upfront.
        """
        upfront = self.valuation(model, discount).upfront
        return quoted_spread_from_upfront(self.contract, upfront, discount)


@jax.jit
def _jumps_to_default(index: CDSIndex, model: PoolModel, discount: Discount) -> jax.Array:
    def of_name(name: CreditModel, weight: jax.Array, recovery: jax.Array) -> jax.Array:
        own = replace(index.contract, recovery=recovery)
        return weight * own.valuation(name, discount).jump_to_default

    index.pool.check(model)
    return model.for_each_name(
        of_name, *jnp.broadcast_arrays(index.pool.weights, index.pool.recoveries)
    )


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class IndexBasis:
    """Multiples of every name's hazard, flat between the index's maturities and past the last.

    Attributes:
        times: Years to the index's maturities, increasing.
        scales: The multiples, each applying up to its time.
    """

    times: Real
    scales: Real

    def adjust(self, curves: HazardCurve) -> HazardCurve:
        """Scale the names' hazards.

        Args:
            curves: With a first axis for the names.

        Returns:
            The scaled curves, which have a further node at each of `times`.
        """
        ends, scales = jnp.asarray(self.times), jnp.asarray(self.scales)

        def of_name(curve: HazardCurve) -> HazardCurve:
            own, hazards = jnp.asarray(curve.times), jnp.asarray(curve.hazards)
            times = jnp.sort(jnp.concatenate([own, ends]))
            hazard = hazards[(own[:-1] < times[:, None]).sum(axis=1)]
            scale = scales[(ends[:-1] < times[:, None]).sum(axis=1)]
            return HazardCurve(times=times, hazards=hazard * scale)

        return jax.vmap(of_name)(curves)


@jax.jit
def bootstrap_index_basis(
    quotes: CDSIndex, curves: HazardCurve, discount: Discount, upfronts: Real
) -> Solution[IndexBasis]:
    """One scale for each of an index's maturities, so that its names reprice it.

    Args:
        quotes: The index at increasing maturities.
        curves: The names' hazards, with a first axis for the names.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        upfronts: Clean, per unit of outstanding notional. For a quoted spread they are
            `upfront_from_quoted_spread(quotes.contract, ...)`.

    Returns:
        The scales, which are differentiable in all the inputs. `converged` has an element for each
        quote, false from the first that is out of reach.
    """
    contract = replace(quotes.contract, final=jax.tree.map(jnp.atleast_1d, quotes.contract.final))
    quotes, times = replace(quotes, contract=contract), jnp.asarray(contract.maturity)
    places = jnp.arange(len(times))

    def solve_next(earlier: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        def with_scale(log_scale: jax.Array) -> jax.Array:
            return jnp.where(places < k, earlier, jnp.exp(log_scale))

        def error(log_scale: jax.Array) -> jax.Array:
            names = IndexBasis(times=times, scales=with_scale(log_scale)).adjust(curves)
            return (quotes.valuation(IndependentNames(names=names), discount).upfront - upfronts)[k]

        root = find_root(error, 0.0, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
        return with_scale(root), error(root)

    scales, errors = jax.lax.scan(solve_next, jnp.ones(len(times)), places)
    valid = (jnp.abs(errors) < jnp.finfo(errors.dtype).eps ** 0.7) & (
        jnp.diff(times, prepend=0.0) > 0
    )
    return Solution(IndexBasis(times=times, scales=scales), jnp.cumsum(~valid) == 0)
