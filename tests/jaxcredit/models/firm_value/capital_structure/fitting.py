"""The library's residuals, minimised by SciPy."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from jaxcredit.models.firm_value.capital_structure_objective import capital_structure_residuals


@jax.jit
def _evaluate(logs, start, quotes, discount, anchor, weights):
    def residuals(logs):
        vols, leverages = jnp.exp(logs).reshape(2, -1)
        model = replace(start, equity_vols=vols, leverages=leverages)
        parts = capital_structure_residuals(
            model, quotes, discount, anchor_leverage=anchor, weights=weights
        )
        return parts.vector, (parts.vector, model, parts)

    return jax.jacfwd(residuals, has_aux=True)(logs)


def fit(start, *terms):
    """The fitted model and its residuals; `terms` are quotes, discount, anchor and weights."""
    best = least_squares(
        lambda logs: np.array(_evaluate(logs, start, *terms)[1][0]),
        np.log(np.concatenate([start.equity_vols, start.leverages])),
        lambda logs: np.array(_evaluate(logs, start, *terms)[0]),
        xtol=1e-13,
        ftol=1e-13,
        gtol=1e-15,
    )
    return _evaluate(best.x, start, *terms)[1][1:]
