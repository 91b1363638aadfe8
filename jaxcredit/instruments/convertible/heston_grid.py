"""The convertible's grid under Heston with default: the variance by rows, the share by columns.

Each step is Craig and Sneyd's. The step along the share, with all its rights, takes the variance's
terms as known, and an implicit step along the variance then corrects for them. A second pass takes
the mixed term at the middle of the step, which makes the scheme of second order.
"""

import jax
import jax.numpy as jnp

from jaxcredit.instruments.convertible.called import Motion
from jaxcredit.instruments.convertible.exercise import greater
from jaxcredit.instruments.convertible.one_factor import Grid
from jaxcredit.instruments.convertible.stepping import bounded_step
from jaxcredit.instruments.convertible.timetable import Phase, Step
from jaxcredit.instruments.convertible.underlying import Period, Share
from jaxcredit.models.jump_to_default.hazard_term import hazard_rate
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.grids import interpolate, stretched_nodes
from jaxcredit.numerics.pde import Terms, generator
from jaxcredit.numerics.special import decay_moment

_CELLS_PER_ROW = 10  # the bond's `cells` for each of the variance
_FEWEST_ROWS = 12


class HestonShare(Share):
    """The share as it is seen from today's variance."""

    def vol(self, x: jax.Array, period: Period) -> jax.Array:
        """The root of the mean variance, over a period that starts today."""
        return jnp.broadcast_to(safe_sqrt(self.model.mean_variance(2 * period.middle)), x.shape)

    def intensity(self, x: jax.Array, period: Period) -> jax.Array:
        """At that variance."""
        loaded = self.model.intensity_variance_loading * self.vol(x, period) ** 2
        return hazard_rate(self.model.hazard, period.middle) + loaded


class HestonGrid(Grid):
    """A `Grid` with a row for each variance."""

    counts_singly = False

    def __init__(self, underlying: HestonShare) -> None:
        super().__init__(underlying)
        model, years = underlying.model, greater(self.bond.maturity, 1e-6)
        mean = model.mean_variance(years)
        # The variance has an exponential tail, of this scale.
        tail = model.vol_of_vol**2 * years * decay_moment(0, model.mean_reversion * years) / 2
        top = (1.5 * jnp.sqrt(jnp.maximum(mean, model.vol**2)) + 2.5 * jnp.sqrt(tail) + 1e-3) ** 2
        rows = max(self.bond.cells // _CELLS_PER_ROW, _FEWEST_ROWS)
        self.variances = jax.lax.stop_gradient(stretched_nodes(0, 0, top, mean / 4 + 1e-6, rows))

    def _motion(self, step: Step) -> Motion:
        model, period, variance = self.underlying.model, step.market.period, self.variances[:, None]
        hazard = hazard_rate(model.hazard, period.middle)
        notice_vol = None
        if step.first.notice is not None:
            years = greater(step.first.notice.years, step.once.notice.years)  # type: ignore[union-attr]
            kept = decay_moment(0, model.mean_reversion * years)
            notice_vol = safe_sqrt(kept * variance + (1 - kept) * model.long_run_vol**2)
        return Motion(
            period,
            jnp.sqrt(variance),
            hazard + model.intensity_variance_loading * variance,
            self.underlying.payout(self.positive, period),
            step.market.default(0.5).value(self.nodes),
            notice_vol,
        )

    def _payoff(self) -> jax.Array:
        return jnp.tile(super()._payoff(), (len(self.variances), 1))

    def _steps(self, steps: Step) -> list[Phase]:
        model, variances = self.underlying.model, self.variances
        reversion = model.mean_reversion * (model.long_run_vol**2 - variances)
        along = generator(
            variances, Terms(model.vol_of_vol**2 * variances, reversion), upwind=False
        )
        by_price, by_variance = (
            generator(nodes, Terms(0.0, nodes), upwind=False) for nodes in (self.nodes, variances)
        )

        def mixed(values: jax.Array) -> jax.Array:
            slopes = by_price.times(by_variance.times(values.T).T)
            return model.correlation * model.vol_of_vol * slopes

        def advance(values: jax.Array, step: Step) -> jax.Array:
            motion, matrix = self._motion(step), along.identity_minus(step.years / 2)
            unmixed = along.times(values.T).T

            def sweep(latest: jax.Array, _: None) -> tuple[jax.Array, None]:
                source = unmixed + mixed((values + latest) / 2)
                change = bounded_step(self.call, values, step, motion, source) - values
                return values + matrix.solve(change.T).T, None

            return jax.lax.scan(sweep, values, length=2)[0]

        return [Phase(advance, steps.years > 0)]

    def _read(self, values: jax.Array) -> jax.Array:
        return super()._read(interpolate(self.variances, values.T, self.underlying.model.vol**2))
