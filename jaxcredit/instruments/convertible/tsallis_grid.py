"""The convertible's grid under Tsallis: the assets by columns, and the noise by rows.

One Brownian motion drives both. A row therefore stands for the assets at which the noise would be
zero, which only drift. Each step drifts for half its length, solves along the assets with all the
rights, and drifts again. Today the noise is zero, so the value is read along the diagonal.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.convertible.called import Motion
from jaxcredit.instruments.convertible.contract import MOMENT, PAST, Contract
from jaxcredit.instruments.convertible.exercise import greater, share_of_cell
from jaxcredit.instruments.convertible.one_factor import Grid, value_today
from jaxcredit.instruments.convertible.rights import Payments
from jaxcredit.instruments.convertible.timetable import Phase, Step, dates_of
from jaxcredit.instruments.convertible.underlying import Firm, Period
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.tsallis.noise import TsallisNoise, box_cox
from jaxcredit.numerics.grids import stretched_nodes
from jaxcredit.numerics.pde import Terms, generator
from jaxcredit.numerics.tridiagonal import neighbours
from jaxcredit.numerics.types import Real

_STRIDE = 4  # columns for each row
_DEPTH, _HEIGHT = 9.0, 7.0  # of the nodes below and above the spot, in logarithms
_STEEP = 3.0  # rows crossed in one step at which the drift is half upwind
# Of the bond's life. The noise's variance is a power of the time, so the first steps are short.
_FIRST_CUTS = np.geomspace(1e-5, 0.08, 14)


def tsallis_premium(bond: Contract, model: Any, discount: Discount, spread: Real) -> jax.Array:
    """What the rights that the closed form lacks add to it, per 100 of face.

    The bond is valued with them and without them on the same steps, so a right that is never used
    adds nothing, and a call never adds value.
    """
    dates = jnp.concatenate(dates_of(bond))

    def on_grid(keeps: jax.Array) -> jax.Array:
        def kept(times: Real) -> jax.Array:
            return jnp.where(keeps, times, PAST)

        calls = bond.calls._replace(starts=kept(bond.calls.starts), ends=kept(bond.calls.ends))
        ends_early = bond.conversion_end < bond.maturity - MOMENT
        terms = replace(
            bond,
            calls=calls,
            puts=bond.puts._replace(times=kept(bond.puts.times)),
            conversion_end=jnp.where(ends_early, kept(bond.conversion_end), bond.conversion_end),
        )
        return TsallisGrid(TsallisFirm(terms, model, discount, spread), dates).value()

    whole, bare = jax.lax.map(on_grid, np.array([True, False]))
    return whole - bare


class TsallisFirm(Firm):
    """Assets that pay nothing out. The shareholders find a coupon while the assets cover the debt.

    That happens as often as the model's survival curve says, for as long as the curve falls.
    """

    pays_coupons = False

    def payout(self, x: Real, period: Period) -> Real:
        """None."""
        return 0.0

    def after(self, x: jax.Array, payments: Payments, period: Period) -> jax.Array:
        """The same."""
        return x


class TsallisGrid(Grid):
    """A `Grid` with a row for every fourth of its assets."""

    counts_singly = False

    def __init__(self, underlying: TsallisFirm, dates: jax.Array) -> None:
        super().__init__(underlying)
        self.dates = dates
        model = underlying.model
        reference = model.assets if model.reference_assets is None else model.reference_assets
        logs = jnp.log(self.positive * model.debt / (PAR * reference))
        # In these units the noise moves the assets one for one.
        levels = box_cox(logs, 1 - model.alpha)
        self.rows, self.lift = levels[1::_STRIDE], jnp.exp((1 - model.alpha) * logs)
        self.noise = levels - self.rows[:, None]

    def _nodes(self) -> jax.Array:
        """They crowd around the spot, which lies on a row."""
        model, years = self.underlying.model, greater(self.bond.maturity, 1e-6)
        width = jnp.clip(0.4 * model.asset_vol * jnp.sqrt(years), 0.02, 0.4)
        rows = max(5 * self.bond.cells // (8 * _STRIDE), 12)
        coarse = jnp.arcsinh(stretched_nodes(-_DEPTH, 0.0, _HEIGHT, width, rows) / width)
        logs = width * jnp.sinh(jnp.linspace(coarse[0], coarse[-1], _STRIDE * rows + 1))
        return jnp.concatenate([jnp.zeros(1), self.underlying.spot * jnp.exp(logs)])

    def _cuts(self) -> jax.Array:
        return jnp.concatenate([self.dates, self.bond.maturity * _FIRST_CUTS])

    def _variance(self, t: jax.Array) -> jax.Array:
        """Of the noise times the volatility, per year."""
        model, t = self.underlying.model, greater(t, 1e-12)
        q = model.q
        at_zero = model.asset_vol**2 * TsallisNoise(q=q).normalisation(t) ** (q - 1)
        return at_zero + (q - 1) * self.noise**2 / ((2 - q) * (3 - q) * t) + 1e-18

    def _motion(self, step: Step) -> Motion:
        vol = jnp.sqrt(self._variance(step.middle)) / self.lift
        return Motion(step.market.period, vol, jnp.zeros(()), 0.0, jnp.zeros(()))

    def _payoff(self) -> jax.Array:
        return jnp.tile(super()._payoff(), (len(self.rows), 1))

    def _step(self, method: Callable[..., jax.Array], values: jax.Array, step: Step) -> jax.Array:
        rank, (below, above) = np.arange(len(self.rows)), neighbours(self.rows)
        years, motion = step.years / 2, self._motion(step)
        pull = self.underlying.model.alpha * motion.vol**2 / 2
        drift = ((step.rate - pull) * self.lift).T
        leaves = ((rank == 0) & (drift < 0)) | ((rank == rank[-1]) & (drift > 0))
        drift = jnp.where(leaves, 0.0, drift)
        # Central and centred in time, but upwind and implicit where a step crosses many rows.
        blend = 1 - 1 / (1 + (2 * drift * step.years / (above - below) / _STEEP) ** 4)
        blur = blend * jnp.abs(drift) * jnp.maximum(above - self.rows, self.rows - below)
        operator = generator(self.rows, Terms(blur, drift), upwind=False)
        matrix = operator.identity_minus(years * (1 + blend) / 2)

        def carried(values: jax.Array) -> jax.Array:
            return values + matrix.solve(years * operator.times(values.T)).T

        return carried(method(self.call, carried(values), step, motion))

    def _events(self, steps: Step) -> list[Phase]:
        return [Phase(self._before_rights, steps.has_rights_of_a_day), Phase(self._before_coupon)]

    def _before_coupon(self, values: jax.Array, step: Step) -> jax.Array:
        coupon = jnp.exp(-self.underlying.spread * step.start) * step.payments.coupon
        return values + coupon * share_of_cell(self.nodes - PAR)

    def _read(self, values: jax.Array) -> jax.Array:
        diagonal = jnp.diagonal(values[:, 1::_STRIDE])
        return value_today(self.underlying, self.nodes[1::_STRIDE], diagonal)
