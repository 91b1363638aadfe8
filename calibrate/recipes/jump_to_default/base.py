"""What a model's own file says about it."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.planning import POSITIVE, Setting
from jaxcredit.models.base import CreditModel

Constants: TypeAlias = tuple[tuple[str, float], ...]


def fitted(start: float, bounds: tuple[float, float], *domain: float) -> Setting:
    """A parameter that each date fits by default; never negative, unless a `domain` is given."""
    setting = Setting(start, bounds, shared=False, fitted=True)
    return setting._replace(domain=(domain[0], domain[1])) if domain else setting


VOL = fitted(0.35, (0.005, 10.0), *POSITIVE)
HAZARD = fitted(0.0, (0.0, 10.0))


class ShareRecipe(Recipe):
    """A subclass writes `model`, whose `values` hold `share_price` and `dividend_yield` too."""

    # In order of need: with too few quotes the last are held, at their start.
    settings: ClassVar[Mapping[str, Setting]]
    credit_order: ClassVar[tuple[str, ...]]  # the same for CDS alone, which fit no others
    needs_cds: ClassVar[tuple[str, ...]] = ()
    begins_at: ClassVar[Mapping[str, float]] = {}  # years that a quote must outlast to see it
    reach: ClassVar[float] = 4.5  # standard deviations from the money that its prices resolve
    further_starts: ClassVar[Mapping[str, tuple[float, ...]]] = {}  # for a fit in doubt
    has_cheap_starts: ClassVar[bool] = True  # else only a fit that has not converged is in doubt
    constants: ClassVar[tuple[str, ...]] = ()  # given values that select code, so are compiled in
    why_no_value: ClassVar[str] = "check fixed values"

    def adapt(self, choices: Choices) -> tuple[Mapping[str, Setting], Choices]:
        """The settings and choices of a run, once the model's own keywords are applied."""
        return self.settings, choices

    def first_guesses(self, vols: np.ndarray, values: Values) -> Values:
        """Starts for all days, from their typical `vols` and the defaults in `values`."""
        return {"vol": vols}

    def for_cds(self, model: CreditModel) -> CreditModel:
        """What values the CDS during the search; the results come from `model` itself."""
        return model

    def describe(self, model: Any) -> Values:
        """Further columns for the table of parameters; traceable."""
        return {}

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The columns that the plan reads."""
        names = (*plan.given, *(free.name for free in plan.free))
        return {name: market.curves[name][days] for name in names}

    def constants_of(self, market: Market, plan: Plan) -> Constants:
        """Those of `constants` that are given, and so the same on all days."""
        names = [name for name in self.constants if name in plan.given]
        return tuple((name, float(market.curves[name][0])) for name in names)
