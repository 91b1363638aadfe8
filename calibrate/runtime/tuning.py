"""How a function of one name is spread over a chunk and compiled.

Compiling usually takes far longer than running, so the choices here favour the first call. They
are for a CPU.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxcredit.numerics.mapping import map_first_axis

Function = TypeVar("Function", bound=Callable[..., Any])

_IN_TURN: set[Callable[..., Any]] = set()
_FOR_THROUGHPUT: set[Callable[..., Any]] = set()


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


def compiler_options(function: Callable[..., Any]) -> dict[str, Any]:
    """XLA's older code generator, which needs about half the time, where this JAX has it."""
    has_it = jax.default_backend() == "cpu" and jax.__version__.startswith("0.10.")
    if has_it and function not in _FOR_THROUGHPUT:
        return {"xla_cpu_use_fusion_emitters": False}
    return {}
