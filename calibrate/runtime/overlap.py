"""Independent jobs whose programs compile side by side.

Tracing holds the interpreter, and XLA compiles a program on about one core without it. So a job
that has to wait for XLA starts the next job, whose tracing fills the wait. All the jobs run in the
caller's thread, and once nothing is left to compile they simply run in turn.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from threading import local
from typing import Any, TypeVar

Result = TypeVar("Result")


class _Queue(local):
    """The jobs of one thread that have not started, each with the future of its result."""

    def __init__(self) -> None:
        self.jobs: deque[tuple[Callable[[], Any], Future]] = deque()


_QUEUE = _Queue()


def overlapped(*jobs: Callable[[], Any]) -> list[Any]:
    """The result of each job. None may depend on another, as they can end in any order."""
    queued = [(partial(copy_context().run, job), Future[Any]()) for job in jobs]
    _QUEUE.jobs.extendleft(reversed(queued))
    try:
        results = []
        for _, future in queued:
            while not future.done():
                _run_next()
            results.append(future.result())
        return results
    finally:
        for entry in queued:
            if entry in _QUEUE.jobs:  # after a failure
                _QUEUE.jobs.remove(entry)


def wait_for(program: Future[Result]) -> Result:
    """The result of work in another thread. Until then, this thread gets on with its other jobs."""
    while _QUEUE.jobs and not program.done():
        _run_next()
    return program.result()


def _run_next() -> None:
    job, future = _QUEUE.jobs.popleft()
    try:
        future.set_result(job())
    except Exception as error:  # it belongs to the job's own caller, not to the one that waited
        future.set_exception(error)
