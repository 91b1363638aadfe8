"""Where a run's blocks of work are done, whether they are kept, and who is told of progress."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from calibrate.runtime.checkpoints import Checkpoints
from calibrate.runtime.cluster import Cluster, connected
from calibrate.runtime.kernels import Kernel
from calibrate.runtime.sharing import Leaf
from calibrate.tables.status import InputError


@dataclass(frozen=True)
class Run:
    """By default: in this process, unsaved and silent."""

    cluster: Cluster | None = None
    checkpoints: Checkpoints | None = None
    progress: Any = None  # Rich's

    def blocks_at_once(self) -> int:
        """Enough to keep every core, device or worker busy."""
        if self.cluster is not None:
            return 2 * self.cluster.threads()
        if jax.default_backend() != "cpu":
            return 2  # one is computed while the other is copied
        has_affinity = hasattr(os, "sched_getaffinity")
        return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1

    def block(self, kernel: Kernel, leaves: Sequence[Leaf]) -> list[np.ndarray]:
        """`kernel.run(leaves)`, wherever it is done or was done before."""

        def compute() -> list[np.ndarray]:
            if self.cluster is None:
                return kernel.run(leaves)
            return self.cluster.run(kernel, list(map(np.asarray, leaves)))

        if self.checkpoints is None:
            return compute()
        return self.checkpoints.recall_or(compute, kernel, list(map(np.asarray, leaves)))

    @contextmanager
    def stage(self, name: str, count: int) -> Iterator[Callable[[int], None]]:
        """A bar for `count` items, and the function that advances it."""
        if self.progress is None:
            yield lambda _: None
            return
        task = self.progress.add_task(name.strip("_").replace("_", " "), total=count)
        self.progress.start()
        try:
            yield lambda items: self.progress.advance(task, items)
        finally:
            self.progress.remove_task(task)
            if not self.progress.tasks:  # so that nothing that is printed meets the bar
                self.progress.stop()


_RUN: ContextVar[Run] = ContextVar("run")


def current_run() -> Run:
    """That of the innermost `running`."""
    return _RUN.get(Run())


@contextmanager
def running(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Iterator[list[str]]:
    """Choose where the fits, valuations, screens and backtests in a `with` block are run.

    The results are the same wherever they are computed. A setting that is not given is inherited
    from any enclosing block.

    Args:
        workers: The number of Dask workers to start on this machine.
        scheduler: The address of a Dask cluster to use in place of `workers`.
        checkpoints: A folder in which to keep finished chunks of work until the block ends. A run
            that was interrupted, killed or refused resumes from those whose inputs have not
            changed.
        progress: Whether to show a progress bar, if standard error is a terminal.

    Yields:
        A list that holds, once the block ends, any remarks on what was resumed.

    Raises:
        InputError: Both `workers` and `scheduler` are given, `workers` is out of range, Dask is not
            installed, or the cluster cannot be used.
    """
    outer = current_run()
    with ExitStack() as stack:
        cluster, saved = outer.cluster, outer.checkpoints
        if workers is not None or scheduler is not None:
            cluster = stack.enter_context(connected(workers, scheduler))
        own = None if checkpoints is None else Checkpoints(Path(checkpoints))
        bar = _progress_bar() if progress else outer.progress
        stack.callback(_RUN.reset, _RUN.set(Run(cluster, own or saved, bar)))
        notes: list[str] = []
        try:
            yield notes
        except InputError:
            # A mistake in the command or a full disk must not cost hours of finished work.
            if own and not own.is_worth_keeping():
                own.discard()
            raise
        if own:
            notes += own.remarks()
            own.discard()


def _progress_bar() -> Any:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    return Progress(*columns, console=console, transient=True) if console.is_terminal else None
