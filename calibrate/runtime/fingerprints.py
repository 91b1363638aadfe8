"""Digests of all that a compiled program depends on, which name it and its results on disk."""

import hashlib
import os
import platform
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
import optax

import jaxcredit
from calibrate.runtime.pickling import lasting_form

# JAX's settings that change what is traced or how it is compiled.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_disable_most_optimizations",
    "jax_optimization_level",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_level",
    "jax_memory_fitting_effort",
)


def source_digest() -> str:
    """A digest of both packages, as they are on disk now."""
    digest = hashlib.sha256()
    for package in (Path(jaxcredit.__file__).parent, Path(__file__).parents[1]):
        for file in sorted(package.rglob("*")):
            if file.suffix in (".py", ".npy") and file.is_file():
                digest.update(file.read_bytes())
    return digest.hexdigest()


# Taken on import, because an upgrade may replace the files under a process that is running.
LIBRARY = source_digest()


def versions() -> dict[str, str]:
    """The versions of all that decides a result."""
    return {
        "jaxcredit": f"{jaxcredit.__version__}+{LIBRARY[:16]}",
        "jax": jax.__version__,
        "jaxlib": jaxlib.version.__version__,
        "numpy": np.__version__,
        "optax": optax.__version__,
    }


def fingerprint(identity: Any) -> str | None:
    """A digest of `identity` and of the code that runs it; None if it holds a user's code."""
    form = lasting_form((versions(), jax.default_backend(), _settings(), identity))
    return None if form is None else hashlib.sha256(form).hexdigest()


def machine_key(program: str) -> str:
    """A digest of `program` and of all that decides its machine code here."""
    compiler = jax.__version__, jaxlib.version.__version__, _flags()
    devices = [(d.id, d.device_kind, d.client.platform_version) for d in jax.local_devices()]
    machine = platform.python_version(), platform.system(), platform.machine(), _processor()
    return hashlib.sha256(
        f"{compiler}{_settings()}{devices}{machine}{program}".encode()
    ).hexdigest()


def _flags() -> str:
    return os.environ.get("XLA_FLAGS", "")


def _settings() -> list[str]:
    values = jax.config.values
    return [str(values.get(name)) for name in _SETTINGS]


@cache
def _processor() -> str:
    """XLA uses every instruction that it finds, and a folder may be shared by unlike machines."""
    try:
        with Path("/proc/cpuinfo").open() as file:
            lines = file.readlines(8192)
    except OSError:
        return platform.processor()
    wanted = ("model name", "flags", "Features", "CPU part")
    return "".join(sorted({line for line in lines if line.startswith(wanted)}))
