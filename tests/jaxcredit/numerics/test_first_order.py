"""Terms that have a first derivative only."""

import jax
import numpy as np
import pytest

from jaxcredit.numerics.first_order import slope_only


@pytest.mark.parametrize("over", [jax.lax.map, lambda f, x: jax.vmap(f)(x)], ids=["map", "vmap"])
def test_a_second_derivative_is_refused_in_a_loop_or_a_batch_too(over):
    def total(y):
        return over(lambda size: y * slope_only(size * y**2), np.array([1.0, 2.0])).sum()

    assert jax.jit(jax.value_and_grad(total))(2.0) == (0.0, 24.0)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(total)(2.0)
