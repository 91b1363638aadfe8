"""The threads that run a batch's blocks outlast it, but its work does not."""

import time

import jax.numpy as jnp
import numpy as np
import pytest

from calibrate.runtime.batches import run_batch
from calibrate.runtime.kernels import Kernel


def test_a_failed_block_ends_its_batch_and_spares_the_next(monkeypatch):
    numbers, begun, finished, run = np.arange(64.0 * 128), [], [], Kernel.run

    def failing_first(kernel, leaves):
        if leaves[0][0] == 0:
            raise MemoryError("no room")
        begun.append(leaves[0][0])
        time.sleep(0.05)
        finished.append(leaves[0][0])
        return run(kernel, leaves)

    with monkeypatch.context() as patch:
        patch.setattr("calibrate.runtime.runs.Run.blocks_at_once", lambda _: 2)
        patch.setattr(Kernel, "run", failing_first)
        with pytest.raises(MemoryError, match="no room"):
            run_batch(jnp.square, numbers)
    assert sorted(finished) == sorted(begun)
    assert len(begun) < 63
    np.testing.assert_array_equal(run_batch(jnp.square, numbers), numbers**2)
