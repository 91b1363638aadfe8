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
from calibrate.recipes.jump_to_default.jdcev import JDCEVRecipe, diffusion_fields
from calibrate.recipes.planning import POSITIVE, Setting
from calibrate.tables.verdicts import InputError
from jaxcredit.market.discount import Discount
from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV

_INDICES = {"inverse-gaussian": 0.5, "gamma": 0.0, "compound-poisson": -1.0}
_GENERAL = "tempered-stable"


class SubordinatedRecipe(JDCEVRecipe):
    """A faster clock is the same as a faster diffusion, so unless the user fixes or frees
    `levy_scale`, it is set to make a year hold one business year on average."""

    name = "subordinated-jdcev"
    keywords: ClassVar[tuple[str, ...]] = (*JDCEVRecipe.keywords, "clock")
    settings: ClassVar[Mapping[str, Setting]] = {
        **JDCEVRecipe.settings,
        "levy_decay": fitted(2.0, (0.02, 200.0), *POSITIVE),
        "diffusion_drift": fitted(-0.1, (-10.0, 10.0), -math.inf, math.inf),
        "clock_drift": fitted(0.5, (0.0, 0.999), 0.0, 1.0),
        "levy_index": Setting(0.5, (-2.0, 0.8), (-math.inf, 1.0), shared=False),
    }
    reach: ClassVar[float] = 6.0
    constants: ClassVar[tuple[str, ...]] = ("levy_index",)
    further_starts: ClassVar[Mapping[str, tuple[float, ...]]] = {
        **JDCEVRecipe.further_starts,
        "diffusion_drift": (-0.5, 0.0),
        "clock_drift": (0.2, 0.8),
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

        def limit(name: str, side: int) -> float:
            return choices.fix.get(name, choices.bounds.get(name, settings[name].bounds)[side])

        drift, decay = limit("diffusion_drift", 0), limit("levy_decay", 1)
        if drift > decay or (drift == decay and choices.fix.get("levy_index", 0.5) <= 0):
            raise InputError(
                f"the clock breaks the martingale condition: a diffusion_drift of {drift:g} must "
                f"be below the levy_decay of {decay:g}"
            )
        return settings, choices

    def model(self, values: Values, discount: Discount) -> SubordinatedJDCEV:
        """One share."""
        drift, index, decay = (values[n] for n in ("clock_drift", "levy_index", "levy_decay"))
        unit_scale = (1 - drift) * decay ** (1 - index) * jnp.exp(-gammaln(1.0 - index))
        scale = values.get("levy_scale", unit_scale)
        return SubordinatedJDCEV(
            **diffusion_fields(values),
            diffusion_drift=values["diffusion_drift"],
            clock=TemperedStableClock(
                drift=drift, levy_scale=scale, levy_index=index, levy_decay=decay
            ),
        )

    def first_guesses(self, vols: np.ndarray, values: Values) -> Values:
        """A start that meets the martingale condition."""
        decay = np.maximum(values["levy_decay"], 2 * values["diffusion_drift"])
        return super().first_guesses(vols, values) | {"levy_decay": decay}

    def describe(self, model: Any) -> Values:
        """The martingale condition holds while its margin is positive."""
        return super().describe(model) | {
            "levy_scale": model.clock.levy_scale,
            "martingale_margin": model.clock.levy_decay - model.diffusion_drift,
        }
