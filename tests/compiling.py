"""Unoptimised machine code, which compiles several times as fast.

Users run the optimised, which rounds differently, so `make test-optimised` runs the tests that
could tell.
"""

import os
from contextlib import contextmanager
from unittest import mock

import jax

from calibrate.runtime import kernels

_FLAGS = (
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
    "--xla_cpu_opt_preset=CPU_OPT_PRESET_FAST_COMPILE --xla_llvm_disable_expensive_passes=true"
)
_OWN_ONLY = kernels._without_tracing


def compile_quickly():
    """Turn the optimiser off, here and in child processes, for all that is yet to be compiled."""
    users_flags = os.environ.get("XLA_FLAGS", "")
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    jax.config.update("jax_disable_most_optimizations", True)
    if jax.__version__.startswith("0.10."):  # XLA aborts on a flag that it does not know
        os.environ.setdefault("XLA_FLAGS", _FLAGS)

    def load_either(cache, kernel):
        # XLA reads its flags at its first use, so only the key is made under the other settings.
        with _optimiser_on(users_flags):
            shortcut = kernels._shortcut(kernel)
        known = shortcut and cache.read(shortcut)
        return (known and kernels._load(cache, kernel, *known)) or _OWN_ONLY(cache, kernel)

    # A program that the optimised tests have left in the cache is better still.
    kernels._without_tracing = load_either


@contextmanager
def borrowing_nothing():
    """For a test of equal digits from two programs or two processes, which must compile alike."""
    kernels.compiled.cache_clear()
    try:
        with mock.patch.object(kernels, "_without_tracing", _OWN_ONLY):
            yield
    finally:
        kernels.compiled.cache_clear()


@contextmanager
def _optimiser_on(flags):
    jax.local_devices()  # which starts XLA, if nothing has yet
    was_off = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", False)
    try:
        with mock.patch.dict(os.environ, XLA_FLAGS=flags):
            yield
    finally:
        jax.config.update("jax_disable_most_optimizations", was_off)
