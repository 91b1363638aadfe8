"""The PDE in optimised machine code. The suite's usual kind would take three times as long."""

from contextlib import contextmanager
from functools import cache
from unittest import mock

import jax
import numpy as np

from jaxcredit.models.firm_value.tsallis import pde


def _optimised(solver):
    @cache
    def program():
        return solver.lower(np.zeros(5)).compile({"xla_backend_optimization_level": 1})

    @cache
    def solved(numbers):
        return program()(np.array(numbers))

    def solve(numbers):
        is_traced = isinstance(numbers, jax.core.Tracer)
        return solver(numbers) if is_traced else solved(tuple(numbers.tolist()))

    return solve


_SOLVERS = {name: _optimised(getattr(pde, name)) for name in ("_values", "_jacobian")}


@contextmanager
def optimised_pde():
    with mock.patch.multiple(pde, **_SOLVERS):
        yield
