"""JDCEV on a tempered stable clock."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from calibrate.recipes.base import Choices, Values
from calibrate.recipes.jump_to_default.base import fitted
from calibrate.recipes.jump_to_default.interpolated import interpolated_defaults
from calibrate.recipes.jump_to_default.jdcev import JDCEVRecipe, diffusion_fields
from calibrate.recipes.planning import POSITIVE, Setting
from calibrate.tables.status import InputError
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV

_INDICES = {"inverse-gaussian": 0.5, "gamma": 0.0, "compound-poisson": -1.0}
_GENERAL = "tempered-stable"


class SubordinatedRecipe(JDCEVRecipe):
    """A faster clock is the same as a faster diffusion, so a year holds one business year on
    average, of which `jump_share` comes in jumps, unless the user fixes or frees `levy_scale`.

    `drift_ratio` is `diffusion_drift` over `levy_decay`, so its bound is the martingale condition.
    """

    name = "subordinated-jdcev"
    keywords: ClassVar[tuple[str, ...]] = (*JDCEVRecipe.keywords, "clock")
    settings: ClassVar[Mapping[str, Setting]] = {
        **JDCEVRecipe.settings,
        "levy_decay": fitted(2.0, (0.02, 200.0), *POSITIVE),
        "drift_ratio": fitted(-0.05, (-50.0, 0.95), -math.inf, math.inf),
        "diffusion_drift": Setting(
            -0.1, (-10.0, 10.0), (-math.inf, math.inf), shared=False, replaces="drift_ratio"
        ),
        "jump_share": fitted(0.5, (0.001, 1.0), 0.0, math.nextafter(1.0, 2.0)),
        "clock_drift": Setting(0.5, (0.0, 0.999), (0.0, 1.0), shared=False, replaces="jump_share"),
        "levy_index": Setting(0.5, (-2.0, 0.8), (-math.inf, 1.0), shared=False),
    }
    # The drift stands where JDCEV has the rate, and shapes the curve more than the clock does.
    credit_order: ClassVar[tuple[str, ...]] = (*JDCEVRecipe.credit_order, "drift_ratio")
    why_no_value: ClassVar[str] = (
        "the integral over the clock has not converged, or a fixed value is outside the model"
    )
    reach: ClassVar[float] = 6.0
    has_cheap_starts: ClassVar[bool] = False
    constants: ClassVar[tuple[str, ...]] = ("levy_index",)
    further_starts: ClassVar[Mapping[str, tuple[float, ...]]] = {
        **JDCEVRecipe.further_starts,
        "drift_ratio": (0.3, -0.5, 0.0),
        "jump_share": (0.1, 0.5, 0.9),
    }

    def adapt(self, choices: Choices) -> tuple[Mapping[str, Setting], Choices]:
        """The family is a value of `levy_index`. Refuses choices that leave no martingale."""
        settings, family = dict(self.settings), choices.keywords.get("clock")
        if family is not None and family not in (*_INDICES, _GENERAL):
            raise InputError(f"clock: {family!r} is not one of {', '.join((*_INDICES, _GENERAL))}")
        if family in _INDICES:
            if "levy_index" in (*choices.fix, *choices.free):
                raise InputError(f"the {family} clock has its own levy_index; use {_GENERAL}")
            choices = replace(choices, fix={**choices.fix, "levy_index": _INDICES[family]})
        settings["levy_index"] = settings["levy_index"]._replace(fitted=family == _GENERAL)
        if "levy_scale" in (*choices.fix, *choices.free):
            settings["levy_scale"] = Setting(0.5, (1e-4, 1e4), shared=False)
            settings["clock_drift"] = fitted(0.5, (0.0, 10.0))
            del settings["jump_share"]
        _refuse_broken_martingale(settings, choices)
        return settings, choices

    def model(self, values: Values, discount: Discount) -> SubordinatedJDCEV:
        """One share."""
        index, decay = values["levy_index"], values["levy_decay"]
        drift = values["clock_drift"] if "clock_drift" in values else 1 - values["jump_share"]
        unit_scale = (1 - drift) * decay ** (1 - index) * jnp.exp(-gammaln(1.0 - index))
        scale = values.get("levy_scale", unit_scale)
        return SubordinatedJDCEV(
            **diffusion_fields(values),
            diffusion_drift=values.get("diffusion_drift", values.get("drift_ratio", 0.0) * decay),
            clock=TemperedStableClock(
                drift=drift, levy_scale=scale, levy_index=index, levy_decay=decay
            ),
        )

    def for_cds(self, model: CreditModel) -> CreditModel:
        """Each time costs an integral over the clock."""
        return interpolated_defaults(model)

    def first_guesses(self, vols: np.ndarray, values: Values) -> Values:
        """A start that meets the martingale condition."""
        decay = np.maximum(values["levy_decay"], 2 * values.get("diffusion_drift", 0.0))
        return super().first_guesses(vols, values) | {"levy_decay": decay}

    def describe(self, model: Any) -> Values:
        """The martingale condition holds while its margin is positive."""
        return super().describe(model) | {
            "diffusion_drift": model.diffusion_drift,
            "clock_drift": model.clock.drift,
            "levy_scale": model.clock.levy_scale,
            "martingale_margin": model.clock.levy_decay - model.diffusion_drift,
        }


def _refuse_broken_martingale(settings: Mapping[str, Setting], choices: Choices) -> None:
    """If no values within the user's choices meet the condition."""

    def limit(name: str, side: int) -> float:
        return choices.fix.get(name, choices.bounds.get(name, settings[name].bounds)[side])

    decay, may_equal = limit("levy_decay", 1), limit("levy_index", 1) > 0
    for name, most, words in (
        ("diffusion_drift", decay, f"levy_decay {decay:g}"),
        ("drift_ratio", 1.0, "1"),
    ):
        least = limit(name, 0)
        if least > most or (least == most and not may_equal):
            raise InputError(
                f"the clock breaks the martingale condition: {name} {least:g} must be below {words}"
            )
