"""Unoptimised machine code, which compiles several times as fast.

Users run the optimised, which rounds differently, so `make test-optimised` runs the tests that
could tell.
"""

import os
from contextlib import contextmanager
from contextvars import ContextVar
from unittest import mock

import jax

from calibrate.runtime import fingerprints, kernels, tuning

_OPTIONS = {"xla_cpu_use_fusion_emitters": False} | tuning.QUICKEST
_FLAGS = " ".join(
    f"--{name}={str(value).lower() if isinstance(value, bool) else value}"
    for name, value in _OPTIONS.items()
)
_OWN_ONLY = kernels._without_tracing
_borrowing = ContextVar("borrowing", default=False)  # several threads may look for programs at once


def compile_quickly():
    """Turn the optimiser off, here and in child processes, for all that is yet to be compiled."""
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    jax.config.update("jax_disable_most_optimizations", True)
    if jax.__version__.startswith("0.10."):  # XLA aborts on a flag that it does not know
        os.environ.setdefault("XLA_FLAGS", _FLAGS)
    _borrow_optimised_programs()


def _borrow_optimised_programs():
    """One that the optimised tests have left in the cache needs no compiling at all."""
    flags, settings = fingerprints._flags, fingerprints._settings

    def flags_of_key():
        return flags().replace(_FLAGS, "") if _borrowing.get() else flags()

    def settings_of_key():
        values = dict(zip(fingerprints._SETTINGS, settings(), strict=True))
        if _borrowing.get():
            values["jax_disable_most_optimizations"] = "False"
        return list(values.values())

    def load_either(cache, kernel):
        before = _borrowing.set(True)
        try:
            optimised = _OWN_ONLY(cache, kernel)
        finally:
            _borrowing.reset(before)
        return optimised or _OWN_ONLY(cache, kernel)

    fingerprints._flags, fingerprints._settings = flags_of_key, settings_of_key
    kernels._without_tracing = load_either


@contextmanager
def borrowing_nothing():
    """For a test of equal digits from two programs or two processes, which must compile alike."""
    kernels.compiling.cache_clear()
    try:
        with mock.patch.object(kernels, "_without_tracing", _OWN_ONLY):
            yield
    finally:
        kernels.compiling.cache_clear()


@contextmanager
def as_users_compile():
    """The library chooses for itself whether to optimise, as it does outside the tests."""
    with mock.patch.object(tuning, "_user_has_chosen", return_value=False):
        yield
