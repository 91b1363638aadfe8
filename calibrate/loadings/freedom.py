"""What a fit of loadings may change in a model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.solver.objective import Values
from calibrate.solver.parameters import Parameter
from jaxcredit import MultiNameJDCEV
from jaxcredit.models.portfolio.multi_name.defaults import marginal_defaults
from jaxcredit.models.portfolio.multi_name.model import default_law, each_name, factor_clock
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.types import Real

_FACTOR_FIELDS = ("levy_scale", "levy_decay")
_LARGEST_SCALE = 1e4  # by which a fit may multiply or divide what it starts from
_LARGEST_LOG_SPEED = 12.0


class Freedom(NamedTuple):
    """Every parameter is a scale on the starting model. It is hashable, so a fit compiles once."""

    groups: tuple[int, ...]  # of each name
    loaded: tuple[tuple[int, int], ...]  # the groups and factors that have a loading to scale
    fields: tuple[str, ...]  # of the factors
    factors: int

    @classmethod
    def of(cls, model: MultiNameJDCEV, labels: Iterable[Any], fields: Sequence[str]) -> "Freedom":
        """Check the user's choices. The model's loadings must not be traced."""
        model.check()
        groups = pd.factorize(np.array(list(labels)), use_na_sentinel=False)[0]
        if len(groups) != model.name_count:
            raise ValueError(f"groups has {len(groups)} labels for {model.name_count} names")
        fields = (fields,) if isinstance(fields, str) else tuple(dict.fromkeys(fields))
        for name in set(fields).difference(_FACTOR_FIELDS):
            raise ValueError(f"free: {name!r} is not one of {', '.join(_FACTOR_FIELDS)}")
        loadings = np.asarray(model.loadings).reshape(len(groups), -1)
        names, factors = np.nonzero(loadings)
        if not names.size:
            raise ValueError("every loading is zero; start from positive ones, which a fit scales")
        loaded = sorted(set(zip(groups[names].tolist(), factors.tolist(), strict=True)))
        return cls(tuple(groups.tolist()), tuple(loaded), fields, loadings.shape[1])

    def parameters(self) -> dict[str, Parameter]:
        """Each starts at one."""
        names = [f"loading_{group}_{factor}" for group, factor in self.loaded]
        names += [f"{name}_{factor}" for name in self.fields for factor in range(self.factors)]
        scale = Parameter(start=1.0, lower=1 / _LARGEST_SCALE, upper=_LARGEST_SCALE)
        return dict.fromkeys(names, scale)

    def models(
        self, start: MultiNameJDCEV, horizon: Real | None
    ) -> Callable[[Values], MultiNameJDCEV]:
        """The model at any values. With a `horizon`, default by then stays as likely."""
        clock, shape = factor_clock(start), np.shape(start.loadings)

        def scaled(values: Values) -> MultiNameJDCEV:
            given = jnp.stack([values[f"loading_{group}_{k}"] for group, k in self.loaded])
            scales = jnp.ones((max(self.groups) + 1, self.factors))
            scales = scales.at[tuple(np.transpose(self.loaded))].set(given)[np.array(self.groups)]
            changes = {
                name: getattr(clock.factors, name)
                * jnp.stack([values[f"{name}_{k}"] for k in range(self.factors)])
                for name in self.fields
            }
            loadings = (clock.loadings * scales).reshape(shape)
            return replace(start, loadings=loadings, factors=replace(clock.factors, **changes))

        if horizon is None:
            return scaled
        curves = default_law(start).curves
        wanted = start.default_probabilities(horizon, 0.0)

        def holding_defaults(values: Values) -> MultiNameJDCEV:
            model = scaled(values)

            def excess(log_speed: jax.Array) -> jax.Array:
                quicker = curves._replace(pace=curves.pace * jnp.exp(log_speed))
                return marginal_defaults(quicker, factor_clock(model), horizon)[0] - wanted

            root = find_root(excess, 0.0, -_LARGEST_LOG_SPEED, _LARGEST_LOG_SPEED)
            held = jnp.abs(jax.lax.stop_gradient(excess(root))) <= start.tolerance
            return _quickened(model, jnp.exp(root) * jnp.where(held, 1.0, jnp.nan))

        return holding_defaults


def _quickened(model: MultiNameJDCEV, speed: jax.Array) -> MultiNameJDCEV:
    """Each diffusion runs `speed` times as fast."""
    names = each_name(model)
    faster = replace(
        names,
        vol_scale=names.vol_scale * jnp.sqrt(speed),
        intensity_constant=names.intensity_constant * speed,
        diffusion_drift=names.diffusion_drift * speed,
    )
    return replace(model, names=faster)
