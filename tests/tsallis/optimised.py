"""The PDE in optimised machine code. The suite's usual kind would take three times as long."""

from contextlib import contextmanager
from unittest import mock

import jax

from jaxcredit.models.firm_value.tsallis import pde


def _optimised(compiled):
    quick = jax.jit(compiled.__wrapped__, compiler_options={"xla_backend_optimization_level": 1})
    # Only an outermost `jit` takes options.
    return lambda numbers: (compiled if isinstance(numbers, jax.core.Tracer) else quick)(numbers)


_SOLVERS = {name: _optimised(getattr(pde, name)) for name in ("_values", "_jacobian")}


@contextmanager
def optimised_pde():
    with mock.patch.multiple(pde, **_SOLVERS):
        yield
