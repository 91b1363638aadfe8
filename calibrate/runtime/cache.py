"""The folder in which compiled programs are kept between runs.

A damaged entry counts as absent and is written again. Loading an entry runs code, so only files
that nobody else could have written are read.
"""

import gzip
import logging
import math
import os
import pickle
import stat
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryFile
from typing import Any

import jax
import platformdirs

from calibrate.tables.status import InputError

LIMIT_VARIABLE = "JAXCREDIT_CACHE_MB"

_DEFAULT_LIMIT_MB = 500
_PATTERN = "jaxcredit-" + "[0-9a-f]" * 64 + "*"  # so that no other file is ever removed


@dataclass(frozen=True)
class Cache:
    """Pickled values under digests. Beyond `limit` bytes, those longest unused are removed."""

    folder: Path
    limit: float

    def read(self, key: str) -> Any:
        """The value, or None if it is absent, damaged or not the user's own."""
        try:
            with self._path(key).open("rb") as file:
                if not _is_own(os.fstat(file.fileno()), stat.S_IWGRP | stat.S_IWOTH):
                    return None
                content = gzip.decompress(file.read())  # which checks a checksum
        except (OSError, EOFError, zlib.error):
            return None
        if not content.startswith(key.encode()):
            return None
        self.touch(key)
        return pickle.loads(content[len(key) :])

    def write(self, key: str, value: Any) -> None:
        """Keep the value if possible. A full disk costs the next run time, and this one nothing."""
        path = self._path(key)
        with suppress(OSError, pickle.PicklingError, AttributeError):  # the last for a local class
            content = gzip.compress(key.encode() + pickle.dumps(value), compresslevel=1)
            with NamedTemporaryFile(dir=self.folder, prefix=f"{path.name}.", delete=False) as draft:
                draft.write(content)
            Path(draft.name).replace(path)
        self._trim()

    def has(self, key: str) -> bool:
        """Whether there is an entry, though it may be damaged."""
        return self._path(key).exists()

    def touch(self, key: str) -> None:
        """Mark an entry as just used. If there is none, leave an empty one."""
        with suppress(OSError):
            self._path(key).touch(0o600)

    def entries(self) -> dict[Path, os.stat_result]:
        """All the files, with any drafts that a killed process left."""
        found = {}
        for path in self.folder.glob(_PATTERN):
            with suppress(OSError):  # another process may just have removed it
                found[path] = path.stat()
        return found

    def _path(self, key: str) -> Path:
        return self.folder / f"jaxcredit-{key}"

    def _trim(self) -> None:
        entries, size = self.entries(), 0
        for path in sorted(entries, key=lambda path: entries[path].st_mtime_ns, reverse=True):
            size += entries[path].st_size
            if size > self.limit:
                with suppress(OSError):
                    path.unlink()


def current_cache() -> Cache | None:
    """The cache that the environment asks for, or None if it is turned off or cannot be used."""
    limit, settings = _limit(), jax.config.values
    if limit == 0 or not settings["jax_enable_compilation_cache"]:
        return None
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR") or settings["jax_compilation_cache_dir"]
    is_local = chosen and "://" not in chosen  # JAX's own cache may lie in a bucket
    folder = Path(chosen).absolute() if is_local else platformdirs.user_cache_path("jaxcredit")
    if fault := _fault_of(folder):
        _warn_once(
            f"warning: {fault}, so every run compiles anew; "
            "set JAX_COMPILATION_CACHE_DIR to another folder"
        )
        return None
    return Cache(folder, limit)


def _limit() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or _DEFAULT_LIMIT_MB
    try:
        megabytes = float(text)
    except ValueError:
        megabytes = math.nan
    if not megabytes >= 0:
        raise InputError(f"{LIMIT_VARIABLE}: {text!r} is not a number of megabytes, or 0 for none")
    return megabytes * 1e6


def _fault_of(folder: Path) -> str:
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_own(folder.stat(), stat.S_IWOTH):
            return f"{folder} belongs to another user, or anyone can write to it"
        TemporaryFile(dir=folder).close()
    except OSError as error:
        return f"cannot write to {folder} ({error.strerror})"
    return ""


def _is_own(status: os.stat_result, open_to_others: int) -> bool:
    # Windows shows neither owners nor modes here, and guards a user's folders by access lists.
    return os.name != "posix" or (
        status.st_uid == os.geteuid() and not status.st_mode & open_to_others
    )


@cache
def _warn_once(message: str) -> None:
    logging.getLogger(__name__).warning(message)
