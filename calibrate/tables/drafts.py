"""Files written as hidden drafts, which replace the earlier ones all together or not at all."""

import errno
import os
import re
import shutil
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias
from uuid import uuid4

Writer: TypeAlias = Callable[[BinaryIO], object]

_DRAFT = re.compile(r"\.jaxcredit-(?P<process>\d{1,9})-[0-9a-f]{32}\.part")
_OLD_DRAFT = re.compile(r"\.(?P<stem>.+)\.(csv|xlsx|parquet|json|html)\.(?P<process>\d{1,9})\.part")
_DAY = 24 * 60 * 60  # seconds
_REPLACING = threading.Lock()


class PartlyReplacedError(OSError):
    """A file could not be replaced, and then others could not be put back."""


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Write all the files, or leave all as they were and raise an OSError that names the one."""
    drafts = {path: _draft_beside(path) for path in writers}
    _clear_abandoned_drafts(writers)
    try:
        for path, write in writers.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, "Is a directory", str(path))
            with drafts[path].open("xb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())  # a full disk may show only now
        with _REPLACING:
            _replace_together(drafts)
    finally:
        _remove(drafts.values())


def _replace_together(drafts: Mapping[Path, Path]) -> None:
    """Any one replacement may fail, as when Excel holds the file on Windows."""
    spares = {path: _draft_beside(path) for path in drafts if os.path.lexists(path)}
    try:
        for path, spare in spares.items():
            try:
                os.link(path, spare, follow_symlinks=False)
            except (OSError, NotImplementedError):  # not every file system has links
                shutil.copyfile(path, spare, follow_symlinks=False)
        for path, draft in drafts.items():
            try:
                draft.replace(path)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from error
    except BaseException:  # Ctrl-C too
        _put_back([path for path, draft in drafts.items() if not draft.exists()], spares)
        raise
    finally:
        _remove(spares.values())


def _put_back(replaced: list[Path], spares: dict[Path, Path]) -> None:
    stuck = []
    for path in replaced:
        spare = spares.pop(path, None)
        try:
            if spare is None:
                path.unlink()
            else:
                spare.replace(path)
        except OSError:
            stuck.append(f"{path} is new" + (f" and its earlier text is {spare}" if spare else ""))
    if stuck:
        raise PartlyReplacedError(f"only some files could be replaced: {'; '.join(stuck)}")


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".jaxcredit-{os.getpid()}-{uuid4().hex}.part")


def _clear_abandoned_drafts(paths: Collection[Path]) -> None:
    stems = {path.stem for path in paths}
    for folder in {path.parent for path in paths}:
        for draft in folder.glob(".*.part"):
            # Version 0.1 named its drafts less distinctly, so only those of these results go.
            old = _OLD_DRAFT.fullmatch(draft.name)
            match = old if old and old["stem"] in stems else _DRAFT.fullmatch(draft.name)
            with suppress(OSError):
                # A spare is a link, whose time of modification is that of the earlier result.
                if match and not _may_be_writing(int(match["process"]), draft.lstat().st_ctime):
                    draft.unlink()


def _may_be_writing(process: int, last_change: float) -> bool:
    if os.name == "posix":  # on Windows, even this signal would reach the process
        try:
            os.kill(process, 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return time.time() - last_change < _DAY  # as the number may since have gone to another process


def _remove(paths: Collection[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
