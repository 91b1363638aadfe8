"""Finished blocks of work, kept on disk under a digest of all that they depend on."""

import hashlib
import io
import threading
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from calibrate.runtime.fingerprints import fingerprint
from calibrate.runtime.kernels import Kernel

_SUFFIX = ".chunk"
_PATTERN = "[0-9a-f]" * 64 + _SUFFIX  # so that no file of the user's is taken for one
_MIN_WORTH_KEEPING = 16


class Checkpoints:
    """A block is found again only for the same code, settings and numbers, so none is stale."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._is_new = [path for path in (folder, *folder.parents) if not path.exists()]
        self._found = set(folder.glob(_PATTERN))
        self._reused: set[Path] = set()
        self._failure = ""

    def recall_or(
        self, compute: Callable[[], list[np.ndarray]], kernel: Kernel, leaves: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """The block's results as saved; or else as computed, and then saved."""
        if (code := fingerprint(kernel.identity)) is None:
            return compute()
        digest = hashlib.sha256(code.encode())
        for leaf in leaves:
            digest.update(leaf.tobytes())
        path = self._folder / f"{digest.hexdigest()}{_SUFFIX}"
        if path in self._found:
            # A file that a crash has damaged fails its checksum, and is computed again.
            with (
                suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
                np.load(path) as saved,
            ):
                results = [saved[name] for name in saved.files]
                self._reused.add(path)
                return results
        results = compute()
        self._save(path, results)
        return results

    def remarks(self) -> list[str]:
        """What became of an earlier run's chunks, and whether this one's could be kept."""
        reused, unused = len(self._reused), len(self._found - self._reused)
        remarks = [f"resumed an interrupted run from {reused:,} finished chunks"] if reused else []
        if unused:
            remarks.append(
                f"the inputs have changed since an interrupted run, or its files are damaged: "
                f"{unused:,} of its chunks were not used"
            )
        return [*remarks, self._failure] if self._failure else remarks

    def is_worth_keeping(self) -> bool:
        """Whether the folder holds an earlier run's work, or much of this one's."""
        return bool(self._found) or len(list(self._folder.glob(_PATTERN))) >= _MIN_WORTH_KEEPING

    def discard(self) -> None:
        """Remove the chunks, and the folders that held nothing else."""
        for path in self._folder.glob(f"{_PATTERN}*"):
            with suppress(OSError):
                path.unlink()
        for folder in self._is_new or [self._folder]:
            with suppress(OSError):
                folder.rmdir()

    def _save(self, path: Path, results: list[np.ndarray]) -> None:
        if self._failure:
            return
        np.savez(content := io.BytesIO(), *results)
        draft = path.with_name(f"{path.name}.{threading.get_ident()}")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content.getvalue())
            draft.replace(path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            self._failure = f"no checkpoints could be kept in {self._folder} ({error.strerror})"
