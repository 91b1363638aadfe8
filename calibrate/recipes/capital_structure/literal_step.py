"""The paper's own way to the term structures, kept to reproduce it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Plan, Values
from calibrate.recipes.capital_structure.recipe import UNUSED_BOUNDS, CapitalStructureRecipe
from calibrate.recipes.planning import Setting
from jaxcredit import (
    CapitalStructure,
    CapitalStructureQuotes,
    capital_structure_step,
)
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.capital_structure import period_rates
from jaxcredit.numerics.steps import step_starts


class LiteralStepRecipe(CapitalStructureRecipe):
    """The paper's own step: each period alone, from its bond and CDS quotes. It is ill-posed."""

    name = "capital-structure-step"
    tables: ClassVar[tuple[str, ...]] = ("cds", "bonds", "options", "firms", "dividends")
    needed_tables: ClassVar[int] = 3
    has_risk: ClassVar[bool] = False
    carry_variance: ClassVar[bool] = False
    settings: ClassVar[Mapping[str, Setting]] = {
        **CapitalStructureRecipe.settings,
        "barrier_vol": Setting(0.1, UNUSED_BOUNDS),
    }

    def solve(
        self, values: Values, quotes: CapitalStructureQuotes, discount: Discount, **solver: Any
    ) -> tuple[CapitalStructure, jax.Array, jax.Array]:
        """The options play no part, and are only compared."""
        ends = values["period_ends"]
        lengths = ends - step_starts(ends)
        step = capital_structure_step(
            default_probability=quotes.default_probabilities,
            spread=quotes.spreads,
            period=lengths,
            rate=period_rates(discount, ends) / jnp.where(lengths > 0, lengths, 1.0),
            **{name: values[name] for name in ("recovery", "mean_barrier_fraction", "barrier_vol")},
        )
        real = jnp.minimum(jnp.arange(len(ends)), (lengths > 0).sum() - 1)
        solved = {"equity_vols": step.equity_vol[real], "leverages": step.leverage[real]}
        return (
            self.model(values | solved, discount),
            step.minimum_found[real].all(),
            jnp.array(False),
        )

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """There are none."""
        return {}
