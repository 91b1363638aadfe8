"""The derivatives of Feller's legs, which are written by hand, against plain autodiff."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from calibrate.quotes.shared_legs import BASIS
from calibrate.recipes.feller.legs import _legs
from jaxcredit.instruments.cds.leg_weights import leg_weights

CDS = jc.CDS.standard("2026-06-15", ["1Y", "5Y", "10Y"])


@jax.jit
def both_jacobians(parameters):
    weights = leg_weights(CDS, 0.03, BASIS, CDS.maturity.max())

    def plain(parameters):
        model = jc.Feller(time_to_default=parameters[0], growth_rate=parameters[1])
        return weights.legs(model.default_probability(weights.times))

    return jax.jacfwd(_legs)(parameters, weights), jax.jacfwd(plain)(parameters)


@pytest.mark.parametrize("parameters", [(15.0, 0.12), (4.0, -0.1), (2.0, 0.9)])
def test_the_fast_derivatives_are_those_of_autodiff(parameters):
    np.testing.assert_allclose(*both_jacobians(parameters), rtol=1e-10, atol=1e-15)
