"""How a function of one name is spread over a chunk and compiled.

Compiling usually takes far longer than running, so the choices here favour the first call. They
are for a CPU.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax

from jaxcredit.numerics.mapping import map_first_axis

Function = TypeVar("Function", bound=Callable[..., Any])

_IN_TURN: set[Callable[..., Any]] = set()
_FOR_THROUGHPUT: set[Callable[..., Any]] = set()

_SMALL_JOB_ROWS = 32
_SMALL_BATCH_COST = 1024  # beyond which slower code soon loses what its compiling saved
_IS_SMALL_JOB = ContextVar("is_small_job", default=False)
QUICKEST = {
    "xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE",
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}


def in_turn(function: Function) -> Function:
    """Mark a function whose names run one after another, and not as one array.

    That suits second derivatives, which compile far sooner so, and whose own arrays are long
    enough to run as fast. It does not suit a search for a few numbers.
    """
    _IN_TURN.add(function)
    return function


def for_throughput(function: Function) -> Function:
    """Mark a function that runs on so many names that the slowest compiler pays for itself."""
    _FOR_THROUGHPUT.add(function)
    return function


def over_chunk(function: Callable[..., Any], static: tuple, chunk: tuple) -> Any:
    """`function(*static, *item)` for each item along the first axis of `chunk`. Traceable."""

    def on_item(item: tuple) -> Any:
        return function(*static, *item)

    is_long = len(jax.tree.leaves(chunk)[0]) > 1
    if is_long and function in _IN_TURN and jax.default_backend() == "cpu":
        return jax.lax.map(on_item, chunk)
    return map_first_axis(on_item, chunk)


@contextmanager
def job_of_size(rows: int) -> Iterator[None]:
    """Within this block, a job of few curves or trades is compiled without the optimiser.

    That takes a fifth of the time, and the code runs a few times more slowly. The choice is made
    for the whole job, so that the few names which a large one fits again need no second program.
    """
    before = _IS_SMALL_JOB.set(rows <= _SMALL_JOB_ROWS)
    try:
        yield
    finally:
        _IS_SMALL_JOB.reset(before)


def skips_optimiser(function: Callable[..., Any], cost: float) -> bool:
    """Whether to compile quickly for a batch that costs this much in all."""
    if _user_has_chosen() or function in _FOR_THROUGHPUT or jax.default_backend() != "cpu":
        return False
    return _IS_SMALL_JOB.get() and cost <= _SMALL_BATCH_COST


def _user_has_chosen() -> bool:
    """The optimiser may be asked for everywhere, or be turned off already."""
    is_asked_for = os.environ.get("JAXCREDIT_OPTIMISED", "") not in ("", "0")
    return is_asked_for or jax.config.read("jax_disable_most_optimizations")


def compiler_options(function: Callable[..., Any], is_optimised: bool) -> dict[str, Any]:
    """XLA's options. Some exist only in JAX 0.10, and XLA refuses one that it does not know."""
    options: dict[str, Any] = {} if is_optimised else {"xla_backend_optimization_level": 0}
    if jax.default_backend() == "cpu" and jax.__version__.startswith("0.10."):
        if function not in _FOR_THROUGHPUT:
            options["xla_cpu_use_fusion_emitters"] = False  # the older ones need half the time
        # Where a processor has vectors this wide, they halve the time of an exponential.
        options |= {"xla_cpu_prefer_vector_width": 512} if is_optimised else QUICKEST
    return options
