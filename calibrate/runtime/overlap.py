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
from typing import Any

# Each job that waits stays on Python's stack, and a book may have a job for each of its trades.
_MOST_WAITING = 8


class _Queue(local):
    """The jobs of one thread.

    Attributes:
        jobs: Those that have not started, each with the future of its result.
        waiting: How many have stepped aside for others.
    """

    def __init__(self) -> None:
        self.jobs: deque[tuple[Callable[[], Any], Future]] = deque()
        self.waiting = 0


_QUEUE = _Queue()


def overlapped(*jobs: Callable[[], Any]) -> list[Any]:
    """The result of each job. None may depend on another, as they can end in any order."""
    queued = [(partial(copy_context().run, job), Future[Any]()) for job in jobs]
    others = len(_QUEUE.jobs)
    _QUEUE.jobs.extendleft(reversed(queued))
    try:
        results = []
        for _, future in queued:
            while not future.done():
                _run_next()
            results.append(future.result())
        return results
    finally:
        while len(_QUEUE.jobs) > others:  # after a failure
            _QUEUE.jobs.popleft()


def work_during(program: Future) -> None:
    """Get on with this thread's other jobs, for as long as another thread is at work on this."""
    _QUEUE.waiting += 1
    try:
        while _QUEUE.jobs and _QUEUE.waiting <= _MOST_WAITING and not program.done():
            _run_next()
    finally:
        _QUEUE.waiting -= 1


def _run_next() -> None:
    job, future = _QUEUE.jobs.popleft()
    try:
        future.set_result(job())
    except Exception as error:  # it belongs to the job's own caller, not to the one that waited
        future.set_exception(error)
