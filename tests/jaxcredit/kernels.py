"""Optimised machine code, for the few tests that spend longer running a kernel than compiling."""

import jax


def optimised_jit(function):
    """As `jax.jit`, whatever the suite's own level of optimisation. It cannot be nested."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 1})
