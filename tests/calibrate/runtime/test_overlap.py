"""Jobs that go on while another's program compiles."""

import gc
import sys
from concurrent.futures import Future
from contextvars import ContextVar
from functools import cache, partial
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest

from calibrate.runtime import batches, kernels
from calibrate.runtime.batches import run_batch
from calibrate.runtime.overlap import overlapped, work_during


def wait_for(program):
    work_during(program)
    return program.result(timeout=0)


def test_jobs_that_need_not_wait_run_in_turn():
    steps, ready = [], Future()
    ready.set_result("program")

    def first():
        steps.append(wait_for(ready))
        return 1

    assert overlapped(first, lambda: steps.append("second")) == [1, None]
    assert steps == ["program", "second"]


def test_a_job_that_waits_starts_the_next_and_its_own_come_first():
    steps, program = [], Future()

    def first():
        return overlapped(lambda: wait_for(program), lambda: steps.append("inner"))[0]

    def second():
        steps.append("second")
        program.set_result("compiled")
        return 2

    assert overlapped(first, second, lambda: steps.append("third")) == ["compiled", 2, None]
    assert steps == ["inner", "second", "third"]


def test_a_job_sees_the_context_of_its_caller_and_not_of_the_job_that_waits():
    setting, program = ContextVar("setting", default="caller's"), Future()

    def first():
        setting.set("first's")
        return wait_for(program)

    assert overlapped(first, lambda: program.set_result(setting.get()))[0] == "caller's"


def test_an_error_passes_by_the_job_that_waits_and_cancels_the_rest():
    steps, program = [], Future()

    def first():
        with pytest.raises(TimeoutError):
            wait_for(program)
        steps.append("first")

    def second():
        program.set_exception(TimeoutError())
        raise ValueError("second")

    with pytest.raises(ValueError, match="second"):
        overlapped(first, second, lambda: steps.append("third"))
    assert overlapped(lambda: steps.append("later")) == [None]
    assert steps == ["first", "later"]


def test_an_error_in_a_jobs_own_jobs_leaves_the_others_queued():
    def first():
        with pytest.raises(ZeroDivisionError):
            overlapped(lambda: 1 / 0, pytest.fail)

    assert overlapped(first, lambda: 2) == [None, 2]


def test_any_number_of_jobs_can_wait_for_one_program():
    """A book of options on CDS has a job for each, which once overflowed Python's stack."""
    program = Future()

    def job(number):
        work_during(program)
        return number

    count = 2 * sys.getrecursionlimit()
    assert overlapped(*(partial(job, number) for number in range(count))) == list(range(count))


def test_a_program_that_failed_to_compile_in_its_thread_is_tried_again(monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setenv("JAXCREDIT_CACHE_MB", "0")
    monkeypatch.setattr(kernels, "_LONG_PROGRAM", 0)
    # The other tests' programs stay in memory.
    monkeypatch.setattr(kernels, "compiling", own := cache(kernels.compiling.__wrapped__))
    monkeypatch.setattr(batches, "compiling", own)
    failing = mock.patch.object(kernels, "_compile", side_effect=MemoryError)
    with failing, pytest.raises(MemoryError):
        run_batch(double, np.array([4.0]))
    assert run_batch(double, np.array([4.0])) == [8]


@pytest.mark.parametrize("is_enabled", [True, False])
def test_tracing_leaves_the_garbage_collector_as_it_was(is_enabled):
    before = gc.isenabled()
    (gc.enable if is_enabled else gc.disable)()
    try:
        assert run_batch(lambda x: jnp.sqrt(x), np.array([4.0])) == [2]
        assert gc.isenabled() == is_enabled
    finally:
        (gc.enable if before else gc.disable)()
