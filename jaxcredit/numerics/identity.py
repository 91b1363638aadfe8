"""An operation that changes no value, and exists only for its rule of differentiation."""

from collections.abc import Callable

from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def identity_primitive(name: str, jvp: Callable, vmap: Callable) -> Primitive:
    """A primitive that returns its first argument, with these rules for `jvp` and `vmap`.

    A `custom_jvp` would lose its rule in the body of a `scan` or `map` that a gradient has passed
    through, and second derivatives would then be wrong without a word.
    """
    primitive = Primitive(name)
    primitive.def_impl(lambda first, *_, **__: first)
    primitive.def_abstract_eval(lambda first, *_, **__: first)
    mlir.register_lowering(primitive, lambda context, first, *_, **__: [first])
    ad.primitive_jvps[primitive] = jvp
    batching.primitive_batchers[primitive] = vmap
    return primitive
