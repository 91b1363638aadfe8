"""Arguments that many items of a batch have in common, such as the fit behind a curve's trades.

They are laid out one chunk at a time. An accelerator is sent each table once, and does that itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from calibrate.runtime.padding import pad_size

_TABLE_ROWS = tuple(16**power for power in range(5))


@dataclass(frozen=True, eq=False)
class SharedRows:
    """Stands for `table[places]` among the arguments of `run_batch`.

    Attributes:
        table: The distinct rows.
        places: The row of each item.
        on_device: The table, padded, once it has been sent to an accelerator.
    """

    table: np.ndarray
    places: np.ndarray
    on_device: jax.Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array which it stands for."""
        return len(self.places), *self.table.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        """The table's."""
        return self.table.dtype

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, items: slice | np.ndarray) -> "SharedRows":
        return SharedRows(self.table, self.places[items], self.on_device)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.table.take(self.places, axis=0), dtype)


Leaf = np.ndarray | SharedRows


def share_rows(tree: Any, places: np.ndarray) -> Any:
    """As `take_rows`, without the copies, for a pytree that only `run_batch` will read."""
    return jax.tree.map(lambda table: SharedRows(np.ascontiguousarray(table), places), tree)


def send_shared(leaf: Leaf) -> Leaf:
    """Put a shared table on the device. An array that is broadcast over the items is one too."""
    if isinstance(leaf, np.ndarray):
        if leaf.strides[0]:
            return leaf
        leaf = SharedRows(leaf[:1], np.zeros(len(leaf), int))
    rows = np.arange(pad_size(len(leaf.table), _TABLE_ROWS))
    return replace(leaf, on_device=jax.device_put(leaf.table.take(rows, axis=0, mode="clip")))


def laid_out(chunk: Sequence[Leaf]) -> list[Any]:
    """The arguments of one call of a program, each with a row for every item."""
    sent = {
        position: (leaf.on_device, leaf.places)
        for position, leaf in enumerate(chunk)
        if isinstance(leaf, SharedRows) and leaf.on_device is not None
    }
    taken = _take_on_device(sent) if sent else {}
    return [taken[k] if k in taken else np.asarray(leaf) for k, leaf in enumerate(chunk)]


@jax.jit
def _take_on_device(sent: dict[int, tuple[jax.Array, jax.Array]]) -> dict[int, jax.Array]:
    return {position: table[places] for position, (table, places) in sent.items()}
