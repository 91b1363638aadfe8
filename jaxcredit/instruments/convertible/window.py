"""Which closes leave the window of a count, without a state for each of them.

The closes are taken half a window at a time. Each half is cut into three blocks, and the close in
the middle of a block stands for all of it, so a half has one of eight patterns. The pattern of the
first half is noted as it happens. That of a later half is drawn just before it starts to leave.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import Count

# As parts of half a window. The first closes to leave decide most, so their blocks are short.
_EDGES = np.array([0, 0.2, 0.55, 1])
_BITS = 2 ** np.arange(len(_EDGES) - 1)  # a pattern's number has the bit of each block above
PATTERNS = np.arange(2 * _BITS[-1])
_SIDES = ((PATTERNS[:, None] & _BITS) > 0).astype(float)
PARTS_ABOVE = (_SIDES @ np.diff(_EDGES))[:, None, None]


class Window:
    """One rule's window. Arrays end in axes for the pattern, the count and the share's height."""

    def __init__(self, count: Count) -> None:
        self.count = jax.lax.stop_gradient(count)
        self.half = jnp.maximum(self.count.out_of // 2, 1.0)
        edges = jnp.round(self.half * _EDGES)
        self.begins, self.ends = edges[:-1], edges[1:]

    def after_close_above(self, day: jax.Array) -> jax.Array:
        """What each pattern becomes if the close of that day of its half is above the trigger."""
        return jnp.where(day == (self.begins + self.ends + 1) // 2, _BITS, 0).sum() | PATTERNS

    def leaves(self, day: jax.Array) -> jax.Array:
        """One for each pattern in which a close above the trigger leaves on that day."""
        rank = (day - self.count.out_of - 1) % self.half
        above = self._above_from(rank) - self._above_from(rank + 1)
        return jnp.where(day > self.count.out_of, above, 0.0)

    def turns(self, day: jax.Array) -> jax.Array:
        """Whether the last close of a half leaves on that day."""
        return (day > self.count.out_of) & ((day - self.count.out_of) % self.half == 0)

    def chances_of_next(
        self, days: jax.Array, heights: np.ndarray, is_above: np.ndarray
    ) -> jax.Array:
        """By the pattern that has just left, the chance of each for the half that leaves next.

        They are those of a walk without drift that starts anywhere, and has not met the rule.
        `heights` are in daily moves, and `is_above` is the part of each that is above the trigger.
        """
        count, half = self.count, self.half
        moves = np.exp(-((heights - heights[:, None]) ** 2) / 2)
        moves /= moves.sum(axis=1, keepdims=True)
        counts = np.arange(count.most_closes + 1)[:, None]

        def close(day: jax.Array, paths: jax.Array) -> jax.Array:
            paths = paths @ moves
            above = jnp.where(counts > 0, jnp.roll(paths * is_above, 1, axis=-2), 0.0)
            return (paths * (1 - is_above)).at[:, self.after_close_above(day)].add(above)

        def later_close(day: jax.Array, paths: jax.Array) -> jax.Array:
            older = self._above_from(half + day - count.out_of)[:, None]  # still in the window
            return jnp.where(counts + older < count.closes, close(day, paths), 0.0)

        # The walks are skipped if no later half leaves within the `days` that are counted.
        first, last = ((x * (days > count.out_of + half)).astype(int) for x in (half, count.out_of))
        fresh = (PATTERNS == 0)[:, None, None] & (counts == 0)
        paths = jax.lax.fori_loop(1, first + 1, close, fresh * jnp.ones((1, 1, 1, len(heights))))
        paths = fresh * paths[0].sum(axis=1)[:, None, None]
        paths = jax.lax.fori_loop(1, last + 1, later_close, paths)
        # A state that cannot follow one pattern takes the chances after any.
        paths += 1e-9 * paths.sum(axis=0) + 1e-200
        return paths / paths.sum(axis=1, keepdims=True)

    def _above_from(self, rank: jax.Array) -> jax.Array:
        """How many closes of each pattern are above the trigger, after the first `rank`."""
        return (_SIDES @ jnp.clip(self.ends - rank, 0, self.ends - self.begins))[:, None, None]
