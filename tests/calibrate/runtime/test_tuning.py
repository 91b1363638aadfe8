"""Small jobs skip the optimiser, and an accelerator gets chunks that suit their batch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from calibrate.runtime import batches
from calibrate.runtime.batches import chunk_size, run_batch
from calibrate.runtime.sharing import share_rows
from calibrate.runtime.tuning import job_of_size
from tests.compiling import as_users_compile
from tests.regression import markets


@pytest.fixture
def kernels(monkeypatch):
    """Every kernel that is run."""
    seen, compiling = [], batches.compiling
    monkeypatch.setattr(batches, "compiling", lambda x: seen.append(x) or compiling(x))
    return seen


@pytest.fixture
def on_accelerator(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.mark.parametrize(
    ("rows", "cost", "is_optimised"),
    [(32, 1, False), (33, 1, True), (1, 128, False), (1, 512, True)],
)
def test_only_cheap_batches_of_small_jobs_skip_the_optimiser(kernels, rows, cost, is_optimised):
    with as_users_compile(), job_of_size(rows):
        assert run_batch(jnp.square, np.arange(3.0), cost=cost).tolist() == [0, 1, 4]
    assert [kernel.is_optimised for kernel in kernels] == [is_optimised]


def test_a_user_can_ask_for_the_optimiser(kernels, monkeypatch):
    before = jax.config.values[setting := "jax_disable_most_optimizations"]
    jax.config.update(setting, False)
    try:
        for asked in ("", "1"):
            monkeypatch.setenv("JAXCREDIT_OPTIMISED", asked)
            with job_of_size(1):
                run_batch(jnp.square, np.arange(3.0))
    finally:
        jax.config.update(setting, before)
    assert [kernel.is_optimised for kernel in kernels] == [False, True]


def test_one_name_is_fitted_and_priced_without_the_optimiser(kernels):
    with as_users_compile():
        calibrate.fit("merton", rate=markets.RATE, **markets.INPUTS["merton"]).price(markets.SWAPS)
    assert len(kernels) > 2
    assert not any(kernel.is_optimised for kernel in kernels)


def test_an_accelerator_takes_the_smallest_chunk_that_holds_the_batch(on_accelerator):
    assert [chunk_size(1, count) for count in (1, 1000, 10**6)] == [256, 2048, 16384]
    assert [chunk_size(128, count) for count in (1, 10, 1000)] == [2, 16, 128]


def test_queued_chunks_come_back_in_order(on_accelerator):
    values = np.arange(500.0)
    np.testing.assert_array_equal(run_batch(jnp.square, values, cost=8192), values**2)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_shared_rows_give_what_their_copies_would(backend, monkeypatch, tmp_path):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    table, places = np.arange(15.0).reshape(5, 3), np.arange(301) ** 2 % 5
    weights = np.broadcast_to([1.0, 10.0, 100.0], (301, 3))
    for folder in (None, tmp_path):
        with calibrate.running(checkpoints=folder):
            found = run_batch(jnp.dot, share_rows(table, places), weights, cost=2048)
        np.testing.assert_array_equal(found, table[places] @ weights[0])


def test_an_accelerator_gets_each_shared_table_once_and_returns_a_block_at_once(
    on_accelerator, monkeypatch
):
    sent, fetched, put, get = [], [], jax.device_put, jax.device_get
    monkeypatch.setattr(jax, "device_put", lambda x: sent.append(x.shape) or put(x))
    monkeypatch.setattr(jax, "device_get", lambda x: fetched.append(len(x)) or get(x))
    table, weights = share_rows(np.ones((5, 3)), np.arange(100) % 5), np.ones(3)
    run_batch(jnp.dot, table, np.broadcast_to(weights, (100, 3)), cost=2048)
    assert sent == [(16, 3), (1, 3)]
    assert fetched == [13]  # chunks of 8


def test_several_times_at_once_give_each_times_own_result(on_accelerator):
    hazards, times = np.array([[0.01], [0.03]]), np.linspace(0.5, 10, 20)
    names = jc.HazardCurve(times=np.full((2, 1), 5.0), hazards=hazards)
    survival = jax.jit(lambda x: jc.IndependentNames(names=x).joint_survival(times, 0.03))(names)
    np.testing.assert_allclose(survival, np.exp(-0.04 * times), rtol=1e-12)
