"""Compiled code, kept on disk so that only the first run of a kind waits for the compiler."""

import os
import sys
import tempfile
from pathlib import Path

import jax
import platformdirs

from calibrate.runtime.traces import keep_compiled_in


def use_compilation_cache() -> None:
    """Keep compiled code in JAX_COMPILATION_CACHE_DIR, or else in the user's cache folder."""
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    folder = Path(chosen) if chosen else platformdirs.user_cache_path("jaxcredit")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        jax.config.update("jax_enable_compilation_cache", False)
        print(
            f"warning: cannot write to {folder} ({error.strerror}), so every run compiles anew; "
            "set JAX_COMPILATION_CACHE_DIR to another folder",
            file=sys.stderr,
        )
        return
    keep_compiled_in(folder)
