"""Blocks of work on Dask workers. A block whose worker dies is given to another by Dask."""

import logging
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from numbers import Integral
from typing import Any

import jax
import numpy as np

from calibrate.runtime.fingerprints import versions
from calibrate.runtime.kernels import Kernel
from calibrate.runtime.pickling import pack, unpack
from calibrate.tables.status import InputError

_MAX_WORKERS = 256
_LOOPBACK = "127.0.0.1"
_PATIENCE = 30  # seconds
# Ctrl-C reaches a terminal's every process, and workers that died of it would leave us waiting.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
_UNPACKING = threading.Lock()


class WorkersError(RuntimeError):
    """The cluster could not finish a chunk. Those that it finished are kept as checkpoints."""


class Cluster:
    """A client's workers, which must run these very versions of the library and of JAX."""

    def __init__(self, client: Any) -> None:
        self._client, self._setup = client, _setup()
        self._packed: dict[Kernel, bytes] = {}

    def threads(self) -> int:
        """Of all the workers."""
        return max(sum(self._client.nthreads().values()), 1)

    def run(self, kernel: Kernel, leaves: Sequence[np.ndarray]) -> list[np.ndarray]:
        """`kernel.run(leaves)` on a worker."""
        from distributed import KilledWorker

        if kernel not in self._packed:
            self._packed[kernel] = pack(kernel)
        try:
            arguments = self._setup, self._packed[kernel], leaves
            return self._result(self._client.submit(_on_worker, *arguments, pure=False))
        except KilledWorker as error:
            cause = "a chunk ended every worker that took it; they may lack memory"
            raise WorkersError(cause) from error
        except (CancelledError, OSError) as error:
            raise WorkersError(f"the connection to the cluster was lost ({error})") from error

    def _result(self, future: Any) -> list[np.ndarray]:
        """Dask would wait for ever for workers that nothing starts again."""
        was_empty = False
        while not future.done():
            with suppress(TimeoutError):
                return future.result(timeout=_PATIENCE)
            is_empty = not self._client.nthreads()
            if is_empty and was_empty:
                raise WorkersError("the cluster has no worker left; they may have lacked memory")
            was_empty = is_empty
        return future.result()


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Cluster]:
    """A new cluster that only this machine can reach, or else the user's."""
    if workers is not None and scheduler is not None:
        raise InputError("give workers to start a cluster or scheduler to join one, not both")
    if scheduler is None and not (isinstance(workers, Integral) and 1 <= workers <= _MAX_WORKERS):
        raise InputError(f"workers: {workers!r} is not a whole number from 1 to {_MAX_WORKERS}")
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise InputError("workers and scheduler need Dask; pip install distributed") from error

    with ExitStack() as stack:
        if scheduler is None:
            local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,
                preload=[_IGNORE_CTRL_C],
                silence_logs=logging.ERROR,
            )
            client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
            yield Cluster(client)
            return
        try:
            client = stack.enter_context(Client(scheduler, timeout=_PATIENCE, set_as_default=False))
            client.wait_for_workers(1, timeout=_PATIENCE)
            setups = client.run(_setup)
        except (OSError, ValueError, ImportError, AttributeError) as error:
            raise InputError(
                f"scheduler: no workers with jaxcredit at {scheduler} ({error})"
            ) from error
        for worker, setup in setups.items():
            _require_same(_setup(), setup, f"the worker {worker}")
        yield Cluster(client)


def _setup() -> dict[str, str]:
    """What a worker must share with us for its results to be ours."""
    setup = {f"version of {package}": version for package, version in versions().items()}
    return setup | {"precision (JAX_ENABLE_X64)": str(jax.dtypes.canonicalize_dtype(float))}


def _require_same(ours: dict[str, str], theirs: dict[str, str], worker: str) -> None:
    for what, value in ours.items():
        if theirs.get(what) != value:
            cause = f"has another {what}: {theirs.get(what)}, where this process has {value}"
            raise InputError(f"scheduler: {worker} {cause}")


def _on_worker(
    setup: dict[str, str], packed: bytes, leaves: Sequence[np.ndarray]
) -> list[np.ndarray]:
    _require_same(setup, _setup(), "a worker that joined later")
    with _UNPACKING:  # a class can be made known to JAX only once
        kernel = _unpacked(packed)
    return kernel.run(leaves)


@lru_cache(maxsize=256)
def _unpacked(packed: bytes) -> Kernel:
    """One object for all of a batch's blocks, so that it is compiled once."""
    return unpack(packed)
