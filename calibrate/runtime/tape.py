"""A calculation as a list of steps, each of which reads some numbers and writes others.

Every number has a place in one vector. A step is a function of one item, such as a curve or a
trade, and it is recorded with the places that each of its items reads and writes. The same record
is then run in three ways: inside JAX, over many scenarios in chunks, and for its derivatives.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.runtime.batches import take_rows

# The outcome of a step. A number inherits the worst outcome of all that it depends on.
SOLVED, FLOORED, FAILED = 0, 1, 2


class Layout(NamedTuple):
    """How the arrays of a pytree lie in one row of numbers."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, items: Any) -> Self:
        """The layout of one item of a pytree whose arrays have a first axis for the items."""
        leaves, structure = jax.tree.flatten(items)
        return cls(structure, tuple(leaf.shape[1:] for leaf in leaves))

    def unpack(self, numbers: Any) -> Any:
        """The pytree in the last axis of `numbers`. Traceable."""
        leaves, start = [], 0
        for shape in self.shapes:
            end = start + math.prod(shape)
            leaves.append(numbers[..., start:end].reshape((*numbers.shape[:-1], *shape)))
            start = end
        return jax.tree.unflatten(self.structure, leaves)


def packed(items: Any) -> np.ndarray:
    """A row of numbers for each item along the first axis of a pytree."""
    return np.hstack([leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(items)])


class Formula(NamedTuple):
    """The code of a step, on rows of numbers. It is hashable, to be a kernel's static argument."""

    function: Callable[..., Any]
    search: Callable[..., Any] | None
    static: tuple[Hashable, ...]
    inputs: Layout
    outputs: Layout

    def solve(self, terms: Any, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """One item's outputs and its outcome, without derivatives. Traceable."""
        if self.search is None:
            outputs, outcome = self.value(terms, inputs, None), SOLVED
        else:
            solution, outcome = self.search(*self.static, terms, self.inputs.unpack(inputs))
            outputs = _in_a_row(solution)
        return outputs, jnp.where(jnp.isfinite(outputs).all(), outcome, FAILED).astype(jnp.int8)

    def value(self, terms: Any, inputs: jax.Array, solution: Any) -> jax.Array:
        """One item's outputs, which are differentiable in its inputs. Traceable."""
        known = () if self.search is None else (self.outputs.unpack(solution),)
        return _in_a_row(self.function(*self.static, terms, self.inputs.unpack(inputs), *known))


class Shortcut(NamedTuple):
    """A faster way to run a step on many scenarios, which a test holds to the step's own.

    Attributes:
        function: From the scenario, the `terms` and the inputs of any items, in NumPy, to their
            outputs and their outcomes.
        terms: What it needs to know of each item.
    """

    function: Callable[[np.ndarray, Any, Any], tuple[Any, Any]]
    terms: Any


class Step(NamedTuple):
    """A formula and its items. Every array has a first axis for those.

    Attributes:
        formula: The code.
        terms: What does not move.
        reads: The places of each item's inputs.
        writes: The places of its outputs.
        cost: The work of one item, as for `run_batch`.
        shortcut: If the step has one.
    """

    formula: Formula
    terms: Any
    reads: np.ndarray
    writes: np.ndarray
    cost: int
    shortcut: Shortcut | None

    def take(self, items: np.ndarray) -> "Step":
        """The step of some of the items."""
        terms, reads, writes = take_rows((self.terms, self.reads, self.writes), items)
        shortcut = self.shortcut
        if shortcut is not None:
            shortcut = shortcut._replace(terms=take_rows(shortcut.terms, items))
        return self._replace(terms=terms, reads=reads, writes=writes, shortcut=shortcut)

    @property
    def weight(self) -> int:
        """The memory that one item takes, in the unit of `in_slabs`."""
        numbers = sum(leaf[0].size for leaf in jax.tree.leaves(self.terms)) + self.reads.shape[1]
        return max(1, numbers // 128)


class Tape:
    """The steps so far, and today's value of every number.

    Attributes:
        today: It is NaN for the outputs of a step that has not been run.
    """

    def __init__(self) -> None:
        self.today = np.zeros(0)
        self._depths = np.zeros(0, int)  # how many steps lead up to each number
        self._alike: dict[tuple, list[Step]] = {}

    def numbers(self, values: Any, depth: int = 0) -> np.ndarray:
        """New places that hold these values, in their shape."""
        values = np.asarray(values, float)
        places = len(self.today) + np.arange(values.size).reshape(values.shape)
        self.today = np.append(self.today, values)
        self._depths = np.append(self._depths, np.full(values.size, depth))
        return places

    def record(
        self,
        function: Callable[..., Any],
        terms: Any,
        inputs: Any,
        outputs: Any,
        *,
        search: Callable[..., Any] | None = None,
        static: tuple[Hashable, ...] = (),
        cost: int = 1,
        shortcut: Shortcut | None = None,
    ) -> Any:
        """Add a step. Each pytree has a first axis for its items, and each function is of one.

        Args:
            function: From `static`, the terms and the inputs to the outputs. After a `search` it
                is given the solution too, and returns it with its implicit derivatives.
            terms: A pytree of what does not move.
            inputs: A pytree of places.
            outputs: A pytree of today's outputs, which are NaN if they are yet to be worked out.
            search: For a root or an optimum: from the same arguments to the solution and its
                outcome. It is never differentiated, nor run for today's inputs.
            static: Arguments that are compiled in.
            cost: The work of one item, as for `run_batch`.
            shortcut: A faster way to run the step on many scenarios.

        Returns:
            The places of the outputs, in their pytree.
        """
        formula = Formula(function, search, static, Layout.of(inputs), Layout.of(outputs))
        terms, reads = jax.tree.map(np.asarray, terms), packed(inputs)
        depth = self._depths[reads].max() + 1
        writes = self.numbers(packed(outputs), depth)
        key = depth, formula, Layout.of(terms), cost, shortcut and shortcut.function
        self._alike.setdefault(key, []).append(Step(formula, terms, reads, writes, cost, shortcut))
        return formula.outputs.unpack(writes)

    def record_one(
        self, function: Callable[..., Any], terms: Any, inputs: Any, outputs: Any, **options: Any
    ) -> Any:
        """As `record`, for one item whose arrays have no first axis."""
        items = jax.tree.map(lambda leaf: np.asarray(leaf)[None], (terms, inputs, outputs))
        return take_rows(self.record(function, *items, **options), 0)

    def steps(self) -> list[Step]:
        """The steps in order. Those that are alike are joined, so that they are traced once."""
        return [_joined(self._alike[key]) for key in sorted(self._alike, key=lambda key: key[0])]


def _joined(steps: list[Step]) -> Step:
    if len(steps) == 1:
        return steps[0]
    arrays = [(x.terms, x.reads, x.writes, x.shortcut and x.shortcut.terms) for x in steps]
    terms, reads, writes, fast = jax.tree.map(lambda *parts: np.concatenate(parts), *arrays)
    shortcut = steps[0].shortcut and steps[0].shortcut._replace(terms=fast)
    return steps[0]._replace(terms=terms, reads=reads, writes=writes, shortcut=shortcut)


def _in_a_row(arrays: Any) -> jax.Array:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(arrays)])
