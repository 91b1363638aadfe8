"""Lowering for a GPU needs none, and fails on whatever only a CPU can do."""

import jax


def assert_lowers_for_cuda(jitted, *arguments):
    """`jax.export` also refuses host callbacks."""
    exported = jax.export.export(jitted, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert "lapack" not in exported.mlir_module()
