"""One name's options and CDS, posed to the engine."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.recipes.base import FreeParameter, Values
from calibrate.recipes.jump_to_default.base import Constants, ShareRecipe
from calibrate.recipes.jump_to_default.chains import VOL_POINT, Chains, Surface, model_vols
from calibrate.recipes.panel import PanelMatching
from calibrate.recipes.par_spreads import par_spread_errors, par_spread_terms
from jaxcredit.market.discount import Discount

ALONE = 1 << 14  # the cost that gives a panel a chunk of its own, where it waits for no other


class Targets(NamedTuple):
    """What a panel's dates must match. Their errors come in this order.

    Holding a parameter is data and not code, so one compiled fit serves whatever a name holds.
    The solver's own copy of a held parameter is tied down by one further error, which also keeps
    the count of degrees of freedom right.
    """

    surface: Surface | None
    cds: Quotes | None
    held: Any  # for each free parameter, the value at which the date holds it, else NaN
    owned: Any  # and whether it is the date's own; a shared one belongs to the first date

    @property
    def weight(self) -> jax.Array:
        """Of each date's errors."""
        quoted = [part for part in (self.surface, self.cds) if part is not None]
        weights = [jnp.reshape(part.weight, (len(self.held), -1)) for part in quoted]
        return jnp.hstack([*weights, self.owned & ~jnp.isnan(self.held)])

    def shifted(self, shifts_bp: Any) -> Self:
        """Each CDS quote moved in its own terms."""
        return self._replace(cds=self.cds and self.cds.shifted(shifts_bp))


@dataclass(frozen=True)
class JointMatching(PanelMatching):
    """Options in volatility points and CDS in bp. The days' column `held` names what they hold."""

    recipe: ShareRecipe
    free: tuple[FreeParameter, ...]
    constants: Constants

    panel_sizes: ClassVar[tuple[int, ...]] = (1, 2, 4, 8, 16, 32, 64)

    @property
    def cost(self) -> int:
        """A day of these models keeps a core busy."""
        return ALONE

    def model(self, values: Values, discount: Discount) -> Any:
        """One day's."""
        return self.recipe.model(values | dict(self.constants), discount)

    def informed(self, market: Market, free: FreeParameter) -> np.ndarray:
        """The days that do not hold the parameter."""
        return np.array([free.name not in held.split() for held in market.curves["held"]], bool)

    def quotes_of(self, market: Market, days: np.ndarray) -> Targets:
        """A market that none of `days` has is left out, and so is never compiled."""
        chains, shape = Chains(market), (*days.shape, len(self.free))
        held, owned = np.empty(shape), np.empty(shape, bool)
        for k, free in enumerate(self.free):
            held[..., k] = np.where(self.informed(market, free), np.nan, market.curves[free.name])[
                days
            ]
            owned[..., k] = (np.arange(days.shape[-1]) == 0) | (not free.shared)
        return Targets(
            chains.surfaces(days) if chains.line_counts[days].any() else None,
            market.quotes_of(days) if market.quote_counts[days].any() else None,
            held,
            owned,
        )

    def prepare(self, values: Values, quotes: Targets, discount: Discount) -> Any:
        """The CDS become their terms."""
        cds = quotes.cds
        terms = cds and par_spread_terms(cds, self.model(values, discount), values, discount)
        return quotes.surface, terms, quotes.held

    def errors(self, values: Values, prepared: Any, discount: Discount) -> jax.Array:
        """Model less market."""
        (surface, terms, held), parts = prepared, []
        wanted = jnp.array([values[free.name] for free in self.free])
        used = jnp.where(jnp.isnan(held), wanted, held)
        values = values | {free.name: used[k] for k, free in enumerate(self.free)}
        model = self.model(values, discount)
        if surface is not None:
            vols = model_vols(model, surface, discount, self.recipe.reach)
            parts.append(jnp.ravel(vols - surface.market) / VOL_POINT)
        if terms is not None:
            parts.append(par_spread_errors(terms, self.recipe.for_cds(model), values, discount))
        return jnp.concatenate([*parts, wanted - used])
